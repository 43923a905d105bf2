// Pictures: movies that scrub, their means, and stored images.

import { button, empty, field, h, newestOnly, numberBox, warning } from "../dom.js";
import { counted, labelled, rounded, seconds, whole } from "../format.js";
import { addPlot, plain, titled } from "../plot.js";
import { colourBar } from "./shapes.js";

/** Axes in pixels, x to the right and y down, with a picture from the server behind them. */
export function pictureFigure(picture, height = 480) {
  const { source, width: sizex, height: sizey, limits, unit, frames, total } = picture;
  const pixels = { constrain: "domain", showgrid: false };
  const scale = {
    color: limits,
    cmin: limits?.[0],
    cmax: limits?.[1],
    opacity: 0,
    showscale: true,
  };
  const greys = {
    colorscale: [[0, "#000"], [1, "#fff"]],
    colorbar: { ...colourBar(plain(labelled("Value", unit))), outlinewidth: 0.5 },
  };
  return {
    data: picture.colour || !source ? [] : [{
      x: [0, 0],
      y: [0, 0],
      mode: "markers",
      hoverinfo: "skip",
      marker: { ...scale, ...greys },
    }],
    layout: {
      height,
      uirevision: `${sizex} ${sizey}`,
      xaxis: titled("x (pixels)", { range: [-0.5, sizex - 0.5], ...pixels }),
      yaxis: titled("y (pixels)", { range: [sizey - 0.5, -0.5], scaleanchor: "x", ...pixels }),
      images: source
        ? [{
          source,
          xref: "x",
          yref: "y",
          x: -0.5,
          y: -0.5,
          sizex,
          sizey,
          sizing: "stretch",
          layer: "below",
        }]
        : [],
    },
    config: { doubleClick: "reset" },
    aspect: sizex / sizey,
    caveat: frames < total &&
      `Sampled: the mean of ${whole(frames)} of ${counted(total, "frame")}, evenly spread.`,
    note: frames > 1 && frames === total && `The mean of all ${counted(total, "frame")}.`,
  };
}

/** Boxes for the values drawn as black and white. They hold, so that frames can be compared. */
export class Contrast {
  constructor(change) {
    const box = (end) => numberBox("", (value) => change(this.limits[end] = value));
    this.limits = {};
    this.boxes = [box("low"), box("high")];
    const auto = button("Auto", () => change(this.limits = {}));
    this.element = h(
      "span.tools",
      { hidden: true },
      field("Black", this.boxes[0]),
      field("White", this.boxes[1]),
      auto,
    );
  }

  follow({ limits: [low, high], colour }) {
    this.element.hidden = colour;
    if ("low" in this.limits) return;
    this.limits = { low, high };
    [this.boxes[0].value, this.boxes[1].value] = [rounded(low, 4), rounded(high, 4)];
  }
}

/** A button that calls `step(seconds since the last call)` until it gives false, or is pressed. */
export function playButton(page, step) {
  let run = null;
  const element = h("button.play", { type: "button", onclick: toggle }, "Play");
  async function toggle() {
    const own = run = run ? null : {};
    element.textContent = own ? "Pause" : "Play";
    for (let last = performance.now(); own;) {
      await new Promise(requestAnimationFrame);
      const now = performance.now();
      if (run !== own || page.signal.aborted) return;
      if (!await step((now - last) / 1000) && run === own) toggle();
      last = now;
    }
  }
  return element;
}

const planeBox = (planes, change) =>
  planes > 1 && field("Plane", numberBox(0, change, [0, planes - 1]));

export const moviePanel = {
  title: "Movie",
  fits: ({ kind }) => kind === "movie",
  async render(host, { path, name }, page) {
    const movie = await page.ask("movie", { path });
    host.append(...[movie.problem, movie.warning].filter(Boolean).map((text) => warning(text)));
    if (!movie.count) return host.append(empty("No frames", "This movie is empty."));
    const last = movie.count - 1;
    let position = 0, plane = 0;
    const show = newestOnly(() =>
      plot.show(async () => {
        const frame = await page.ask("frame", {
          path,
          index: Math.floor(position),
          plane,
          ...contrast.limits,
        });
        contrast.follow(frame);
        const when = frame.time === null ? "" : ` at ${seconds(frame.time)}`;
        return {
          ...pictureFigure(frame),
          note: `Frame ${whole(frame.index)} of 0–${whole(last)}${when}`,
        };
      })
    );
    function move(to) {
      position = Math.min(to, last);
      slider.value = number.value = Math.floor(position);
      return show();
    }
    const contrast = new Contrast(show);
    const slider = h("input.scrub", {
      type: "range",
      min: 0,
      max: last,
      value: 0,
      "aria-label": "Scrub",
    });
    slider.oninput = () => move(slider.valueAsNumber);
    const number = numberBox(0, move, [0, last]);
    const play = playButton(page, async (elapsed) => {
      const before = Math.floor(position);
      position = position === last ? 0 : Math.min(last, position + elapsed * (movie.rate ?? 10));
      if (Math.floor(position) !== before) await move(position);
      return position < last;
    });
    const planes = planeBox(movie.planes, (value) => show(plane = value));
    const plot = addPlot(host, page, name, play, field("Frame", number), planes, contrast.element);
    plot.element.before(slider);
    await show();
  },
};

async function addStill(host, page, path, name, planes = 1) {
  let plane = 0;
  const show = () =>
    plot.show(async () => {
      const picture = await page.ask("still", { path, plane, ...contrast.limits });
      contrast.follow(picture);
      return pictureFigure(picture);
    });
  const contrast = new Contrast(show);
  const plot = addPlot(
    host,
    page,
    name,
    planeBox(planes, (value) => show(plane = value)),
    contrast.element,
  );
  await show();
}

export const meanPanel = {
  title: "Mean image",
  fits: ({ kind, external }) => kind === "movie" && !external,
  async render(host, { path, name }, page) {
    const { planes, count } = await page.ask("movie", { path });
    if (!count) return host.append(empty("No frames", "There is nothing to average."));
    await addStill(host, page, path, `${name} mean`, planes);
  },
};

export const imagePanel = {
  title: "Image",
  fits: ({ kind }) => kind === "image",
  render: (host, { path, name }, page) => addStill(host, page, path, name),
};
