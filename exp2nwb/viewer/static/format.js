// Numbers, units and values as people read them.

import { objectAddress } from "./api.js";
import { h } from "./dom.js";

const SYMBOLS = new Map([
  ...["volts", "volt", "V"].map((name) => [name, "V"]),
  ...["amperes", "ampere", "amps", "A"].map((name) => [name, "A"]),
  ...["meters", "metres", "meter", "m"].map((name) => [name, "m"]),
  ...["seconds", "second", "s"].map((name) => [name, "s"]),
]);
const PREFIXES = [[1, ""], [1e3, "m"], [1e6, "µ"], [1e9, "n"], [1e12, "p"]];

/** The unit that suits values of this size, and the factor that brings them into it. */
export function fitUnit(unit, size) {
  if (!SYMBOLS.has(unit)) return { factor: 1, unit };
  const [factor, prefix] = PREFIXES.find(([own]) => !(size > 0) || size * own >= 1) ??
    PREFIXES.at(-1);
  return { factor, unit: prefix + SYMBOLS.get(unit) };
}

export const labelled = (name, unit) => `${name} (${unit || "no unit"})`;
export const whole = (number) => number.toLocaleString("en-US");
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const rounded = (number, digits = 6) => Number(number.toPrecision(digits));
export const seconds = (time, places = 3) => `${time.toFixed(places)} s`;
export const dotted = (path) => path.includes(".") ? path : path.slice(1).replaceAll("/", ".");
export const lastName = (path) => path.split("/").at(-1);

/** The greatest of 1, 2 and 5 times a power of ten that is at most `size`. */
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return rounded(power * ([5, 2].find((step) => step * power <= size) ?? 1));
}

/** The least and the greatest finite value in some arrays. */
export function extent(arrays) {
  let low = Infinity, high = -Infinity;
  for (const values of arrays) {
    for (const value of values) {
      if (!Number.isFinite(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [0, 0];
}

export const objectLink = (path, text = dotted(path)) =>
  h("a", { href: objectAddress(path) }, text);

/** A value from the server: text, a link, an error, or a list of them. */
export function cell(value) {
  if (Array.isArray(value)) {
    const items = value.map((item) => Array.isArray(item) ? ["(", cell(item), ")"] : cell(item));
    return items.flatMap((item, i) => i ? [", ", item] : [item]);
  }
  if (value?.error) return h("span.bad", value.error);
  if (!value?.path) return value;
  const text = value.row === null ? lastName(value.path) || "/" : `row ${value.row}`;
  return h("a", { href: objectAddress(value.path, value.row), title: value.path }, text);
}

/** A list of names and values. */
export const facts = (pairs, style = "facts") =>
  h(`dl.${style}`, pairs.map(([name, value]) => h("div", h("dt", name), h("dd", value))));
