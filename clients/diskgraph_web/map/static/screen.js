// Draws on the canvas. The disks are kept on a sheet, so that only a change to them redraws them.

import { drawGround, Tiles } from "./ground.js";
import { prefersStill } from "./numbers.js";
import { drawOverlay, isRippling } from "./overlay.js";

export class Screen {
  /** @type {Pixel | null} */
  pointer = null;
  #context;
  #sheet = /** @type {Pen} */ (document.createElement("canvas").getContext("2d"));
  /** @type {unknown[]} What the sheet was drawn from. */
  #sheetSources = [];
  #subject;
  /** @type {Tiles | null} */
  #tiles = null;
  /** @type {import("./overlay.js").Ripple[]} */
  #ripples = [];
  #isDrawDue = false;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {(now: number) => {camera: Camera | null, frame: Frame | null, chosen: Chosen,
   *   isGliding: boolean}} subject Says what to draw at a moment.
   */
  constructor(canvas, subject) {
    this.#context = /** @type {Pen} */ (canvas.getContext("2d"));
    this.#subject = subject;
  }

  /** @param {string} template */
  useTiles(template) {
    this.#tiles ??= new Tiles(template, () => {
      this.#sheetSources = [];
      this.redraw();
    });
  }

  /** Draw the eye to the disks of fresh events. @param {string[]} ids */
  ripple(ids) {
    if (prefersStill.matches) return;
    this.#ripples.push(...ids.map((id) => ({ id, startedAt: performance.now() })));
    this.redraw();
  }

  redraw() {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      this.#draw(performance.now());
    });
  }

  /** @param {number} now */
  #draw(now) {
    const { camera, frame, chosen, isGliding } = this.#subject(now);
    const [context, sheet] = [this.#context, this.#sheet];
    const { clientWidth: width, clientHeight: height } = context.canvas;
    if (!width || !height) return;
    clear(context, width, height);
    const ripples = this.#ripples.filter((ripple) => isRippling(ripple, now));
    this.#ripples = ripples;
    if (!camera) return;
    const component = chosen.disk?.component.id;
    const sources = [camera, frame, component, devicePixelRatio];
    if (isGliding || sources.some((source, i) => source !== this.#sheetSources[i])) {
      this.#sheetSources = sources;
      clear(sheet, width, height);
      drawGround(sheet, camera, this.#tiles);
      frame?.draw(sheet, camera, component);
    }
    context.drawImage(sheet.canvas, 0, 0, width, height);
    if (!frame) return;
    const hovered = this.pointer && frame.diskAt(camera, this.pointer);
    context.canvas.classList.toggle("is-over-disk", Boolean(hovered));
    drawOverlay(context, camera, frame, { chosen, hovered, ripples, now });
    if (isGliding || ripples.some(({ id }) => frame.byId.has(id))) this.redraw();
  }
}

/** @type {(context: Pen, width: number, height: number) => void} */
function clear(context, width, height) {
  const { canvas } = context;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  context.scale(canvas.width / width, canvas.height / height);
}
