// One trial: its frames, traces, spikes and events under one cursor.

import { go, keep } from "../api.js";
import {
  button,
  card,
  clamp,
  empty,
  failure,
  field,
  fill,
  h,
  newestOnly,
  numberBox,
  onKeys,
  select,
} from "../dom.js";
import { cell, dotted, facts, whole } from "../format.js";
import { spanOf } from "../plots/timeline.js";
import { TimeWindow, windowTools } from "../timeplot.js";
import { Cursor } from "./trial_cursor.js";
import { addLanes, streamChooser } from "./trial_lanes.js";
import { markBar } from "./trial_marks.js";

export const trialView = {
  name: "trials",
  title: "Trials",
  keys: [
    ["[ ]", "Previous or next trial"],
    ["Click, ← →", "Move the cursor; with Shift, further"],
    ["Space", "Play or pause"],
    ["+ − 0", "Zoom at the cursor, or show all"],
    ["m", "Choose the moment at the cursor"],
    ["Drag, i o", "Choose an interval, or its start and end"],
    ["Esc", "Choose nothing"],
  ],
  async render(host, page) {
    const streams = (await page.ask("streams")).filter(({ pieces, error }) =>
      pieces.length || error
    );
    if (!streams.some(({ pieces }) => pieces.length)) {
      return host.append(
        h("h1", "Trials"),
        empty("Nothing with times", "This file has no trials, series, spikes or events."),
      );
    }
    const tables = streams.filter(({ kind, error }) => kind === "intervals" && !error);
    const named = (path) => tables.find((table) => table.path === path);
    const table = named(page.place.table) ?? named("/intervals/trials") ?? tables[0];
    const view = new TimeWindow(spanOf(streams));
    const cursor = new Cursor(page, view);
    const trial = { table: table?.path ?? null, row: null, moments: [] };
    const details = h("div");
    const controls = table ? await trialControls(page, tables, table, trial, cursor, details) : [];
    if (!table) {
      details.append(
        h("p.lead", "This file has no table of trials, so the whole session is shown."),
      );
    }
    const others = streams.filter((stream) => stream !== table);
    const { chooser, chosen } = streamChooser(page, others);
    host.append(
      h("div.head", h("div.title", h("h1", "Trials"), h("div.tools", controls, chooser)), details),
      card("Streams", (body) => {
        body.append(h("div.tools", cursor.controls(), windowTools(view)));
        const drawn = addLanes(body, page, chosen, cursor, trial);
        body.append(markBar(page, cursor, trial));
        return drawn;
      }),
    );
  },
};

async function trialControls(page, tables, table, trial, cursor, details) {
  const last = table.count - 1;
  let row = clamp(Math.round(Number(page.place.row)) || 0, 0, last);
  let margin = Math.max(0, Number(page.place.margin ?? 0.25) || 0);
  const show = newestOnly(async () => {
    const asked = row;
    try {
      const { start, stop, moments, fields } = await page.ask("trial", {
        path: table.path,
        row: asked,
      });
      fill(
        details,
        facts(
          fields.map(([name, value]) => [name, h("span", { title: value }, cell(brief(value)))]),
        ),
      );
      if (start === null) {
        throw new Error(
          `Row ${asked} has no start time. The plots still show the last trial that had one.`,
        );
      }
      Object.assign(trial, { row: asked, start, stop, moments });
      keep({ view: "trials", row: asked, margin });
      cursor.view.reset([start - margin, stop + margin]);
      cursor.choose(null);
      cursor.move(start);
    } catch (error) {
      if (!page.signal.aborted) details.append(failure(error));
    }
  });
  function move(to) {
    number.value = row = clamp(to, 0, last);
    show();
  }
  const number = numberBox(row, move, [0, last]);
  onKeys(document, { "[": () => move(row - 1), "]": () => move(row + 1) }, page.signal);
  await show();
  const choices = tables.map(({ path }) => [path, dotted(path)]);
  return [
    tables.length > 1 &&
    field(
      "Table",
      select(choices, table.path, (path) => go({ ...page.place, table: path, row: 0 })),
    ),
    h(
      "span.group",
      button("‹", () => move(row - 1), "Previous trial"),
      button("›", () => move(row + 1), "Next trial"),
    ),
    field("Trial", number),
    h("span.muted", `of 0–${whole(last)}`),
    field("Margin (s)", numberBox(margin, (value) => show(margin = Math.max(0, value)))),
  ];
}

/** A long fraction cut to microseconds. */
const brief = (value) =>
  /^-?\d+\.\d{7,}$/.test(value) && Math.abs(value) >= 0.01
    ? String(Number(Number(value).toFixed(6)))
    : value;
