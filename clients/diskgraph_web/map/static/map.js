// The canvas: where its camera is, which frame it shows, and when it is drawn.

import { Refresher, ask } from "./api.js";
import { DiskFrame, readFrame } from "./frames.js";
import { listenForGestures } from "./gestures.js";
import { GlobeCamera } from "./globe.js";
import { Tiles, drawGround } from "./ground.js";
import { drawOverlay, isRippling } from "./overlay.js";
import { PlaneCamera } from "./plane.js";

const CLICK_PIXELS = 12; // how far from a disk a click on a picture may be
const FOUND_RADIUS_PIXELS = 18;
const FOUND_AMONG_DISKS = 300; // about this many are left in view by a zoom to one of them
const REFIT_GROWTH = 1.2;
const SAVE_AFTER_MS = 300;

/** The camera in the page's address, as #x,y,scale, which a reload or a link then keeps. */
function savedCamera() {
  const [x, y, scale] = location.hash.slice(1).split(",").map(Number);
  return [x, y, scale].every(Number.isFinite) && scale > 0 ? { x, y, scale } : null;
}

/** Shows a tenant's disks. It calls onFrame(), onCamera(), onPick(id, event) and onProblem(). */
export class MapView {
  camera = null;
  frame = null;
  legend = null;
  #canvas;
  #listeners;
  #frames;
  #stats = null;
  #tiles = null;
  #choice = {};
  #pointer = null;
  #ripples = [];
  #wantsFit = true;
  #fittedDisks = 0;
  #hasBeenMoved = false;
  #isDrawDue = false;
  #saveTimer = null;

  constructor(canvas, listeners) {
    this.#canvas = canvas;
    this.#listeners = listeners;
    this.#frames = new Refresher(() => this.#load(), {
      restShare: 1,
      onProblem: listeners.onProblem,
    });
    new ResizeObserver(() => this.#resize()).observe(canvas);
    addEventListener("hashchange", () => this.#restoreCamera());
    listenForGestures(canvas, {
      drag: (right, down) => this.camera && this.moveTo(this.camera.dragged(right, down)),
      zoom: (factor, pixel) => this.zoom(factor, pixel),
      tap: (pixel, event) => this.#pick(pixel, event).catch(listeners.onProblem),
      hover: (pixel) => {
        this.#pointer = pixel;
        this.#redraw();
      },
    });
  }

  useTiles(template) {
    this.#tiles ??= new Tiles(template, () => this.#redraw());
  }

  /** Follow a change of the tenant. `stats` is null while there is no such tenant. */
  update(stats) {
    const before = this.#stats;
    this.#stats = stats;
    if (!stats || (before && stats.sphere !== before.sphere)) {
      this.camera = this.frame = this.legend = null;
      this.#hasBeenMoved = false;
      this.#listeners.onFrame();
      this.#redraw();
    }
    if (stats && !before) this.#restoreCamera();
    // Until the user moves it, a map keeps up with a tenant that is being loaded.
    const isOutgrown = !this.legend?.disks || stats?.disks > REFIT_GROWTH * this.#fittedDisks;
    this.#wantsFit ||= !this.camera || (isOutgrown && !this.#hasBeenMoved);
    this.#frames.request();
  }

  /** Show what selection.js knows of the chosen disk. */
  show(choice) {
    const isAnother = choice.disk?.id !== this.#choice.disk?.id;
    this.#choice = choice;
    if (isAnother && !this.#hasFewDisks) this.#frames.request({ isUrgent: true });
    this.#redraw();
  }

  ripple(ids) {
    if (matchMedia("(prefers-reduced-motion: reduce)").matches) return;
    this.#ripples.push(...ids.map((id) => ({ id, startedAt: performance.now() })));
    this.#redraw();
  }

  fit() {
    this.#wantsFit = true;
    this.#hasBeenMoved = false;
    clearTimeout(this.#saveTimer);
    history.replaceState(null, "", location.pathname);
    this.#frames.request({ isUrgent: true });
  }

  moveTo(camera) {
    this.#wantsFit = false;
    this.#hasBeenMoved = true;
    this.#setCamera(camera);
    this.#frames.request({ isUrgent: true });
    clearTimeout(this.#saveTimer);
    const save = () => history.replaceState(null, "", `#${[camera.x, camera.y, camera.scale]}`);
    this.#saveTimer = setTimeout(save, SAVE_AFTER_MS);
  }

  /** Zoom in by a factor, around a pixel that stays in place. */
  zoom(factor, pixel) {
    const before = this.camera;
    if (!before) return;
    const zoomed = before.with({ scale: before.scale / factor });
    const point = pixel && before.unproject(...pixel);
    const [left, top] = point ? zoomed.project(...point) : [];
    this.moveTo(point ? zoomed.dragged(pixel[0] - left, pixel[1] - top) : zoomed);
  }

  /** Put a disk in the middle, and zoom in if it could not be made out. */
  goTo({ x, y, r }) {
    if (!this.camera) return;
    const roomy = this.camera.scale * Math.sqrt(FOUND_AMONG_DISKS / (this.legend?.disks || 1));
    const scale = Math.min(this.camera.scale, r ? r / FOUND_RADIUS_PIXELS : roomy);
    this.moveTo(this.camera.with({ x, y, scale }));
  }

  get #hasFewDisks() {
    return this.frame instanceof DiskFrame;
  }

  get #size() {
    const { clientWidth, clientHeight } = this.#canvas;
    return { width: Math.max(clientWidth, 1), height: Math.max(clientHeight, 1) };
  }

  #newCamera({ x, y, scale }) {
    const { sphere } = this.#stats;
    return new (sphere ? GlobeCamera : PlaneCamera)({ x, y, scale, sphere, ...this.#size });
  }

  #setCamera(camera) {
    this.camera = camera;
    this.#listeners.onCamera();
    this.#redraw();
  }

  #restoreCamera() {
    if (this.#stats && savedCamera()) this.moveTo(this.#newCamera(savedCamera()));
  }

  #resize() {
    if (!this.camera) return;
    this.#setCamera(this.camera.with(this.#size));
    this.#frames.request({ isUrgent: true });
  }

  async #load() {
    const [stats, isFit] = [this.#stats, this.#wantsFit];
    if (!stats) return;
    const place = isFit ? {} : { x: this.camera.x, y: this.camera.y, scale: this.camera.scale };
    const hints = { mark: this.#choice.disk?.id, few: this.#hasFewDisks };
    const answer = await ask("frame", { ...this.#size, ...place, ...hints });
    const isOutdated = () => stats.sphere !== this.#stats?.sphere;
    if (isOutdated()) return;
    const [x, y, scale] = answer.camera;
    const camera = this.#newCamera({ x, y, scale });
    const frame = await readFrame(answer, camera, stats.gap, this.frame);
    if (isOutdated()) return;
    if (isFit && this.#wantsFit) {
      this.#wantsFit = false;
      this.#fittedDisks = stats.disks;
      this.#setCamera(camera);
    }
    [this.frame, this.legend] = [frame, frame.legend(camera)];
    this.#listeners.onFrame();
    this.#redraw();
  }

  async #pick(pixel, event) {
    const { camera, frame } = this;
    if (!frame) return;
    let disk = frame.diskAt(camera, pixel);
    const point = camera.unproject(...pixel);
    if (point && !this.#hasFewDisks) {
      const nearest = await ask("nearest", { x: point[0], y: point[1] });
      if (nearest?.distance <= CLICK_PIXELS * camera.scale) disk = nearest;
    }
    this.#listeners.onPick(disk?.id ?? null, event);
  }

  #redraw() {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      this.#draw(performance.now());
    });
  }

  #draw(now) {
    const { camera, frame, legend } = this;
    const [canvas, context] = [this.#canvas, this.#canvas.getContext("2d")];
    const { width, height } = this.#size;
    canvas.width = Math.round(width * devicePixelRatio); // which also clears it
    canvas.height = Math.round(height * devicePixelRatio);
    context.scale(canvas.width / width, canvas.height / height);
    this.#ripples = this.#ripples.filter((ripple) => isRippling(ripple, now));
    if (camera) drawGround(context, camera, this.#tiles);
    if (!camera || !frame) return;
    const isGliding = frame.advance(now);
    const [choice, ripples] = [this.#choice, this.#ripples];
    const hovered = this.#pointer && frame.diskAt(camera, this.#pointer);
    canvas.classList.toggle("is-over-disk", Boolean(hovered));
    frame.draw(context, camera, choice.disk?.component.id);
    drawOverlay(context, camera, frame, { choice, hovered, legend, ripples, now });
    if (isGliding || ripples.some(({ id }) => frame.byId.has(id))) this.#redraw();
  }
}
