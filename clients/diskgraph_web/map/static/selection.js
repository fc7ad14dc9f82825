// What the user has chosen or searched for, and what the tenant says of it now.

import { Answer, askOfDisk } from "./api.js";

export class Selection {
  /** @type {Choice} */
  choice = {};
  #onChange;
  #disk;
  #path;
  #traces;
  #search;

  /**
   * @param {() => void} onChange
   * @param {(id: string) => void} onFound Hears of the disk that a search has found.
   */
  constructor(onChange, onFound) {
    this.#onChange = onChange;
    this.#disk = new Answer(askForDisk, onChange);
    this.#path = new Answer(askForPath, onChange);
    this.#traces = new Answer(askForTraces, onChange);
    this.#search = new Answer(search, () => {
      const found = this.#search.value;
      if (!found) return onChange();
      this.search(undefined);
      onFound(found.id);
    });
  }

  /** @returns {Chosen} */
  get chosen() {
    const answers = { disk: this.#disk.value, path: this.#path.value, traces: this.#traces.value };
    return { ...this.choice, ...answers };
  }

  /** The text of a search that has found nothing so far, and whether it has had its answer. */
  get sought() {
    return { text: this.#search.subject, isAbsent: this.#search.value === null };
  }

  get problem() {
    return this.#answers.find(({ problem }) => problem)?.problem;
  }

  /** @param {Choice} choice */
  choose(choice) {
    const { id, other, event } = choice;
    this.choice = choice;
    this.#disk.about(id);
    this.#path.about(id !== undefined && other !== undefined ? { a: id, b: other } : undefined);
    this.#traces.about(event);
    this.search(undefined);
  }

  /** Choose a disk, or the far end of a path. @param {string} id */
  pick(id, { isOther = false } = {}) {
    const { id: first, isPicking } = this.choice;
    const isFarEnd = first !== undefined && (isOther || isPicking);
    this.choose(isFarEnd ? { id: first, other: id } : { id });
  }

  /** @param {string | undefined} text */
  search(text) {
    this.#search.about(text);
    this.#onChange();
  }

  /** Ask again, since the tenant has changed. */
  refresh({ isUrgent = false } = {}) {
    for (const answer of this.#answers) answer.request({ isUrgent });
  }

  /** A put that changes only a disk's expiry shows in none of the tenant's counts. */
  refreshDisk() {
    if (this.#disk.value) this.#disk.request();
  }

  get #answers() {
    return [this.#disk, this.#path, this.#traces, this.#search];
  }
}

/** @type {(id: string, asking: Asking) => Promise<DiskAnswer | null>} */
const askForDisk = (id, asking) => askOfDisk("disk", { id }, asking);

/** @type {(ends: {a: string, b: string}, asking: Asking) => Promise<PathAnswer | null>} */
const askForPath = (ends, asking) => askOfDisk("path", ends, asking);

/** @type {typeof askForDisk} An id may have spaces of its own, so the exact text comes first. */
async function search(text, asking) {
  const found = await askForDisk(text, asking);
  return found ?? (text.trim() === text ? null : askForDisk(text.trim(), asking));
}

/** @type {(event: TenantEvent, asking: Asking) => Promise<Traces>} */
async function askForTraces({ others, place, disk, absorbed = [] }, asking) {
  /** @param {Part} part */
  const withMembers = async (part) => {
    const known = part.members ? part : await askOfDisk("members", { id: part.id }, asking);
    return { ...part, members: known?.members ?? [], isPresent: !part.members };
  };
  const parts = await Promise.all(others.filter((part) => part.is_cut_off).map(withMembers));
  const affected = [...absorbed, ...parts.flatMap((part) => part.members)];
  return { parts, affected, place: place ?? (await askForDisk(disk, asking)) };
}
