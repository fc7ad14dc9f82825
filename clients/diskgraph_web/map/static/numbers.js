// Small sums, and numbers as people read them.

const WHOLE = new Intl.NumberFormat("en");

export const TURN = 2 * Math.PI;

export const prefersStill = matchMedia("(prefers-reduced-motion: reduce)");

/** @type {(value: number, least: number, most: number) => number} */
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** @param {number} value */
export const count = (value) => WHOLE.format(value);

/**
 * "1 disk" or "1,200 disks".
 * @type {(value: number, noun: string) => string}
 */
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/**
 * A number with at most `digits` significant digits, and an exponent only if it is extreme.
 * @type {(value: number, digits?: number) => string}
 */
export function figure(value, digits = 6) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-5 || size >= 1e13)) {
    return Number(value.toPrecision(digits)).toExponential();
  }
  return (value || 0).toLocaleString("en", { maximumSignificantDigits: digits });
}

/** The greatest of 1, 2 or 5 times a power of ten that is at most `most`. @param {number} most */
export function roundLength(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((factor) => factor * power <= most) ?? 1);
}

/**
 * The multiples of `step` from `least` to `most`.
 * @type {(step: number, least: number, most: number) => number[]}
 */
export function multiples(step, least, most) {
  const first = Math.ceil(least / step);
  return Array.from({ length: Math.floor(most / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** Numbers from -1 to 1 that crowd around 0: where to sample a rim whose nearest part is in view. */
export const CROWDED = Array.from({ length: 257 }, (_, i) => (i / 128 - 1) ** 3);
