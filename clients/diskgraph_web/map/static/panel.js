// The page's text beside and on the map: state, counts, legend, events and the scale bar.

import { byId, coloured, diskButton, element, setChildren, setText } from "./dom.js";
import { count, counted, roundLength } from "./numbers.js";

const STATE_NAMES = {
  live: "Live",
  "no-tenant": "No tenant",
  "no-worker": "Worker away",
  "no-server": "Server away",
  "no-map": "Disconnected",
  failed: "Error",
};
const LEGEND_ROWS = 6;
const LONGEST_BAR_PIXELS = 110;
const LONGEST_SCALE_PIXELS = 150;

/** `problem` is a message about a request that failed although the tenant is live. */
export function showState({ state, message, stats }, problem) {
  const isLive = state === "live";
  byId("state").dataset.state = state;
  setText("state", STATE_NAMES[state]);
  byId("map").classList.toggle("is-stale", !isLive);
  const emptiness = stats?.disks === 0 ? "This tenant has no disks." : "";
  const waiting = `${message.replace(/\.?$/, ".")} The map will catch up by itself.`;
  const notice = isLive ? (problem ?? emptiness) : waiting;
  setText("notice", notice);
  byId("notice").hidden = !notice;
}

export function showTenant({ tenant, tiles, stats }) {
  document.title = `${tenant} · diskgraph`;
  setText("tenant", tenant);
  const gap = stats?.gap ? `, gap ${stats.gap}${stats.sphere ? " m" : ""}` : "";
  setText("surface", stats ? `disks ${stats.surface}${gap}` : "");
  const planeNote = tiles && stats && !stats.sphere && "Tiles are shown only on a globe.";
  setText("credit", planeNote || (tiles?.credit ?? ""));
  for (const name of ["disks", "components", "largest"]) {
    setText(`count-${name}`, stats ? count(stats[name]) : "–");
  }
  byId("counts").classList.toggle("has-millions", stats?.disks >= 100_000);
  setText("count-events", stats ? `${count(stats.events)} so far` : "");
}

export function showLegend(legend) {
  const { disks, components, largest = [] } = legend ?? {};
  const summary = legend && `${counted(disks, "disk")}, ${counted(components, "component")}`;
  setText("in-view", summary ?? "");
  const rows = largest.slice(0, LEGEND_ROWS).map((each) => legendRow(each, largest[0].disks));
  setChildren("legend", rows);
}

function legendRow({ id, colour, disks }, most) {
  const bar = coloured(element("span", "bar"), colour);
  bar.style.width = `${Math.max((LONGEST_BAR_PIXELS * disks) / most, 2)}px`;
  const size = element("span", "size", count(disks));
  size.style.width = `${count(most).length}ch`;
  return element("li", "", coloured(element("span", "swatch"), colour), diskButton(id), bar, size);
}

export function showFeed(events) {
  setChildren("feed", events.map(feedRow).reverse());
}

function feedRow(event) {
  const kind = element("span", "kind", event.kind);
  const row = element("li", "", kind, element("p", "", ...sentence(event)));
  Object.assign(row.dataset, { kind: event.kind, seq: event.seq });
  return row;
}

function sentence({ kind, component, others, other_count: total, size }) {
  const named = ({ id, colour }) => diskButton(id, colour);
  const listed = (items, most = 2) => {
    const parts = items.slice(0, most).map(named);
    const more = total - others.length + items.length - parts.length;
    if (more) parts.push(`${count(more)} more`);
    return parts.flatMap((part, i) => [i === 0 ? "" : i < parts.length - 1 ? ", " : " and ", part]);
  };
  if (kind === "merge") {
    return [named(component), " absorbs ", ...listed(others), ` (${count(size)})`];
  }
  if (kind === "end") return [named(component), " has no disks left"];
  if (kind === "rename") return [named(component), " is now ", ...listed(others)];
  // The oldest part keeps the name, unless the disk of that name was removed.
  const keepsName = others[0]?.id === component.id;
  return keepsName
    ? [named(component), " loses ", ...listed(others.slice(1))]
    : [named(component), " becomes ", ...listed(others)];
}

export function showScale(camera) {
  byId("scale").hidden = !camera;
  if (!camera) return;
  const length = roundLength(LONGEST_SCALE_PIXELS * camera.scale);
  setText("scale-length", camera.describeLength(length));
  byId("scale-bar").style.width = `${length / camera.scale}px`;
}
