// Turns the mouse, fingers and keys into what they mean for the map.

const TAP_PIXELS = 5;
const KEY_PIXELS = 80;
const WHEEL_PIXELS_PER_DOUBLING = 250;
const WHEEL_PIXELS_PER_LINE = 30;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": 2, "=": 2, "-": 0.5 };

/** Call drag(right, down), zoom(factor, pixel), tap(pixel, event) and hover(pixel or null). */
export function listenForGestures(canvas, { drag, zoom, tap, hover }) {
  const pointers = new Map();
  let travelled = 0;
  const pixelOf = (event) => [event.offsetX, event.offsetY];
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixelOf(event));
    travelled = pointers.size === 1 ? 0 : Infinity;
  });

  canvas.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), pixelOf(event)];
    if (!from) return hover(to);
    travelled += apart(from, to);
    if (travelled < TAP_PIXELS) return;
    canvas.classList.add("is-dragged");
    pointers.set(event.pointerId, to);
    drag((to[0] - from[0]) / pointers.size, (to[1] - from[1]) / pointers.size);
    const other = [...pointers.values()].find((each) => each !== to);
    if (other && apart(from, other) && apart(to, other)) {
      const between = [(to[0] + other[0]) / 2, (to[1] + other[1]) / 2];
      zoom(apart(to, other) / apart(from, other), between);
    }
  });

  for (const type of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(type, (event) => {
      canvas.classList.remove("is-dragged");
      const isTap = pointers.delete(event.pointerId) && travelled < TAP_PIXELS;
      if (isTap && type === "pointerup") tap(pixelOf(event), event);
    });
  }

  canvas.addEventListener("pointerleave", () => hover(null));
  canvas.addEventListener("dblclick", (event) => zoom(2, pixelOf(event)));

  const onWheel = (event) => {
    event.preventDefault();
    // A pinch on a trackpad arrives as a wheel with the control key, in very small steps.
    const unit = event.deltaMode ? WHEEL_PIXELS_PER_LINE : event.ctrlKey ? 4 : 1;
    zoom(2 ** ((-event.deltaY * unit) / WHEEL_PIXELS_PER_DOUBLING), pixelOf(event));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) drag(...ARROWS[event.key].map((step) => step * KEY_PIXELS));
    else if (event.key in ZOOM_KEYS) zoom(ZOOM_KEYS[event.key]);
    else return;
    event.preventDefault();
  });
}
