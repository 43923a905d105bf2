// The shell: it reads the address, and shows the view that it names.

import { ask, currentPlace, go, placeAddress } from "./api.js";
import { button, failure, fill, h, inPlace, onKeys, select } from "./dom.js";
import { facts } from "./format.js";
import { HOOKS, PANELS, VIEWS } from "./registry.js";
import { switchTheme } from "./theme.js";
import { Tree } from "./tree.js";

const KEYS = [
  ["1, 2, …", "Go to a view"],
  ["/", "Search the tree; then arrows and Enter"],
  ["← → + − 0", "In a plot along time: pan, zoom, show all"],
  ["Drag", "Zoom to a stretch of time; with Shift, pan"],
  ["Ctrl + wheel", "Zoom; Shift + wheel pans"],
  ["PgUp PgDn", "In a table: turn the page"],
  ["t", "Light or dark"],
  ["?", "This list"],
];

const byId = (id) => document.getElementById(id);
let app, page, leaving, open;

function openFile(file) {
  if (open?.file === file) return open;
  const own = open = { file };
  fill(byId("side"));
  own.session = ask("session", { file }).then((session) => {
    if (open === own) own.tree = new Tree(byId("side"), file, session);
    return session;
  }, (error) => {
    if (open === own) open = null;
    throw error;
  });
  return own;
}

function showHeader(view, file) {
  const tabs = VIEWS.filter((tab) =>
    tab.title && (tab.shown?.(app) ?? true) && (tab.whole || file !== undefined)
  );
  fill(
    byId("views"),
    tabs.map((tab) =>
      h("a", {
        href: placeAddress({ view: tab.name }),
        "aria-current": tab === view ? "page" : null,
      }, tab.title)
    ),
  );
  const names = [["", `${app.name}/`], ...app.files];
  const chooser = app.root && select(names, file ?? "", (name) => go({ file: name || null }));
  if (chooser) chooser.setAttribute("aria-label", "File");
  fill(byId("file"), chooser || app.name);
  document.title = `${file || app.name} · exp2nwb`;
  document.body.classList.toggle("whole", Boolean(view.whole));
}

async function show({ oldURL } = {}) {
  if (oldURL && page?.unsaved && !confirm("Leave, and lose the changes that are not saved?")) {
    return history.pushState(null, "", oldURL);
  }
  leaving?.abort();
  const { signal } = leaving = new AbortController();
  const place = currentPlace();
  const file = app.root ? place.file : "";
  const usable = VIEWS.filter((view) =>
    (view.shown?.(app) ?? true) && (view.whole || file !== undefined)
  );
  const view = usable.find(({ name }) => name === place.view) ??
    usable.find(({ whole }) => !whole) ?? usable[0];
  const own = page = {
    app,
    file,
    place,
    signal,
    panels: PANELS,
    hooks: HOOKS,
    ask: (route, values, ownSignal = signal) =>
      ask(route, { file, ...values }, { signal: ownSignal }),
    send: (route, body, values) => ask(route, { file, ...values }, { body }),
    reload() {
      open = null;
      return show();
    },
  };
  showHeader(view, file);
  const host = h("div.view", { "data-view": view.name });
  fill(byId("main"), host);
  byId("main").scrollTop = 0;
  await inPlace(host, async () => {
    if (!view.whole) {
      const opened = openFile(file);
      own.session = await opened.session;
      signal.throwIfAborted();
      opened.tree.reveal(view.name === "object" ? place.path : undefined);
    }
    await view.render(host, own);
  });
}

function showKeys() {
  const lists = [{ title: "Everywhere", keys: KEYS }, ...VIEWS.filter((view) => view.keys)];
  fill(
    byId("keys"),
    lists.map((
      { title, keys },
    ) => [h("h2", title), facts(keys.map(([key, use]) => [h("kbd", key), use]), "fields")]),
    button("Close", () => byId("keys").close()),
  );
  byId("keys").showModal();
}

try {
  app = await ask("app");
  Object.assign(byId("mode"), { hidden: false, textContent: app.edit ? "Editing" : "Read-only" });
  byId("mode").classList.toggle("editing", app.edit);
  byId("help").onclick = showKeys;
  const tabs = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((
    key,
  ) => [key, () => byId("views").children[key - 1]?.click()]);
  onKeys(globalThis, {
    ...Object.fromEntries(tabs),
    "/": () => open?.tree?.search.select(),
    "?": showKeys,
    t: switchTheme,
  });
  addEventListener("hashchange", show);
  addEventListener("beforeunload", (event) => page?.unsaved && event.preventDefault());
  show();
} catch (error) {
  fill(byId("main"), failure(error));
}
