// Draws what lies over the disks: the choice, its neighbours and path, names, and fresh events.

import { drawnRadius, traceLine } from "./disks.js";
import { TURN, clamp } from "./numbers.js";

const INK = "#ffffff";
const SHADOW = "#070b13d9";
const RIPPLE_MS = 1100;
const MOST_NAMED_DISKS = 40;
const PIXELS_PER_NAMED_COMPONENT = 150; // of the map's width
const LONGEST_LABEL = 28;
const LABEL_HEIGHT = 19;

/** `choice` is what selection.js knows. `ripples` are the disks of events, with their times. */
export function drawOverlay(context, camera, frame, { choice, hovered, legend, ripples, now }) {
  Object.assign(context, { lineJoin: "round", lineCap: "round" });
  for (const ripple of ripples) drawRipple(context, camera, frame, ripple, now);
  const labels = new Labels(context, camera);
  // The frame's copy of a disk is the one that glides.
  const chosen = choice.disk && (frame.byId.get(choice.disk.id) ?? choice.disk);
  if (chosen && choice.path?.hops) {
    const stops = stopsOf(choice.path, frame);
    drawPath(context, camera, stops);
    for (const end of [chosen, stops.at(-1)]) mark(context, camera, end);
    labels.add(stops.at(-1), choice.other, INK);
  } else if (chosen) {
    const neighbours = choice.disk.neighbors.flatMap((id) => frame.byId.get(id) ?? []);
    for (const each of neighbours) {
      outline(context, camera, each, 1, 0.55);
      context.beginPath();
      traceLine(context, camera, [chosen, each]);
      stroke(context, INK, 1.5, 0.9);
    }
    mark(context, camera, chosen);
  }
  if (chosen) labels.add(chosen, chosen.id, INK);
  const apart = choice.path?.hops === null && frame.byId.get(choice.other);
  for (const disk of [apart, hovered].filter(Boolean)) {
    outline(context, camera, disk, 1.5, 0.9);
    labels.add(disk, disk.id, INK);
  }
  for (const disk of namedDisks(frame, legend, camera)) {
    labels.add(disk, disk.id, disk.component.colour);
  }
}

export const isRippling = (ripple, now) => now - ripple.startedAt < RIPPLE_MS;

/** Every disk if they are few, and else those that give the largest components their names. */
function namedDisks(frame, legend, camera) {
  if (frame.byId.size <= MOST_NAMED_DISKS) return frame.byId.values();
  const largest = legend.largest.slice(0, camera.width / PIXELS_PER_NAMED_COMPONENT);
  return largest.flatMap(({ id }) => frame.byId.get(id) ?? []);
}

/** The places of a path's disks, as far as the frame or the path's waypoints have them. */
function stopsOf({ ids, waypoints }, frame) {
  const stops = ids.map((id) => frame.byId.get(id));
  for (const waypoint of waypoints) stops[waypoint.place] ??= waypoint;
  return stops.filter(Boolean);
}

function drawPath(context, camera, stops) {
  context.beginPath();
  traceLine(context, camera, stops);
  stroke(context, SHADOW, 6);
  stroke(context, INK, 2.5);
  for (const stop of stops.filter(({ r }) => r > 4 * camera.scale)) dot(context, camera, stop, 3.5);
}

function mark(context, camera, disk) {
  if (!disk) return;
  if (disk.r !== undefined) outline(context, camera, disk, 2, 1);
  dot(context, camera, disk, 5);
}

function dot(context, camera, { x, y }, radius) {
  const [left, top, isFacing] = camera.project(x, y);
  if (!isFacing) return;
  context.beginPath();
  context.arc(left, top, radius, 0, TURN);
  stroke(context, SHADOW, 3);
  context.fillStyle = INK;
  context.fill();
}

function outline(context, camera, disk, width, opacity) {
  context.beginPath();
  camera.trace(context, disk.x, disk.y, drawnRadius(disk, camera));
  stroke(context, INK, width, opacity);
}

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

function stroke(context, colour, width, opacity = 1) {
  Object.assign(context, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity });
  context.stroke();
  context.globalAlpha = 1;
}

/** Names above disks. One that would cover an earlier one is left out. */
class Labels {
  #context;
  #camera;
  #taken = [];

  constructor(context, camera) {
    this.#context = context;
    this.#camera = camera;
    Object.assign(context, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  }

  add(disk, id, colour) {
    if (!disk) return;
    const [x, y, isFacing] = this.#camera.project(disk.x, disk.y);
    if (!isFacing || x < 0 || x > this.#camera.width) return;
    const [context, letters] = [this.#context, [...id]];
    const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL).join("")}…` : id;
    const width = context.measureText(text).width + 12;
    const left = clamp(x - width / 2, 2, this.#camera.width - width - 2);
    const top = y - LABEL_HEIGHT - 9;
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
