// Every stream on one axis of time.

import { go } from "../api.js";
import { counted, extent, lastName } from "../format.js";
import { colour, plain } from "../plot.js";
import { addTimePlot, TimePlot, TimeWindow } from "../timeplot.js";
import { bars, shortened } from "./shapes.js";
import { sketch } from "./sketch.js";

const MOST_LANES = 30;
const GAP_COLOUR = "#e5484d";
const KINDS = ["trace", "movie", "units", "intervals", "events"];

export const kindColour = (kind) => colour([0, 4, 2, 5, 1][KINDS.indexOf(kind)] ?? 1);
export const spanOf = (streams) => extent(streams.flatMap((stream) => stream.pieces));

/** Where there are too many streams, those of one type in one group share a lane. */
function lanesOf(streams) {
  const home = ({ path }) => path.slice(0, path.lastIndexOf("/"));
  const key = (stream) =>
    streams.length > MOST_LANES ? `${home(stream)} ${stream.type}` : stream.path;
  const groups = [...Map.groupBy(streams, key).values()].flatMap((group) =>
    group.length > 3 ? [group] : group.map((one) => [one])
  );
  return groups.map((group) => {
    const [{ path, type, kind }] = group;
    const isOne = group.length === 1;
    const hasTwin = streams.some((other) =>
      other.path !== path && lastName(other.path) === lastName(path)
    );
    const name = hasTwin ? path.split("/").slice(-2).join(".") : lastName(path);
    return {
      group,
      kind,
      path: isOne ? path : home(group[0]),
      name: isOne ? name : `${group.length} × ${type}`,
    };
  });
}

function gapsOf({ gaps, pieces }) {
  return gaps ? pieces.slice(1).map((piece, i) => [pieces[i][1], piece[0]]) : [];
}

export async function addTimeline(host, page, streams) {
  const lanes = lanesOf(streams);
  const hover = ({ path }) => ({ hovertemplate: `${plain(path)}<br>%{x} s<extra></extra>` });
  const data = lanes.flatMap((lane, row) => [
    {
      ...bars(lane.group.flatMap((stream) => stream.pieces), row, 0.28, kindColour(lane.kind)),
      ...hover(lane),
    },
    {
      ...bars(lane.group.flatMap(gapsOf), row, 0.42, GAP_COLOUR, "22"),
      ...hover({ path: `Gap in ${lane.path}` }),
    },
  ]);
  const named = (test) =>
    streams.filter(test).map(({ path }) => lastName(path)).slice(0, 8).join(", ");
  const [sampled, merged] = [named((s) => s.sampled), named((s) => s.merged)];
  const gaps = streams.reduce((sum, stream) => sum + stream.gaps, 0);
  const figure = {
    data,
    caveat: sampled && `Sampled: not all the times of ${sampled} were read.`,
    note: [
      gaps ? `${counted(gaps, "gap")}, outlined in red. ` : "No gaps found. ",
      merged && `In ${merged}, marks that lie close together are drawn as one. `,
      "Drag to zoom; click a name to open it.",
    ],
    layout: {
      height: 60 + 30 * lanes.length,
      yaxis: {
        range: [lanes.length - 0.4, -0.6],
        showgrid: false,
        showticklabels: false,
        ticks: "",
      },
      annotations: lanes.map((lane, y) => ({
        text: plain(shortened(lane.name)),
        hovertext: plain(lane.path || "/"),
        xref: "paper",
        x: 0,
        xanchor: "right",
        xshift: -4,
        y,
        showarrow: false,
        captureevents: true,
      })),
    },
  };
  const plot = new TimePlot(page, "timeline", new TimeWindow(spanOf(streams)), () => figure);
  const names = lanes.map(({ name }) => shortened(name));
  plot.element.append(sketch(data, names, plot.view, host.clientWidth, figure.layout.height));
  await addTimePlot(host, plot);
  plot.element.on?.(
    "plotly_clickannotation",
    ({ index }) => go({ view: "object", path: lanes[index].path || "/" }),
  );
}
