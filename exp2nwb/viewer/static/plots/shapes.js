// Marks that several plots draw.

/** One trace of boxes, each from a start to a stop. One of no length shows as a tick. */
export function bars(pieces, row, half, colour, opacity = "b0") {
  const x = pieces.flatMap(([start, stop]) => [start, stop, stop, start, start, null]);
  const y = pieces.flatMap(
    () => [row - half, row - half, row + half, row + half, row - half, null],
  );
  return { ...filled(x, y, colour), fillcolor: colour + opacity };
}

export const filled = (x, y, colour) => ({
  x,
  y,
  mode: "lines",
  fill: "toself",
  fillcolor: colour,
  hoveron: "points",
  line: { color: colour, width: 1, simplify: false },
});

/** Short enough for the margin of a time plot. */
export const shortened = (name, most = 19) =>
  name.length > most ? `${name.slice(0, most / 2 - 1)}…${name.slice(-most / 2)}` : name;

export const colourBar = (title) => ({
  title: { text: title, side: "right" },
  thickness: 10,
  outlinewidth: 0,
  xpad: 6,
  exponentformat: "e",
});
