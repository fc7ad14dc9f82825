// Turns the mouse, fingers and keys into what they mean for the map.

const WOBBLE_PIXELS = { mouse: 6, finger: 12 }; // how far a tap may stray
const DOUBLE_TAP_MS = 200;
const KEY_PIXELS = 80;
const WHEEL_PIXELS_PER_DOUBLING = 250;
const WHEEL_PIXELS_PER_LINE = 30;
/** @type {Record<string, Pixel>} */
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
/** @type {Record<string, number>} */
const ZOOM_KEYS = { "+": 2, "=": 2, "-": 0.5 };

/**
 * @typedef {object} Gestures
 * @property {(from: Pixel, to: Pixel) => void} drag
 * @property {(factor: number, around?: Pixel) => void} zoom
 * @property {(pixel: Pixel, hasShift: boolean) => void} tap
 * @property {() => void} untap The last tap was only the first half of a slow double click.
 * @property {(pixel: Pixel | null) => void} hover
 */

/** @type {(event: MouseEvent) => Pixel} */
const pixelOf = (event) => [event.offsetX, event.offsetY];
/** @type {(a: Pixel, b: Pixel) => number} */
const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
/** @type {(a: Pixel, b: Pixel) => Pixel} */
const between = (a, b) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];

/** @type {(canvas: HTMLCanvasElement, gestures: Gestures) => void} */
export function listenForGestures(canvas, gestures) {
  listenForPointers(canvas, gestures);

  /** @param {WheelEvent} event */
  const onWheel = (event) => {
    event.preventDefault();
    // A pinch on a trackpad arrives as a wheel with the control key, in very small steps.
    const unit = event.deltaMode ? WHEEL_PIXELS_PER_LINE : event.ctrlKey ? 4 : 1;
    gestures.zoom(2 ** ((-event.deltaY * unit) / WHEEL_PIXELS_PER_DOUBLING), pixelOf(event));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  addEventListener("keydown", (event) => {
    const { key, target } = event;
    const isTyping = target instanceof HTMLInputElement;
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    const [left, top] = [canvas.clientWidth / 2, canvas.clientHeight / 2];
    if (key in ARROWS) {
      const [right, down] = ARROWS[key];
      gestures.drag([left, top], [left + right * KEY_PIXELS, top + down * KEY_PIXELS]);
    } else if (key in ZOOM_KEYS) gestures.zoom(ZOOM_KEYS[key]);
    else return;
    event.preventDefault();
  });
}

/** @type {typeof listenForGestures} */
function listenForPointers(canvas, { drag, zoom, tap, untap, hover }) {
  /** @type {Map<number, Pixel>} */
  const pointers = new Map();
  let isDragging = false;
  /** @type {{pixel: Pixel, timer: number, isSent: boolean} | null} */
  let lastTap = null;

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixelOf(event));
    isDragging = pointers.size > 1;
  });

  canvas.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), pixelOf(event)];
    if (!from) return hover(to);
    isDragging ||=
      apart(from, to) > WOBBLE_PIXELS[event.pointerType === "mouse" ? "mouse" : "finger"];
    if (!isDragging) return;
    canvas.classList.add("is-dragged");
    pointers.set(event.pointerId, to);
    const other = [...pointers.values()].find((each) => each !== to);
    if (!other) return drag(from, to);
    drag(between(from, other), between(to, other));
    if (apart(from, other) && apart(to, other)) {
      zoom(apart(to, other) / apart(from, other), between(to, other));
    }
  });

  for (const type of /** @type {const} */ (["pointerup", "pointercancel"])) {
    canvas.addEventListener(type, (event) => {
      canvas.classList.remove("is-dragged");
      pointers.delete(event.pointerId);
    });
  }
  canvas.addEventListener("pointerleave", () => hover(null));

  // A tap waits a moment, so that a double click zooms and leaves the choice alone.
  canvas.addEventListener("click", (event) => {
    if (isDragging) return;
    if (event.detail > 1) {
      clearTimeout(lastTap?.timer);
      if (lastTap?.isSent) untap();
      lastTap = null;
      if (event.detail % 2 === 0) zoom(2, pixelOf(event));
      return;
    }
    const send = () => {
      thisTap.isSent = true;
      tap(thisTap.pixel, event.shiftKey);
    };
    const thisTap = {
      pixel: pixelOf(event),
      timer: setTimeout(send, DOUBLE_TAP_MS),
      isSent: false,
    };
    lastTap = thisTap;
  });
}
