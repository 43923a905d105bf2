// The streams of the trial view: a lane for each along time, and the movies' frames beside them.

import { currentPlace, go } from "../api.js";
import { clamp, failure, h, inPlace, newestOnly } from "../dom.js";
import {
  dotted,
  extent,
  fitUnit,
  lastName,
  objectLink,
  rounded,
  seconds,
  whole,
} from "../format.js";
import { Plot } from "../plot.js";
import { eventsLoader, rowsFigure } from "../plots/events.js";
import { pictureFigure } from "../plots/movie.js";
import { rasterLoader } from "../plots/spikes.js";
import { rowChooser, traceLoader } from "../plots/trace.js";
import { TimePlot } from "../timeplot.js";

const AT_FIRST = { movie: 2, trace: 4, units: 1 }; // and 4 of each other kind
const ORDER = ["trace", "units"];

/** What an analysis or a rig says of itself comes last. */
const ASIDE =
  /(_bad_frames|_frame_correlation|_motion|_neuropil|\/cue_sequence|\/motor_positions)$/;
const byInterest = (a, b) => ASIDE.test(a.path) - ASIDE.test(b.path);

/** The choice is kept in the address, so it outlasts a save. */
export function streamChooser(page, streams) {
  const isEarly = (stream) => {
    const alike = streams.filter(({ kind }) => kind === stream.kind).sort(byInterest);
    return alike.indexOf(stream) < (AT_FIRST[stream.kind] ?? 4);
  };
  const flipped = new Set(page.place.flip?.split("\n"));
  const chosen = streams.filter((stream) => isEarly(stream) !== flipped.has(stream.path)).sort(
    byInterest,
  );
  const option = (stream) => {
    const onchange = () => flipped.delete(stream.path) || flipped.add(stream.path);
    return h(
      "label",
      h("input", { type: "checkbox", checked: chosen.includes(stream), onchange }),
      dotted(stream.path),
    );
  };
  const apply = () => {
    chooser.open = false;
    go({ ...currentPlace(), flip: [...flipped].filter(Boolean).join("\n") || null });
  };
  const chooser = h(
    "details.menu",
    h("summary", `${chosen.length} of ${streams.length} streams`),
    h(
      "div",
      h("div.options", streams.map(option)),
      h("button.primary", { type: "button", onclick: apply }, "Show"),
    ),
  );
  return { chooser, chosen };
}

/** The values of a trace's channels at the cursor, from the samples rather than the plot. */
function readout(page, cursor, path, { unit }, choice) {
  const element = h("span.readout.muted");
  const show = newestOnly(async () => {
    const asked = {
      path,
      time: cursor.time,
      first: choice.first,
      count: Math.min(choice.count, 4),
    };
    const values = await page.ask("sample", asked).catch(() => null);
    const fit = fitUnit(unit, Math.max(...extent([values ?? []]).map(Math.abs)));
    const texts = Array.from(values ?? [], (value) => rounded(value * fit.factor, 5));
    element.textContent = values
      ? `${texts.join(", ")}${choice.count > 4 ? ", …" : ""} ${fit.unit}`
      : "no sample";
  });
  cursor.addEventListener("move", () => show());
  show();
  return { element, show };
}

/** What a lane loads, its controls, and what it says about the cursor. */
async function partsOf(page, cursor, { path, kind }, change) {
  if (kind === "trace") {
    const series = await page.ask("series", { path });
    const total = series.names.length;
    const choice = {
      first: 0,
      count: Math.min(total, 4),
      stacked: total > 3,
      height: (count) => clamp(30 + 22 * count, 84, 380) + (total > 1 && total <= 3 ? 20 : 0),
    };
    const values = readout(page, cursor, path, series, choice);
    const choose = () => Promise.all([change(), values.show()]);
    const controls = total > 4 && rowChooser("Channels", total, choice, [1, 4, 8, 16], choose);
    return [traceLoader(page, path, series, choice), controls, values.element];
  }
  if (kind === "units") {
    const total = (await page.ask("units", { path, span: false })).count;
    const choice = {
      first: 0,
      count: Math.min(total, 100),
      height: (rows) => clamp(20 + 10 * rows, 80, 170),
    };
    return [
      rasterLoader(page, path, choice),
      total > 100 && rowChooser("Units", total, choice, [25, 100, 500], change),
    ];
  }
  return [eventsLoader(page, path, lastName(path), true)];
}

function lane(page, cursor, stream) {
  const head = h("div.tools", objectLink(stream.path));
  const element = h("div.lane", { role: "group", "aria-label": dotted(stream.path) }, head);
  const draw = async () => {
    if (stream.error) return element.append(failure(stream.error));
    const [load, controls, values] = await partsOf(page, cursor, stream, () => plot.refresh());
    // A lane has room for a warning, but not for a note.
    const quiet = async (...asked) => ({ ...await load(...asked), note: stream.warning });
    const plot = new TimePlot(page, lastName(stream.path), cursor.view, quiet, { isLane: true });
    head.append(values ?? "", plot.note, h("span.tools.saving", controls, plot.saveButtons()));
    element.append(plot.element);
    await plot.refresh();
  };
  return { element, draw };
}

/** The trial itself and its columns of times, above the axis that all lanes share. */
function axisLane(page, view, trial) {
  const load = () => {
    const moments = trial.moments.map(([name, times]) => [name, times.map((time) => [time, time])]);
    return rowsFigure(
      trial.row === null ? [] : [[`trial ${trial.row}`, [[trial.start, trial.stop]]], ...moments],
      18,
    );
  };
  const plot = new TimePlot(page, "trial", view, load, { isLane: true });
  plot.hasAxis = true;
  return { element: h("div.lane.axis", plot.element), draw: () => plot.refresh() };
}

function frames(page, cursor, { path, error }) {
  const plot = new Plot(page, lastName(path));
  const element = h(
    "div.lane",
    { role: "group", "aria-label": dotted(path) },
    h("div.tools", objectLink(path), plot.saveButtons()),
  );
  let limits = {};
  const show = newestOnly(() =>
    plot.show(async () => {
      const frame = await page.ask("frame", { path, time: cursor.time, ...limits });
      const hidden = { xaxis: { visible: false }, yaxis: { visible: false } };
      if (!frame) {
        return {
          data: [],
          layout: { height: plot.figure?.layout.height ?? 120, ...hidden },
          note: "No frame at this time.",
        };
      }
      limits = { low: frame.limits[0], high: frame.limits[1] };
      const { layout } = pictureFigure(
        frame,
        clamp(plot.element.clientWidth * frame.height / frame.width, 80, 320),
      );
      for (const axis of [layout.xaxis, layout.yaxis]) axis.visible = false;
      return {
        data: [],
        layout: { ...layout, margin: { l: 0, r: 0, t: 0, b: 0 } },
        note: `Frame ${whole(frame.index)} at ${seconds(frame.time)}`,
      };
    })
  );
  const draw = () => {
    if (error) return element.append(failure(error));
    element.append(plot.element, plot.note);
    cursor.addEventListener("move", ({ detail: waits }) => waits.push(show()));
    return show();
  };
  return { element, draw };
}

export function addLanes(host, page, streams, cursor, trial) {
  const rank = ({ kind }) => ORDER.includes(kind) ? ORDER.indexOf(kind) : ORDER.length;
  const timed = streams.filter(({ kind }) => kind !== "movie").sort((a, b) => rank(a) - rank(b));
  const lanes = [
    ...timed.map((stream) => lane(page, cursor, stream)),
    axisLane(page, cursor.view, trial),
  ];
  const movies = streams.filter(({ kind }) => kind === "movie").map((stream) =>
    frames(page, cursor, stream)
  );
  const elements = (parts) => parts.map(({ element }) => element);
  const stack = h(
    "div.lanes",
    { tabIndex: 0, role: "group", "aria-label": "Lanes" },
    elements(lanes),
  );
  cursor.cover(stack);
  host.append(h("div.stage", stack, movies.length > 0 && h("div.frames", elements(movies))));
  return Promise.all([...lanes, ...movies].map(({ element, draw }) => inPlace(element, draw)));
}
