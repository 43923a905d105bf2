// One object: its plots, its table, its members and its attributes.

import { placeAddress } from "../api.js";
import { card, empty, failure, fill, h } from "../dom.js";
import { cell, facts, objectLink, whole } from "../format.js";
import { addTable } from "../table.js";

const SAY_NOTHING = ["no description", "no comments", "unknown"];

export const objectView = {
  name: "object",
  async render(host, page) {
    const path = page.place.path ?? "/";
    const head = host.appendChild(h("div.head", heading(path)));
    const object = await page.ask("object", { path });
    const description = object.attributes.find(({ name }) => name === "description")?.value;
    const badges = [
      object.type,
      object.shape && shapeOf(object),
      object.parts.length === 1 && `part ${object.parts[0]}`,
    ];
    fill(
      head,
      heading(object.path, badges.map((text) => text && h("span.badge", text))),
      typeof description === "string" && !SAY_NOTHING.includes(description) &&
        h("p.lead", description),
      object.error && failure(`${object.path}: ${object.error}`),
    );
    const panels = page.panels.filter((panel) => panel.fits(object, page));
    host.append(
      ...panels.map(({ title, render }) => card(title, (body) => render(body, object, page))),
    );
    if (object.kind === "group" && !panels.length) host.append(...previews(object, page));
    const add = (into, title, content) => into.append(card(title, (body) => fill(body, content)));
    if (object.kind === "value") {
      add(host, "Value", h("p.value", cell(object.value), " ", object.unit));
    }
    const pair = host.appendChild(h("div.pair"));
    if (object.count || object.kind === "group") add(pair, "Contents", members(object));
    if (object.attributes.length) {
      add(
        pair,
        "Attributes",
        facts(object.attributes.map(({ name, value }) => [name, cell(value)]), "fields"),
      );
    }
  },
};

/** A container has no plot of its own, so it shows those of its first few members. */
function previews({ type, members }, page) {
  const drawn = members.filter(({ kind }) => ["trace", "movie", "image", "rois"].includes(kind));
  return drawn.slice(0, type ? 4 : 0).map(({ name, path }) =>
    card(name, async (body) => {
      const member = await page.ask("object", { path });
      await page.panels.find((panel) => panel.fits(member, page)).render(body, member, page);
    })
  );
}

function heading(path, badges) {
  const names = path.split("/").filter(Boolean);
  const above = names.slice(0, -1).map((
    name,
    i,
  ) => [" / ", objectLink(`/${names.slice(0, i + 1).join("/")}`, name)]);
  return [
    h("nav.crumbs", { "aria-label": "Path" }, objectLink("/", "file"), above),
    h("div.title", h("h1", names.at(-1) ?? "/"), badges),
  ];
}

const shapeOf = ({ shape, dtype }) => `${shape.map(whole).join(" × ")} ${dtype}`.trim();

function members({ members, count }) {
  if (!count) return empty("Empty", "This group holds nothing.");
  return [
    facts(
      members.map((member) => [objectLink(member.path, member.name), summary(member)]),
      "fields",
    ),
    count > members.length && h("p.note", `The tree has ${whole(count - members.length)} more.`),
  ];
}

function summary(member) {
  if (member.error) return h("span.bad", member.error);
  if (member.target) return ["→ ", objectLink(member.target)];
  const unit = member.unit && h("span.muted", " ", cell(member.unit));
  if ("value" in member) return [cell(member.value), unit];
  return [
    h("span.muted", member.shape ? shapeOf(member) : member.type ?? "group"),
    unit && [",", unit],
  ];
}

export const tablePanel = {
  title: "Table",
  fits: ({ table, kind }) => table || ["array", "values", "annotations"].includes(kind),
  render(host, { path, kind }, page) {
    const rowLink = kind === "intervals" &&
      ((row) => placeAddress({ view: "trials", table: path, row }));
    const marked = page.place.row ? Number(page.place.row) : undefined;
    if (kind === "array") host.append(h("p.note", "As stored, with no conversion applied."));
    return addTable(host, page, kind === "annotations" ? `${path}/data` : path, {
      marked,
      rowLink,
    });
  },
};
