// The card that describes the chosen disk, and its path to another.

import { byId, diskButton, element, setChildren, setText } from "./dom.js";
import { count, counted } from "./numbers.js";

const MOST_CHIPS = 200;

export function showCard({ id, disk, other, path, isPicking }, camera) {
  byId("card").hidden = id === undefined;
  if (id === undefined) return;
  setText("card-title", id);
  setChildren("card-facts", disk && camera ? facts(disk, camera) : []);
  setChildren("card-neighbours", neighbours(disk));
  setChildren("card-path", disk ? describePath(other, path, isPicking) : []);
  byId("card-actions").hidden = !disk;
  byId("pick-path").setAttribute("aria-pressed", Boolean(isPicking));
}

function facts({ x, y, r, component, expires_at: expiresAt }, camera) {
  const rows = {
    component: diskButton(component.id, component.colour),
    "of size": counted(component.size, "disk"),
    centre: camera.describePoint(x, y),
    radius: camera.describeLength(r),
  };
  if (expiresAt !== null) rows.expires = new Date(1000 * expiresAt).toLocaleString();
  return Object.entries(rows).flatMap(([name, value]) => [
    element("dt", "", name),
    element("dd", "", value),
  ]);
}

function neighbours(disk) {
  if (disk === undefined) return [heading("Asking the worker…")];
  if (disk === null) return [heading("This disk is gone: it was removed, or has expired.")];
  if (!disk.neighbor_count) return [heading("It touches no other disk.")];
  const title = heading(counted(disk.neighbor_count, "neighbour"));
  return [title, chips(disk.neighbors, disk.neighbor_count)];
}

function describePath(other, path, isPicking) {
  if (isPicking) return [heading("Click a second disk, or search for it.")];
  if (other === undefined) return [];
  const name = element("bdi", "", other);
  if (path === undefined) return [heading("Looking for a path to ", name, "…")];
  if (path === null) return [heading("There is no disk ", name, ".")];
  if (path.hops === null) return [heading("No path to ", name, ": it is in another component.")];
  return [heading(`${counted(path.hops, "hop")} to `, name), chips(path.ids, path.hops + 1)];
}

const heading = (...children) => element("h3", "", ...children);

function chips(ids, total) {
  const shown = ids.slice(0, MOST_CHIPS).map((id) => diskButton(id));
  const more = total - shown.length;
  if (more) shown.push(element("span", "faint", `and ${count(more)} more`));
  return element("div", "chips", ...shown);
}
