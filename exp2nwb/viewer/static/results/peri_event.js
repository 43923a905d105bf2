// Trial averages: one cell's by group, its single trials, and a heat map of all cells.

import { keep } from "../api.js";
import { card, clamp, field, h, onKeys, select } from "../dom.js";
import { counted, labelled, lastName, rounded } from "../format.js";
import { addPlot, colour, plain, titled } from "../plot.js";
import { EVENT_LINE, heatFigure, unitName } from "./heat.js";

const ORDERS = [["row", "As stored"], ["change", "By response"], ["peak", "By time of peak"]];

export async function periEvent(host, page, { path, parameters }) {
  const first = await page.ask("results/responses", { path });
  const { noun, names, groups } = first;
  const series = parameters.series ?? "", unit = parameters.unit;
  const value = /_dff$/.test(series) ? "ΔF/F" : unit === "spikes/s" ? "Rate" : "Value";
  const words = { noun, value, unit, xTitle: `Time from ${parameters.align ?? "the event"} (s)` };
  let column = clamp(Math.round(Number(page.place.cell)) || 0, 0, names.length - 1);
  let group = 0, order = "row", isChange = true;

  async function showCell(to) {
    chooser.value = column = clamp(to, 0, names.length - 1);
    keep({ cell: column });
    const name = `${noun} ${names[column]}`, asked = page.ask("results/cell", { path, column });
    [average.name, trials.name] = [`${name} average`, `${name} trials`];
    await Promise.all([
      average.show(async () => averageFigure(await asked, words, name)),
      trials.show(async () => trialsFigure(await asked, words, name)),
    ]);
  }
  const showAll = () =>
    all.show(async () => {
      const found = group ? await page.ask("results/responses", { path, group }) : first;
      return cellsFigure(found, words, groups[group], order, isChange);
    });

  const chooser = select(names.map((name, i) => [i, name]), column, showCell);
  const places = [h("div"), h("div"), h("div")];
  const average = addPlot(places[0], page, "average", field(noun, chooser));
  const trials = addPlot(places[1], page, "trials");
  const less = h("input", { type: "checkbox", checked: true });
  less.onchange = () => showAll(isChange = less.checked);
  const all = addPlot(
    places[2],
    page,
    `${lastName(path)} heat map`,
    groups.length > 1 &&
      field("Group", select(groups.map((name, i) => [i, name]), 0, (to) => showAll(group = to))),
    field("Order", select(ORDERS, order, (to) => showAll(order = to))),
    h("label.field", less, "Subtract the baseline"),
  );
  const holding = (title, i) => card(title, (body) => body.append(...places[i].childNodes));
  host.append(
    h("div.pair", holding("Trial average", 0), holding("Single trials", 1)),
    holding(`Every ${noun === "ROI" ? noun : noun.toLowerCase()}`, 2),
  );
  onKeys(
    document,
    { "[": () => showCell(column - 1), "]": () => showCell(column + 1) },
    page.signal,
  );
  await Promise.all([showCell(column), showAll()]);
  all.element.on?.("plotly_click", ({ points }) => showCell(all.figure.columns[points[0].y]));
}

/** Boxes that fill from mean − SEM to mean + SEM, broken where either is not known. */
function band(lags, mean, sem) {
  const stretches = [[]];
  lags.forEach((_, i) => {
    if (Number.isFinite(mean[i] + sem[i])) stretches.at(-1).push(i);
    else if (stretches.at(-1).length) stretches.push([]);
  });
  const around = (upper, lower) =>
    stretches.flatMap((own) => [...own.map(upper), ...own.toReversed().map(lower), null]);
  const lag = (i) => lags[i];
  return { x: around(lag, lag), y: around((i) => mean[i] + sem[i], (i) => mean[i] - sem[i]) };
}

function averageFigure({ lags, mean, sem, groups, events, p_adjusted, responsive }, words, name) {
  const bands = groups.map((_, i) => ({
    ...band(lags, mean[i], sem[i]),
    mode: "none",
    fill: "toself",
    fillcolor: `${colour(i)}33`,
    hoverinfo: "skip",
    showlegend: false,
    legendgroup: `${i}`,
  }));
  const lines = groups.map((group, i) => ({
    x: lags,
    y: mean[i],
    mode: "lines",
    line: { color: colour(i), width: 2 },
    name: plain(`${group} (${counted(events[i], "event")})`),
    legendgroup: `${i}`,
    hoverinfo: "x+y",
  }));
  const verdicts = groups.map((group, i) =>
    Number.isFinite(p_adjusted[i])
      ? `${group}: ${responsive[i] ? "responds" : "no response found"}, adjusted p = ${
        rounded(p_adjusted[i], 2)
      }.`
      : `${group}: too few events to test.`
  );
  return {
    data: [...bands, ...lines],
    layout: {
      height: 320,
      showlegend: true,
      shapes: [EVENT_LINE],
      xaxis: titled(words.xTitle),
      yaxis: titled(labelled(`${words.value} of ${name}`, unitName(words.unit))),
    },
    note: `The mean and its standard error. ${verdicts.join(" ")}`,
  };
}

function trialsFigure({ trials, groups }, words, name) {
  if (!trials) throw new Error("The single trials were too many to store; only averages were.");
  const rank = (i) => groups.indexOf(trials.groups[i]);
  const order = trials.groups.map((_, i) => i).sort((a, b) => rank(a) - rank(b));
  const figure = heatFigure({
    ...words,
    x: trials.lags,
    rows: order.map((i) => trials.values[i]),
    names: order.map((i) => groups.length > 1 ? `${trials.groups[i]} · ${i}` : `${i}`),
    yTitle: "Event",
  });
  const borders = order.flatMap((own, i) => i && rank(own) !== rank(order[i - 1]) ? [i - 0.5] : []);
  const across = { type: "line", xref: "paper", x0: 0, x1: 1, line: { color: "#fff", width: 1.5 } };
  figure.layout.shapes = [EVENT_LINE, ...borders.map((y) => ({ ...across, y0: y, y1: y }))];
  const caveat = trials.step > 1 && `Sampled: one lag in ${trials.step}.`;
  return { ...figure, caveat, note: `${name} at each event, by group and then by time.` };
}

function cellsFigure(found, words, group, order, isChange) {
  const { lags, step, means, names, baseline, response, responsive } = found;
  const peak = (row) =>
    row.reduce((best, own, i) => own > row[best] || isNaN(row[best]) ? i : best, 0);
  const keys = names.map((_, i) =>
    ({ row: i, change: baseline[i] - response[i], peak: peak(means[i]) })[order]
  );
  const columns = names.map((_, i) => i).sort((a, b) =>
    isNaN(keys[a]) - isNaN(keys[b]) || keys[a] - keys[b]
  );
  const figure = heatFigure({
    ...words,
    x: lags,
    rows: columns.map((i) => isChange ? means[i].map((own) => own - baseline[i]) : means[i]),
    names: columns.map((i) => names[i]),
    yTitle: words.noun,
    value: isChange ? `${words.value} less baseline` : words.value,
    centred: isChange,
  });
  figure.layout.shapes = [EVENT_LINE];
  const count = responsive.reduce((sum, own) => sum + own, 0);
  return {
    ...figure,
    columns,
    caveat: step > 1 && `Sampled: one lag in ${step}.`,
    note:
      `The means of the group ${group}: ${count} of ${names.length} respond. Click a row to see it above.`,
  };
}
