// What the pointer does on the image: move, draw an ellipse or a polygon, or find a cell.

import { clamp, fill, h, onKeys } from "../dom.js";
import { svg } from "./canvas.js";

const TOOLS = [
  ["move", "Move", "v", "Click an ROI to choose it, and drag to move it. Drag the image to pan."],
  ["ellipse", "Ellipse", "e", "Drag from one corner of its box to the other."],
  [
    "polygon",
    "Polygon",
    "p",
    "Click each corner. Enter, a double click or the first corner ends it.",
  ],
  ["cell", "Find cell", "c", "Click the middle of a cell."],
];
const NEAR = 7; // screen pixels

export class Tools {
  #corners = [];

  /** `make` has `shape(kind, points)` and `cell(x, y)`, which add an ROI. */
  constructor(page, canvas, make, onchoose) {
    Object.assign(this, { canvas, make, onchoose, draft: canvas.draft });
    this.hint = h("p.note");
    this.buttons = TOOLS.map(([name, title, key]) =>
      h("button", { type: "button", title: `Key: ${key}`, onclick: () => this.choose(name) }, title)
    );
    const { element, surface } = canvas;
    surface.onpointerdown = (event) => {
      if (event.button) return;
      this.drag = this[this.tool](canvas.pointAt(event), event);
      if (this.drag) element.setPointerCapture(event.pointerId);
    };
    element.onpointermove = (event) => {
      if (this.drag) this.drag.move(canvas.pointAt(event));
      else if (this.#corners.length) this.#sketchPolygon(canvas.pointAt(event));
    };
    element.onpointerup = (event) => {
      this.drag?.end?.(canvas.pointAt(event));
      this.drag = null;
    };
    element.onpointercancel = () => this.cancel();
    // On the first corner, its first click ends the polygon, and its second must not start one.
    element.ondblclick = () => this.#corners.length === 1 ? this.cancel() : this.#closePolygon();
    surface.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      canvas.zoomBy(event.deltaY < 0 ? 1.25 : 0.8, canvas.pointAt(event));
    }, { passive: false });
    const keys = Object.fromEntries(TOOLS.map(([name, , key]) => [key, () => this.choose(name)]));
    onKeys(document, { ...keys, Escape: () => this.cancel() }, page.signal);
    onKeys(element, { Enter: () => this.#closePolygon() });
  }

  choose(tool) {
    this.cancel();
    this.tool = this.canvas.element.dataset.tool = tool;
    TOOLS.forEach(([name, , , hint], i) => {
      this.buttons[i].setAttribute("aria-pressed", name === tool);
      if (name === tool) this.hint.textContent = hint;
    });
    this.onchoose(tool);
  }

  cancel() {
    this.drag?.cancel?.();
    [this.drag, this.#corners] = [null, []];
    fill(this.canvas.sketch);
  }

  /** Take back a polygon's last corner, if one is being drawn. */
  takeBack() {
    if (!this.#corners.pop()) return false;
    this.#sketchPolygon();
    return true;
  }

  #snapped(point) {
    return point.map((own, axis) => clamp(Math.round(own), 0, this.canvas.size[axis]));
  }

  move(from, event) {
    const { canvas, draft } = this;
    const offset = (to) => from.map((own, axis) => to[axis] - own);
    const shape = event.target.closest("[data-roi]");
    if (!shape) return { move: (to) => canvas.panBy(offset(to).map((own) => -own)) };
    draft.choose(Number(shape.dataset.roi));
    // A click that slips a little must not move anything.
    const steps = (to) =>
      Math.hypot(...offset(to)) * canvas.scale < 4 ? [0, 0] : offset(to).map(Math.round);
    const cancel = () => shape.removeAttribute("transform");
    return {
      move: (to) => shape.setAttribute("transform", `translate(${steps(to)})`),
      cancel,
      end(to) {
        cancel();
        draft.move(...steps(to));
      },
    };
  }

  ellipse(from) {
    const [x, y] = this.#snapped(from), { sketch } = this.canvas;
    return {
      move: (to) => {
        const [u, v] = this.#snapped(to);
        const [rx, ry] = [Math.abs(u - x) / 2, Math.abs(v - y) / 2];
        fill(sketch, svg("ellipse", { cx: (x + u) / 2, cy: (y + v) / 2, rx, ry }));
      },
      end: (to) => {
        const [u, v] = this.#snapped(to);
        fill(sketch);
        if (u !== x && v !== y) this.make.shape("ellipse", [[x, y], [u, v]]);
      },
    };
  }

  polygon(at) {
    const corner = this.#snapped(at), corners = this.#corners;
    const isAt = (own) =>
      `${own}` === `${corner}` ||
      Math.hypot(own[0] - at[0], own[1] - at[1]) * this.canvas.scale < NEAR;
    if (corners.length > 2 && isAt(corners[0])) return this.#closePolygon();
    if (`${corners.at(-1)}` !== `${corner}`) corners.push(corner);
    this.#sketchPolygon();
  }

  #sketchPolygon(next) {
    const points = [...this.#corners, ...next ? [this.#snapped(next)] : []].join(" ");
    const dots = this.#corners.map(([cx, cy]) => svg("circle", { cx, cy }));
    fill(this.canvas.sketch, svg("polyline", { points }), dots);
  }

  #closePolygon() {
    if (this.#corners.length < 3) return;
    this.make.shape("polygon", this.#corners);
    this.cancel();
  }

  cell(at) {
    this.make.cell(...at.map(Math.floor));
  }
}
