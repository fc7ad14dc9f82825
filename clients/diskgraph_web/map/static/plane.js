// The camera for a tenant in the plane. globe.js has the same methods for a sphere.

import { CROWDED, clamp, figure, multiples, roundLength, TURN } from "./numbers.js";

const LARGEST_VALUE = 1e150;
const LARGEST_ARC_PIXELS = 4000; // a canvas draws larger circles visibly out of place
const GRID_PIXELS = 220;

/** Looks at the point `x`, `y`. A pixel's side is `scale` long. A camera never changes. */
export class PlaneCamera {
  /** @type {null} */
  sphere = null;
  roll = 0;

  /** @param {Aim & Size} settings */
  constructor({ x, y, scale, width, height }) {
    this.x = clamp(x, -LARGEST_VALUE, LARGEST_VALUE);
    this.y = clamp(y, -LARGEST_VALUE, LARGEST_VALUE);
    // Floats far from the origin are too coarse for a closer look.
    const least = Math.max(1e-150, 1e-15 * Math.abs(this.x), 1e-15 * Math.abs(this.y));
    this.scale = clamp(scale, least, LARGEST_VALUE / 100);
    this.width = width;
    this.height = height;
  }

  /** @type {(changes: Partial<Aim & Size>) => PlaneCamera} */
  with(changes) {
    return new PlaneCamera({ ...this, ...changes });
  }

  /**
   * The pixel of a point, and whether the point faces the viewer.
   * @type {(x: number, y: number) => Projected}
   */
  project(x, y) {
    return [
      this.width / 2 + (x - this.x) / this.scale,
      this.height / 2 - (y - this.y) / this.scale,
      true,
    ];
  }

  /**
   * The point at a pixel.
   * @type {(left: number, top: number) => Point}
   */
  unproject(left, top) {
    return [
      this.x + (left - this.width / 2) * this.scale,
      this.y - (top - this.height / 2) * this.scale,
    ];
  }

  /**
   * The camera that shows a point at a pixel.
   * @type {(point: Point, pixel: Pixel) => PlaneCamera}
   */
  holding([x, y], [left, top]) {
    return this.with({
      x: x - (left - this.width / 2) * this.scale,
      y: y + (top - this.height / 2) * this.scale,
    });
  }

  /** @type {(from: Pixel, to: Pixel) => PlaneCamera} */
  dragged(from, to) {
    return this.holding(this.unproject(...from), to);
  }

  /** @type {(circles: Circle[]) => Point} */
  meanOf(circles) {
    const [x, y] = circles.reduce(([x, y], each) => [x + each.x, y + each.y], [0, 0]);
    return [x / circles.length, y / circles.length];
  }

  /** @type {(x: number, y: number, otherX: number, otherY: number) => number} */
  distance(x, y, otherX, otherY) {
    return Math.hypot(x - otherX, y - otherY);
  }

  /**
   * Add a disk's outline to the canvas's path. Its radius is in pixels.
   * @type {(context: Pen, x: number, y: number, radius: number) => void}
   */
  trace(context, x, y, radius) {
    const [left, top] = this.project(x, y);
    if (radius <= LARGEST_ARC_PIXELS) {
      context.arc(left, top, radius, 0, TURN);
      return;
    }
    // Only the near side can be in view, so a disk with the same near side looks the same.
    const away = Math.hypot(left - this.width / 2, top - this.height / 2);
    const bearing = Math.atan2(top - this.height / 2, left - this.width / 2);
    const drawn = Math.min(radius, 1e8);
    const centre = Math.max(drawn + (away - radius), 0);
    for (const share of CROWDED) {
      const angle = bearing + Math.PI * share;
      context.lineTo(
        this.width / 2 + centre * Math.cos(bearing) - drawn * Math.cos(angle),
        this.height / 2 + centre * Math.sin(bearing) - drawn * Math.sin(angle),
      );
    }
    context.closePath();
  }

  /** Add the surface's outline to the canvas's path. @param {Pen} context */
  traceSurface(context) {
    context.rect(-9, -9, this.width + 18, this.height + 18);
  }

  /** The grid's lines, each as its label and its points in pixels. @returns {GridLine[]} */
  gridLines() {
    const step = roundLength(GRID_PIXELS * this.scale);
    const [west, north] = this.unproject(0, 0);
    const [east, south] = this.unproject(this.width, this.height);
    /** @type {(value: number, isUpright: boolean, ...ends: Point[]) => GridLine} */
    const line = (value, isUpright, ...ends) => ({
      label: figure(value, 14),
      isUpright,
      points: ends.map((end) => this.project(...end)),
    });
    return [
      ...multiples(step, west, east).map((x) => line(x, true, [x, north], [x, south])),
      ...multiples(step, south, north).map((y) => line(y, false, [west, y], [east, y])),
    ];
  }

  /** @param {number} length */
  describeLength(length) {
    return figure(length);
  }

  /** @type {(x: number, y: number) => string} */
  describePoint(x, y) {
    return `x\u00a0${figure(x, 9)}, y\u00a0${figure(y, 9)}`;
  }
}
