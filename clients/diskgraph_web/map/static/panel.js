// The page's text beside and on the map: state, counts, legend, scale bar and signpost.

import {
  byId,
  coloured,
  diskButton,
  diskButtons,
  element,
  setChildren,
  setText,
  show,
} from "./dom.js";
import { count, counted, roundLength } from "./numbers.js";

const STATE_NAMES = {
  live: "Live",
  "no-tenant": "No tenant",
  "no-worker": "Worker away",
  "no-server": "Server away",
  "no-map": "Disconnected",
  failed: "Error",
};
const LEGEND_ROWS = 5;
const LONGEST_BAR_PIXELS = 110;
const LONGEST_SCALE_PIXELS = 150;
const UPRIGHT_DEGREES = 0.5;

/**
 * @param {Pick<Status, "state" | "message" | "stats">} status
 * @param {string | null | undefined} problem Why a question fails although the tenant is live.
 */
export function showState({ state, message, stats }, problem) {
  const isLive = state === "live";
  byId("state").dataset.state = state;
  setText("state", STATE_NAMES[state]);
  byId("map").classList.toggle("is-stale", !isLive);
  const emptiness = stats?.disks === 0 ? "This tenant has no disks." : "";
  const waiting = `${message.replace(/\.?$/, ".")} The map will catch up by itself.`;
  const notice = isLive ? (problem ? `The map is behind: ${problem}` : emptiness) : waiting;
  setText("notice", notice);
  show("notice", notice);
}

/** @param {Status} status */
export function showTenant({ tenant, tiles, stats }) {
  document.title = `${tenant} · diskgraph`;
  setText("tenant", tenant);
  const gap = stats?.gap ? `, gap ${stats.gap}${stats.sphere ? " m" : ""}` : "";
  setText("surface", stats ? `disks ${stats.surface}${gap}` : "");
  const planeNote = tiles && stats && !stats.sphere && "Tiles are shown only on a globe.";
  setText("credit", planeNote || (tiles?.credit ?? ""));
  for (const name of /** @type {const} */ (["disks", "components", "largest"])) {
    setText(`count-${name}`, stats ? count(stats[name]) : "–");
  }
  byId("counts").classList.toggle("has-millions", (stats?.disks ?? 0) >= 100_000);
  setText("count-events", stats ? `${count(stats.events)} so far` : "");
  setText("colour-rule", stats?.has_groups ? "stays with its bulk" : "follows its name");
}

/** @type {(sought: {text?: string, isAbsent: boolean}, isLive: boolean) => void} */
export function showSearch({ text, isAbsent }, isLive) {
  const waiting = text === undefined || isLive ? "" : "The search waits until the map is live.";
  setText("search-problem", isAbsent ? `There is no disk “${text?.trim()}”.` : waiting);
}

/** @param {Frame | null} frame */
export function showLists(frame) {
  const { legend, unlinked, anchors } = frame ?? {};
  const summary =
    legend && `${counted(legend.disks, "disk")}, ${counted(legend.components, "component")}`;
  setText("in-view", summary ?? "");
  const largest = legend?.largest.slice(0, LEGEND_ROWS) ?? [];
  setChildren(
    "legend",
    largest.map((each) => legendRow(each, largest[0].disks)),
  );
  show("anchored", unlinked);
  const absence = anchors?.length === 0 ? "; no anchor is there" : "";
  setText("count-unlinked", unlinked ? counted(unlinked.count, "disk") + absence : "");
  setChildren("unlinked", unlinked ? diskButtons(unlinked.ids, unlinked.count) : []);
}

/** @type {(component: Legend["largest"][number], most: number) => HTMLElement} */
function legendRow({ id, colour, disks }, most) {
  const bar = coloured(element("span", "bar"), colour);
  bar.style.width = `${Math.max((LONGEST_BAR_PIXELS * disks) / most, 2)}px`;
  const size = element("span", "size", count(disks));
  size.style.width = `${count(most).length}ch`;
  return element("li", "", coloured(element("span", "swatch"), colour), diskButton(id), bar, size);
}

/**
 * Show the scale bar, the compass of a globe that is not upright, and the way to the disks.
 * @type {(camera: Camera | null, nearest: Place | null | undefined) => void}
 */
export function showBearings(camera, nearest) {
  show("scale", camera);
  show("north-up", camera && Math.abs(camera.roll) > UPRIGHT_DEGREES);
  show("signpost", camera && nearest);
  if (!camera) return;
  const length = roundLength(LONGEST_SCALE_PIXELS * camera.scale);
  setText("scale-length", camera.describeLength(length));
  byId("scale-bar").style.width = `${length / camera.scale}px`;
  byId("needle").style.rotate = `${camera.roll}deg`;
  if (!nearest) return;
  const [left, top] = camera.project(nearest.x, nearest.y);
  const away = camera.distance(camera.x, camera.y, nearest.x, nearest.y) - nearest.r;
  const bearing = Math.atan2(top - camera.height / 2, left - camera.width / 2);
  byId("signpost-arrow").style.rotate = `${bearing}rad`;
  setText("signpost-distance", camera.describeLength(Number(Math.max(away, 0).toPrecision(3))));
}
