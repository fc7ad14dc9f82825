// The camera for a tenant on a sphere, with the methods of plane.js.
//
// The sphere is seen from afar (an orthographic projection), so it has no seam at the antimeridian
// and no stretch at the poles. Vectors are on the unit sphere: x right, y up, z toward the viewer.

import { CROWDED, TURN, clamp, figure, multiples, roundLength } from "./numbers.js";

const RADIANS = Math.PI / 180;
const LARGEST_ARC_PIXELS = 4000;
const LARGEST_RADIUS_PIXELS = 1e11;
const GRID_PIXELS = 260;
const GRID_SAMPLES = 72;

const wrapped = (longitude) => longitude - 360 * Math.round(longitude / 360);
const gridStep = (most) => (most >= 15 ? (most >= 30 ? 30 : 15) : roundLength(most));

function degrees(value, positive, negative, digits = 12) {
  const side = value === 0 || Math.abs(value) === 180 ? "" : value > 0 ? positive : negative;
  return `${figure(Math.abs(value), digits)}°${side}`;
}

/** Looks down on longitude `x` and latitude `y`, north up. A pixel there is `scale` metres wide. */
export class GlobeCamera {
  constructor({ x, y, scale, width, height, sphere }) {
    this.x = wrapped(x);
    this.y = clamp(y, -90, 90);
    const farthest = (3 * sphere) / Math.min(width, height);
    this.scale = clamp(scale, sphere / LARGEST_RADIUS_PIXELS, farthest);
    this.width = width;
    this.height = height;
    this.sphere = sphere;
    this.radius = sphere / this.scale; // in pixels
    this.sine = Math.sin(this.y * RADIANS);
    this.cosine = Math.cos(this.y * RADIANS);
  }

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

  project(x, y) {
    const [right, up, toward] = this.#vector(x, y);
    return [...this.#pixel(right, up), toward >= 0];
  }

  /** The point at a pixel, or null beside the globe. */
  unproject(left, top) {
    const right = (left - this.width / 2) / this.radius;
    const up = (this.height / 2 - top) / this.radius;
    const toward = Math.sqrt(1 - right ** 2 - up ** 2);
    if (Number.isNaN(toward)) return null;
    const ahead = this.cosine * toward - this.sine * up;
    return [
      wrapped(this.x + Math.atan2(right, ahead) / RADIANS),
      Math.atan2(this.sine * toward + this.cosine * up, Math.hypot(right, ahead)) / RADIANS,
    ];
  }

  dragged(right, down) {
    // Near a pole, a parallel is so short that following the pointer would spin the globe wildly.
    const parallel = Math.max(this.radius * this.cosine, Math.min(this.radius, 150));
    return this.with({
      x: this.x - right / parallel / RADIANS,
      y: this.y + down / this.radius / RADIANS,
    });
  }

  framing([west, south, east, north]) {
    const across = east >= west ? east - west : east - west + 360;
    const isAroundPole = across === 360 && (north === 90) !== (south === -90);
    const x = west + across / 2;
    const y = isAroundPole ? Math.sign(north + south) * 90 : (south + north) / 2;
    const farthest = Math.max(...[south, north].map((edge) => this.distance(x, y, west, edge)));
    const radius = this.sphere * Math.sin(Math.min(farthest / this.sphere, Math.PI / 2));
    const scale = (2.2 * radius) / Math.min(this.width, this.height);
    return this.with({ x, y, scale: scale || this.scale });
  }

  distance(x, y, otherX, otherY) {
    const haversine = (angle) => Math.sin((angle * RADIANS) / 2) ** 2;
    const narrowing = Math.cos(y * RADIANS) * Math.cos(otherY * RADIANS);
    const share = haversine(y - otherY) + narrowing * haversine(x - otherX);
    return 2 * this.sphere * Math.asin(Math.sqrt(Math.min(share, 1)));
  }

  /** Add the part of a cap that faces the viewer to the canvas's path. Fill it by "evenodd". */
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
    const lineTo = (outward, across) =>
      context.lineTo(
        ...this.#pixel(
          outward * Math.cos(bearing) - across * Math.sin(bearing),
          outward * Math.sin(bearing) + across * Math.cos(bearing),
        ),
      );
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

  traceSurface(context) {
    const radius = Math.min(this.radius, Math.hypot(this.width, this.height));
    context.moveTo(this.width / 2 + radius, this.height / 2);
    context.arc(this.width / 2, this.height / 2, radius, 0, TURN);
  }

  gridLines() {
    const [west, south, east, north] = this.bounds;
    const most = GRID_PIXELS / this.radius / RADIANS;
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

  describeLength(metres) {
    return metres >= 1000 ? `${figure(metres / 1000, 4)} km` : `${figure(metres, 4)} m`;
  }

  describePoint(x, y) {
    const [longitude, latitude] = [wrapped(x), y].map((value) => Number(value.toFixed(5)));
    return `${degrees(longitude, "E", "W")}, ${degrees(latitude, "N", "S")}`;
  }

  #vector(x, y) {
    const [east, north] = [(x - this.x) * RADIANS, y * RADIANS];
    const [up, outward] = [Math.sin(north), Math.cos(north)];
    const ahead = outward * Math.cos(east);
    return [
      outward * Math.sin(east),
      this.cosine * up - this.sine * ahead,
      this.sine * up + this.cosine * ahead,
    ];
  }

  #pixel(right, up) {
    return [this.width / 2 + this.radius * right, this.height / 2 - this.radius * up];
  }
}
