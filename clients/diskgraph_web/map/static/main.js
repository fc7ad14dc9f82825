// Joins the parts of the page, and follows the tenant.

import { Refusal, ask, sleep } from "./api.js";
import { showCard } from "./card.js";
import { byId, onDiskButton, setText } from "./dom.js";
import { MapView } from "./map.js";
import { showFeed, showLegend, showScale, showState, showTenant } from "./panel.js";
import { Selection, askOfDisk } from "./selection.js";

const POLL_MS = 150;
const STATUS_PATIENCE_MS = 5000;
const MOST_RIPPLES = 8; // for one poll: more would be a flicker

let mapProblem = null;

const map = new MapView(byId("map"), {
  onCamera: () => showScale(map.camera),
  onFrame: () => {
    showLegend(map.legend);
    showScale(map.camera);
    selection.locatePath();
  },
  onPick: (id, event) => {
    if (id !== null || !selection.choice.isPicking) selection.pick(id, { isOther: event.shiftKey });
  },
  onProblem: (problem) => (mapProblem = problem && `The map is behind: ${problem.message}`),
});

const selection = new Selection({
  isInFrame: (id) => Boolean(map.frame?.byId.has(id)),
  onChange: (choice) => {
    showCard(choice, map.camera);
    map.show(choice);
  },
});

/** Choose a disk by its id, and go to it unless it is in view or is the far end of a path. */
async function find(id) {
  setText("search-problem", "");
  try {
    const disk = await askOfDisk("disk", { id });
    if (!disk) return setText("search-problem", `There is no disk “${id}”.`);
    if (!selection.choice.isPicking && !map.frame?.byId.has(id)) map.goTo(disk);
    selection.pick(id);
    scrollTo(0, 0); // on a phone, the map is above the search box
  } catch (problem) {
    setText("search-problem", problem.message);
  }
}

onDiskButton(find);
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  find(byId("search-id").value);
});
byId("search-id").addEventListener("input", () => setText("search-problem", ""));
byId("zoom-in").addEventListener("click", () => map.zoom(2));
byId("zoom-out").addEventListener("click", () => map.zoom(0.5));
byId("fit").addEventListener("click", () => map.fit());
byId("card-close").addEventListener("click", () => selection.pick(null));
byId("pick-path").addEventListener("click", () => selection.togglePicking());
byId("frame-component").addEventListener("click", () =>
  map.moveTo(map.camera.framing(selection.choice.disk.component.bounds)),
);
addEventListener("keydown", ({ key }) => key === "Escape" && selection.pick(null));

const versionOf = ({ epoch, stats, events }) => JSON.stringify([epoch, stats, events.length]);

/** Show a status. `before` is the one before it, or null after a break. */
function follow(status, before) {
  const { epoch, stats, events, tiles } = status;
  showState(status, mapProblem);
  if (tiles) map.useTiles(tiles.url);
  if (before && versionOf(status) === versionOf(before)) return;
  showTenant(status);
  showFeed(events);
  map.update(stats);
  selection.refresh();
  const fresh = epoch === before?.epoch ? events.filter(({ seq }) => seq > before.stats?.events) : [];
  if (fresh.length <= MOST_RIPPLES) map.ripple(fresh.map(({ disk }) => disk));
}

async function followForEver() {
  let before = null;
  for (;;) {
    const status = await ask("status", {}, STATUS_PATIENCE_MS).catch((problem) => {
      const message = problem instanceof Refusal ? problem.message : "diskgraph view has stopped.";
      showState({ state: "no-map", message });
      return null;
    });
    if (status) follow(status, before);
    before = status;
    await sleep(status ? POLL_MS : 4 * POLL_MS);
    // A page that nobody sees asks nothing, so that it keeps no tenant loaded.
    while (document.hidden) await sleep(POLL_MS);
  }
}

// A put that only renews a disk's expiry changes no count.
setInterval(() => !document.hidden && selection.choice.disk?.expires_at && selection.refresh(), 1000);
followForEver();
