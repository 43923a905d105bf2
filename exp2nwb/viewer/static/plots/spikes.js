// Spike rasters and waveforms.

import { clamp, empty, field, h, numberBox, select } from "../dom.js";
import { counted, extent, fitUnit, labelled, rounded } from "../format.js";
import { addPlot, colour, plain, titled } from "../plot.js";
import { addTimePlot, TimePlot, TimeWindow } from "../timeplot.js";
import { colourBar } from "./shapes.js";
import { rowChooser } from "./trace.js";

function ticks({ times, units }) {
  const x = new Float64Array(3 * times.length).fill(NaN), y = x.slice();
  times.forEach((time, i) => {
    x.set([time, time], 3 * i);
    y.set([units[i] - 0.4, units[i] + 0.4], 3 * i);
  });
  const line = { color: colour(2), width: 1.4, simplify: false };
  return { x, y, mode: "lines", line, hovertemplate: "%{x} s<extra></extra>" };
}

function rates({ counts, start, stop }) {
  const dx = (stop - start) / counts[0].length;
  const z = counts.map((row) => row.map((count) => count / dx));
  const some = Float64Array.from(
    z.flatMap((row) => [...row.filter((rate, i) => rate && i % 7 === 0)]),
  ).sort();
  return {
    type: "heatmap",
    z,
    x0: start + dx / 2,
    dx,
    zmin: 0,
    zmax: some[Math.floor(some.length * 0.99)] ?? extent(z)[1],
    colorscale: [[0, "rgba(42,157,120,0)"], [1, "rgba(42,157,120,1)"]],
    colorbar: colourBar("spikes/s"),
    hovertemplate: "%{z:.3~g} spikes/s at %{x} s<extra></extra>",
  };
}

/** What a TimePlot loads for a table of units. `choice` has first, count and height. */
export function rasterLoader(page, path, choice) {
  return async (window) => {
    const { first, count } = choice;
    const bins = Math.round(Math.min(window.bins / 2, 60_000 / count));
    const raster = await page.ask("raster", { path, ...window, bins, first, count });
    const { ids, counts, spikes } = raster;
    const height = choice.height(ids.length);
    const every = Math.ceil(ids.length * 18 / (height - 40));
    const rows = ids.map((_, i) => i).filter((i) => i % every === 0);
    const labels = { tickvals: rows, ticktext: rows.map((i) => plain(ids[i])) };
    const width = rounded((raster.stop - raster.start) / bins, 3);
    return {
      data: [counts ? rates(raster) : ticks(raster)],
      layout: {
        height,
        yaxis: titled("Unit", { range: [ids.length - 0.5, -0.5], showgrid: false, ...labels }),
      },
      note: counted(spikes, "spike") +
        (counts ? `, all counted in bins of ${width} s. Zoom in for single spikes.` : "."),
    };
  };
}

export const rasterPanel = {
  title: "Spikes",
  fits: ({ kind }) => kind === "units",
  async render(host, { path, name }, page) {
    const { count, spikes, span } = await page.ask("units", { path });
    if (!span) return host.append(empty("No spikes", "No unit here has a spike time."));
    const choice = {
      first: 0,
      count: Math.min(count, 100),
      height: (rows) => clamp(60 + 16 * rows, 200, 520),
    };
    const plot = new TimePlot(
      page,
      name,
      new TimeWindow(span, 1e-4),
      rasterLoader(page, path, choice),
    );
    host.append(h("p.aside", `${counted(count, "unit")} · ${counted(spikes, "spike")}`));
    await addTimePlot(
      host,
      plot,
      count > 1 && rowChooser("Units", count, choice, [1, 25, 100, 500], () => plot.refresh()),
    );
  },
};

function waveformFigure({ values, names, unit, rate }, areSnippets) {
  const fit = fitUnit(unit, Math.max(...extent(values).map(Math.abs)));
  const data = values.map((wave, i) => ({
    y: wave.map((value) => value * fit.factor),
    dx: rate ? 1000 / rate : 1,
    mode: "lines",
    ...(areSnippets
      ? { line: { color: colour(0), width: 1 }, opacity: 0.4, hoverinfo: "x+y" }
      : { name: plain(`Unit ${names[i]}`), line: { width: 1.6 } }),
  }));
  const axes = {
    xaxis: titled(rate ? "Time (ms)" : "Sample number"),
    yaxis: titled(labelled("Amplitude", fit.unit)),
  };
  return { data, layout: { height: 300, showlegend: !areSnippets, ...axes } };
}

export const waveformPanel = {
  title: "Waveforms",
  fits: ({ kind, members }) =>
    kind === "snippets" ||
    (kind === "units" && members.some(({ name }) => name === "waveform_mean")),
  async render(host, { path, name, kind }, page) {
    const areSnippets = kind === "snippets";
    const found = await page.ask("waveforms", { path });
    if (!found.total) return host.append(empty("No waveforms", "There are no rows."));
    const change = (first) =>
      plot.show(async () => figure(await page.ask("waveforms", { path, first })));
    const control = areSnippets
      ? field("Channel", select(found.names.map((text, i) => [i, text]), 0, change))
      : field("From row", numberBox(0, change, [0, found.total - 1]));
    const plot = addPlot(host, page, `${name} waveforms`, control);
    function figure(waves) {
      const shown = waves.values.length;
      const caveat = areSnippets && shown < waves.total &&
        `Sampled: ${shown} of ${counted(waves.total, "spike")}, evenly spread.`;
      const note = !areSnippets &&
        `The mean of ${shown} of ${counted(waves.total, "unit")}, each on its strongest channel.`;
      return { ...waveformFigure(waves, areSnippets), caveat, note };
    }
    await plot.show(() => figure(found));
  },
};
