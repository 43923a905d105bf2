// Heat maps of rows along time.

import { labelled } from "../format.js";
import { plain, titled } from "../plot.js";
import { colourBar } from "../plots/shapes.js";

export const DIVERGING = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [
  1,
  "#b2182b",
]];

/** A line where the event is. */
export const EVENT_LINE = {
  type: "line",
  x0: 0,
  x1: 0,
  yref: "paper",
  y0: 0,
  y1: 1,
  line: { color: "#8b95a3", width: 1, dash: "dash" },
};

export const unitName = (unit) => unit === "n.a." ? "" : unit;

/** Ends for a colour scale that a few stray values do not spoil. With `centred`, 0 is its middle. */
export function scaleOf(rows, centred) {
  const all = rows.flatMap((row) => Array.from(row).filter(Number.isFinite));
  const sorted = Float64Array.from(centred ? all.map(Math.abs) : all).sort();
  const at = (share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0;
  const top = at(0.998) || at(1) || 1;
  return centred
    ? { zmin: -top, zmax: top, colorscale: DIVERGING }
    : { zmin: at(0.002), zmax: top > at(0.002) ? top : at(0.002) + 1, colorscale: "Viridis" };
}

/** `rows` has the values of each row at the times `x`, and `names` says what each row is. */
export function heatFigure({ x, rows, names, xTitle, yTitle, value, unit, centred }) {
  const step = Math.ceil(names.length / 16);
  const tickvals = names.map((_, i) => i).filter((i) => i % step === 0);
  return {
    data: [{
      type: "heatmap",
      x: Array.from(x),
      z: rows,
      ...scaleOf(rows, centred),
      colorbar: colourBar(plain(labelled(value, unitName(unit)))),
      hovertemplate: "%{x:.3f} s: %{z:.4g}<extra></extra>",
    }],
    layout: {
      height: 320,
      xaxis: titled(xTitle, { showgrid: false }),
      yaxis: titled(yTitle, {
        autorange: "reversed",
        automargin: true,
        showgrid: false,
        tickvals,
        ticktext: tickvals.map((i) => plain(names[i])),
      }),
    },
  };
}
