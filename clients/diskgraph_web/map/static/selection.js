// The chosen disk, and the second one that a path leads to, kept up to date.

import { Refresher, ask } from "./api.js";

/** Answer null if a disk does not exist: it may be removed at any moment. */
export async function askOfDisk(question, parameters) {
  try {
    return await ask(question, parameters);
  } catch (problem) {
    if (problem.code === "unknown_disk") return null;
    throw problem;
  }
}

/**
 * Calls `onChange(choice)` with what is known:
 * - `id`, and `disk` with its component and neighbours, which is null once it has gone;
 * - `other`, and the `path` to it, which is null once either has gone;
 * - `isPicking`, while the next disk that is picked becomes `other`.
 */
export class Selection {
  choice = {};
  #onChange;
  #isInFrame;
  #details;

  constructor({ onChange, isInFrame }) {
    this.#onChange = onChange;
    this.#isInFrame = isInFrame;
    // A path through a large component is among the dearest questions.
    this.#details = new Refresher(() => this.#load(), { restShare: 3 });
  }

  /** Choose a disk, or nothing. */
  pick(id, { isOther = false } = {}) {
    const { choice } = this;
    if (id === null) this.#set({});
    else if (choice.disk && (isOther || choice.isPicking)) {
      this.#set({ id: choice.id, disk: choice.disk, other: id });
    } else this.#set({ id });
    this.#details.request({ isUrgent: true });
  }

  togglePicking() {
    const { id, disk, isPicking } = this.choice;
    this.#set({ id, disk, isPicking: !isPicking });
  }

  refresh() {
    this.#details.request();
  }

  /** After the frame has changed, a path may run through disks whose places it lacks. */
  locatePath() {
    const { path } = this.choice;
    if (path?.waypoints.length === 0 && !path.ids.every(this.#isInFrame)) this.refresh();
  }

  #set(choice) {
    this.choice = choice;
    this.#onChange(choice);
  }

  async #load() {
    // Asking after a disk that has gone would leave a failed job on the server each time.
    const { id, disk: known, other, path: before } = this.choice;
    if (id === undefined || known === null) return;
    const disk = await askOfDisk("disk", { id });
    const locate = !(before?.ids ?? [id, other]).every(this.#isInFrame);
    const hasBothEnds = disk && other && before !== null;
    const path = hasBothEnds ? await askOfDisk("path", { a: id, b: other, locate }) : null;
    if (id !== this.choice.id || other !== this.choice.other) return;
    this.#set({ ...this.choice, disk, path });
    this.locatePath();
  }
}
