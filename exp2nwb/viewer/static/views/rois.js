// Drawing ROIs on a mean image, and saving them as a set.

import { currentPlace, go, keep, placeAddress } from "../api.js";
import { button, card, empty, failure, field, fill, h, numberBox, onKeys, select } from "../dom.js";
import { counted, dotted, lastName } from "../format.js";
import { Contrast, pictureFigure } from "../plots/movie.js";
import { Canvas } from "../rois/canvas.js";
import { Draft, sent } from "../rois/draft.js";
import { imagejButtons, roiList } from "../rois/list.js";
import { Tools } from "../rois/tools.js";
import { addTrace } from "../rois/trace.js";
import { onShortcuts, Saver } from "../saving.js";

const HOLDER = "/processing/ophys/ImageSegmentation";
const NEW = "new";

export const roisView = {
  name: "rois",
  title: "ROIs",
  keys: [
    ["v e p c", "Move, ellipse, polygon, find a cell"],
    ["[ ]", "Previous or next ROI"],
    ["← → ↑ ↓", "Move it by a pixel; with Shift, by five"],
    ["r, Delete", "Rename or delete it"],
    ["+ − 0", "Zoom, or show all; also Ctrl + wheel"],
    ["Ctrl + z, y, s", "Undo, redo, save"],
  ],
  async render(host, page) {
    const scenes = await page.ask("roi/scenes");
    if (!scenes.length) {
      const advice = "ROIs are drawn on the mean of a grey movie that is stored in the file.";
      return host.append(h("h1", "ROIs"), empty("Nothing to draw on", advice));
    }
    const path = scenes.includes(page.place.path) ? page.place.path : scenes[0];
    const where = { path, plane: Number(page.place.plane) || 0 };
    const scene = await page.ask("roi/scene", where);
    const named = scene.sets.find((set) => set.path === page.place.set);
    const opened = page.place.set === NEW ? null : named ?? scene.sets.find(({ kept }) => !kept);
    const head = h("div.head");
    const title = h(
      "div.title",
      h("h1", "ROIs"),
      h("div.tools", choosers(scenes, where, scene, opened)),
    );
    host.append(head);
    head.append(title);
    const draft = new Draft(opened ? await roisOf(page, where, opened.path) : []);
    const bench = new Bench(page, where, scene, draft);
    head.append(...saveControls(page, title, bench, opened));
    host.append(
      h(
        "div.bench",
        card("Image", (body) => bench.addImage(body)),
        card("ROIs", (body) => fill(body, bench.list.elements, bench.imagej)),
      ),
      scene.movie ? card("Trace", (body) => addTrace(body, page, draft, where)) : "",
    );
  },
};

const roisOf = (page, where, table) => page.ask("roi/set", { ...where, table });

function choosers(scenes, { path, plane }, { planes, sets }, opened) {
  // The user may yet choose to stay, so a box shows its old value until the view is drawn anew.
  const leave = (control, value, place) => {
    control.value = value;
    go({ view: "rois", path, plane: plane || null, ...place });
  };
  const named = (paths) =>
    paths.map((own) => {
      const hasTwin = paths.some((other) => other !== own && lastName(other) === lastName(own));
      return [own, hasTwin ? dotted(own) : lastName(own)];
    });
  const movie = select(named(scenes), path, (to) => leave(movie, path, { path: to, plane: null }));
  const depth = numberBox(plane, (to) => leave(depth, plane, { plane: to }), [0, planes - 1]);
  const current = opened?.path ?? NEW;
  const choices = [[NEW, "A new set"], ...named(sets.map((own) => own.path))];
  const set = select(choices, current, (to) => leave(set, current, { set: to }));
  return [field("On", movie), planes > 1 && field("Plane", depth), field("Open", set)];
}

/** Links to the sets that the file has, for a list that is still empty. */
function others({ path, plane }, { sets }) {
  const link = (set) =>
    h(
      "a",
      { href: placeAddress({ view: "rois", path, plane: plane || null, set }) },
      lastName(set),
    );
  const links = sets.slice(0, 6).map((set, i) => [i > 0 && ", ", link(set.path)]);
  return links.length > 0 && [" Or start from one in the file: ", links, "."];
}

/** The image, the tools and the list. */
class Bench {
  constructor(page, where, scene, draft) {
    Object.assign(this, { page, where, scene, draft, backdrop: scene.backdrops[0], diameter: 12 });
    this.canvas = new Canvas(page, scene.size, draft);
    [this.faults, this.about] = [h("div"), h("p.note")];
    this.contrast = new Contrast(() => this.attempt(() => this.showImage()));
    this.list = roiList(draft, scene.size, () => this.canvas.element.focus(), others(where, scene));
    this.imagej = imagejButtons(page, draft, (work) => this.attempt(work));
  }

  /** One at a time and in order, so that a save can wait for ROIs that are on their way. */
  attempt(work) {
    this.faults.setAttribute("aria-busy", "true");
    const own = this.pending = Promise.resolve(this.pending).then(work).catch(failure).then(
      (said) => {
        fill(this.faults, said);
        if (own === this.pending) this.faults.removeAttribute("aria-busy");
      },
    );
    return own;
  }

  async showImage() {
    const asked = { path: this.backdrop, plane: this.where.plane, ...this.contrast.limits };
    const picture = await this.page.ask("still", asked);
    this.contrast.follow(picture);
    this.canvas.image.setAttribute("href", picture.source);
    const { caveat, note } = pictureFigure(picture);
    fill(this.about, caveat && h("strong.caveat", caveat), note);
  }

  addImage(body) {
    const { page, where, draft, canvas } = this;
    const add = (asking) => this.attempt(async () => draft.addOnce(await asking()));
    const size = field("Cell diameter (px)", numberBox(12, (to) => this.diameter = to, [2, 500]));
    const tools = new Tools(page, canvas, {
      shape: (kind, points) => add(() => page.send("roi/draw", { kind, points }, where)),
      cell: (x, y) => {
        const asked = { path: this.backdrop, plane: where.plane, x, y, diameter: this.diameter };
        add(() => page.ask("roi/cell", asked));
      },
    }, (tool) => size.hidden = tool !== "cell");
    tools.choose(draft.rois.length ? "move" : "ellipse");
    const name = (path) =>
      path === where.path && this.scene.movie
        ? "Mean of the movie"
        : path.split("/").slice(-2).join(".");
    const images = select(
      this.scene.backdrops.map((own) => [own, name(own)]),
      this.backdrop,
      (to) => {
        [this.backdrop, this.contrast.limits] = [to, {}];
        this.attempt(() => this.showImage());
      },
    );
    body.append(
      h("div.tools", h("span.group", tools.buttons), size, this.#viewButtons(tools)),
      canvas.element,
      h("div.tools", field("Image", images), this.contrast.element),
      h("div.notes", tools.hint, this.about),
      this.faults,
    );
    return this.attempt(() => this.showImage());
  }

  #viewButtons(tools) {
    const { page, draft, canvas } = this;
    const undo = button("Undo", () => tools.takeBack() || draft.undo());
    const redo = button("Redo", () => draft.redo());
    const show = () => [undo.disabled, redo.disabled] = [!draft.canUndo, !draft.canRedo];
    draft.addEventListener("change", show);
    show();
    const zoom = (factor) => () => canvas.zoomBy(factor);
    const step = (dx, dy) => ({ shiftKey }) =>
      draft.move(...[dx, dy].map((d) => shiftKey ? 5 * d : d));
    const remove = () => tools.takeBack() || draft.remove();
    onShortcuts(page, { z: undo.onclick, y: redo.onclick, Z: redo.onclick });
    onKeys(document, {
      "[": () => draft.chooseNext(-1),
      "]": () => draft.chooseNext(1),
      ...{ ArrowLeft: step(-1, 0), ArrowRight: step(1, 0) },
      ...{ ArrowUp: step(0, -1), ArrowDown: step(0, 1) },
      ...{ Delete: remove, Backspace: remove, r: this.list.rename, F2: this.list.rename },
      ...{ "+": zoom(2), "=": zoom(2), "-": zoom(0.5), "0": zoom(1e-9) },
    }, page.signal);
    const zooms = [["−", 0.5, "Zoom out"], ["+", 2, "Zoom in"], ["All", 1e-9, "Show all"]];
    return [
      h("span.group.saving", undo, redo),
      h("span.group", zooms.map(([text, factor, label]) => button(text, zoom(factor), label))),
    ];
  }
}

function saveControls(page, title, bench, opened) {
  const { draft, scene, where } = bench;
  let replaced = opened && !opened.kept ? opened.path : null;
  const name = h("input.short", {
    type: "text",
    value: replaced ? lastName(replaced) : scene.free,
  });
  const saver = new Saver(page, scene, async () => {
    const now = await page.ask("roi/scene", where);
    if (`${now.size}` !== `${scene.size}`) {
      throw new Error("The image now has another size. Export these ROIs to keep them.");
    }
    // The set that was opened may hold somebody else's work by now.
    const spelt = (rois) => JSON.stringify(rois.map(sent));
    const isAsOpened = now.sets.some(({ path, kept }) => path === replaced && !kept) &&
      spelt(await roisOf(page, where, replaced)) === spelt(draft.saved);
    if (!isAsOpened) {
      if (name.value === (replaced ? lastName(replaced) : scene.free)) name.value = now.free;
      replaced = null;
      name.oninput();
    }
    await bench.showImage();
    return now;
  });
  async function submit() {
    document.activeElement?.blur(); // which ends a renaming
    await bench.pending;
    if (save.disabled) return;
    const path = `${HOLDER}/${name.value.trim()}`, count = draft.rois.length;
    if (!count && !confirm(`Delete the set ${lastName(path)} from the file?`)) return;
    const body = { name: name.value.trim(), rois: draft.rois.map(sent), opened: replaced };
    await saver.save("roi/save", body, {
      values: where,
      done: count
        ? `${counted(count, "ROI")} saved. Measure with analyze calcium --rois ${lastName(path)}`
        : "The set was deleted.",
      then: () => keep({ ...currentPlace(), ...where, set: count ? path : NEW }),
    });
  }
  const save = h("button.primary", { type: "button", onclick: submit }, "Save");
  const status = h("span.caveat", { role: "status" });
  function show() {
    page.unsaved = draft.isChanged;
    status.textContent = draft.isChanged ? "Not saved" : "";
    const isReplacing = `${HOLDER}/${name.value.trim()}` === replaced;
    save.disabled = isReplacing ? !draft.isChanged : !draft.rois.length;
  }
  draft.addEventListener("change", name.oninput = show);
  show();
  onShortcuts(page, { s: submit });
  title.append(h("div.tools.actions", status, !scene.locked && [field("Save as", name), save]));
  const note = scene.locked
    ? `${scene.locked} You can still draw, and export for ImageJ.`
    : opened?.kept && `Changes are saved as a new set, because ${opened.kept}.`;
  return [note && h("p.lead", note), saver.outcome].filter(Boolean);
}
