// Builds the page's elements. Text only ever goes in as text, and never as markup.

export const byId = (id) => document.getElementById(id);

/** Make an element. Children are elements or strings. */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function coloured(made, colour) {
  made.style.color = colour ?? "";
  return made;
}

/** A disk's id, as a button that `onDiskButton` hears. */
export function diskButton(id, colour) {
  const button = coloured(element("button", "id", id), colour);
  button.dataset.disk = button.title = id;
  return button;
}

export function onDiskButton(listener) {
  document.addEventListener("click", ({ target }) => {
    if (target.dataset?.disk !== undefined) listener(target.dataset.disk);
  });
}

/** Setting the same text again would end a selection, and make a screen reader repeat it. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// A button that is replaced between its press and its release is never clicked.
let pressed = null;
const postponed = new Map();

document.addEventListener("pointerdown", ({ target }) => (pressed = target));
for (const type of ["pointerup", "pointercancel"]) {
  document.addEventListener(type, () =>
    setTimeout(() => {
      pressed = null;
      for (const [id, children] of postponed) setChildren(id, children);
    }),
  );
}

/** Replace an element's children if they differ, and keep the focus on the same disk's button. */
export function setChildren(id, children) {
  const parent = byId(id);
  if (parent.contains(pressed)) {
    postponed.set(id, children);
    return;
  }
  postponed.delete(id);
  const old = [...parent.children];
  if (old.length === children.length && old.every((each, i) => each.isEqualNode(children[i]))) {
    return;
  }
  const focused = parent.contains(document.activeElement) && document.activeElement.dataset.disk;
  parent.replaceChildren(...children);
  const buttons = [...parent.querySelectorAll("button")];
  buttons.find((button) => button.dataset.disk === focused)?.focus({ preventScroll: true });
}
