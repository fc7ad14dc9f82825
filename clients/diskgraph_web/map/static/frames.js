// A frame is what the server sent for one camera: the disks in view, or a picture of them.

import { drawCentres, drawDisks } from "./disks.js";
import { clamp, prefersStill } from "./numbers.js";

const GLIDE_MS = 240; // about the time between two frames of a tenant that keeps changing
const MOST_GLIDING = 1500;
const MOST_LINKED = 600;
const MOST_LINKS = 3000;
const NEAR_PIXELS = 10;

/** @param {FrameAnswer} answer */
export function decodePicture({ picture }) {
  if (!picture) return null;
  const png = Uint8Array.from(atob(picture.png), (letter) => letter.charCodeAt(0));
  return createImageBitmap(new Blob([png]));
}

/** With a picture, `disks` holds only those whose centres are in view, and none if they are many. */
export class Frame {
  #image;
  #coarseness;
  #arrivedAt = performance.now();
  /** @type {{disk: DrawnDisk, x: number, y: number, dx: number, dy: number}[]} */
  #glides = [];

  /**
   * @param {FrameAnswer} answer
   * @param {ImageBitmap | null} image
   * @param {Camera} camera The one that the answer was made for.
   * @param {number} gap
   * @param {Frame | null} previous
   */
  constructor(answer, image, camera, gap, previous) {
    const { disks: columns, components } = answer;
    this.#image = image;
    this.#coarseness = answer.picture?.coarseness ?? 1;
    this.camera = camera;
    this.legend = answer.legend;
    this.anchors = answer.anchors;
    this.unlinked = answer.unlinked;
    this.nearest = answer.nearest;
    this.disks = columns.ids.map((id, row) => ({
      id,
      x: columns.xs[row],
      y: columns.ys[row],
      r: columns.rs[row],
      component: components[columns.components[row]],
    }));
    this.byId = new Map(this.disks.map((disk) => [disk.id, disk]));
    const total = image ? Infinity : this.disks.length;
    this.links = total <= MOST_LINKED ? findLinks(this.disks, camera, gap) : [];
    if (previous && total <= MOST_GLIDING && !prefersStill.matches) this.#glideFrom(previous);
  }

  get isPicture() {
    return this.#image !== null;
  }

  /** A disk that has moved only a little slides there. @param {Frame} previous */
  #glideFrom(previous) {
    for (const disk of this.disks) {
      const old = previous.byId.get(disk.id);
      if (!old || (old.x === disk.x && old.y === disk.y)) continue;
      const crossesSeam = this.camera.sphere && Math.abs(old.x - disk.x) > 90;
      if (crossesSeam || this.camera.distance(old.x, old.y, disk.x, disk.y) > 2 * disk.r) continue;
      this.#glides.push({ disk, x: disk.x, y: disk.y, dx: old.x - disk.x, dy: old.y - disk.y });
    }
  }

  /** Bring the disks to their places at a time, and tell whether any moved. @param {number} now */
  advance(now) {
    const left = clamp(1 - (now - this.#arrivedAt) / GLIDE_MS, 0, 1);
    const glides = this.#glides;
    for (const { disk, x, y, dx, dy } of glides) {
      Object.assign(disk, { x: x + left * dx, y: y + left * dy });
    }
    if (left === 0) this.#glides = [];
    return glides.length > 0;
  }

  /** @type {(context: Pen, camera: Camera, chosenComponent?: string) => void} */
  draw(context, camera, chosenComponent) {
    if (!this.#image) return drawDisks(context, camera, this, chosenComponent);
    this.#drawPicture(context, camera, this.#image);
    drawCentres(context, camera, this.disks);
  }

  /**
   * While the camera moves, the picture is shifted, turned and stretched until the next is here.
   * @type {(context: Pen, camera: Camera, image: ImageBitmap) => void}
   */
  #drawPicture(context, camera, image) {
    const own = this.camera;
    const [left, top, isFacing] = camera.project(own.x, own.y);
    const beside = own.unproject(own.width / 2 + NEAR_PIXELS, own.height / 2);
    if (!isFacing || !beside) return;
    const [besideLeft, besideTop] = camera.project(...beside);
    const stretch = (this.#coarseness * own.scale) / camera.scale;
    const [width, height] = [image.width * stretch, image.height * stretch];
    context.save();
    context.beginPath();
    camera.traceSurface(context);
    context.clip();
    context.globalCompositeOperation = "screen"; // as disks are drawn
    context.translate(left, top);
    context.rotate(Math.atan2(besideTop - top, besideLeft - left));
    context.drawImage(image, -width / 2, -height / 2, width, height);
    context.restore();
  }

  /**
   * The disk under a pixel: of several, the one with the nearest centre. Small ones get slack.
   * @type {(camera: Camera, pixel: Pixel) => DrawnDisk | null}
   */
  diskAt(camera, pixel) {
    const point = camera.unproject(...pixel);
    if (!point) return null;
    let [found, least] = [/** @type {DrawnDisk | null} */ (null), Infinity];
    for (const disk of this.disks) {
      const distance = camera.distance(...point, disk.x, disk.y);
      if (distance < least && distance <= Math.max(disk.r, NEAR_PIXELS * camera.scale)) {
        [found, least] = [disk, distance];
      }
    }
    return found;
  }
}

/**
 * The pairs of disks that touch, or none if there are too many to make out.
 * @type {(disks: DrawnDisk[], camera: Camera, gap: number) => DrawnDisk[][]}
 */
function findLinks(disks, camera, gap) {
  const links = [];
  for (const [row, a] of disks.entries()) {
    for (const b of disks.slice(0, row)) {
      if (a.component !== b.component) continue;
      if (camera.distance(a.x, a.y, b.x, b.y) <= a.r + b.r + gap) links.push([a, b]);
    }
    if (links.length > MOST_LINKS) return [];
  }
  return links;
}
