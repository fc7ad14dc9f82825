// The camera for a tenant on a sphere, with the methods of plane.js.
//
// The sphere is seen from afar (an orthographic projection), so it has no seam at the antimeridian
// and no stretch at the poles. Vectors are on the unit sphere.

import { CROWDED, clamp, figure, multiples, roundLength, TURN } from "./numbers.js";

const RADIANS = Math.PI / 180;
const LARGEST_ARC_PIXELS = 4000;
const LARGEST_RADIUS_PIXELS = 1e11;
const GRID_PIXELS = 260;
const GRID_SAMPLES = 72;
const GRIPPED_SHARE = 0.97; // of the radius; beyond it, the least drag would spin the globe
// North is turned back up by at most this many degrees for each that the globe moves. That keeps
// it up as far as about 65° of latitude, and fades to nothing at the poles.
const MOST_RIGHTING = 4;
const RIGHTING_AT_EQUATOR = 14;

/** @typedef {[number, number, number]} Vector */
/** @typedef {Vector[]} Axes The viewer's right, up, and toward the viewer. */

/** @type {(a: Vector, b: Vector) => number} */
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** @type {(a: Vector, b: Vector) => Vector} */
const cross = ([x, y, z], [u, v, w]) => [y * w - z * v, z * u - x * w, x * v - y * u];

/** @type {(vectors: Vector[], weights: number[]) => Vector} */
function sum(vectors, weights) {
  /** @param {number} axis */
  const along = (axis) => vectors.reduce((total, each, i) => total + weights[i] * each[axis], 0);
  return [along(0), along(1), along(2)];
}

/** @type {(axes: Axes, about: Vector, angle: number) => Axes} */
function rotated(axes, about, angle) {
  const [sine, cosine] = [Math.sin(angle), Math.cos(angle)];
  return axes.map((axis) =>
    sum([axis, cross(about, axis), about], [cosine, sine, dot(about, axis) * (1 - cosine)]),
  );
}

/** @type {(x: number, y: number) => Vector} */
function vectorOf(x, y) {
  const outward = Math.cos(y * RADIANS);
  return [outward * Math.cos(x * RADIANS), outward * Math.sin(x * RADIANS), Math.sin(y * RADIANS)];
}

/** @type {(vector: Vector) => Point} */
function pointOf([x, y, z]) {
  return [Math.atan2(y, x) / RADIANS, Math.atan2(z, Math.hypot(x, y)) / RADIANS];
}

/** @type {(x: number, y: number, roll: number) => Axes} */
function axesOf(x, y, roll) {
  const [east, toward] = [vectorOf(x + 90, 0), vectorOf(x, y)];
  return rotated([east, cross(toward, east), toward], toward, roll * RADIANS);
}

/** In radians. @param {Axes} axes */
function rollOf([right, up, toward]) {
  const [, north] = axesOf(...pointOf(toward), 0);
  return Math.atan2(dot(north, right), dot(north, up));
}

/**
 * Turn the axes about a point by at most an angle, so that north comes as near the top as it can.
 * @type {(axes: Axes, about: Vector, most: number) => Axes}
 */
function righted(axes, about, most) {
  /** @param {number} angle */
  const rollAt = (angle) => rollOf(rotated(axes, about, angle));
  let angle = 0;
  for (let step = 0; step < 6; step++) {
    const roll = rollAt(angle);
    const next = clamp(angle - (roll * 1e-6) / (rollAt(angle + 1e-6) - roll), -most, most);
    if (Math.abs(rollAt(next)) < Math.abs(roll)) angle = next;
  }
  return rotated(axes, about, angle);
}

/** @param {number} longitude */
const wrapped = (longitude) => longitude - 360 * Math.round(longitude / 360);
/** @param {number} most */
const gridStep = (most) => (most >= 15 ? (most >= 30 ? 30 : 15) : roundLength(most));

/** @type {(value: number, positive: string, negative: string, digits?: number) => string} */
function degrees(value, positive, negative, digits = 12) {
  const side = value === 0 || Math.abs(value) === 180 ? "" : value > 0 ? positive : negative;
  return `${figure(Math.abs(value), digits)}°${side}`;
}

/** Looks down on longitude `x` and latitude `y`. A pixel there is `scale` metres wide. */
export class GlobeCamera {
  #axes;

  /** @param {Aim & Size & {sphere: number}} settings */
  constructor({ x, y, scale, roll = 0, width, height, sphere }) {
    this.x = wrapped(x);
    this.y = clamp(y, -90, 90);
    const farthest = (3 * sphere) / Math.min(width, height);
    this.scale = clamp(scale, sphere / LARGEST_RADIUS_PIXELS, farthest);
    this.width = width;
    this.height = height;
    /** @type {number} */
    this.sphere = sphere;
    this.radius = sphere / this.scale; // in pixels
    this.roll = Math.abs(roll) < 1e-7 ? 0 : wrapped(roll);
    this.#axes = axesOf(this.x, this.y, this.roll);
    this.cosine = Math.cos(this.y * RADIANS);
  }

  /** @type {(changes: Partial<Aim & Size>) => GlobeCamera} */
  with(changes) {
    return new GlobeCamera({ ...this, ...changes });
  }

  /** The angle from the middle of the picture to its corner, or to the horizon. */
  get reach() {
    return Math.asin(Math.min(Math.hypot(this.width, this.height) / 2 / this.radius, 1));
  }

  /** A box of [west, south, east, north] around the picture. West may be less than -180. */
  get bounds() {
    const reach = this.reach / RADIANS;
    const holdsPole = Math.abs(this.y) + reach >= 90;
    const side = holdsPole ? 180 : Math.asin(Math.sin(this.reach) / this.cosine) / RADIANS;
    const [south, north] = [this.y - reach, this.y + reach].map((y) => clamp(y, -90, 90));
    return [this.x - side, south, this.x + side, north];
  }

  /** @type {(x: number, y: number) => Projected} */
  project(x, y) {
    const [right, up, toward] = this.#vector(x, y);
    return [...this.#pixel(right, up), toward >= 0];
  }

  /**
   * The point at a pixel, or null beside the globe.
   * @type {(left: number, top: number) => Point | null}
   */
  unproject(left, top) {
    const vector = this.#vectorAt([left, top]);
    return vector && pointOf(vector);
  }

  /**
   * With north always up, a pole could never leave the middle column, so the globe may roll.
   * @type {(point: Point, pixel: Pixel) => GlobeCamera}
   */
  holding(point, pixel) {
    const [wanted, there] = [vectorOf(...point), this.#vectorAt(pixel)];
    if (!there) return this;
    const about = cross(there, wanted);
    const sine = Math.hypot(...about);
    const angle = Math.atan2(sine, dot(there, wanted));
    const moved = rotated(this.#axes, sine ? sum([about], [1 / sine]) : this.#axes[1], angle);
    const rate = Math.min(RIGHTING_AT_EQUATOR * (1 - moved[2][2] ** 2), MOST_RIGHTING);
    const axes = righted(moved, wanted, rate * angle);
    const [x, y] = pointOf(axes[2]);
    return this.with({ x, y, roll: rollOf(axes) / RADIANS });
  }

  /** @type {(from: Pixel, to: Pixel) => GlobeCamera} */
  dragged(from, to) {
    const [left, top] = [this.width / 2, this.height / 2];
    const reach = Math.max(...[from, to].map((at) => Math.hypot(at[0] - left, at[1] - top)));
    const point = reach < GRIPPED_SHARE * this.radius && this.unproject(...from);
    if (point) return this.holding(point, to);
    const [right, down] = [0, 1].map((i) =>
      clamp(to[i] - from[i], -this.radius / 2, this.radius / 2),
    );
    return this.holding([this.x, this.y], [left + right, top + down]);
  }

  /** @type {(circles: Circle[]) => Point} */
  meanOf(circles) {
    const vectors = circles.map(({ x, y }) => vectorOf(x, y));
    return pointOf(sum(vectors, Array(vectors.length).fill(1)));
  }

  /** @type {(x: number, y: number, otherX: number, otherY: number) => number} */
  distance(x, y, otherX, otherY) {
    /** @param {number} angle */
    const haversine = (angle) => Math.sin((angle * RADIANS) / 2) ** 2;
    const narrowing = Math.cos(y * RADIANS) * Math.cos(otherY * RADIANS);
    const share = haversine(y - otherY) + narrowing * haversine(x - otherX);
    return 2 * this.sphere * Math.asin(Math.sqrt(Math.min(share, 1)));
  }

  /**
   * Add the part of a cap that faces the viewer to the canvas's path. Fill it by "evenodd".
   * @type {(context: Pen, x: number, y: number, radius: number) => void}
   */
  trace(context, x, y, radius) {
    const [right, up, toward] = this.#vector(x, y);
    const angle = Math.min(radius / this.radius, Math.PI);
    const [sine, cosine] = [Math.sin(angle), Math.cos(angle)];
    const [aside, bearing] = [Math.hypot(right, up), Math.atan2(up, right)];
    // A point of the rim has z = middle + swing * cos(t), where t is 0 nearest to the viewer.
    const [middle, swing] = [cosine * toward, sine * aside];
    if (middle + swing <= 0) {
      if (toward > cosine) this.traceSurface(context);
      return;
    }
    const isRimInSight = middle >= swing;
    if (isRimInSight && cosine > 0 && radius <= LARGEST_ARC_PIXELS) {
      const [left, top] = this.#pixel(cosine * right, cosine * up);
      const long = this.radius * sine;
      context.ellipse(left, top, long * toward, long, -bearing, 0, TURN);
      return;
    }
    /** @type {(outward: number, across: number) => void} */
    const lineTo = (outward, across) =>
      context.lineTo(
        ...this.#pixel(
          outward * Math.cos(bearing) - across * Math.sin(bearing),
          outward * Math.sin(bearing) + across * Math.cos(bearing),
        ),
      );
    /** @type {(t: number) => [number, number]} */
    const rimAt = (t) => [cosine * aside - sine * toward * Math.cos(t), sine * Math.sin(t)];
    const end = isRimInSight ? Math.PI : Math.acos(-middle / swing);
    for (const share of CROWDED) lineTo(...rimAt(end * share));
    if (!isRimInSight) {
      const [outward, across] = rimAt(end);
      const horizon = Math.atan2(across, outward);
      for (const share of multiples(1 / 128, -1, 1)) {
        lineTo(Math.cos(horizon * share), -Math.sin(horizon * share));
      }
    }
    context.closePath();
    // More than a hemisphere, centred on the far side: all but what its rim encloses.
    if (isRimInSight && cosine < 0) this.traceSurface(context);
  }

  /** @param {Pen} context */
  traceSurface(context) {
    const radius = Math.min(this.radius, Math.hypot(this.width, this.height));
    context.moveTo(this.width / 2 + radius, this.height / 2);
    context.arc(this.width / 2, this.height / 2, radius, 0, TURN);
  }

  /** @returns {GridLine[]} */
  gridLines() {
    const [west, south, east, north] = this.bounds;
    const most = GRID_PIXELS / this.radius / RADIANS;
    /** @type {(from: number, to: number, pointAt: (value: number) => Projected) => Projected[]} */
    const along = (from, to, pointAt) =>
      multiples(1 / GRID_SAMPLES, 0, 1).map((share) => pointAt(from + share * (to - from)));
    const meridians = multiples(gridStep(most / Math.max(this.cosine, 1e-30)), west, east);
    return [
      ...meridians.map((x) => ({
        label: degrees(wrapped(x), "E", "W"),
        isUpright: true,
        points: along(north, south, (y) => this.project(x, y)),
      })),
      ...multiples(gridStep(most), south, north).map((y) => ({
        label: degrees(y, "N", "S"),
        isUpright: false,
        points: along(west, east, (x) => this.project(x, y)),
      })),
    ];
  }

  /** @param {number} metres */
  describeLength(metres) {
    return metres >= 1000 ? `${figure(metres / 1000, 4)} km` : `${figure(metres, 4)} m`;
  }

  /** @type {(x: number, y: number) => string} */
  describePoint(x, y) {
    const [longitude, latitude] = [wrapped(x), y].map((value) => Number(value.toFixed(5)));
    return `${degrees(longitude, "E", "W")}, ${degrees(latitude, "N", "S")}`;
  }

  /** @type {(x: number, y: number) => number[]} A point along the viewer's axes. */
  #vector(x, y) {
    const vector = vectorOf(x, y);
    return this.#axes.map((axis) => dot(axis, vector));
  }

  /** @param {Pixel} pixel */
  #vectorAt([left, top]) {
    const right = (left - this.width / 2) / this.radius;
    const up = (this.height / 2 - top) / this.radius;
    const toward = Math.sqrt(1 - right ** 2 - up ** 2);
    return Number.isNaN(toward) ? null : sum(this.#axes, [right, up, toward]);
  }

  /** @type {(right: number, up: number) => Pixel} */
  #pixel(right, up) {
    return [this.width / 2 + this.radius * right, this.height / 2 - this.radius * up];
  }
}
