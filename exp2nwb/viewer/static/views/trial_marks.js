// Choosing a moment or an interval, and handing it to whatever saves marks.

import { button, failure, field, fill, h, numberBox } from "../dom.js";

export function markBar(page, cursor, trial) {
  const canSave = page.app.edit && page.hooks.saveMark;
  const start = numberBox("", (time) => cursor.choose(time, cursor.chosen?.stop));
  const stop = numberBox("", (time) => cursor.choose(cursor.chosen?.start ?? time, time));
  const label = h("input", { type: "text", required: true, placeholder: "What happened" });
  const save = h("button.primary", { type: "submit" }, "Save mark");
  const summary = h("span.muted", { role: "status" });
  const outcome = h("div");

  function show() {
    const { chosen } = cursor;
    [start.value, stop.value] = [chosen?.start, chosen?.stop].map((time) => time?.toFixed(6) ?? "");
    save.disabled = !chosen;
    summary.textContent = !chosen
      ? "Drag across the plots to choose an interval."
      : chosen.stop === null
      ? "A moment."
      : `An interval of ${Number((chosen.stop - chosen.start).toFixed(6))} s.`;
  }

  async function submit(event) {
    event.preventDefault();
    if (!canSave || !cursor.chosen || save.disabled) return;
    save.disabled = true;
    fill(outcome, h("p.loading", { role: "status" }, "Saving…"));
    try {
      await page.hooks.saveMark({
        ...cursor.chosen,
        label: label.value,
        table: trial.table,
        row: trial.row,
      }, page);
      if (!page.signal.aborted) await page.reload();
    } catch (error) {
      fill(outcome, failure(error));
      save.disabled = false;
    }
  }

  cursor.addEventListener("choose", show);
  show();
  return h(
    "form.marks",
    { onsubmit: submit, "aria-label": "Mark" },
    h(
      "div.tools",
      button("Mark moment", () => cursor.choose(cursor.time)),
      field("Start (s)", start),
      field("End (s)", stop),
      canSave && [field("Label", label), save],
      summary,
      !page.app.edit && h("span.muted.saving", "Start with --edit to save marks."),
    ),
    outcome,
  );
}
