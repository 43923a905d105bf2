// Intrinsic-signal maps, each with the colours that suit what it measures.

import { card, h } from "../dom.js";
import { labelled, lastName } from "../format.js";
import { addPlot, plain, titled } from "../plot.js";
import { colourBar } from "../plots/shapes.js";
import { scaleOf, unitName } from "./heat.js";

// Its ends meet, as those of a phase do.
const CYCLIC = ["#e2d9e2", "#6276ba", "#2f1436", "#b25652", "#e2d9e2"].map((
  own,
  i,
) => [i / 4, own]);

function coloursOf(name, values, about) {
  if (name === "phase") {
    return ["Phase (radians)", { zmin: -Math.PI, zmax: Math.PI, colorscale: CYCLIC }];
  }
  if (name === "amplitude") {
    return ["Amplitude (fraction of the mean)", { ...scaleOf(values), zmin: 0 }];
  }
  if (name !== "mean") return ["Change (fraction of baseline)", scaleOf(values, true)];
  const greys = { ...scaleOf(values), colorscale: [[0, "#000"], [1, "#fff"]] };
  return [labelled("Mean", unitName(about.match(/, in (.+)\.$/)?.[1])), greys];
}

export async function intrinsic(host, page, { path }) {
  const maps = (await page.ask("children", { path: `${path}/maps` }))
    .filter(({ kind }) => kind === "image").sort((a, b) =>
      (a.name === "mean") - (b.name === "mean")
    );
  const asked = maps.map((map) => page.ask("results/map", { path: map.path }));
  // Groups are there to be compared, so their maps share one scale.
  const settled = await Promise.allSettled(asked);
  const responses = settled.flatMap(({ value }, i) =>
    value && maps[i].name.startsWith("response") ? value.values : []
  );
  const one = ({ name }, i) =>
    card(name, (body) =>
      addPlot(body, page, `${lastName(path)} ${name}`).show(async () => {
        const { values, step, about } = await asked[i];
        const [title, scale] = coloursOf(
          name,
          name.startsWith("response") ? responses : values,
          about,
        );
        const pixels = { constrain: "domain", showgrid: false };
        return {
          data: [{
            type: "heatmap",
            z: values,
            dx: step,
            dy: step,
            ...scale,
            colorbar: colourBar(plain(title)),
            hovertemplate: "x %{x}, y %{y}: %{z:.4g}<extra></extra>",
          }],
          layout: {
            height: 330,
            xaxis: titled("x (pixels)", pixels),
            yaxis: titled("y (pixels)", { autorange: "reversed", scaleanchor: "x", ...pixels }),
          },
          aspect: values[0].length / values.length,
          caveat: step > 1 && `Sampled: one pixel in ${step} along each axis.`,
          note: about,
        };
      }));
  host.append(h("div.pair", maps.map(one)));
}
