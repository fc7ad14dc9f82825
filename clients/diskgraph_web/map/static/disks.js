// Draws disks at their true size, so that each component reads as one shape with a bright rim.

import { TURN } from "./numbers.js";

const SMALLEST_PIXELS = 1.6; // the radius at which a smaller disk is drawn, so that it shows
const RIM_PIXELS = 1.4;
const DETAILED_PIXELS = 6; // from this radius on, a disk shows its centre and its own outline
const MOST_OUTLINED = 1500;
const INSIDE_STRENGTH = 0.27;
const FADED_STRENGTH = 0.7; // of the other components, while one is chosen or has no anchor
const UNLINKED_INSIDE_STRENGTH = 0.52;
const SMALLEST_UNLINKED_PIXELS = 3;
const CENTRE_PIXELS = 2; // the radius of a centre's dot on a picture

/** @typedef {(disk: DrawnDisk) => string} Colouring */

const sheet = /** @type {Pen} */ (document.createElement("canvas").getContext("2d"));

/**
 * A disk's radius in pixels, as it is drawn.
 * @type {(disk: Circle & {component?: Partial<Component>}, camera: Camera) => number}
 */
export const drawnRadius = ({ r, component }, camera) =>
  Math.max(r / camera.scale, component?.is_unlinked ? SMALLEST_UNLINKED_PIXELS : SMALLEST_PIXELS);

/**
 * Darken a colour of the form #rrggbb.
 * @type {(colour: string, strength: number) => string}
 */
function darkened(colour, strength) {
  const channels = [1, 3, 5].map((at) => strength * parseInt(colour.slice(at, at + 2), 16));
  return `rgb(${channels.map(Math.round)})`;
}

/** @type {(context: Pen, camera: Camera, frame: Frame, chosenComponent?: string) => void} */
export function drawDisks(context, camera, { disks, links, unlinked }, chosenComponent) {
  const looks = new Map();
  for (const { component } of disks) {
    if (looks.has(component)) continue;
    const standsOut = component.is_unlinked || component.id === chosenComponent;
    const isFaded = !standsOut && (chosenComponent !== undefined || unlinked?.count);
    const inside = component.is_unlinked ? UNLINKED_INSIDE_STRENGTH : INSIDE_STRENGTH;
    const strength = isFaded ? FADED_STRENGTH : 1;
    looks.set(component, {
      rim: darkened(component.colour, strength),
      inside: darkened(component.colour, strength * inside),
    });
  }
  // Opaque paint lets overlapping disks hide each other's rims. Laid on the map by "screen", its
  // dark insides then let the ground show through.
  [sheet.canvas.width, sheet.canvas.height] = [context.canvas.width, context.canvas.height];
  sheet.setTransform(context.getTransform());
  fillDisks(camera, disks, 0, (disk) => looks.get(disk.component).rim);
  fillDisks(camera, disks, RIM_PIXELS, (disk) => looks.get(disk.component).inside);
  /** @type {Colouring} */
  const rimOf = (disk) => looks.get(disk.component).rim;
  drawDetails(camera, disks, rimOf);
  drawLinks(camera, links, rimOf);
  context.globalCompositeOperation = "screen";
  context.drawImage(sheet.canvas, 0, 0, camera.width, camera.height);
  context.globalCompositeOperation = "source-over";
}

/** @type {(context: Pen, camera: Camera, disks: DrawnDisk[]) => void} Over a picture of them. */
export function drawCentres(context, camera, disks) {
  for (const { x, y, component } of disks) {
    const [left, top, isFacing] = camera.project(x, y);
    if (!isFacing) continue;
    context.beginPath();
    context.arc(left, top, CENTRE_PIXELS, 0, TURN);
    context.fillStyle = component.colour;
    context.fill();
  }
}

/** @type {(camera: Camera, disks: DrawnDisk[], inset: number, colourOf: Colouring) => void} */
function fillDisks(camera, disks, inset, colourOf) {
  for (const disk of disks) {
    const radius = drawnRadius(disk, camera) - inset;
    if (radius < 1) continue;
    sheet.beginPath();
    camera.trace(sheet, disk.x, disk.y, radius);
    sheet.fillStyle = colourOf(disk);
    sheet.fill("evenodd");
  }
}

/** @type {(camera: Camera, disks: DrawnDisk[], colourOf: Colouring) => void} */
function drawDetails(camera, disks, colourOf) {
  sheet.lineWidth = 1;
  for (const disk of disks) {
    const radius = drawnRadius(disk, camera);
    if (radius < DETAILED_PIXELS) continue;
    sheet.fillStyle = sheet.strokeStyle = colourOf(disk);
    if (disks.length <= MOST_OUTLINED) {
      sheet.beginPath();
      camera.trace(sheet, disk.x, disk.y, radius - 0.5);
      sheet.globalAlpha = 0.14;
      sheet.stroke();
      sheet.globalAlpha = 1;
    }
    const [left, top, isFacing] = camera.project(disk.x, disk.y);
    if (!isFacing) continue;
    sheet.beginPath();
    sheet.arc(left, top, Math.min(1 + radius / 20, 3), 0, TURN);
    sheet.fill();
  }
}

/** @type {(camera: Camera, links: DrawnDisk[][], colourOf: Colouring) => void} */
function drawLinks(camera, links, colourOf) {
  sheet.lineWidth = 1;
  sheet.globalAlpha = 0.42;
  for (const [a, b] of links) {
    sheet.beginPath();
    traceLine(sheet, camera, [a, b]);
    sheet.strokeStyle = colourOf(a);
    sheet.stroke();
  }
}

/**
 * Add a line through the centres of disks to the canvas's path, but for what is out of sight.
 * @type {(context: Pen, camera: Camera, disks: Circle[]) => void}
 */
export function traceLine(context, camera, disks) {
  let isJoined = false;
  for (const { x, y } of disks) {
    const [left, top, isFacing] = camera.project(x, y);
    if (isFacing && isJoined) context.lineTo(left, top);
    else context.moveTo(left, top);
    isJoined = isFacing;
  }
}
