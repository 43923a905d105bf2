// The image with its ROIs, and axes in pixels. Pixel x spans x to x + 1, as in ImageJ.

import { clamp, fill, h } from "../dom.js";
import { extent, roundStep } from "../format.js";
import { colourOf } from "./draft.js";

const MARGIN = { left: 54, right: 14, top: 8, bottom: 42 };
const MOST_NAMED = 60;

export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  fill(element, children);
  return put(element, attributes);
}

function put(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

export class Canvas {
  #drawn = new WeakMap();

  constructor(page, size, draft) {
    Object.assign(this, { size, draft, zoom: 1, centre: size.map((length) => length / 2) });
    const [width, height] = size;
    this.image = svg("image", { width, height, preserveAspectRatio: "none" });
    [this.shapes, this.sketch, this.axes] = [svg("g"), svg("g", { class: "sketch" }), svg("g")];
    const ground = svg("rect", { width, height });
    this.surface = svg("svg", { class: "surface" }, ground, this.image, this.shapes, this.sketch);
    const about = { tabIndex: 0, role: "application", "aria-label": "Image with ROIs" };
    this.element = h("div.canvas", about, svg("svg", {}, this.axes, this.surface));
    const resizing = new ResizeObserver(() => this.place());
    resizing.observe(this.element);
    page.signal.addEventListener("abort", () => resizing.disconnect());
    draft.addEventListener("change", () => this.draw());
    this.draw();
  }

  /** Where a pointer is, in pixels of the image. */
  pointAt({ clientX, clientY }) {
    const { left, top } = this.element.getBoundingClientRect();
    const on = [clientX - left - this.corner[0], clientY - top - this.corner[1]];
    return on.map((own, axis) => this.first[axis] + own / this.scale);
  }

  zoomBy(factor, at = this.centre) {
    const zoom = clamp(this.zoom * factor, 1, Math.max(4, Math.max(...this.size) / 16));
    this.centre = at.map((own, axis) => own + (this.centre[axis] - own) * this.zoom / zoom);
    this.zoom = zoom;
    this.place();
  }

  panBy(by) {
    this.centre = this.centre.map((own, axis) => own + by[axis]);
    this.place();
  }

  place() {
    const room = [
      this.element.clientWidth - MARGIN.left - MARGIN.right,
      this.element.clientHeight - MARGIN.top - MARGIN.bottom,
    ];
    if (Math.min(...room) <= 0) return;
    const each = (value) => [0, 1].map(value);
    this.scale = this.zoom * Math.min(...each((axis) => room[axis] / this.size[axis]));
    const span = each((axis) => Math.min(this.size[axis], room[axis] / this.scale));
    this.centre = each((a) => clamp(this.centre[a], span[a] / 2, this.size[a] - span[a] / 2));
    this.first = each((axis) => this.centre[axis] - span[axis] / 2);
    const [width, height] = span.map((own) => own * this.scale);
    const [x, y] = this.corner = [MARGIN.left + (room[0] - width) / 2, MARGIN.top];
    put(this.surface, { x, y, width, height, viewBox: [...this.first, ...span].join(" ") });
    this.surface.style.setProperty("--dot", `${1 / this.scale}px`);
    const label = (text, x, y, more) =>
      svg("text", { x, y, "text-anchor": "middle", ...more }, text);
    fill(
      this.axes,
      this.#ticks(0, span).map(([value, at]) => [
        svg("path", { d: `M${at} ${y + height}v4` }),
        label(value, at, y + height + 17),
      ]),
      this.#ticks(1, span).map(([value, at]) => [
        svg("path", { d: `M${x} ${at}h-4` }),
        label(value, x - 7, at + 4, { "text-anchor": "end" }),
      ]),
      label("x (pixels)", x + width / 2, y + height + 36),
      label("y (pixels)", -y - height / 2, x - 40, { transform: "rotate(-90)" }),
    );
  }

  /** Each pixel's number stands at its middle. */
  #ticks(axis, span) {
    const step = Math.max(1, roundStep(110 / this.scale)), first = this.first[axis], ticks = [];
    for (let n = Math.ceil((first - 0.5) / step) * step; n + 0.5 <= first + span[axis]; n += step) {
      ticks.push([`${n}`, this.corner[axis] + (n + 0.5 - first) * this.scale]);
    }
    return ticks;
  }

  shapeOf(roi) {
    if (!this.#drawn.has(roi)) {
      const d = roi.rings.map((ring) => `M${ring.join("L")}Z`).join("");
      const [left, right] = extent([roi.x]), [top] = extent([roi.y]);
      const name = svg("text", { x: (left + right + 1) / 2, y: top, dy: "-0.4em" }, roi.name);
      const own = { "data-roi": roi.id, color: colourOf(roi) };
      this.#drawn.set(roi, svg("g", own, svg("path", { d }), name));
    }
    return this.#drawn.get(roi);
  }

  draw() {
    const { rois, chosen } = this.draft;
    if (rois !== this.shown) fill(this.shapes, (this.shown = rois).map((roi) => this.shapeOf(roi)));
    this.shapes.classList.toggle("crowded", rois.length > MOST_NAMED);
    for (const roi of rois) this.shapeOf(roi).classList.toggle("picked", roi === chosen);
  }
}
