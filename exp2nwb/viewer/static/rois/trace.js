// The chosen ROI's trace. Of a long movie, it fills in as more frames are read.

import { ask } from "../api.js";
import { empty, newestOnly } from "../dom.js";
import { counted, labelled, whole } from "../format.js";
import { addPlot, colour, titled } from "../plot.js";
import { sent } from "./draft.js";

const HEIGHT = 170;

export function addTrace(host, page, draft, scene) {
  const nothing = host.appendChild(
    empty("No ROI is chosen", "Draw or click one to see its trace."),
  );
  const holder = host.appendChild(document.createElement("div"));
  const plot = addPlot(holder, page, "ROI trace");
  let shown;

  const read = newestOnly(async (roi) => {
    holder.setAttribute("aria-busy", "true");
    for (let again = false; roi === shown; again = true) {
      const figure = await plot.show(async () => {
        const sending = { body: { roi: sent(roi) }, signal: page.signal };
        return figureOf(await ask("roi/trace", { file: page.file, ...scene, again }, sending), roi);
      });
      if (!figure?.caveat) break;
    }
    holder.removeAttribute("aria-busy");
  });

  function show() {
    const roi = draft.chosen;
    [nothing.hidden, holder.hidden] = [Boolean(roi), !roi];
    if (roi === shown) return;
    shown = roi;
    if (!roi) return;
    plot.name = `ROI ${roi.name}`;
    read(roi);
  }
  draft.addEventListener("change", show);
  plot.show(() => ({ data: [], layout: { height: HEIGHT } })); // so that plotly is ready
  show();
}

function figureOf({ times, values, unit, pixels, read, total, problem }, { name }) {
  return {
    data: [{ x: times, y: values, mode: "lines", line: { width: 1.2, color: colour(0) } }],
    layout: {
      height: HEIGHT,
      uirevision: true,
      xaxis: titled(problem ? "Frame" : "Time (s)"),
      yaxis: titled(labelled(name.length > 8 ? "Mean" : `ROI ${name}`, unit), { fixedrange: true }),
    },
    caveat: read < total && `Sampled: ${whole(read)} of ${counted(total, "frame")} read so far.`,
    note: `The mean of ${counted(pixels, "pixel")} in the frames as recorded, with ` +
      `no correction of motion or background. ${problem ?? ""}`,
  };
}
