// Choosing a moment or an interval, saving it as a mark, and the marks that the file has.

import { currentPlace, go, keep } from "../api.js";
import { button, field, fill, h, inPlace, numberBox } from "../dom.js";
import { counted, seconds } from "../format.js";
import { Saver } from "../saving.js";

let carried = null; // what the user was looking at, and writing, before a save

/** Options for a save, after which the cursor and the plots are where they were. */
const staying = ({ time, view }, done, unsaved = {}) => ({
  done,
  keepsPlace: true,
  then: () => carried = { time, window: [view.start, view.stop], ...unsaved },
});

export function markBar(page, cursor, trial) {
  const host = h("div.marks", { "aria-busy": "true" });
  queueMicrotask(() =>
    inPlace(host, async () => {
      const read = async () => {
        const found = await page.ask("marks");
        fill(list, markList(found, { show, remove }));
        return found;
      };
      const show = (mark) => showMark(page, cursor, trial, mark);
      function remove({ table, row, label }) {
        if (!confirm(`Delete the mark “${label}” from the file?`)) return;
        const unsaved = { label: form.elements.label.value, chosen: cursor.chosen };
        saver.save(
          "marks/delete",
          { table, row },
          staying(cursor, "The mark was deleted.", unsaved),
        );
      }
      const list = h("div");
      const saver = new Saver(page, await read(), read);
      const form = markForm(page, cursor, saver);
      host.append(form, saver.outcome, list);
      const [start, stop] = page.place.mark?.split(",").map(Number) ?? [];
      if (stop >= start) reveal(cursor, { start, stop });
      if (page.place.mark) keep({ mark: null });
    })
  );
  return host;
}

function markForm(page, cursor, saver) {
  const { locked } = saver.status;
  const start = numberBox("", (time) => cursor.choose(time, cursor.chosen?.stop));
  const stop = numberBox("", (time) => cursor.choose(cursor.chosen?.start ?? time, time));
  const label = h("input", {
    type: "text",
    name: "label",
    required: true,
    placeholder: "What happened",
    value: carried?.label ?? "",
    oninput: () => page.unsaved = Boolean(label.value.trim()),
    onkeydown: (event) => event.key === "Escape" && label.blur(),
  });
  const save = h("button.primary", { type: "submit" }, "Save mark");
  const summary = h("span.muted", { role: "status" });

  function show() {
    const { chosen } = cursor;
    [start.value, stop.value] = [chosen?.start, chosen?.stop].map((time) =>
      Number.isFinite(time) ? Number(time.toFixed(6)) : ""
    );
    save.disabled = !chosen;
    summary.textContent = !chosen
      ? "Drag across the plots to choose an interval."
      : chosen.stop === null
      ? "A moment."
      : `An interval of ${Number((chosen.stop - chosen.start).toFixed(6))} s.`;
  }

  function submit(event) {
    event.preventDefault();
    if (!cursor.chosen) return;
    const mark = { ...cursor.chosen, label: label.value };
    saver.save("marks/add", mark, staying(cursor, "The mark was saved."));
  }

  document.addEventListener("keydown", (event) => {
    const isFree = !event.target.closest?.("input, select, button, a, summary, aside, dialog");
    if (event.key !== "Enter" || !isFree || !cursor.chosen) return;
    event.preventDefault();
    label.focus();
  }, { signal: page.signal });
  cursor.addEventListener("choose", show);
  if (carried) {
    cursor.move(carried.time);
    cursor.view.set(...carried.window);
  }
  if (carried?.chosen) cursor.choose(carried.chosen.start, carried.chosen.stop);
  carried = null;
  label.oninput();
  show();
  return h(
    "form.tools",
    { onsubmit: submit, "aria-label": "Mark" },
    button("Mark moment", () => cursor.choose(cursor.time)),
    field("Start (s)", start),
    field("End (s)", stop),
    !locked && [field("Label", label), save],
    summary,
    locked && h("span.muted.saving", locked),
  );
}

function markList({ marks, locked }, { show, remove }) {
  if (!marks.length) return null;
  const row = (mark) =>
    h(
      "tr",
      h("td", h("button.link", { type: "button", onclick: () => show(mark) }, mark.label || "—")),
      h("td.number", seconds(mark.start)),
      h("td.number", mark.stop > mark.start ? seconds(mark.stop) : h("span.muted", "a moment")),
      h(
        "td.number",
        !locked && (mark.kept
          ? h("span.muted", { title: mark.kept }, "In use")
          : button("Delete", () => remove(mark), `Delete ${mark.label}`)),
      ),
    );
  const head = [h("th", counted(marks.length, "mark")), h("th.number", "Start")];
  return h(
    "div.grid.marked-list",
    h(
      "table",
      { "aria-label": "Marks" },
      h("thead", h("tr", head, h("th.number", "End"), h("td"))),
      h("tbody", marks.map(row)),
    ),
  );
}

/** Go to the trial that it starts in; outside any, this trial's plots widen to hold it. */
async function showMark(page, cursor, trial, mark) {
  const at = { path: trial.table, start: mark.start, stop: mark.start };
  const rows = trial.table && (await page.ask("events", at).catch(() => null))?.rows;
  if (!rows?.length || rows.includes(trial.row)) return reveal(cursor, mark);
  go({ ...currentPlace(), row: rows[0], mark: `${mark.start},${mark.stop}` });
}

function reveal(cursor, { start, stop }) {
  const [first, last] = cursor.view.span;
  if (start < first || stop > last) {
    cursor.view.reset([Math.min(first, start - 0.25), Math.max(last, stop + 0.25)]);
  }
  cursor.move(start);
  cursor.choose(start, stop);
}
