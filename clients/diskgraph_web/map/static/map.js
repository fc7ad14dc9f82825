// The map: where its camera is, and which frame it shows.

import { saveAim, savedAim } from "./address.js";
import { ask, Refresher } from "./api.js";
import { decodePicture, Frame } from "./frames.js";
import { centred, clearArea, framed, isInArea, middleOf, pointsOfBox } from "./framing.js";
import { listenForGestures } from "./gestures.js";
import { GlobeCamera } from "./globe.js";
import { PlaneCamera } from "./plane.js";
import { Screen } from "./screen.js";

const FOUND_RADIUS_PIXELS = 18;
const FOUND_AMONG_DISKS = 300; // about this many are left in view by a zoom to one of them
const LEGIBLE_PIXELS = 60; // disks that span less of the map than this are zoomed to
const FOLLOWED_PIXELS = 30; // a followed disk takes the camera this far before it needs a new frame
const NEAR_RADII = 5;
const REFIT_GROWTH = 1.2;

/**
 * @typedef {object} MapListeners
 * @property {() => void} onChange The camera or the frame has changed.
 * @property {() => void} onPan The user has moved the map away.
 * @property {(id: Promise<string | null>, hasShift: boolean) => void} onTap
 * @property {() => void} onUntap
 */

export class MapView {
  /** @type {Camera | null} */
  camera = null;
  /** @type {Frame | null} */
  frame = null;
  #canvas;
  #card;
  #listeners;
  #frames = new Refresher((asking) => this.#load(asking));
  /** @type {Stats | null} */
  #stats = null;
  /** @type {Chosen} */
  #chosen = {};
  #clearings = 0;
  #wantsFit = true;
  #fittedDisks = 0;
  #hasBeenMoved = false;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {HTMLElement} card Which may cover a part of the canvas.
   * @param {MapListeners} listeners
   */
  constructor(canvas, card, listeners) {
    this.#canvas = canvas;
    this.#card = card;
    this.#listeners = listeners;
    this.screen = new Screen(canvas, (now) => this.#advance(now));
    new ResizeObserver(() => this.#resize()).observe(canvas);
    addEventListener("hashchange", () => this.#restoreCamera());
    listenForGestures(canvas, {
      drag: (from, to) => {
        listeners.onPan();
        if (this.camera) this.#moveTo(this.camera.dragged(from, to));
      },
      zoom: (factor, pixel) => this.zoom(factor, pixel),
      tap: (pixel, hasShift) => this.frame && listeners.onTap(this.#idAt(pixel), hasShift),
      untap: listeners.onUntap,
      hover: (pixel) => {
        this.screen.pointer = pixel;
        this.screen.redraw();
      },
    });
  }

  get problem() {
    return this.#frames.problem;
  }

  /** Forget all that was shown, since the tenant has gone. */
  clear() {
    this.camera = this.frame = this.#stats = null;
    this.#clearings++;
    this.#hasBeenMoved = false;
    history.replaceState(null, "", location.pathname); // at once, as a new tenant may be here
    this.#changed();
  }

  /** Follow a change of the tenant. @param {Stats} stats */
  update(stats, { isFirst = false, isUrgent = false } = {}) {
    this.#stats = stats;
    const aim = isFirst && savedAim();
    if (aim) this.#aim(this.#newCamera(aim, this.#size));
    // Until the user moves it, a map keeps up with a tenant that is being loaded.
    const isOutgrown = !this.frame?.legend.disks || stats.disks > REFIT_GROWTH * this.#fittedDisks;
    this.#wantsFit ||= !this.camera || (isOutgrown && !this.#hasBeenMoved);
    this.#frames.request({ isUrgent });
  }

  /** @param {Chosen} chosen */
  show(chosen) {
    const before = this.#chosen;
    const isAnother = chosen.disk?.id !== before.disk?.id;
    const drawn = /** @type {const} */ (["disk", "path", "traces", "isFollowing"]);
    this.#chosen = chosen;
    if (isAnother && this.frame?.isPicture) this.#frames.request({ isUrgent: true });
    if (drawn.some((name) => chosen[name] !== before[name])) this.screen.redraw();
  }

  fit() {
    this.#wantsFit = true;
    this.#hasBeenMoved = false;
    saveAim(null);
    this.#frames.request({ isUrgent: true });
  }

  /** Zoom in by a factor, around a pixel. @param {number} factor @param {Pixel} [pixel] */
  zoom(factor, pixel) {
    if (!this.camera) return;
    const zoomed = this.camera.with({ scale: this.camera.scale / factor });
    const point = pixel && this.camera.unproject(...pixel);
    this.#moveTo(point ? zoomed.holding(point, pixel) : zoomed);
  }

  turnNorthUp() {
    if (this.camera) this.#moveTo(this.camera.with({ roll: 0 }));
  }

  /** Bring a disk into sight, and zoom in if it could not be made out. @param {Place} disk */
  showDisk(disk) {
    const { camera, frame } = this;
    if (!camera || !frame) return;
    const isDrawn = frame.byId.has(disk.id);
    if (isDrawn && isInArea(camera, disk, this.#area)) return;
    const roomy = camera.scale * Math.sqrt(FOUND_AMONG_DISKS / (frame.legend.disks || 1));
    const close = isDrawn ? Infinity : disk.r / FOUND_RADIUS_PIXELS || roomy;
    this.#moveTo(centred(camera.with({ scale: Math.min(camera.scale, close) }), disk, this.#area));
  }

  /** Slide the map just so far that the card does not hide a disk. @param {Place} disk */
  uncover({ x, y }) {
    if (!this.camera) return;
    const [[left, top], area] = [this.camera.project(x, y), this.#area];
    const card = this.#card.getBoundingClientRect();
    if (!area.left || left < 0 || left > area.left || top < 0 || top > card.bottom) return;
    this.#moveTo(this.camera.holding([x, y], [area.left + LEGIBLE_PIXELS, top]));
  }

  /** Bring several disks into sight together. @param {Circle[]} disks */
  showDisks(disks) {
    const [camera, area] = [this.camera, this.#area];
    if (!camera || !disks.length) return;
    const [{ x, y }] = disks;
    const reach = Math.max(...disks.map((disk) => camera.distance(x, y, disk.x, disk.y) + disk.r));
    const isLegible = 2 * reach >= LEGIBLE_PIXELS * camera.scale;
    if (isLegible && disks.every((disk) => isInArea(camera, disk, area))) return;
    this.#moveTo(framed(camera, disks, area));
  }

  /** An event names only the first disk of its step, which may be far away. @param {Traces} traces */
  showEvent({ place, affected }) {
    const { camera } = this;
    if (!camera || !place) return this.showDisks(affected);
    const isNear = affected.some(
      ({ x, y, r }) => camera.distance(x, y, place.x, place.y) <= NEAR_RADII * (r + place.r),
    );
    this.showDisks(isNear || !affected.length ? [place, ...affected] : affected);
  }

  /** @param {number[]} bounds West, south, east and north. */
  showBox(bounds) {
    if (this.camera) this.#moveTo(framed(this.camera, pointsOfBox(bounds), this.#area));
  }

  get #area() {
    return clearArea(this.#canvas, this.#card);
  }

  get #size() {
    const { clientWidth, clientHeight } = this.#canvas;
    return { width: Math.max(clientWidth, 1), height: Math.max(clientHeight, 1) };
  }

  /** @param {Aim} aim @param {Size} size */
  #newCamera(aim, size) {
    const sphere = this.#stats?.sphere;
    return sphere
      ? new GlobeCamera({ ...aim, ...size, sphere })
      : new PlaneCamera({ ...aim, ...size });
  }

  /** @param {Camera} camera */
  #moveTo(camera) {
    this.#aim(camera);
    this.#frames.request({ isUrgent: true });
    this.#changed();
  }

  /** @param {Camera} camera */
  #aim(camera) {
    [this.camera, this.#wantsFit, this.#hasBeenMoved] = [camera, false, true];
    saveAim(camera);
  }

  #changed() {
    this.screen.redraw();
    this.#listeners.onChange();
  }

  #restoreCamera() {
    const aim = savedAim();
    if (this.#stats && aim) this.#moveTo(this.#newCamera(aim, this.#size));
  }

  #resize() {
    if (!this.camera) return;
    this.camera = this.camera.with(this.#size);
    this.#frames.request({ isUrgent: true });
    this.#changed();
  }

  /** Move the gliding disks, and the camera with the one that it follows. @param {number} now */
  #advance(now) {
    const [{ camera, frame }, chosen] = [this, this.#chosen];
    const isGliding = frame?.advance(now) ?? false;
    if (camera && frame && chosen.disk && chosen.isFollowing) {
      const { x, y } = frame.byId.get(chosen.disk.id) ?? chosen.disk;
      const [middle, [left, top, isFacing]] = [middleOf(this.#area), camera.project(x, y)];
      const moved = camera.holding([x, y], middle);
      if (!isFacing || Math.hypot(left - middle[0], top - middle[1]) > 0.1) this.#aim(moved);
      const strayed = moved.distance(moved.x, moved.y, frame.camera.x, frame.camera.y);
      if (strayed > FOLLOWED_PIXELS * moved.scale) this.#frames.request();
    }
    return { camera: this.camera, frame, chosen, isGliding };
  }

  /** @param {Asking} asking */
  async #load(asking) {
    const [stats, size, isFit] = [this.#stats, this.#size, this.#wantsFit];
    if (!stats) return;
    const clearings = this.#clearings;
    const aim = isFit ? null : this.camera;
    const place = aim && { x: aim.x, y: aim.y, scale: aim.scale, roll: aim.roll };
    /** @type {FrameAnswer} */
    const answer = await ask("frame", { ...size, ...place, mark: this.#chosen.disk?.id }, asking);
    const image = await decodePicture(answer);
    if (clearings !== this.#clearings) return;
    const [x, y, scale] = answer.camera;
    const camera = this.#newCamera({ x, y, scale, roll: aim?.roll }, size);
    if (isFit && this.#wantsFit) {
      [this.camera, this.#wantsFit] = [camera.with(this.#size), false];
      this.#fittedDisks = stats.disks;
    }
    this.frame = new Frame(answer, image, camera, stats.gap, this.frame);
    this.#changed();
  }

  /** @type {(pixel: Pixel) => Promise<string | null>} */
  async #idAt(pixel) {
    const { camera, frame } = this;
    const point = camera?.unproject(...pixel);
    if (!camera || !frame || !point) return null;
    const drawn = frame.diskAt(camera, pixel);
    if (drawn || !frame.isPicture) return drawn?.id ?? null;
    const place = { x: point[0], y: point[1], scale: camera.scale };
    return (await ask("nearest", place, { isUrgent: true })).id;
  }
}
