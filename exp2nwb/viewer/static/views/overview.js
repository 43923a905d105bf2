// The session at a glance: who and when, and every stream on one timeline.

import { card, empty, fill, h, warning } from "../dom.js";
import { cell, counted, dotted, facts, objectLink, rounded, seconds } from "../format.js";
import { addTimeline } from "../plots/timeline.js";

const NOUNS = {
  trace: "sample",
  movie: "frame",
  units: "spike",
  snippets: "spike",
  intervals: "interval",
  epochs: "interval",
};
const MOST_ROWS = 200;

export const overview = {
  name: "overview",
  title: "Overview",
  async render(host, page) {
    const { name, description, problems } = page.session;
    const streams = page.ask("streams");
    const faults = page.ask("faults").catch(() => []);
    host.append(
      h(
        "div.head",
        h(
          "div.title",
          h("h1", name),
          page.session.parts.length > 0 &&
            h("span.badge", counted(page.session.parts.length, "part")),
        ),
        description && h("p.lead", cell(description)),
        facts(Object.entries(page.session.facts).map(([label, value]) => [label, cell(value)])),
        problems.map((problem) => warning(problem)),
      ),
      card("Timeline", async (body) => {
        const timed = (await streams).filter((stream) => stream.pieces.length);
        if (timed.length) await addTimeline(body, page, timed);
        else {body.append(
            empty(
              "Nothing with times",
              "There is no series, spike or event to draw. The tree has all that the file holds.",
            ),
          );}
      }),
    );
    const [found, broken] = await Promise.all([streams.catch(() => []), faults]);
    const causes = broken.map(({ path, error }) => [objectLink(path), h("span.bad", error)]);
    if (broken.length) {
      host.append(card("Not readable", (body) => fill(body, facts(causes, "fields"))));
    }
    if (found.length) host.append(card("Streams", (body) => fill(body, table(found))));
  },
};

function table(streams) {
  const troubled = (stream) => Boolean(stream.error || stream.warning || stream.gaps);
  const shown = streams.length > MOST_ROWS
    ? streams.toSorted((a, b) => troubled(b) - troubled(a)).slice(0, MOST_ROWS)
    : streams;
  const names = ["Size", "Rate", "From", "To"].map((name) => h("th.number", name));
  return [
    h(
      "div.grid",
      h(
        "table",
        h("thead", h("tr", h("th", "Stream"), h("th", "Type"), names, h("th", "Remarks"))),
        h("tbody", shown.map(row)),
      ),
    ),
    shown.length < streams.length &&
    h("p.note", `${MOST_ROWS} of ${counted(streams.length, "stream")}, those with remarks first.`),
  ];
}

function row({ path, type, kind, count, rate, pieces, gaps, sampled, error, warning }) {
  const ends = pieces.length ? [pieces[0][0], Math.max(...pieces.map((piece) => piece[1]))] : [];
  const remarks = [
    gaps > 0 && counted(gaps, "gap"),
    sampled && "Sampled: not all its times were read",
    warning,
  ].filter(Boolean);
  return h(
    "tr",
    h("td", objectLink(path, dotted(path))),
    h("td.muted", type),
    h("td.number", (count > 0 || !error) && counted(count, NOUNS[kind] ?? "event")),
    h("td.number", rate && `${rounded(rate, 7).toLocaleString("en-US")} Hz`),
    [0, 1].map((end) => h("td.number", ends.length > 0 && seconds(ends[end]))),
    h("td.remarks", error ? h("span.bad", error) : h("span.caveat", remarks.join(". "))),
  );
}
