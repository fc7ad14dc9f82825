// The page's address, `?disk=ID&to=ID&follow#x,y,scale,roll`, which a reload or a link keeps.

const SAVE_EVERY_MS = 350; // browsers refuse a page that changes its address much more often

/** @type {URL | null} */
let unsaved = null;

/** @returns {Aim | null} */
export function savedAim() {
  const [x, y, scale, roll = 0] = location.hash.slice(1).split(",").map(Number);
  return [x, y, scale, roll].every(Number.isFinite) && scale > 0 ? { x, y, scale, roll } : null;
}

/** @returns {Choice} */
export function savedChoice() {
  const query = new URLSearchParams(location.search);
  const id = query.get("disk");
  return id ? { id, other: query.get("to") || undefined, isFollowing: query.has("follow") } : {};
}

/** @param {Aim | null} aim */
export function saveAim(aim) {
  edited().hash = aim ? [aim.x, aim.y, aim.scale, ...(aim.roll ? [aim.roll] : [])].join() : "";
}

/** @param {Choice} choice */
export function saveChoice({ id, other, isFollowing }) {
  const query = new URLSearchParams();
  if (id !== undefined) query.set("disk", id);
  if (other !== undefined) query.set("to", other);
  if (isFollowing) query.set("follow", "1");
  if (String(query) !== (unsaved ?? location).search.slice(1)) edited().search = String(query);
}

function edited() {
  if (unsaved) return unsaved;
  const [address, { hash }] = [new URL(location.href), location];
  unsaved = address;
  setTimeout(() => {
    // What the user has typed into the address bar meanwhile outranks what was not saved yet.
    if (location.hash !== hash) address.hash = location.hash;
    history.replaceState(null, "", address);
    unsaved = null;
  }, SAVE_EVERY_MS);
  return address;
}
