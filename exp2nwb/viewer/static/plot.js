// One plotly figure: themed, sized to its place, and saved as SVG or PNG.

import { button, failure, fill, h } from "./dom.js";
import { isDark } from "./theme.js";

// Each has enough contrast on both backgrounds.
export const COLOURS = [
  "#3b7ddd",
  "#e07b28",
  "#2a9d78",
  "#d6507f",
  "#8b6bd9",
  "#a98b1c",
  "#1fa3bf",
  "#7d8794",
];
export const colour = (index) => COLOURS[index % COLOURS.length];

const CONFIG = { displayModeBar: false, showTips: false, typesetMath: false };

let loading;

/** It takes a second to start, so it is loaded once the page has something to show. */
const loadPlotly = () =>
  loading ??= new Promise((onload, reject) => {
    const onerror = () => reject(new Error("plotly.js did not load. Reload the page."));
    document.head.append(h("script", { src: "plotly.js", onload, onerror }));
  });

/** plotly reads tags and links in every text, so pass each text from a file through this. */
export const plain = (text) =>
  String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;")
    .replaceAll("%{", "%&#123;");

export const titled = (text, more = {}) => ({ title: { text: plain(text), standoff: 8 }, ...more });

function template(dark) {
  const [text, grid, line, paper] = dark
    ? ["#c3cad4", "#272d37", "#4a5361", "#181c23"]
    : ["#3c4654", "#eceff3", "#b7bfca", "#ffffff"];
  const axis = {
    gridcolor: grid,
    linecolor: line,
    tickcolor: line,
    showline: true,
    ticks: "outside",
    ticklen: 4,
    zeroline: false,
    exponentformat: "e",
  };
  return {
    layout: {
      font: { family: "system-ui, sans-serif", size: 12, color: text },
      paper_bgcolor: paper,
      plot_bgcolor: paper,
      colorway: COLOURS,
      xaxis: axis,
      yaxis: axis,
      margin: { l: 70, r: 20, t: 10, b: 44 },
      showlegend: false,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "closest",
      hoverlabel: { bgcolor: paper, bordercolor: line, font: { color: text } },
    },
  };
}

export class Plot {
  /** `name` names the plot to screen readers and in saved files. It ends with the `page`. */
  constructor(page, name) {
    this.name = name;
    this.signal = page.signal;
    this.element = h("div.plot", { role: "img", "aria-label": name });
    this.note = h("div.note", { role: "status" });
    const resizing = new ResizeObserver(() => {
      if (this.figure && this.element.clientWidth !== this.width) this.onresize();
    });
    resizing.observe(this.element);
    addEventListener("themechange", () => this.figure && this.draw(this.figure), {
      signal: page.signal,
    });
    page.signal.addEventListener("abort", () => {
      resizing.disconnect();
      if (this.figure) globalThis.Plotly.purge(this.element);
    });
  }

  onresize() {
    this.draw(this.figure);
  }

  /** A figure has `data`, a `layout` with a height, and perhaps a `config` and an `aspect`. */
  async draw(figure) {
    await loadPlotly();
    this.signal.throwIfAborted();
    const isFirst = !this.figure;
    this.figure = figure;
    this.width = this.element.clientWidth;
    // A picture is no wider than its shape needs, so that its colour bar stays beside it.
    const widest = figure.aspect ? (figure.layout.height - 54) * figure.aspect + 170 : Infinity;
    const width = Math.max(Math.min(this.width, widest), 200);
    const layout = { ...figure.layout, width, template: template(isDark()) };
    await globalThis.Plotly.react(this.element, figure.data, layout, {
      ...CONFIG,
      ...figure.config,
    });
    if (isFirst) this.onfirstdraw?.();
    this.element.dataset.drawn = Number(this.element.dataset.drawn ?? 0) + 1;
  }

  /**
   * Draw the figure that `make` gives, with its `caveat` and `note` below, or else its error.
   * It gives the figure, unless it failed or a later call overtook it.
   */
  async show(make) {
    const turn = this.turn = {};
    this.element.setAttribute("aria-busy", "true");
    try {
      const figure = await make();
      if (turn !== this.turn) return;
      this.element.classList.remove("stale");
      await this.draw(figure);
      fill(this.note, figure.caveat && h("strong.caveat", figure.caveat), figure.note);
      if (turn === this.turn) return figure;
    } catch (error) {
      if (turn !== this.turn || error.name === "AbortError") return;
      this.element.classList.add("stale");
      fill(this.note, failure(error));
    } finally {
      if (turn === this.turn) this.element.removeAttribute("aria-busy");
    }
  }

  /** Saved on white whatever the theme, and with the figure's `caveat` if it has one. */
  async save(format) {
    if (!this.figure) return;
    const { data, layout } = this.element;
    const saved = { ...layout, ...this.figure.saved, template: template(false) };
    if (this.figure.caveat) {
      saved.margin = { ...saved.margin, t: (saved.margin?.t ?? 10) + 22 };
      saved.title = {
        text: plain(this.figure.caveat),
        font: { size: 11 },
        x: 0.99,
        y: 1,
        yanchor: "top",
        pad: { t: 6 },
      };
    }
    const options = {
      format,
      width: saved.width,
      height: saved.height,
      scale: format === "png" ? 2 : 1,
    };
    const href = await globalThis.Plotly.toImage({ data, layout: saved }, options);
    h("a", { href, download: `${this.name.replace(/[^\p{L}\p{N}.-]+/gu, "_")}.${format}` }).click();
  }

  saveButtons() {
    const one = (format) =>
      button(format, () => this.save(format.toLowerCase()), `Save as ${format}`);
    return h("span.group.saving", one("SVG"), one("PNG"));
  }
}

/** A plot in `host`, under a row of `controls` and the buttons that save it. */
export function addPlot(host, page, name, ...controls) {
  const plot = new Plot(page, name);
  host.append(h("div.tools", controls, plot.saveButtons()), plot.element, plot.note);
  return plot;
}
