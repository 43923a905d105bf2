// A sortable table. The server sorts and pages it, so its length does not matter.

import {
  button,
  clamp,
  failure,
  field,
  fill,
  h,
  newestOnly,
  numberBox,
  onKeys,
  select,
} from "./dom.js";
import { cell, counted, whole } from "./format.js";

/** `marked` is a row to start at. `rowLink(row)` may give an address for each row's number. */
export async function addTable(host, page, path, { marked, rowLink } = {}) {
  const state = { path, size: 25, first: 0, sort: null, descending: false };
  if (marked >= 0) state.first = marked - marked % state.size;
  let count = 0;
  const grid = h("div.grid", { tabIndex: 0, role: "group", "aria-label": "Rows" });
  const place = h("span.place", { role: "status" });
  const faults = h("div");

  const show = newestOnly(async () => {
    grid.setAttribute("aria-busy", "true");
    const asked = { ...state };
    try {
      draw(await page.ask("table", asked), asked);
    } catch (error) {
      if (!page.signal.aborted) fill(faults, failure(error));
      state.sort = null;
    }
    grid.removeAttribute("aria-busy");
  });

  function move(first) {
    state.first = clamp(first, 0, Math.max(0, count - 1));
    show();
  }

  function sortBy(name) {
    const isSame = state.sort === name;
    state.sort = isSame && state.descending ? null : name;
    state.descending = isSame && !state.descending;
    move(0);
  }

  function heading(column, asked) {
    const label = [column.name, column.unit && h("small", column.unit)];
    const order = asked.sort !== column.name ? null : asked.descending ? "descending" : "ascending";
    return h(
      column.numeric ? "th.number" : "th",
      { scope: "col", title: column.description, "aria-sort": order },
      column.sortable && !column.error ? button(label, () => sortBy(column.name)) : label,
    );
  }

  function draw({ rows, columns, hidden, count: total }, asked) {
    count = total;
    const focused = [...grid.querySelectorAll("button")].indexOf(document.activeElement);
    const line = (row, i) =>
      h(
        row === marked ? "tr.marked" : "tr",
        h("th.number", { scope: "row" }, rowLink ? h("a", { href: rowLink(row) }, row) : row),
        columns.map(({ cells, numeric }) =>
          h(numeric ? "td.number" : "td", cells ? cell(cells[i]) : "?")
        ),
      );
    const head = h(
      "tr",
      h("th.number", { scope: "col" }, "Row"),
      columns.map((c) => heading(c, asked)),
    );
    fill(grid, h("table", h("thead", head), h("tbody", rows.map(line))));
    grid.querySelectorAll("button")[focused]?.focus();
    place.textContent = rows.length
      ? `${whole(asked.first + 1)}–${whole(asked.first + rows.length)} of ${counted(count, "row")}`
      : "No rows";
    jump.max = Math.ceil(count / asked.size);
    jump.value = Math.floor(asked.first / asked.size) + 1;
    pager.hidden = count <= 25;
    fill(
      faults,
      columns.filter((c) => c.error).map((c) => failure(`Column ${c.name}: ${c.error}`)),
      hidden > 0 && h("p.note", `${counted(hidden, "further column")} not shown.`),
    );
  }

  const turnTo = (number) => move(clamp(number, 0, Math.ceil(count / state.size) - 1) * state.size);
  const turn = (by) => () => turnTo(Math.floor(state.first / state.size) + by);
  const jump = numberBox(1, (number) => turnTo(number - 1), [1, Number.MAX_SAFE_INTEGER]);
  const pager = h(
    "span.tools",
    h(
      "span.group",
      button("«", turn(-Infinity), "First page"),
      button("‹", turn(-1), "Previous page"),
      button("›", turn(1), "Next page"),
      button("»", turn(Infinity), "Last page"),
    ),
    field("Page", jump),
    field(
      "Rows",
      select([25, 100, 500], state.size, (size) => {
        state.size = size;
        turn(0)();
      }),
    ),
  );
  onKeys(grid, { PageUp: turn(-1), PageDown: turn(1), Home: turn(-Infinity), End: turn(Infinity) });
  await show();
  host.append(h("div.tools", pager, place), grid, faults);
  grid.querySelector(".marked")?.scrollIntoView({ block: "center" });
}
