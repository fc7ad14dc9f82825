// Draws what lies under the disks: the surface, its grid, and map tiles if they were asked for.

import { clamp, multiples } from "./numbers.js";

const SURFACE = "#0b1322";
const HORIZON = "#3a5a8c";
const GRID = "#8fb0e81c";
const GRID_LABEL = "#6f82a1";

const TILE_PIXELS = 256;
const TILE_OPACITY = 0.38;
const DEEPEST_ZOOM = 19;
const MOST_TILES = 150; // in one picture
const KEPT_TILES = 400;
const MERCATOR_LIMIT = 85.051;

/** @typedef {import("./globe.js").GlobeCamera} Globe */
/** @typedef {{z: number, x: number, y: number}} Tile */

/** @type {(context: Pen, camera: Camera, tiles: Tiles | null) => void} */
export function drawGround(context, camera, tiles) {
  context.beginPath();
  camera.traceSurface(context);
  context.fillStyle = SURFACE;
  context.fill();
  for (const [width, opacity] of [
    [14, 0.08],
    [6, 0.16],
    [1.5, 1],
  ]) {
    Object.assign(context, { lineWidth: width, globalAlpha: opacity, strokeStyle: HORIZON });
    context.stroke();
  }
  if (camera.sphere !== null) tiles?.draw(context, camera);
  drawGrid(context, camera);
}

/** @type {(context: Pen, camera: Camera) => void} */
function drawGrid(context, camera) {
  Object.assign(context, { lineWidth: 1, strokeStyle: GRID, fillStyle: GRID_LABEL });
  Object.assign(context, { font: "11px system-ui, sans-serif", textBaseline: "alphabetic" });
  context.beginPath();
  for (const { label, isUpright, points } of camera.gridLines()) {
    points.forEach(([left, top, isFacing], i) => {
      const before = points[i - 1];
      if (!isFacing || !before?.[2]) return;
      context.moveTo(before[0], before[1]);
      context.lineTo(left, top);
      // The label goes where the line comes in at the picture's top or left edge.
      const [from, to] = isUpright ? [before[1], top] : [before[0], left];
      if (from >= 1 || to < 1) return;
      const share = (1 - from) / (to - from);
      const x = before[0] + share * (left - before[0]);
      const y = before[1] + share * (top - before[1]);
      if (isUpright) context.fillText(label, x + 5, 15);
      else if (y > 36 && y < camera.height - 50) context.fillText(label, 6, y - 5);
    });
  }
  context.stroke();
}

/** Web Mercator tiles, laid on the globe in patches that are small enough to be flat. */
export class Tiles {
  #template;
  #onLoad;
  #images = new Map();
  #sheet = /** @type {Pen} */ (document.createElement("canvas").getContext("2d"));
  /** @type {Globe | null} The camera for which the sheet is up to date. */
  #sheetCamera = null;

  /** @param {string} template @param {() => void} onLoad */
  constructor(template, onLoad) {
    this.#template = template;
    this.#onLoad = () => {
      this.#sheetCamera = null;
      onLoad();
    };
  }

  /** @type {(context: Pen, camera: Globe) => void} */
  draw(context, camera) {
    if (camera !== this.#sheetCamera) this.#fillSheet(camera);
    context.save();
    context.clip();
    context.globalAlpha = TILE_OPACITY;
    context.drawImage(this.#sheet.canvas, 0, 0);
    context.restore();
  }

  /**
   * Patches overlap to hide their seams, so they are put together before they are faded.
   * @param {Globe} camera
   */
  #fillSheet(camera) {
    const sheet = this.#sheet;
    [sheet.canvas.width, sheet.canvas.height] = [camera.width, camera.height];
    for (const tile of tilesInView(camera)) {
      const image = this.#image(tile);
      if (image.naturalWidth) drawTile(sheet, camera, tile, image);
    }
    this.#sheetCamera = camera;
  }

  /** @param {Tile} tile */
  #image({ z, x, y }) {
    /** @type {Record<string, number>} */
    const place = { z, x: ((x % 2 ** z) + 2 ** z) % 2 ** z, y };
    const url = this.#template.replace(/\{([zxy])\}/g, (_, name) => String(place[name]));
    const image =
      this.#images.get(url) ?? Object.assign(new Image(), { onload: this.#onLoad, src: url });
    this.#images.delete(url); // a Map keeps its order, so the first is the longest unused
    this.#images.set(url, image);
    if (this.#images.size > KEPT_TILES) this.#images.delete(this.#images.keys().next().value);
    return image;
  }
}

/** @param {Globe} camera */
function tilesInView(camera) {
  const [west, south, east, north] = camera.bounds;
  const parallelPixels = 2 * Math.PI * camera.radius * camera.cosine;
  const sharpest = clamp(Math.round(Math.log2(parallelPixels / TILE_PIXELS)), 2, DEEPEST_ZOOM);
  for (let z = sharpest; ; z--) {
    /** @param {number} x */
    const column = (x) => Math.floor(2 ** z * (x / 360 + 0.5));
    /** @param {number} y */
    const row = (y) => {
      const latitude = (clamp(y, -MERCATOR_LIMIT, MERCATOR_LIMIT) * Math.PI) / 180;
      return Math.floor(2 ** z * (0.5 - Math.asinh(Math.tan(latitude)) / (2 * Math.PI)));
    };
    if ((column(east) - column(west) + 1) * (row(south) - row(north) + 1) > MOST_TILES) continue;
    const rows = multiples(1, row(north), row(south));
    return multiples(1, column(west), column(east))
      .flatMap((x) => rows.map((y) => ({ z, x, y })))
      .filter((tile) => z < 5 || isNearPicture(camera, tile));
  }
}

/** @type {(camera: Globe, tile: Tile, across: number, down: number) => Projected} */
function pixelInTile(camera, { z, x, y }, across, down) {
  const latitude = Math.atan(Math.sinh(Math.PI * (1 - (2 * (y + down)) / 2 ** z)));
  return camera.project((360 * (x + across)) / 2 ** z - 180, (latitude * 180) / Math.PI);
}

/** @type {(camera: Globe, tile: Tile) => boolean} */
function isNearPicture(camera, tile) {
  const corners = [0, 1].flatMap((a) => [0, 1].map((b) => pixelInTile(camera, tile, a, b)));
  return [camera.width, camera.height].every(
    (side, axis) =>
      corners.some((at) => Number(at[axis]) > -8) &&
      corners.some((at) => Number(at[axis]) < side + 8),
  );
}

/** @type {(sheet: Pen, camera: Globe, tile: Tile, image: HTMLImageElement) => void} */
function drawTile(sheet, camera, tile, image) {
  const patches = clamp(2 ** (9 - tile.z), 1, 16); // along each side
  const side = image.naturalWidth / patches;
  for (let column = 0; column < patches; column++) {
    for (let row = 0; row < patches; row++) {
      /** @type {(across: number, down: number) => Projected} */
      const at = (a, b) => pixelInTile(camera, tile, (column + a) / patches, (row + b) / patches);
      const [middle, left, right, top, bottom] = [
        at(0.5, 0.5),
        at(0, 0.5),
        at(1, 0.5),
        at(0.5, 0),
        at(0.5, 1),
      ];
      if (!middle[2]) continue;
      const [across, down] = [
        [right, left],
        [bottom, top],
      ].map(([to, from]) => [to[0] - from[0], to[1] - from[1]]);
      sheet.setTransform(across[0], across[1], down[0], down[1], middle[0], middle[1]);
      const size = 1 + 2 / Math.max(Math.hypot(...across), 8);
      sheet.drawImage(
        image,
        column * side,
        row * side,
        side,
        side,
        -size / 2,
        -size / 2,
        size,
        size,
      );
    }
  }
}
