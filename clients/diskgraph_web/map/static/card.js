// The card that describes the chosen disk and its path to another, or the chosen event.

import { byId, diskButton, diskButtons, element, setChildren, setText, show } from "./dom.js";
import { sentence, timeOf } from "./feed.js";
import { count, counted } from "./numbers.js";

const MOST_CHIPS = 200;

/** @type {(chosen: Chosen, camera: Camera | null, isLive: boolean) => void} */
export function showCard(chosen, camera, isLive) {
  const { id, disk, path, event, traces, isPicking, isFollowing } = chosen;
  const waiting = isLive ? "Asking the worker…" : "Waiting until the map is live again…";
  show("card", id !== undefined || event);
  byId("card").classList.toggle("is-stale", !isLive);
  setText("card-title", event ? `Event ${count(event.seq)}: ${event.kind}` : (id ?? ""));
  setChildren("card-facts", disk && camera ? facts(disk, camera) : []);
  setChildren("card-event", event ? story(event, traces, waiting) : []);

  show("card-neighbours", id !== undefined);
  setText("neighbours-title", disk === undefined ? waiting : neighboursTitle(disk));
  setChildren("neighbours", disk ? diskButtons(disk.neighbors, disk.neighbor_count) : []);

  const title = disk ? pathTitle(chosen) : [];
  const hops = disk && !isPicking ? (path?.hops ?? -1) : -1;
  show("card-path", title.length);
  setChildren("path-title", [element("span", "", ...title)]);
  setChildren(
    "path",
    path && hops >= 0 ? diskButtons(path.ids.slice(0, MOST_CHIPS), hops + 1) : [],
  );

  show("card-actions", disk);
  byId("pick-path").ariaPressed = String(Boolean(isPicking));
  byId("follow").ariaPressed = String(Boolean(isFollowing));
}

/** @type {(disk: DiskAnswer, camera: Camera) => HTMLElement[]} */
function facts({ x, y, r, component, group, expires_at, is_unlinked }, camera) {
  const rows = {
    component: diskButton(component.id, component.colour),
    "of size": counted(component.size, "disk"),
    group: group && String(group),
    anchor: is_unlinked && element("span", "alarm", "none is connected"),
    centre: camera.describePoint(x, y),
    radius: camera.describeLength(r),
    expires: expires_at && new Date(1000 * expires_at).toLocaleString(),
  };
  return Object.entries(rows).flatMap(([name, value]) =>
    value ? [element("dt", "", name), element("dd", "", value)] : [],
  );
}

/** @param {DiskAnswer | null} disk */
function neighboursTitle(disk) {
  if (disk === null) return "This disk is gone: it was removed, or has expired.";
  if (!disk.neighbor_count) return "It touches no other disk.";
  return counted(disk.neighbor_count, "neighbour");
}

/** @param {Chosen} chosen */
function pathTitle({ other, path, isPicking }) {
  if (isPicking) return ["Click a second disk, or search for it."];
  if (other === undefined) return [];
  const name = element("bdi", "", other);
  if (path === undefined) return ["Looking for a path to ", name, "…"];
  if (path === null) return ["There is no disk ", name, "."];
  if (path.hops === null) return ["No path to ", name, ": it is in another component."];
  return [`${counted(path.hops, "hop")} to `, name];
}

/** @type {(event: TenantEvent, traces: Traces | undefined, waiting: string) => HTMLElement[]} */
function story(event, traces, waiting) {
  const when = event.at ? `At ${timeOf(event)}, in` : "In";
  const told = [
    element("p", "", ...sentence(event), "."),
    element(
      "p",
      "faint",
      `${when} a step that changed `,
      diskButton(event.disk),
      whereabouts(event, traces),
    ),
  ];
  if (!traces) return [...told, element("h3", "", waiting)];
  return [...told, ...traces.parts.flatMap(cutOff)];
}

/** @type {(event: TenantEvent, traces: Traces | undefined) => string} */
function whereabouts(event, traces) {
  if (event.place || !traces) return ".";
  return traces.place ? ", shown where it is now." : ", which is gone.";
}

/** @param {Traces["parts"][number]} part */
function cutOff({ id, size, members, isPresent }) {
  const ids = members.map((member) => member.id);
  const now = ids.length ? ". Connected to it now:" : ", which is gone.";
  const title = [`${counted(size, "disk")} cut off with `, element("bdi", "", id)];
  const total = ids.length === MOST_CHIPS ? size : ids.length;
  return [
    element("h3", "", ...title, isPresent ? now : ""),
    element("div", "chips", ...diskButtons(ids, total)),
  ];
}
