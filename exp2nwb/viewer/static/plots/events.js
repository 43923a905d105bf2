// Moments and intervals, with a row for each label.

import { empty } from "../dom.js";
import { counted } from "../format.js";
import { colour, plain, titled } from "../plot.js";
import { addTimePlot, TimePlot, TimeWindow } from "../timeplot.js";
import { bars, shortened } from "./shapes.js";

const MOST_ROWS = 12;

/** `rows` are pairs of a name and its pieces, each [start, stop, text to show on hovering]. */
export function rowsFigure(rows, rowHeight, room = 0) {
  const data = rows.map(([, pieces], row) => ({
    ...bars(pieces, row, 0.32, colour(row + 1), "80"),
    text: pieces.flatMap((piece) => Array(6).fill(plain(piece[2] ?? ""))),
    hovertemplate: "%{text}<br>%{x} s<extra></extra>",
  }));
  const labels = {
    tickvals: rows.map((_, i) => i),
    ticktext: rows.map(([name]) => plain(shortened(name))),
  };
  const yaxis = { range: [rows.length - 0.5, -0.5], showgrid: false, ...labels };
  return { data, layout: { height: room + 12 + rowHeight * Math.max(rows.length, 1), yaxis } };
}

function countsFigure({ counts, start, stop, total }, height) {
  const dx = (stop - start) / counts.length;
  const line = { shape: "hvh", color: colour(1), width: 1 };
  return {
    data: [{
      y: counts,
      x0: start + dx / 2,
      dx,
      mode: "lines",
      fill: "tozeroy",
      line,
      hoverinfo: "x+y",
    }],
    layout: { height, yaxis: titled("Count", { rangemode: "tozero" }) },
    note: `${counted(total, "row")}, all counted in bins. Zoom in for single ones.`,
  };
}

export function eventsLoader(page, path, name, isLane = false) {
  return async (window) => {
    const found = await page.ask("events", { path, ...window, bins: window.bins >> 1 });
    if (found.counts) return countsFigure(found, isLane ? 70 : 200);
    const { starts, stops, labels, rows } = found;
    const pieces = labels.map((
      label,
      i,
    ) => [starts[i], stops[i], `Row ${rows[i]} ${label}`, label]);
    let groups = [...Map.groupBy(pieces, (piece) => piece[3] || name)];
    if (groups.length > MOST_ROWS || !groups.length) groups = [[name, pieces]];
    groups.sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
    const figure = isLane ? rowsFigure(groups, 20) : rowsFigure(groups, 34, 50);
    return { ...figure, note: `${counted(found.total, "row")} in this window.` };
  };
}

export const EVENT_KINDS = ["intervals", "events", "annotations", "epochs", "snippets"];

export const eventsPanel = {
  title: "Times",
  fits: ({ kind }) => EVENT_KINDS.includes(kind),
  async render(host, { path, name }, page) {
    const { start, stop, total } = await page.ask("events", { path, bins: 1 });
    if (!total) return host.append(empty("No times", "No row here has a time."));
    const room = (stop - start) / 100;
    const view = new TimeWindow([start - room, stop + room]);
    await addTimePlot(host, new TimePlot(page, name, view, eventsLoader(page, path, name)));
  },
};
