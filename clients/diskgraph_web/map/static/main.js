// Joins the parts of the page, and follows the tenant.

import { saveChoice, savedAim, savedChoice } from "./address.js";
import { ask, Refusal, sleep } from "./api.js";
import { showCard } from "./card.js";
import { byId, focusChoice } from "./dom.js";
import { eventAt, showFeed } from "./feed.js";
import { MapView } from "./map.js";
import { showBearings, showLists, showSearch, showState, showTenant } from "./panel.js";
import { Selection } from "./selection.js";

const RETRY_MS = 500;
const STATUS_PATIENCE_MS = 5000;
const EXPIRY_CHECK_MS = 700;
const FEED_LENGTH = 50;
const MOST_RIPPLES = 8; // for one poll: more would be a flicker

const searchBox = /** @type {HTMLInputElement} */ (byId("search-id"));

/** @type {Status | null} The last that the server sent. */
let status = null;
/** @type {string | null} Why the server does not answer, while it does not. */
let silence = null;
/** @type {TenantEvent[]} */
let events = [];
/** @type {"show" | "uncover" | null} How the map moves once the choice's place is known. */
let pendingMove = savedAim() ? null : "show";
/** @type {Choice} */
let choiceBeforeTap = {};
let taps = 0;

const selection = new Selection(render, (id) => {
  pick(id);
  if (matchMedia("(pointer: coarse)").matches) focusChoice(); // which puts the keyboard away
});

const map = new MapView(/** @type {HTMLCanvasElement} */ (byId("map")), byId("card"), {
  onChange: render,
  onPan: stopFollowing,
  onTap: async (found, isOther) => {
    const tap = ++taps;
    choiceBeforeTap = selection.choice;
    const id = await found.catch(() => undefined); // the notice says what is away
    if (id === undefined || tap !== taps) return;
    if (id !== null) selection.pick(id, { isOther });
    else if (!selection.choice.isPicking) selection.choose({});
    pendingMove = selection.choice.other === undefined ? "uncover" : "show";
    render();
  },
  onUntap: () => {
    taps++;
    selection.choose(choiceBeforeTap);
    pendingMove = null;
  },
});

/** Show everything as it is known now. Nothing on the page depends on how that came about. */
function render() {
  const { chosen } = selection;
  const isLive = status?.state === "live" && silence === null;
  if (silence !== null) showState({ state: "no-map", message: silence, stats: null }, null);
  else if (status) showState(status, map.problem ?? selection.problem);
  showCard(chosen, map.camera, isLive);
  showSearch(selection.sought, isLive);
  showLists(map.frame);
  showBearings(map.camera, isLive ? map.frame?.nearest : null);
  map.show(chosen);
  saveChoice(chosen);
  moveToChoice(chosen);
}

/** @param {Chosen} chosen */
function moveToChoice({ disk, other, path, traces }) {
  const [move, subject] = [pendingMove, traces ?? (other === undefined ? disk : path)];
  if (!move || !map.frame || subject === undefined) return;
  pendingMove = null;
  if (traces) map.showEvent(traces);
  else if (path) map.showDisks(path.waypoints);
  else if (disk && move === "show") map.showDisk(disk);
  else if (disk) map.uncover(disk);
}

/** Bring what was just chosen into sight. */
function showChoice() {
  pendingMove = "show";
  scrollTo(0, 0); // on a phone, the map is above the rest
  render();
}

/** @param {string} id */
function pick(id) {
  selection.pick(id);
  showChoice();
}

/** @param {Choice} changes */
function changeChoice(changes) {
  selection.choose({ ...selection.choice, ...changes });
}

function stopFollowing() {
  if (selection.choice.isFollowing) changeChoice({ isFollowing: false });
}

const actions = {
  "zoom-in": () => map.zoom(2),
  "zoom-out": () => map.zoom(0.5),
  "north-up": () => map.turnNorthUp(),
  fit: () => {
    stopFollowing();
    map.fit();
  },
  signpost: () => map.frame?.nearest && map.showDisk(map.frame.nearest),
  "card-close": () => selection.choose({}),
  "pick-path": () => changeChoice({ isPicking: !selection.choice.isPicking }),
  follow: () => changeChoice({ isFollowing: !selection.choice.isFollowing }),
  "frame-component": () => {
    const { disk } = selection.chosen;
    stopFollowing();
    if (disk) map.showBox(disk.component.bounds);
    scrollTo(0, 0);
  },
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);

document.addEventListener("click", ({ target, detail: clicks }) => {
  if (!(target instanceof HTMLElement)) return;
  const [id, event] = [target.dataset.disk, eventAt(target)];
  if (id !== undefined) pick(id);
  else if (event) {
    selection.choose({ event });
    showChoice();
  } else return;
  if (clicks) focusChoice(); // a list that kept the focus would hold still for good
});

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  selection.search(searchBox.value);
});
searchBox.addEventListener("input", () => selection.search(undefined));

addEventListener("keydown", ({ key, target }) => {
  if (key !== "Escape") return;
  if (selection.choice.isPicking) changeChoice({ isPicking: false });
  else if (target !== searchBox || !searchBox.value) selection.choose({});
});

/** @param {Status} next */
function follow(next) {
  const [before, wasLive] = [status, status?.state === "live" && silence === null];
  const { epoch, stats, tiles } = next;
  [status, silence] = [next, null];
  if (tiles) map.screen.useTiles(tiles.url);
  if (before?.stats && before.incarnation !== next.incarnation) {
    selection.choose({});
    map.clear();
  }
  const isUnbroken = epoch === before?.epoch;
  if (isUnbroken) noteFresh(next.events);
  events = [...(isUnbroken ? events : []), ...next.events].slice(-FEED_LENGTH);
  showTenant(next);
  showFeed(events);
  const hasChanged = !isUnbroken || JSON.stringify(stats) !== JSON.stringify(before?.stats);
  if (stats && next.state === "live" && (hasChanged || !wasLive)) {
    map.update(stats, { isFirst: !before?.stats, isUrgent: !wasLive });
    selection.refresh({ isUrgent: !wasLive });
  }
}

/** @param {TenantEvent[]} fresh */
function noteFresh(fresh) {
  for (const event of fresh) {
    // The frame is still from before the event, so it has the place that a disk has left.
    const left = event.kind !== "merge" && map.frame?.byId.get(event.disk);
    if (left) event.place = { id: left.id, x: left.x, y: left.y, r: left.r };
  }
  if (fresh.length <= MOST_RIPPLES) map.screen.ripple(fresh.map(({ disk }) => disk));
}

async function followForEver() {
  const page = Math.random().toString(36).slice(2);
  for (;;) {
    const known = { page, epoch: status?.epoch, after: events.at(-1)?.seq ?? 0 };
    const signal = AbortSignal.timeout(STATUS_PATIENCE_MS);
    await ask("status", known, { signal }).then(follow, (problem) => {
      silence = problem instanceof Refusal ? problem.message : "diskgraph view does not answer.";
    });
    render();
    await sleep(status && silence === null ? 1000 * status.poll_seconds : RETRY_MS);
    // A page that nobody sees asks nothing, so that it keeps no tenant loaded.
    while (document.hidden) await sleep(RETRY_MS);
  }
}

selection.choose(savedChoice());
setInterval(() => document.hidden || selection.refreshDisk(), EXPIRY_CHECK_MS);
followForEver();
