// The activity of every ROI over the whole movie, and the figures of its quality.

import { card, empty, h } from "../dom.js";
import { counted, facts, lastName, objectLink } from "../format.js";
import { addPlot } from "../plot.js";
import { heatFigure } from "./heat.js";
import { shownNumber } from "./performance.js";

const QUALITY = {
  frames: "Frames",
  bad_frames: "Bad frames",
  motion_rms: "Motion, RMS (px)",
  motion_max: "Greatest motion (px)",
  frame_correlation: "Frame correlation",
  rois: "ROIs",
  median_snr: "Median SNR",
};

export async function calcium(host, page, { path }) {
  const name = lastName(path), module = path.slice(0, -name.length - 1);
  const { found } = await page.ask("search", { text: `${module} ${name}` });
  const has = (own) => found.some((entry) => entry.path === own);
  const series = [["dff", "ΔF/F"], ["drr", "ΔR/R"]]
    .map(([end, value]) => [`${module}/DfOverF/${name}_${end}`, value]);
  const links = [
    ...series.map(([own, value]) => [own, `${value} traces`]),
    [`${module}/ImageSegmentation/${name}`, "ROIs"],
    [`${path}_motion`, "Motion"],
    [`${path}_images/mean`, "Mean image"],
  ].filter(([own]) => has(own));
  const heat = ([own, value]) =>
    card(
      `${value} of every ROI`,
      (body) =>
        addPlot(body, page, `${lastName(own)} heat map`).show(async () => {
          const { times: x, peaks: rows, names, frames } = await page.ask("results/activity", {
            path: own,
          });
          const words = { xTitle: "Time (s)", yTitle: "ROI", value, unit: "fraction" };
          const figure = heatFigure({ x, rows, names, ...words });
          figure.layout.height = 420;
          return {
            ...figure,
            caveat: frames > 1 && `Each column is the peak of ${counted(frames, "frame")}.`,
          };
        }),
    );
  const maps = series.filter(([own]) => has(own)).map(heat);
  host.append(
    card("Quality", async (body) => {
      const figures = await page.ask("results/columns", { path: `${path}_quality` });
      const known = Object.entries(QUALITY).filter(([own]) => own in figures);
      body.append(
        facts(known.map(([own, text]) => [text, shownNumber(figures[own][0])])),
        h("p.tools.links", links.map(([own, text]) => objectLink(own, text))),
      );
    }),
    ...maps.length ? maps : [empty("No traces", "This run measured no ROIs.")],
  );
}
