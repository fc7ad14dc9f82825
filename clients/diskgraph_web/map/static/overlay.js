// Draws what lies over the disks: the choice, its neighbours and path, anchors, names and events.

import { drawnRadius, traceLine } from "./disks.js";
import { clamp, TURN } from "./numbers.js";

const INK = "#ffffff";
const PAST = "#ffc35c"; // of where disks were at an event
const SHADOW = "#070b13d9";
const RIPPLE_MS = 1100;
const MOST_OUTLINED_NEIGHBOURS = 30;
const MOST_NAMED_DISKS = 40;
const PIXELS_PER_NAMED_COMPONENT = 150; // of the map's width
const LONGEST_LABEL = 28;
const LABEL_HEIGHT = 19;

/** @typedef {{id: string, startedAt: number}} Ripple The disk of a fresh event. */

/**
 * @param {Pen} context
 * @param {Camera} camera
 * @param {Frame} frame
 * @param {{chosen: Chosen, hovered: Place | null, ripples: Ripple[], now: number}} extras
 */
export function drawOverlay(context, camera, frame, { chosen, hovered, ripples, now }) {
  Object.assign(context, { lineJoin: "round", lineCap: "round" });
  for (const ripple of ripples) drawRipple(context, camera, frame, ripple, now);
  const labels = new Labels(context, camera);
  /** @param {Place} disk The frame's copy of a disk is the one that glides. */
  const drawn = (disk) => frame.byId.get(disk.id) ?? disk;
  const { disk, path, traces } = chosen;
  const ends = disk ? [disk, ...(path?.waypoints.slice(-1) ?? [])].map(drawn) : [];
  if (disk && path?.hops) drawPath(context, camera, stopsOf(path, frame));
  else if (disk) drawNeighbours(context, camera, ends[0], drawnOnes(frame, disk.neighbors));
  if (traces) drawTraces(context, camera, frame, traces);
  for (const end of ends) {
    outline(context, camera, end, INK, 2, 1);
    dot(context, camera, end, 5);
  }
  if (hovered) outline(context, camera, hovered, INK, 1.5, 0.9);
  const anchors = frame.anchors?.map(drawn) ?? [];
  for (const anchor of anchors) drawAnchor(context, camera, anchor);

  if (traces?.place) labels.add(traces.place, PAST);
  for (const each of [...ends, ...(hovered ? [hovered] : []), ...anchors]) labels.add(each, INK);
  for (const each of namedDisks(frame, camera)) {
    labels.add(each, each.component.is_unlinked ? INK : each.component.colour);
  }
}

/** @type {(ripple: Ripple, now: number) => boolean} */
export const isRippling = (ripple, now) => now - ripple.startedAt < RIPPLE_MS;

/** @type {(frame: Frame, ids: string[]) => DrawnDisk[]} */
const drawnOnes = (frame, ids) => ids.flatMap((id) => frame.byId.get(id) ?? []);

/**
 * Every disk if they are few, and else those that give the largest components their names.
 * @type {(frame: Frame, camera: Camera) => DrawnDisk[]}
 */
function namedDisks(frame, camera) {
  if (frame.disks.length <= MOST_NAMED_DISKS) return frame.disks;
  const names = frame.legend.largest.map(({ id }) => id);
  return drawnOnes(frame, names.slice(0, camera.width / PIXELS_PER_NAMED_COMPONENT));
}

/**
 * The places of a path's disks, as far as the frame or the path's waypoints have them.
 * @type {(path: PathAnswer, frame: Frame) => Place[]}
 */
function stopsOf({ ids, waypoints }, frame) {
  /** @type {(Place | undefined)[]} */
  const stops = ids.map((id) => frame.byId.get(id));
  for (const waypoint of waypoints) stops[waypoint.place] ??= waypoint;
  return stops.flatMap((stop) => stop ?? []);
}

/** @type {(context: Pen, camera: Camera, disk: Circle, neighbours: Circle[]) => void} */
function drawNeighbours(context, camera, disk, neighbours) {
  const isCrowded = neighbours.length > MOST_OUTLINED_NEIGHBOURS;
  for (const each of isCrowded ? [] : neighbours) outline(context, camera, each, INK, 1, 0.55);
  context.beginPath();
  for (const each of neighbours) traceLine(context, camera, [disk, each]);
  stroke(context, INK, isCrowded ? 1 : 1.5, isCrowded ? 0.18 : 0.9);
}

/**
 * Dashed where the disks of an event were, and solid where those that it affected are now.
 * @type {(context: Pen, camera: Camera, frame: Frame, traces: Traces) => void}
 */
function drawTraces(context, camera, frame, { place, affected }) {
  const ids = affected.map(({ id }) => id);
  for (const each of drawnOnes(frame, ids)) outline(context, camera, each, INK, 1.5, 0.8);
  context.setLineDash([4, 4]);
  for (const each of affected) outline(context, camera, each, PAST, 1.5, 1);
  if (place) outline(context, camera, place, PAST, 3, 1);
  context.setLineDash([]);
  if (place) dot(context, camera, place, 5, PAST);
}

/** @type {(context: Pen, camera: Camera, anchor: Circle) => void} */
function drawAnchor(context, camera, { x, y }) {
  const [left, top, isFacing] = camera.project(x, y);
  if (!isFacing) return;
  context.beginPath();
  for (let corner = 0; corner <= 4; corner++) {
    const angle = (corner * TURN) / 4;
    context.lineTo(left + 8 * Math.cos(angle), top + 8 * Math.sin(angle));
  }
  stroke(context, SHADOW, 4);
  context.fillStyle = INK;
  context.fill();
}

/** @type {(context: Pen, camera: Camera, stops: Circle[]) => void} */
function drawPath(context, camera, stops) {
  context.beginPath();
  traceLine(context, camera, stops);
  stroke(context, SHADOW, 6);
  stroke(context, INK, 2.5);
  for (const stop of stops.filter(({ r }) => r > 4 * camera.scale)) dot(context, camera, stop, 3.5);
}

/** @type {(context: Pen, camera: Camera, disk: Circle, radius: number, colour?: string) => void} */
function dot(context, camera, { x, y }, radius, colour = INK) {
  const [left, top, isFacing] = camera.project(x, y);
  if (!isFacing) return;
  context.beginPath();
  context.arc(left, top, radius, 0, TURN);
  stroke(context, SHADOW, 3);
  context.fillStyle = colour;
  context.fill();
}

/** @type {(context: Pen, camera: Camera, disk: Circle, colour: string, width: number, opacity: number) => void} */
function outline(context, camera, disk, colour, width, opacity) {
  context.beginPath();
  camera.trace(context, disk.x, disk.y, drawnRadius(disk, camera));
  stroke(context, colour, width, opacity);
}

/** @type {(context: Pen, camera: Camera, frame: Frame, ripple: Ripple, now: number) => void} */
function drawRipple(context, camera, frame, { id, startedAt }, now) {
  const disk = frame.byId.get(id);
  if (!disk || drawnRadius(disk, camera) > camera.height) return;
  const age = clamp((now - startedAt) / RIPPLE_MS, 0, 1);
  context.beginPath();
  camera.trace(context, disk.x, disk.y, drawnRadius(disk, camera) + 12 * Math.sqrt(age));
  context.setLineDash([1, 5]); // a solid ring would pass for a disk
  stroke(context, disk.component.colour, 1.5, 0.9 * (1 - age));
  context.setLineDash([]);
}

/** @type {(context: Pen, colour: string, width: number, opacity?: number) => void} */
function stroke(context, colour, width, opacity = 1) {
  Object.assign(context, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity });
  context.stroke();
  context.globalAlpha = 1;
}

/** @typedef {{left: number, top: number, width: number}} Label */

/** Names above disks. One that would cover an earlier one is left out. */
class Labels {
  #context;
  #camera;
  /** @type {Label[]} */
  #taken = [];

  /** @param {Pen} context @param {Camera} camera */
  constructor(context, camera) {
    this.#context = context;
    this.#camera = camera;
    Object.assign(context, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  }

  /** @type {(disk: Place, colour: string) => void} */
  add(disk, colour) {
    const { id } = disk;
    const [x, y, isFacing] = this.#camera.project(disk.x, disk.y);
    if (!isFacing || x < 0 || x > this.#camera.width) return;
    const [context, letters] = [this.#context, [...id]];
    const text =
      letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL).join("")}…` : id;
    const width = context.measureText(text).width + 12;
    const left = clamp(x - width / 2, 2, this.#camera.width - width - 2);
    const top = y - LABEL_HEIGHT - 9;
    /** @param {Label} other */
    const covers = (other) =>
      Math.abs(other.top - top) < LABEL_HEIGHT &&
      left < other.left + other.width &&
      other.left < left + width;
    if (this.#taken.some(covers)) return;
    this.#taken.push({ left, top, width });
    context.beginPath();
    context.roundRect(left, top, width, LABEL_HEIGHT, 5);
    context.fillStyle = SHADOW;
    context.fill();
    context.fillStyle = colour;
    context.fillText(text, left + 6, top + LABEL_HEIGHT / 2 + 0.5);
  }
}
