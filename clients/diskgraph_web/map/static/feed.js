// The list of the latest events, and each event in words.

import { diskButton, element, setChildren } from "./dom.js";
import { count, counted } from "./numbers.js";

const MOST_NAMED = 2;
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

/** @type {WeakMap<Element, TenantEvent>} */
const eventOfRow = new WeakMap();
/** @type {WeakMap<TenantEvent, HTMLElement>} */
const rowOfEvent = new WeakMap();

/** @param {TenantEvent[]} events Oldest first. */
export function showFeed(events) {
  setChildren("feed", events.map((event) => rowOfEvent.get(event) ?? newRow(event)).reverse());
}

/** The event of the row that an element is in, if any. @param {Element} target */
export const eventAt = (target) => eventOfRow.get(target.closest("li") ?? target);

/** @param {TenantEvent} event */
function newRow(event) {
  const kind = element("span", "kind", event.kind);
  const button = element("button", "event", kind, element("time", "", timeOf(event)));
  button.title = "Show where this happened";
  const row = element("li", "", button, element("p", "", ...sentence(event)));
  Object.assign(row.dataset, { kind: event.kind, seq: event.seq });
  eventOfRow.set(row, event);
  rowOfEvent.set(event, row);
  return row;
}

/** The time of day, with the date unless that is today. @param {TenantEvent} event */
export function timeOf({ at }) {
  if (!at) return "";
  const date = new Date(1000 * at);
  const time = CLOCK.format(date);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? time : `${date.toLocaleDateString()} ${time}`;
}

/** @type {(event: TenantEvent) => (HTMLElement | string)[]} */
export function sentence({ kind, component, others, other_count: total, size }) {
  /** @param {Named & {size?: number}} part */
  const named = ({ id, colour, size }) => [
    diskButton(id, colour),
    size ? ` (${counted(size, "disk").replace(" ", "\u00a0")})` : "",
  ];
  /** @param {Part[]} parts */
  const listed = (parts) => {
    const items = parts.slice(0, MOST_NAMED).map(named);
    const more = total - others.length + parts.length - items.length;
    if (more) items.push([`${count(more)} more`]);
    const last = items.length - 1;
    return items.flatMap((item, i) => [i === 0 ? "" : i < last ? ", " : " and ", ...item]);
  };
  if (kind === "merge") {
    return [
      ...named(component),
      " absorbs ",
      ...listed(others),
      ` (now\u00a0${count(size)}\u00a0disks)`,
    ];
  }
  if (kind === "end") return [...named(component), " has no disks left"];
  if (kind === "rename") return [...named(component), " is now ", ...listed(others)];
  // The oldest part keeps the name, unless the disk of that name was removed.
  return others[0].id === component.id
    ? [...named(others[0]), " loses ", ...listed(others.slice(1))]
    : [...named(component), " becomes ", ...listed(others)];
}
