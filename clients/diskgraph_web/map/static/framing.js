// Aims a camera so that disks are in sight, in an area of the map that the card leaves clear.

const MARGIN_PIXELS = 24;
const FILLED_SHARE = 0.75;
const LARGEST_RADIUS_PIXELS = 40; // closer than this, a few disks would show without their setting
const BOX_SAMPLES = 12;

/** @type {(area: Area) => Pixel} */
export const middleOf = ({ left, top, width, height }) => [left + width / 2, top + height / 2];

/** @type {(map: HTMLElement, card: HTMLElement) => Area} The more useful side of the card. */
export function clearArea(map, card) {
  const [whole, taken] = [map.getBoundingClientRect(), card.getBoundingClientRect()];
  const { width, height } = whole;
  if (card.hidden || taken.top >= whole.bottom) return { left: 0, top: 0, width, height };
  const [left, top] = [taken.right - whole.left, taken.bottom - whole.top];
  const beside = { left, top: 0, width: width - left, height };
  const below = { left: 0, top, width, height: height - top };
  return Math.min(beside.width, height) >= Math.min(width, below.height) ? beside : below;
}

/** @type {(camera: Camera, circle: Circle, area: Area) => boolean} Its centre is in the area. */
export function isInArea(camera, { x, y }, area) {
  const [[left, top, isFacing], middle] = [camera.project(x, y), middleOf(area)];
  const isBetweenSides = Math.abs(left - middle[0]) <= area.width / 2 - MARGIN_PIXELS;
  return isFacing && isBetweenSides && Math.abs(top - middle[1]) <= area.height / 2 - MARGIN_PIXELS;
}

/** @type {(camera: Camera, circle: Circle, area: Area) => Camera} */
export function centred(camera, { x, y }, area) {
  const moved = camera.with({ x, y, roll: 0 });
  const room = camera.width / 2 - area.left;
  return room > area.width / 5 && !area.top ? moved : moved.holding([x, y], middleOf(area));
}

/** @type {(camera: Camera, circles: Circle[], area: Area) => Camera} Their centres fill the area. */
export function framed(camera, circles, area) {
  const [x, y] = camera.meanOf(circles);
  const above = camera.with({ x, y, roll: 0 });
  const pixels = circles.map((circle) => above.project(circle.x, circle.y));
  if (!pixels.every(([, , isFacing]) => isFacing)) return above.with({ scale: Infinity });
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => {
    const values = pixels.map((pixel) => Number(pixel[axis]));
    return [Math.min(...values), Math.max(...values)];
  });
  const stretch = Math.max((right - left) / area.width, (bottom - top) / area.height);
  const closest = Math.min(...circles.map(({ r }) => r)) / LARGEST_RADIUS_PIXELS;
  const scale = Math.max((above.scale * stretch) / FILLED_SHARE, closest) || above.scale;
  const middle = above.unproject((left + right) / 2, (top + bottom) / 2) ?? [x, y];
  return above.with({ scale }).holding(middle, middleOf(area));
}

/** Points along a box. On a globe, a west above the east crosses the antimeridian. */
export function pointsOfBox(/** @type {number[]} */ [west, south, east, north]) {
  const across = east >= west ? east - west : east - west + 360;
  return Array.from(
    { length: BOX_SAMPLES + 1 },
    (_, i) => west + (across * i) / BOX_SAMPLES,
  ).flatMap((x) => [south, (south + north) / 2, north].map((y) => ({ x, y, r: 0 })));
}
