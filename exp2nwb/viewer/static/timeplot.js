// Plots along time. They ask for what their window holds, whenever it moves.

import { button, clamp, field, h, newestOnly, numberBox, onKeys } from "./dom.js";
import { Plot, titled } from "./plot.js";

// Fixed, so that plots line up under one cursor.
export const MARGIN = { l: 130, r: 70 };

/** The stretch of time on show. It sends `change`. */
export class TimeWindow extends EventTarget {
  constructor(span, shortest = 1e-6) {
    super();
    this.shortest = shortest;
    this.reset(span);
  }

  reset([start, stop]) {
    const room = stop > start ? 0 : Math.max(this.shortest, 0.5);
    this.span = [start - room, stop + room];
    this.set(...this.span);
  }

  get length() {
    return this.stop - this.start;
  }

  set(start, stop) {
    const [first, last] = this.span;
    const shortest = Math.max(this.shortest, Math.abs(start) * 1e-13);
    const length = Math.min(Math.max(stop - start, shortest), last - first);
    if (length !== stop - start) start = (start + stop - length) / 2;
    this.start = clamp(start, first, last - length);
    this.stop = length === last - first ? last : this.start + length;
    this.dispatchEvent(new Event("change"));
  }

  zoom(factor, centre = (this.start + this.stop) / 2) {
    this.set(centre + (this.start - centre) * factor, centre + (this.stop - centre) * factor);
  }

  pan(share) {
    this.set(this.start + share * this.length, this.stop + share * this.length);
  }

  /** The time under a pointer, in an element as wide as the plots. */
  timeAt(event, element) {
    const { left, width } = element.getBoundingClientRect();
    const share = (event.clientX - left - MARGIN.l) / (width - MARGIN.l - MARGIN.r);
    return this.start + clamp(share, 0, 1) * this.length;
  }
}

export function windowTools(view, unit = "s") {
  const from = numberBox(
    0,
    (time) => view.set(time, time < view.stop ? view.stop : time + view.length),
  );
  const to = numberBox(
    0,
    (time) => view.set(time > view.start ? view.start : time - view.length, time),
  );
  function show() {
    const places = clamp(3 - Math.floor(Math.log10(view.length)), 0, 9);
    [from.value, to.value] = [view.start, view.stop].map((time) => Number(time.toFixed(places)));
  }
  view.addEventListener("change", show);
  show();
  return [
    h(
      "span.group",
      button("←", () => view.pan(-0.5), "Earlier"),
      button("−", () => view.zoom(2), "Zoom out"),
      button("+", () => view.zoom(0.5), "Zoom in"),
      button("→", () => view.pan(0.5), "Later"),
      button("All", () => view.set(...view.span), "Show all"),
    ),
    field(unit ? `From (${unit})` : "From", from),
    field("to", to),
  ];
}

/**
 * `load({start, stop, bins}, again)` gives a figure, perhaps with a `note`. If it is
 * `unfinished` it is drawn, and loaded `again` until it no longer is.
 */
export class TimePlot extends Plot {
  constructor(page, name, view, load, { axis = "Time (s)", isLane = false } = {}) {
    super(page, name);
    Object.assign(this, { view, load, axis, isLane });
    view.addEventListener("change", () => this.refresh(), { signal: page.signal });
    this.element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.shiftKey) return;
      event.preventDefault();
      const turn = clamp(event.deltaY || event.deltaX, -100, 100) / 200;
      if (event.shiftKey) view.pan(turn / 2);
      else view.zoom(Math.exp(turn), view.timeAt(event, this.element));
    }, { passive: false });
    if (isLane) return;
    this.element.tabIndex = 0;
    onKeys(this.element, {
      ArrowLeft: () => view.pan(-0.25),
      ArrowRight: () => view.pan(0.25),
      "+": () => view.zoom(0.5),
      "=": () => view.zoom(0.5),
      "-": () => view.zoom(2),
      "0": () => view.set(...view.span),
    });
  }

  onresize() {
    this.refresh();
  }

  onfirstdraw() {
    if (this.isLane) return;
    this.element.on("plotly_doubleclick", () => this.view.set(...this.view.span));
    this.element.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
        this.view.set(...this.element.layout.xaxis.range);
      }
    });
  }

  /** It settles at the first picture. */
  refresh = newestOnly(() => this.look(false));

  async look(again) {
    const { start, stop } = this.view;
    const bins = clamp(this.element.clientWidth - MARGIN.l - MARGIN.r, 100, 2000);
    const load = () => this.load({ start, stop, bins }, again);
    const figure = await this.show(async () => this.framed(await load(), [start, stop]));
    if (figure?.unfinished) this.look(true);
  }

  framed(figure, range) {
    const { margin, yaxis, height } = figure.layout;
    const xaxis = titled(this.axis, { range, exponentformat: "none", hoverformat: ".9~r" });
    const sides = { t: 8, b: 44, ...margin, ...MARGIN, autoexpand: false };
    const layout = {
      ...figure.layout,
      xaxis,
      yaxis: { fixedrange: true, ...yaxis },
      margin: sides,
    };
    if (!this.isLane) return { ...figure, layout, config: { doubleClick: false } };
    // Lanes share the axis under the last of them, but a saved one needs its own.
    const bare = { ...xaxis, title: undefined, showticklabels: false, ticks: "" };
    return {
      ...figure,
      layout: this.hasAxis
        ? { ...layout, height: height + 40 }
        : { ...layout, xaxis: bare, margin: { ...sides, b: 4 } },
      saved: { xaxis, margin: sides, height: height + 40 },
      config: { staticPlot: true },
    };
  }
}

/** A time plot in `host`, under the buttons that move its window and any other `controls`. */
export function addTimePlot(host, plot, controls = [], unit = "s") {
  host.append(
    h("div.tools", windowTools(plot.view, unit), controls, plot.saveButtons()),
    plot.element,
    plot.note,
  );
  return plot.refresh();
}
