// A frame is what the server sent for one camera: the disks in view, or a picture of them.

import { drawDisks } from "./disks.js";
import { clamp } from "./numbers.js";

const GLIDE_MS = 240; // about the time between two frames of a tenant that keeps changing
const MOST_GLIDING = 1500;
const MOST_LINKED = 600;
const MOST_LINKS = 3000;
const NEAR_PIXELS = 10;

const prefersStill = matchMedia("(prefers-reduced-motion: reduce)");

/** Make a frame of the server's answer. `camera` is the one that the answer was made for. */
export async function readFrame(answer, camera, gap, previous) {
  if (answer.disks) return new DiskFrame(answer, camera, gap, previous);
  const png = Uint8Array.from(atob(answer.picture.png), (letter) => letter.charCodeAt(0));
  return new PictureFrame(answer, camera, await createImageBitmap(new Blob([png])));
}

/** The disks in view, which the page draws itself. */
export class DiskFrame {
  #arrivedAt = performance.now();
  #glides = [];

  constructor({ disks: columns, components }, camera, gap, previous) {
    this.disks = columns.ids.map((id, row) => ({
      id,
      x: columns.xs[row],
      y: columns.ys[row],
      r: columns.rs[row],
      component: components[columns.components[row]],
    }));
    this.byId = new Map(this.disks.map((disk) => [disk.id, disk]));
    this.links = this.disks.length <= MOST_LINKED ? findLinks(this.disks, camera, gap) : [];
    if (previous && this.disks.length <= MOST_GLIDING && !prefersStill.matches) {
      this.#glideFrom(previous, camera);
    }
  }

  /** A disk that has moved only a little slides there. One that has jumped is shown to jump. */
  #glideFrom(previous, camera) {
    for (const disk of this.disks) {
      const old = previous.byId.get(disk.id);
      if (!old || (old.x === disk.x && old.y === disk.y)) continue;
      const crossesSeam = camera.sphere && Math.abs(old.x - disk.x) > 90;
      if (crossesSeam || camera.distance(old.x, old.y, disk.x, disk.y) > 2 * disk.r) continue;
      this.#glides.push({ disk, x: disk.x, y: disk.y, dx: old.x - disk.x, dy: old.y - disk.y });
    }
  }

  /** Bring the disks to their places at a time, and tell whether they are still on their way. */
  advance(now) {
    const left = clamp(1 - (now - this.#arrivedAt) / GLIDE_MS, 0, 1);
    for (const { disk, x, y, dx, dy } of this.#glides) {
      Object.assign(disk, { x: x + left * dx, y: y + left * dy });
    }
    return left > 0 && this.#glides.length > 0;
  }

  draw(context, camera, chosenComponent) {
    drawDisks(context, camera, this, chosenComponent);
  }

  /** The disk under a pixel: of several, the one with the nearest centre. Small ones get slack. */
  diskAt(camera, pixel) {
    const point = camera.unproject(...pixel);
    if (!point) return null;
    let [found, least] = [null, Infinity];
    for (const disk of this.disks) {
      const distance = camera.distance(...point, disk.x, disk.y);
      if (distance < least && distance <= Math.max(disk.r, NEAR_PIXELS * camera.scale)) {
        [found, least] = [disk, distance];
      }
    }
    return found;
  }

  /** How many disks and components are in view, and the components with most of those disks. */
  legend(camera) {
    const seen = this.disks.filter((disk) => isInView(disk, camera));
    const sizes = new Map();
    for (const { component } of seen) sizes.set(component, (sizes.get(component) ?? 0) + 1);
    const largest = [...sizes].map(([component, disks]) => ({ ...component, disks }));
    largest.sort((a, b) => b.disks - a.disks);
    return { disks: seen.length, components: sizes.size, largest };
  }
}

/** A picture that the worker painted, because too many disks are in view to send. */
export class PictureFrame {
  byId = new Map();
  #legend;
  #camera;
  #image;
  #coarseness;

  constructor({ legend, picture }, camera, image) {
    this.#legend = legend;
    this.#camera = camera;
    this.#image = image;
    this.#coarseness = picture.coarseness;
  }

  advance() {
    return false;
  }

  /** While the camera moves, the picture is shifted and stretched until the next one is here. */
  draw(context, camera) {
    const [left, top, isFacing] = camera.project(this.#camera.x, this.#camera.y);
    if (!isFacing) return;
    const stretch = (this.#coarseness * this.#camera.scale) / camera.scale;
    const [width, height] = [this.#image.width * stretch, this.#image.height * stretch];
    context.save();
    context.beginPath();
    camera.traceSurface(context);
    context.clip();
    context.drawImage(this.#image, left - width / 2, top - height / 2, width, height);
    context.restore();
  }

  diskAt() {
    return null;
  }

  legend() {
    return this.#legend;
  }
}

/** The server sends a box of longitudes and latitudes, which holds more than the picture. */
function isInView({ x, y, r }, camera) {
  const [left, top, isFacing] = camera.project(x, y);
  const nearest = [clamp(left, 0, camera.width), clamp(top, 0, camera.height)];
  if (isFacing && nearest[0] === left && nearest[1] === top) return true;
  const edge = isFacing && camera.unproject(...nearest);
  if (edge) return camera.distance(x, y, ...edge) <= r;
  return camera.distance(x, y, camera.x, camera.y) - r <= camera.reach * camera.sphere;
}

/** The pairs of disks that touch, or none if there are too many to make out. */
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
