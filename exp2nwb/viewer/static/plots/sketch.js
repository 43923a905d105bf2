// A still of the timeline, which stands in its place for the second that plotly.js takes to start.

import { rounded, roundStep } from "../format.js";
import { MARGIN } from "../timeplot.js";

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** `marks` are the figure's traces, as `bars` makes them, and `names` label its rows. */
export function sketch(marks, names, { start, length }, width, height) {
  const [top, bottom, right] = [8, height - 44, width - MARGIN.r];
  const x = (time) => MARGIN.l + (time - start) / length * (right - MARGIN.l);
  const y = (row) => top + (row + 0.6) / (names.length + 0.2) * (bottom - top);
  const text = (words, x, y, anchor) => shape("text", { x, y, "text-anchor": anchor }, words);
  const boxes = marks.map((mark) => {
    const corner = (time, i) =>
      time === null ? "" : `${i % 6 ? "L" : "M"}${x(time)} ${y(mark.y[i])}`;
    return shape("path", {
      d: mark.x.map(corner).join(""),
      fill: mark.fillcolor,
      stroke: mark.line.color,
    });
  });
  const step = roundStep(length / 5), ticks = [];
  for (let i = Math.ceil(start / step); i * step <= start + length; i++) {
    ticks.push(text(rounded(i * step, 12), x(i * step), bottom + 18, "middle"));
  }
  return shape(
    "svg",
    { class: "sketch", width, height },
    shape("path", { class: "axes", d: `M${MARGIN.l} ${top}V${bottom}H${right}` }),
    ...boxes,
    ...ticks,
    ...names.map((name, row) => text(name, MARGIN.l - 6, y(row) + 4, "end")),
    text("Time (s)", (MARGIN.l + right) / 2, height - 5, "middle"),
  );
}
