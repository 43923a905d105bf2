// Plots with two axes of space: probes, ROIs, paths and matrices.

import { go } from "../api.js";
import { empty, field, select } from "../dom.js";
import { counted, dotted, extent, labelled } from "../format.js";
import { addPlot, colour, plain, titled } from "../plot.js";
import { pictureFigure } from "./movie.js";
import { colourBar } from "./shapes.js";

const BRIGHT = ["#ffd43b", "#4dd4f0", "#ff8787", "#8ce99a", "#e599f7", "#ffa94d"];
const isDrawable = (shape) =>
  shape?.length === 2 && shape[0] > 1 && shape[1] > 1 && shape[0] * shape[1] <= 2e7;

export const probePanel = {
  title: "Probe map",
  fits: ({ kind }) => kind === "electrodes",
  async render(host, { path }, page) {
    const probes = await page.ask("probes", { path });
    if (!probes.length) {
      return host.append(
        empty("No positions", "This table has neither rel_x and rel_y nor x and y."),
      );
    }
    const figure = ({ x, y, labels, rows, axes }) => {
      const [left, right] = extent([x]), room = Math.max(20, (right - left) / 4);
      return {
        data: [{
          x,
          y,
          mode: "markers",
          marker: { symbol: "square", size: x.length > 100 ? 4 : 9, color: colour(0) },
          text: labels.map((label, i) => plain(`${label}, row ${rows[i]}`)),
          hovertemplate: "%{text}<br>%{x}, %{y} µm<extra></extra>",
        }],
        layout: {
          height: 440,
          xaxis: titled(`${axes[0]} (µm)`, { range: [left - room, right + room] }),
          yaxis: titled(`${axes[1]} (µm)`),
        },
        aspect: 1,
        note: `${counted(x.length, "electrode")}. The two axes have different scales.`,
      };
    };
    const chooser = select(
      probes.map((probe, i) => [i, probe.name || "all"]),
      0,
      (i) => plot.show(() => figure(probes[i])),
    );
    const plot = addPlot(host, page, "probe map", field("Group", chooser));
    await plot.show(() => figure(probes[0]));
  },
};

/** A few traces for all the outlines, because plotly is slow with thousands. */
export function outlineTraces(outlines) {
  return BRIGHT.map((color, own) => {
    const some = outlines.filter((_, i) => i % BRIGHT.length === own);
    const joined = (values) => some.flatMap((outline) => [...values(outline), null]);
    return {
      x: joined(({ x }) => x),
      y: joined(({ y }) => y),
      customdata: joined(({ x, row }) => Array.from(x, () => row)),
      text: joined(({ x, name, pixels }) =>
        Array.from(x, () => plain(`ROI ${name}, ${counted(pixels, "pixel")}`))
      ),
      mode: "lines",
      line: { color, width: 1.3 },
      hoverinfo: "text",
    };
  });
}

export const roiPanel = {
  title: "ROIs",
  fits: ({ kind }) => kind === "rois",
  async render(host, { path, name }, page) {
    const { outlines, backdrops } = await page.ask("rois", { path });
    if (!outlines.length) return host.append(empty("No ROIs", "This table has no rows."));
    const [width, height] = ["x", "y"].map((axis) =>
      extent(outlines.map((one) => one[axis]))[1] + 2.5
    );
    const show = (backdrop) =>
      plot.show(async () => {
        let note = backdrop ? "" : "The file ties no image to these ROIs.";
        const picture = backdrop &&
          await page.ask("still", { path: backdrop }).catch((error) => void (note = error.message));
        const figure = pictureFigure(picture || { width, height }, 560);
        figure.data.push(...outlineTraces(outlines));
        if (!picture) figure.layout.plot_bgcolor = "#111";
        return { ...figure, note: [counted(outlines.length, "ROI"), ". ", note || figure.note] };
      });
    const chooser = backdrops.length > 0 &&
      field("Image", select(backdrops.map((one) => [one, dotted(one)]), backdrops[0], show));
    const plot = addPlot(host, page, name, chooser);
    await show(backdrops[0]);
    plot.element.on?.(
      "plotly_click",
      ({ points }) => go({ view: "object", path, row: points[0].customdata }),
    );
  },
};

export const pathPanel = {
  title: "Path",
  fits: ({ spatial, members }) =>
    spatial && isDrawable(members.find(({ name }) => name === "data")?.shape),
  async render(host, { path, name }, page) {
    const { columns: [x, y], steps: [step], unit } = await page.ask("matrix", { path, most: 5000 });
    await addPlot(host, page, `${name} path`).show(() => ({
      data: [{ x, y, mode: "lines", line: { width: 1 }, hoverinfo: "x+y" }],
      layout: {
        height: 420,
        xaxis: titled(labelled("x", unit)),
        yaxis: titled(labelled("y", unit), { scaleanchor: "x" }),
      },
      aspect: 1.4,
      caveat: step > 1 && `Sampled: one position in ${step}.`,
    }));
  },
};

export const matrixPanel = {
  title: "Heat map",
  fits: ({ kind, shape }) => kind === "array" && isDrawable(shape),
  async render(host, { path, name }, page) {
    const { columns: z, steps: [dx, dy], unit } = await page.ask("matrix", { path });
    const colorbar = colourBar(plain(labelled("Value", unit)));
    await addPlot(host, page, `${name} heat map`).show(() => ({
      data: [{ type: "heatmap", z, dx, dy, colorscale: "Viridis", colorbar, hoverinfo: "x+y+z" }],
      layout: {
        height: 380,
        xaxis: titled("Row"),
        yaxis: titled("Column", { autorange: "reversed" }),
      },
      caveat: dx * dy > 1 && `Sampled: one row in ${dx}, and one column in ${dy}.`,
    }));
  },
};
