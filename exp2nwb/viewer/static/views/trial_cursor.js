// The one cursor of the trial view, and the moment or interval chosen with it.

import { clamp, field, h, numberBox, onKeys, select } from "../dom.js";
import { playButton } from "../plots/movie.js";
import { MARGIN } from "../timeplot.js";

/** It sends `move` and `choose`. `chosen` is null or {start, stop}; a moment's stop is null. */
export class Cursor extends EventTarget {
  constructor(page, view) {
    super();
    Object.assign(this, { page, view, time: view.start, chosen: null });
    this.line = h("div.cursor");
    this.shade = h("div.chosen", { hidden: true });
    view.addEventListener("change", () => this.place());
  }

  /** The result settles when the frames for the new time have been drawn. */
  move(time) {
    this.time = clamp(time, ...this.view.span);
    const { start, stop, length } = this.view;
    if (this.time < start || this.time > stop) {
      this.view.set(this.time - length / 10, this.time + length * 0.9);
    }
    this.place();
    const waits = [];
    this.dispatchEvent(new CustomEvent("move", { detail: waits }));
    return Promise.all(waits);
  }

  choose(start, stop = null) {
    const ends = stop === null || stop === start
      ? [start, null]
      : [Math.min(start, stop), Math.max(start, stop)];
    this.chosen = start === null ? null : { start: ends[0], stop: ends[1] };
    this.place();
    this.dispatchEvent(new Event("choose"));
  }

  place() {
    const { start, stop, length } = this.view;
    const percent = (time) => clamp((time - start) / length, 0, 1) * 100;
    this.line.hidden = this.time < start || this.time > stop;
    this.line.style.left = `${percent(this.time)}%`;
    const [from, to] = [this.chosen?.start, this.chosen?.stop ?? this.chosen?.start];
    this.shade.hidden = !this.chosen || to < start || from > stop;
    Object.assign(this.shade.style, { left: `${percent(from)}%`, right: `${100 - percent(to)}%` });
  }

  /** Lay it over the lanes: a click moves it, and a drag chooses an interval. */
  cover(lanes) {
    const overlay = h("div.overlay", this.shade, this.line);
    Object.assign(overlay.style, { left: `${MARGIN.l}px`, right: `${MARGIN.r}px` });
    lanes.append(overlay);
    let down = null;
    lanes.onpointerdown = (event) => {
      if (event.button || !event.target.closest(".plot")) return;
      down = { x: event.clientX, time: this.view.timeAt(event, lanes) };
      lanes.setPointerCapture(event.pointerId);
      this.move(down.time);
    };
    lanes.onpointermove = (event) => {
      if (!down || Math.abs(event.clientX - down.x) < 4) return;
      this.move(this.view.timeAt(event, lanes));
      this.choose(down.time, this.time);
    };
    lanes.onlostpointercapture = () => down = null;
    this.place();
  }

  controls() {
    const { view, page } = this;
    let speed = 1;
    const play = playButton(page, async (elapsed) => {
      await this.move(this.time >= view.span[1] ? view.span[0] : this.time + elapsed * speed);
      return this.time < view.span[1];
    });
    const box = numberBox(0, (time) => this.move(time));
    const show = () => box.value = Number(this.time.toFixed(6));
    this.addEventListener("move", show);
    show();
    const step = (sign) => (event) =>
      this.move(this.time + sign * view.length / (event.shiftKey ? 20 : 200));
    onKeys(document, {
      ArrowLeft: step(-1),
      ArrowRight: step(1),
      " ": () => play.click(),
      "+": () => view.zoom(0.5, this.time),
      "=": () => view.zoom(0.5, this.time),
      "-": () => view.zoom(2, this.time),
      "0": () => view.set(...view.span),
      m: () => this.choose(this.time),
      i: () => this.choose(this.time, this.chosen?.stop),
      o: () => this.choose(this.chosen?.start ?? this.time, this.time),
      Escape: () => this.choose(null),
    }, page.signal);
    const speeds = select(
      [0.1, 0.25, 1, 4].map((value) => [value, `${value}×`]),
      speed,
      (value) => speed = value,
    );
    speeds.setAttribute("aria-label", "Speed");
    return [play, speeds, field("Cursor (s)", box)];
  }
}
