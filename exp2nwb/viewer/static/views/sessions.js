// The sessions of a root folder: a table with a filter, and a preview of the chosen one.

import { ask, go, keep, placeAddress } from "../api.js";
import { button, card, empty, failure, fill, h, inPlace, onKeys, warning } from "../dom.js";
import { cell, counted, facts, rounded, whole } from "../format.js";
import { addTimeline } from "../plots/timeline.js";

const MORE = 200; // rows drawn at a time
const NOT_YET = "It has not been converted. Run exp2nwb batch on this folder.";
const { compare } = new Intl.Collator("en", { numeric: true });

export const sessionsView = {
  name: "sessions",
  title: "Sessions",
  whole: true,
  shown: (app) => app.root,
  keys: [["f", "Filter"], ["↑ ↓, Enter", "In the table: preview a session, and open it"]],
  async render(host, page) {
    const title = host.appendChild(h("div.title", h("h1", page.app.name)));
    const found = await page.ask("sessions", { fresh: true });
    title.append(h("span.badge", found.is_lab ? "Lab folder" : "Folder of NWB files"));
    host.append(...found.problems.slice(0, 8).map((text) => warning(text)));
    if (!found.total) {
      const advice = "This folder holds no NWB file, no folder of parts and no exp2nwb-lab.yaml.";
      return host.append(empty("No sessions", advice));
    }
    const preview = h("div");
    const table = new Table(found, previewer(page, preview));
    const faults = h("div"), count = h("span.place", { role: "status" });
    const box = h("input.filter", {
      type: "search",
      value: page.place.where ?? "",
      placeholder: `Filter, as in: ${example(found)}`,
      "aria-label": "Filter",
      spellcheck: false,
      oninput: () => box.value || filter(),
    });
    async function filter(event) {
      event?.preventDefault();
      const where = box.value;
      try {
        const fitting = where ? await page.ask("sessions", { where }) : found;
        if (where !== box.value) return;
        keep({ where: where || null });
        fill(faults);
        table.show(fitting.rows);
        count.textContent = `${whole(fitting.rows.length)} of ${counted(found.total, "session")}`;
      } catch (error) {
        if (page.signal.aborted) return;
        fill(faults, failure(error));
        table.show(found.rows);
        count.textContent = `Not filtered: ${counted(found.total, "session")}`;
      }
    }
    onKeys(document, { f: () => box.select() }, page.signal);
    const apply = h("button", { type: "submit" }, "Filter");
    const again = button("Read again", page.reload);
    const form = h("form.tools", { onsubmit: filter, role: "search" }, box, apply, count, again);
    host.append(h(
      "div.listing",
      card("Sessions", (body) => fill(body, form, faults, table.element)),
      card("Preview", (body) => fill(body, preview)),
    ));
    await filter();
  },
};

function example({ rows: [first] }) {
  const subject = /^[\w-]+$/.test(first.subject_id ?? "") &&
    `subject_id = ${first.subject_id} AND `;
  return `${subject || ""}NOT state = converted`;
}

function sizeText(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, rounded(bytes, 3))) / 3));
  return `${rounded(bytes / 1000 ** power, 3)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

const textOf = (row, name) =>
  name === "size" && row.size >= 0 ? sizeText(row.size) : [row[name] ?? ""].flat().join(", ");
const stateBadge = ({ state }) => h("span.badge.state", { "data-state": state }, state);
const address = ({ file }) => placeAddress({ file, view: "overview" });

class Table {
  constructor({ columns, rows }, onchoose) {
    this.columns = columns.filter((name) => rows.some((row) => textOf(row, name)));
    this.isNumber = (name) => rows.every((row) => typeof (row[name] ?? 0) === "number");
    Object.assign(this, { onchoose, most: MORE, sign: 1 });
    this.element = h("div.grid", { tabIndex: 0, role: "group", "aria-label": "Rows" });
    const step = (by) => () => this.choose(this.rows[this.rows.indexOf(this.chosen) + by]);
    onKeys(this.element, { ArrowDown: step(1), ArrowUp: step(-1), Enter: () => this.open() });
  }

  open() {
    if (this.chosen?.file) go({ file: this.chosen.file, view: "overview" });
  }

  choose(row) {
    if (!row || row === this.chosen) return;
    this.chosen = row;
    const at = this.rows.indexOf(row);
    if (at >= this.most) this.show(this.rows, this.most += MORE);
    this.element.querySelector(".marked")?.classList.remove("marked");
    const line = this.element.querySelector("tbody").children[at];
    line.classList.add("marked");
    if (this.element.contains(document.activeElement)) line.scrollIntoView({ block: "nearest" });
    this.onchoose(row, this.columns);
  }

  sortBy(name) {
    [this.sign, this.sort] = [this.sort === name ? -this.sign : 1, name];
    this.show(this.rows);
    this.element.querySelector("[aria-sort] button").focus();
  }

  show(rows) {
    const { sort, sign } = this, isNumeric = this.isNumber(sort);
    const order = (a, b) =>
      !textOf(a, sort) - !textOf(b, sort) ||
      sign * (isNumeric ? a[sort] - b[sort] : compare(textOf(a, sort), textOf(b, sort)));
    this.rows = sort ? rows.toSorted(order) : rows;
    if (!rows.length) {
      this.onchoose(this.chosen = null);
      return fill(this.element, empty("No session fits", "Change the filter, or clear it."));
    }
    const tags = this.columns.map((name) => this.isNumber(name) ? ".number" : "");
    const heading = (name, i) =>
      h(`th${tags[i]}`, {
        scope: "col",
        "aria-sort": name === sort ? sign > 0 ? "ascending" : "descending" : null,
      }, button(name, () => this.sortBy(name)));
    const content = (row, name) => {
      if (name === "path" && row.file) return h("a", { href: address(row) }, row.path);
      return name === "state" ? stateBadge(row) : textOf(row, name);
    };
    const line = (row) =>
      h(
        row === this.chosen ? "tr.marked" : "tr",
        { onclick: () => this.choose(row), ondblclick: () => this.open() },
        this.columns.map((name, i) => h(`td${tags[i]}`, content(row, name))),
      );
    const body = h("tbody", this.rows.slice(0, this.most).map(line));
    fill(
      this.element,
      h("table", h("thead", h("tr", this.columns.map(heading))), body),
      rows.length > this.most && button("Show more", () => this.show(rows, this.most += MORE)),
    );
    if (!this.rows.includes(this.chosen)) {
      this.choose(
        this.rows.slice(0, this.most).find(({ path }) => path === this.chosen?.path) ??
          this.rows[0],
      );
    }
  }
}

/** A function that shows a row in `host`, and drops the last one's requests and plot. */
function previewer(page, host) {
  let leaving;
  return (row, columns) => {
    leaving?.abort();
    if (!row) return fill(host, empty("Nothing to preview", "No session is chosen."));
    const signal = AbortSignal.any([(leaving = new AbortController()).signal, page.signal]);
    const body = h("div");
    const open = row.file && h("a.saving", { href: address(row) }, "Open →");
    const cause = row.cause && (row.state === "out of date" ? warning : failure)(row.cause);
    fill(host, h("div.title", h("h3", row.path), stateBadge(row), open), cause, body);
    if (row.file) return inPlace(body, () => addPreview(body, { ...page, signal }, row.file));
    const known = columns.slice(2).map((name) => [name, textOf(row, name)]);
    const advice = row.elsewhere
      ? [
        "Its NWB file lies outside this folder, so it is not served. Run ",
        h("code", "exp2nwb view"),
        " on ",
        row.elsewhere,
      ]
      : row.state === "new" && NOT_YET;
    fill(body, facts(known.filter(([, text]) => text)), h("p.lead", advice));
  };
}

async function addPreview(host, page, file) {
  const { signal } = page;
  const session = await ask("session", { file }, { signal });
  host.append(
    h("p.lead", cell(session.description)),
    facts(Object.entries(session.facts).map(([label, value]) => [label, cell(value)])),
  );
  const timed = (await ask("streams", { file }, { signal })).filter(({ pieces }) => pieces.length);
  const plot = host.appendChild(h("div.preview"));
  if (timed.length) await addTimeline(plot, { ...page, file }, timed);
  else plot.append(empty("Nothing with times", "It has no series, spikes or events."));
}
