// The searchable tree. Branches load when they are first opened.

import { ask, go } from "./api.js";
import { empty, failure, fill, h, inPlace, onKeys } from "./dom.js";
import { dotted } from "./format.js";

const PAGE = 300;

export class Tree {
  constructor(host, file, session) {
    this.file = file;
    this.root = h("ul.tree", { role: "tree", "aria-label": "Objects" });
    this.found = h("div.found", { hidden: true });
    this.search = h("input", {
      type: "search",
      placeholder: "Search names and types",
      "aria-label": "Search objects",
      oninput: () => this.find(),
      onkeydown: (event) => this.leaveSearch(event),
    });
    this.scroller = h("div.scroller", this.root, this.found);
    fill(host, h("div.search", this.search), this.scroller);
    onKeys(this.scroller, this.keys());
    this.ready = inPlace(this.scroller, async () => {
      const parts = session.parts.map(({ name, objects }) => ({
        name,
        kind: "part",
        branch: true,
        members: objects,
      }));
      const top = await ask("children", { file, path: "/" });
      const order = (entry) =>
        entry.path === "/specifications" ? 2 : entry.branch || entry.kind === "group" ? 0 : 1;
      this.list(this.root, top.sort((a, b) => order(a) - order(b)), 0);
      if (parts.length) {
        this.root.append(
          this.item({ name: "Parts", kind: "part", branch: true, members: parts }, 0),
        );
      }
      this.root.firstChild?.setAttribute("tabindex", 0);
      for (const item of this.root.children) {
        if (item.entry.path === "/acquisition") await this.expand(item, true);
      }
    });
  }

  list(host, entries, depth) {
    host.append(...entries.slice(0, PAGE).map((entry) => this.item(entry, depth)));
    if (entries.length <= PAGE) return;
    const rest = entries.slice(PAGE);
    host.append(this.item({ name: `${rest.length} more…`, kind: "value", rest }, depth));
  }

  item(entry, depth, detail = entry.type) {
    const arrow = h("span.arrow", { "aria-hidden": "true" });
    const row = h(
      "div.row",
      { title: entry.error ?? entry.target ?? entry.path ?? entry.name },
      arrow,
      h("span.dot", { "data-kind": entry.error ? "error" : entry.kind }),
      h("span.name", entry.name),
      h("span.type", entry.target ? "link" : detail),
    );
    row.style.paddingLeft = `${4 + depth * 14}px`;
    const item = h(
      "li",
      { role: "treeitem", tabIndex: -1, "aria-label": entry.name, entry, depth },
      row,
    );
    if (entry.branch) item.setAttribute("aria-expanded", "false");
    row.onclick = (event) => {
      this.focus(item);
      if (event.target === arrow && entry.branch) this.expand(item, !isOpen(item));
      else this.choose(item);
    };
    return item;
  }

  choose(item) {
    const { entry } = item;
    if (entry.rest) {
      const host = item.parentElement, before = item.previousSibling;
      item.remove();
      this.list(host, entry.rest, item.depth);
      this.focus(before.nextSibling);
    } else if (entry.path) {
      go({ view: "object", path: entry.target ?? entry.path });
      if (entry.kind === "group") this.expand(item, true);
    } else this.expand(item, !isOpen(item));
  }

  expand(item, open) {
    if (!item.entry.branch) return;
    item.setAttribute("aria-expanded", open);
    if (!open || item.loading) return item.loading;
    const group = item.appendChild(h("ul", { role: "group" }));
    return item.loading = inPlace(group, async () => {
      const entries = item.entry.members ??
        await ask("children", { file: this.file, path: item.entry.path });
      this.list(group, entries, item.depth + 1);
    });
  }

  /** Open the branches above a path and mark it; with no path, mark nothing. */
  async reveal(path) {
    this.wanted = path;
    await this.ready;
    let host = this.root, item;
    while (path && host) {
      const holds = ({ entry }) => entry?.path && `${path}/`.startsWith(`${entry.path}/`);
      item = [...host.children].find(holds);
      if (!item || item.entry.path === path) break;
      await this.expand(item, true);
      host = item.querySelector("ul");
    }
    if (this.wanted !== path) return;
    this.root.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
    item?.setAttribute("aria-selected", "true");
    item?.firstChild.scrollIntoView({ block: "nearest" });
  }

  async find() {
    const text = this.search.value.trim();
    this.searching?.abort();
    const { signal } = this.searching = new AbortController();
    [this.root.hidden, this.found.hidden] = [Boolean(text), !text];
    if (!text) return;
    try {
      const { found, more } = await ask("search", { file: this.file, text }, { signal });
      const items = found.map((entry) => {
        const home = dotted(entry.path.slice(0, -entry.name.length - 1));
        return this.item({ ...entry, branch: false }, 0, home);
      });
      items[0]?.setAttribute("tabindex", 0);
      fill(
        this.found,
        items.length
          ? h("ul.tree", { role: "tree", "aria-label": "Found" }, items)
          : empty("Nothing found", "Try a part of a name or a type."),
        more && h("p.note", "There are more. Add a word to narrow the search."),
      );
    } catch (error) {
      if (!signal.aborted) fill(this.found, failure(error));
    }
  }

  leaveSearch(event) {
    const first = this.visible()[0];
    if (event.key === "ArrowDown") this.focus(first);
    else if (event.key === "Enter" && first) this.choose(first);
    else return;
    event.preventDefault();
  }

  visible() {
    return [...this.scroller.querySelectorAll("li")].filter((item) => item.offsetParent);
  }

  focus(item) {
    if (!item) return;
    for (const other of item.closest(".tree").querySelectorAll("[tabindex='0']")) {
      other.tabIndex = -1;
    }
    item.tabIndex = 0;
    item.focus({ preventScroll: true });
    item.firstChild.scrollIntoView({ block: "nearest" });
  }

  keys() {
    const step = (by) => ({ target }) => {
      const items = this.visible();
      this.focus(items[items.indexOf(target) + by]);
    };
    return {
      ArrowDown: step(1),
      ArrowUp: step(-1),
      ArrowRight: (event) =>
        isOpen(event.target) ? step(1)(event) : this.expand(event.target, true),
      ArrowLeft: ({ target }) =>
        isOpen(target)
          ? this.expand(target, false)
          : this.focus(target.parentElement.closest("li")),
      Home: () => this.focus(this.visible()[0]),
      End: () => this.focus(this.visible().at(-1)),
      Enter: ({ target }) => this.choose(target),
    };
  }
}

const isOpen = (item) => item.getAttribute("aria-expanded") === "true";
