// How well the animal did, trial by trial.

import { card } from "../dom.js";
import { counted, facts, lastName, rounded } from "../format.js";
import { addPlot, colour, titled } from "../plot.js";

const NAMES = {
  hit: "Hits",
  miss: "Misses",
  false_alarm: "False alarms",
  correct_rejection: "Correct rejections",
  hit_rate: "Hit rate",
  false_alarm_rate: "False-alarm rate",
  d_prime: "d′",
};

export const shownNumber = (value) =>
  Number.isFinite(value) ? `${Number.isInteger(value) ? value : rounded(value, 3)}` : "not known";

export async function performance(host, page, { path, parameters }) {
  const [trials, session] = await Promise.all(
    ["by_trial", "session"].map((name) => page.ask("results/columns", { path: `${path}/${name}` })),
  );
  // The rows are in order of time, which the trials table need not be.
  const isInOrder = trials.trial.every((row, i) => row === i);
  const curves = (title, columns, yaxis) =>
    card(
      title,
      (body) =>
        addPlot(body, page, `${lastName(path)} ${columns.join(" ")}`).show(() => ({
          data: columns.map((name) => ({
            y: trials[name],
            name: NAMES[name],
            mode: "lines",
            line: {
              width: 2,
              color: colour(["hit_rate", "false_alarm_rate", "d_prime"].indexOf(name)),
            },
            hoverinfo: "x+y",
          })),
          layout: {
            height: 250,
            showlegend: columns.length > 1,
            xaxis: titled(isInOrder ? "Trial" : "Trial, in order of time", {
              range: [0, trials.trial.length - 1],
            }),
            yaxis,
          },
          note: `Over the last ${counted(parameters.window, "trial")}, or all so far.`,
        })),
    );
  const totals = Object.entries(NAMES).map((
    [name, text],
  ) => [text, shownNumber(session[name]?.[0])]);
  host.append(
    card("Whole session", (body) => body.append(facts(totals))),
    curves(
      "Rates",
      ["hit_rate", "false_alarm_rate"],
      titled("Share of trials", { range: [-0.03, 1.03] }),
    ),
    curves("Sensitivity", ["d_prime"], titled("d′", { zeroline: true, zerolinecolor: "#8b95a3" })),
  );
}
