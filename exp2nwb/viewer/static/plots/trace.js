// Traces in physical units. Zoomed out, each is the band between its least and greatest values.

import { button, clamp, empty, field, h, numberBox, select, warning } from "../dom.js";
import { counted, extent, fitUnit, rounded, roundStep, whole } from "../format.js";
import { colour, plain, titled } from "../plot.js";
import { addTimePlot, TimePlot, TimeWindow } from "../timeplot.js";
import { filled, shortened } from "./shapes.js";

const finite = Number.isFinite;

/** Along the tops of each unbroken run of bins, and back along their bottoms. */
function band(times, low, high) {
  const x = [], values = [];
  for (let first = 0, last; first < times.length; first = last + 1) {
    for (last = first; last < times.length && finite(low[last] + high[last]); last++) {
      x.push(times[last]);
      values.push(high[last]);
    }
    for (let i = last - 1; i >= first; i--) {
      x.push(times[i]);
      values.push(low[i]);
    }
    if (last > first) [x[x.length], values[values.length]] = [NaN, NaN];
  }
  return [Float64Array.from(x), Float64Array.from(values)];
}

/** Each bin twice: where it starts, and where the next does. */
function held(times, low, high) {
  const twice = (values) => Array.from(values).flatMap((value) => [value, value]);
  return [twice(times).slice(1), twice(low), twice(high)];
}

function middle(low, high) {
  const values = low.map((value, i) => (value + high[i]) / 2).filter(finite).sort();
  return values[values.length >> 1] ?? 0;
}

/** Each channel in a row of its own, with one bar for the scale of all. */
function stacking({ low, high }, names, unit, height) {
  const centres = low.map((own, i) => middle(own, high[i]));
  const reach = low.map((own, i) => extent([own, high[i]]).map((value) => value - centres[i]));
  const sizes = reach.map(([bottom, top]) => top - bottom).sort((a, b) => a - b);
  const step = sizes[Math.floor(sizes.length * 0.75)] || sizes.at(-1) || 1;
  const range = extent(
    reach.map((
      [bottom, top],
      i,
    ) => [bottom / step - i - 0.15, top / step - i + 0.15, 0.5 - i, -0.5 - i]),
  );
  const bar = roundStep(step * Math.max(1, (range[1] - range[0]) / 6));
  const fit = fitUnit(unit, bar);
  const every = Math.ceil(names.length * 14 / height);
  const rows = names.map((_, i) => i).filter((i) => i % every === 0);
  const size = [rounded(bar * fit.factor), shortened(fit.unit, 8)];
  const title = names.every((name) => name.length < 8 && !name.startsWith("ROI")) ? "Channel" : "";
  const place = { xref: "paper", x: 1, xshift: 10, xanchor: "left", showarrow: false };
  return {
    place: (value, i) => (value - centres[i]) / step - i,
    layout: {
      yaxis: {
        ...titled(title),
        range,
        tickvals: rows.map((i) => -i),
        ticktext: rows.map((i) => plain(shortened(names[i]))),
        showgrid: false,
      },
      shapes: [{
        type: "line",
        xref: "paper",
        x0: 1.008,
        x1: 1.008,
        y0: range[0],
        y1: range[0] + bar / step,
        line: { width: 2, color: colour(7) },
      }],
      annotations: [{
        ...place,
        y: range[0] + bar / step / 2,
        align: "left",
        text: size.map(plain).join(size.join(" ").length > 7 ? "<br>" : " "),
      }],
    },
  };
}

export function traceFigure(envelope, names, unit, { stacked, height }) {
  const { times, low, high, exact, coverage, holds } = envelope;
  const fit = fitUnit(unit, Math.max(...extent([...low, ...high]).map(Math.abs)));
  const stack = stacked && names.length > 1 && stacking(envelope, names, unit, height - 50);
  const steps = holds ? held : (...bins) => bins;
  const data = names.map((name, i) => {
    const [x, stored] = exact ? [times, low[i]] : band(...steps(times, low[i], high[i]));
    const values = stored.map((value) => value * fit.factor);
    const y = stack ? stored.map((value) => stack.place(value, i)) : values;
    const own = stack ? [colour(0), "#5f9ae8"][i % 2] : colour(i);
    const line = {
      x,
      y,
      mode: x.length <= 120 ? "lines+markers" : "lines",
      line: { color: own, width: 1.3, simplify: false, shape: holds ? "hv" : "linear" },
      marker: { size: 5 },
    };
    return {
      ...(exact ? line : filled(x, y, own)),
      opacity: stack || names.length === 1 ? 1 : 0.8,
      name: plain(name),
      customdata: values,
      hovertemplate: `${plain(name)}<br>%{customdata:.6~g} ${
        plain(fit.unit)
      } at %{x}<extra></extra>`,
    };
  });
  const hasLegend = names.length > 1 && names.length <= 8;
  const overlaid = {
    yaxis: titled(fit.unit || "no unit"),
    showlegend: hasLegend,
    margin: { t: hasLegend ? 28 : 8 },
  };
  const share = Math.max(1, Math.floor(coverage * 100));
  return {
    data,
    layout: { height, ...(stack ? stack.layout : overlaid) },
    unfinished: coverage < 1,
    caveat: coverage < 1 &&
      `Sampled: ${coverage < 0.01 ? "under " : ""}${share}% read so far, so peaks may be missing.`,
    note: coverage < 1
      ? ""
      : exact
      ? "Every sample is drawn."
      : "Complete: each pixel spans the least and the greatest of its samples.",
  };
}

/** The controls that choose some of many rows. They change `choice`, then call `change`. */
export function rowChooser(noun, total, choice, counts, change) {
  const sizes = [...new Set(counts.map((count) => Math.min(count, total)))];
  const first = numberBox(choice.first, (value) => move(value), [0, total - 1]);
  function move(to, count = choice.count) {
    choice.count = count;
    first.value = choice.first = clamp(to, 0, total - count);
    change();
  }
  return [
    field(noun, select(sizes, choice.count, (count) => move(choice.first, count))),
    field("from", first),
    h(
      "span.group",
      button("↑", () => move(choice.first - choice.count), `Previous ${noun.toLowerCase()}`),
      button("↓", () => move(choice.first + choice.count), `Next ${noun.toLowerCase()}`),
    ),
  ];
}

/** What a TimePlot loads for a series. `choice` has first, count, stacked and height. */
export function traceLoader(page, path, { names, unit }, choice) {
  return async (window, again) => {
    const { first, count } = choice;
    const envelope = await page.ask("envelope", { path, ...window, first, count, again });
    return traceFigure(envelope, names.slice(first, first + count), unit, {
      ...choice,
      height: choice.height(count),
    });
  };
}

export const tracePanel = {
  title: "Trace",
  fits: ({ kind, shape }) =>
    kind === "trace" || (kind === "array" && shape[0] > 1 && shape.length <= 2),
  async render(host, { path, name }, page) {
    const series = await page.ask("series", { path });
    const { names, span, rate, timed } = series;
    host.append(...[series.problem, series.warning].filter(Boolean).map((text) => warning(text)));
    if (!span || !names.length) return host.append(empty("No samples", "This series is empty."));
    const choice = {
      first: 0,
      count: Math.min(names.length, 16),
      stacked: names.length > 3,
      height: (count) => choice.stacked ? clamp(70 + 28 * count, 420, 760) : 360,
    };
    const view = new TimeWindow(span, rate ? 2 / rate : 1e-6);
    const plot = new TimePlot(page, name, view, traceLoader(page, path, series, choice), {
      axis: timed ? "Time (s)" : "Sample number",
    });
    const arrange = (stacked) => {
      choice.stacked = stacked;
      plot.refresh();
    };
    const layouts = select([[true, "Stacked"], [false, "Overlaid"]], choice.stacked, arrange);
    layouts.setAttribute("aria-label", "Layout");
    const sizes = [
      counted(series.count, "sample"),
      names.length > 1 && `${whole(names.length)} channels`,
      timed && (rate ? `${rounded(rate, 7).toLocaleString("en-US")} Hz` : "uneven times"),
      series.gaps > 0 && counted(series.gaps, "gap"),
      series.unit || "no unit",
    ];
    host.append(h("p.aside", sizes.filter(Boolean).join(" · ")));
    const controls = names.length > 1 &&
      [
        rowChooser("Channels", names.length, choice, [1, 4, 8, 16, 32, 64], () => plot.refresh()),
        layouts,
      ];
    await addTimePlot(host, plot, controls, timed ? "s" : "");
  },
};
