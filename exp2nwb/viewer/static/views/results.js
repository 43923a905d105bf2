// The results of exp2nwb analyze, one run at a time.

import { placeAddress } from "../api.js";
import { empty, failure, h } from "../dom.js";
import { facts, lastName, objectLink } from "../format.js";
import { calcium } from "../results/calcium.js";
import { intrinsic } from "../results/intrinsic.js";
import { performance } from "../results/performance.js";
import { periEvent } from "../results/peri_event.js";

// In the order in which one is chosen, if the address names none.
const SHOWS = new Map([
  ["peri-event", periEvent],
  ["intrinsic", intrinsic],
  ["calcium", calcium],
  ["performance", performance],
]);

export const resultsView = {
  name: "results",
  title: "Results",
  keys: [["[ ]", "In trial averages: previous or next cell"]],
  async render(host, page) {
    const rank = ({ parameters }) =>
      [...SHOWS.keys(), parameters.analysis].indexOf(parameters.analysis);
    const runs = (await page.ask("results")).sort((a, b) => rank(a) - rank(b));
    if (!runs.length) {
      const advice = "Run exp2nwb analyze on this file, and view the file that it writes.";
      return host.append(h("h1", "Results"), empty("No results", advice));
    }
    const run = runs.find(({ path }) => path === page.place.run) ?? runs[0];
    const tab = ({ path }) =>
      h("a", {
        href: placeAddress({ view: "results", run: path }),
        "aria-current": path === run.path ? "page" : null,
      }, lastName(path));
    const { analysis, format: _, ...options } = run.parameters;
    const given = Object.entries(options).map((
      [name, own],
    ) => [name, [own ?? "—"].flat().join(", ") || "—"]);
    host.append(h(
      "div.head",
      h(
        "div.title",
        h("h1", "Results"),
        h("nav.runs", { "aria-label": "Analyses" }, runs.map(tab)),
      ),
      analysis &&
        h(
          "details.made",
          h("summary", `Made by analyze ${analysis}`, options.series && ` from ${options.series}`),
          facts(given),
        ),
    ));
    if (run.error) return host.append(failure(run.error));
    const show = SHOWS.get(analysis);
    if (show) return await show(host, page, run);
    host.append(empty("No plots for this analysis", "See ", objectLink(run.path), " in the tree."));
  },
};
