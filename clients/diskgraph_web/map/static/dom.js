// Builds the page's elements. Text only ever goes in as text, and never as markup.

import { count } from "./numbers.js";

const HOLD_AFTER_TOUCH_MS = 3000;

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(tag: string, className: string, ...children: (Node | string)[]) => HTMLElement} */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** @type {(made: HTMLElement, colour?: string | null) => HTMLElement} */
export function coloured(made, colour) {
  made.style.color = colour ?? "";
  return made;
}

/** @type {(id: string, colour?: string | null) => HTMLElement} A click on it chooses the disk. */
export function diskButton(id, colour) {
  const button = coloured(element("button", "id", id), colour);
  button.dataset.disk = button.title = id;
  return button;
}

/** @type {(ids: string[], total: number) => HTMLElement[]} */
export function diskButtons(ids, total) {
  const more = total - ids.length;
  const rest = more > 0 ? [element("span", "faint", `and ${count(more)} more`)] : [];
  return [...ids.map((id) => diskButton(id)), ...rest];
}

/**
 * Setting the same text again would end a selection, and make a screen reader repeat it.
 * @type {(id: string, text: string) => void}
 */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** @type {(id: string, isShown: unknown) => void} */
export function show(id, isShown) {
  keepingFocus(byId(id), () => byId(id).toggleAttribute("hidden", !isShown));
}

/** Give the focus to the card if there is one, and else to the map. */
export function focusChoice() {
  byId(byId("card").hidden ? "map" : "card").focus({ preventScroll: true });
}

/** @type {(parent: HTMLElement, change: () => void) => void} */
function keepingFocus(parent, change) {
  const focused = document.activeElement;
  const hadFocus = focused instanceof HTMLElement && parent.contains(focused);
  change();
  if (!hadFocus || (focused === document.activeElement && !focused.closest("[hidden]"))) return;
  const same = [...parent.querySelectorAll("button")].find(
    ({ dataset }) => dataset.disk !== undefined && dataset.disk === focused.dataset.disk,
  );
  if (same && !same.closest("[hidden]")) same.focus({ preventScroll: true });
  else focusChoice();
}

/** @type {Map<string, HTMLElement[]>} The children that elements get once they may change. */
const postponed = new Map();
/** @type {Set<Element>} The lists that are under a pointer, or were touched just now. */
const pointedAt = new Set();
/** @type {Node | null} */
let pressed = null;

function catchUp() {
  // Of a copy, since a list that still holds is put back at the end.
  for (const [id, children] of [...postponed]) setChildren(id, children);
}

// A button that is replaced between its press and its release is never clicked.
document.addEventListener("pointerdown", ({ target }) => {
  pressed = /** @type {Node} */ (target);
});
for (const type of ["pointerup", "pointercancel"]) {
  document.addEventListener(type, () =>
    setTimeout(() => {
      pressed = null;
      catchUp();
    }),
  );
}

for (const list of document.querySelectorAll(".holds-still")) {
  let timer = 0;
  list.addEventListener("pointerenter", () => {
    clearTimeout(timer);
    pointedAt.add(list);
  });
  list.addEventListener("pointerleave", (event) => {
    const isTouch = /** @type {PointerEvent} */ (event).pointerType === "touch";
    const release = () => pointedAt.delete(list) && catchUp();
    timer = setTimeout(release, isTouch ? HOLD_AFTER_TOUCH_MS : 0);
  });
  list.addEventListener("focusout", () => setTimeout(catchUp));
}

/**
 * Change an element's children, and leave in place those that are the same. A list of the class
 * `holds-still` does not change under the pointer or the focus, and says so.
 * @type {(id: string, children: HTMLElement[]) => void}
 */
export function setChildren(id, children) {
  const parent = byId(id);
  const old = [...parent.children];
  const isSame = old.length === children.length && old.every((o, i) => o.isEqualNode(children[i]));
  const isAimedAt = pointedAt.has(parent) || parent.matches(".holds-still:focus-within");
  const isHeld = !isSame && old.length > 0 && isAimedAt;
  parent.parentElement?.classList.toggle("is-paused", isHeld);
  postponed.delete(id);
  if (isSame) return;
  if (isHeld || parent.contains(pressed)) {
    postponed.set(id, children);
    return;
  }
  keepingFocus(parent, () => {
    const spare = new Set(old);
    const wanted = children.map((child) => {
      const twin = [...spare].find((each) => each.isEqualNode(child));
      return twin && spare.delete(twin) ? twin : child;
    });
    for (const each of spare) each.remove();
    wanted.forEach((child, i) => {
      if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
    });
  });
}
