// The metadata form: what is missing first, then the rest by object.

import { button, card, failure, fill, h, warning } from "../dom.js";
import { counted } from "../format.js";
import { download, onShortcuts, Saver } from "../saving.js";

const TITLES = new Map([["", "Session"], ["general.subject", "Subject"], [
  "general",
  "Experiment",
]]);
const HINTS = {
  date: "2024-05-31T14:30:00-04:00",
  list: "One on each line",
  column: "One value for every row, or a line for each",
};
const LONG = /description|notes|surgery|pharmacology|protocol|virus|collection|slices|stimulus/;

export const metadataView = {
  name: "metadata",
  title: "Metadata",
  keys: [["Tab", "Next field"], ["Ctrl + s", "Save"]],
  async render(host, page) {
    const answers = new Map(); // only of fields that the user has changed
    const body = h("div.sections"), count = h("span.muted", { role: "status" });
    const errors = new Map();
    let form = await page.ask("form");

    function changed() {
      page.unsaved = answers.size > 0;
      count.textContent = answers.size ? `${counted(answers.size, "field")} changed` : "";
      for (const own of [save, discard, yaml]) own.disabled = !answers.size;
    }

    function draw(before = form) {
      const earlier = new Map(before.fields.map(({ key, value }) => [key, value]));
      const rowOf = (own, isNamedInFull) => {
        const isOvertaken = answers.has(own.key) && earlier.get(own.key) !== own.value;
        const note = isOvertaken && `The file now has: ${own.value || "nothing"}`;
        errors.set(own.key, h("div.bad"));
        return row(own, answers, changed, isNamedInFull, [
          note && warning(note),
          errors.get(own.key),
        ]);
      };
      const lost = [...answers].filter(([key]) => !form.fields.some((own) => own.key === key));
      for (const [key] of lost) answers.delete(key);
      fill(
        body,
        lost.map(([key, text]) => warning(`The file no longer has ${key}, where you put: ${text}`)),
        form.problems.map((text) => warning(text)),
        sections(form.fields, answers, rowOf),
      );
      changed();
    }

    async function submit() {
      if (!answers.size || saver.isBusy) return;
      const done = `${counted(answers.size, "field")} saved.`;
      const error = await saver.save("form", { answers: Object.fromEntries(answers) }, { done });
      showFaults(error);
    }

    async function asYaml() {
      try {
        const { text } = await page.send("form/yaml", { answers: Object.fromEntries(answers) });
        download("metadata.yaml", text);
        fill(saver.outcome);
        showFaults();
      } catch (error) {
        fill(saver.outcome, failure(error));
        showFaults(error);
      }
    }

    /** Each line of the error also stands under the field that it names. */
    function showFaults(error) {
      const lines = error?.message.split("\n") ?? [];
      for (const control of body.querySelectorAll("[name]")) {
        const own = lines.map((line) => ` ${line}`.split(` ${control.name}: `)[1]).filter(Boolean);
        fill(errors.get(control.name), own.map((text) => h("div", text)));
        control.ariaInvalid = own.length ? "true" : null;
      }
      const first = body.querySelector("[aria-invalid]");
      first?.closest("details")?.setAttribute("open", "");
      first?.focus();
    }

    const saver = new Saver(page, form, async () => {
      const before = form;
      form = await page.ask("form");
      draw(before);
      return form;
    });
    const save = h("button.primary", { type: "button", onclick: submit }, "Save");
    const discard = button("Discard", () => {
      if (!confirm(`Discard the changes to ${counted(answers.size, "field")}?`)) return;
      answers.clear();
      draw();
    });
    const yaml = button("Download as YAML", asYaml);
    yaml.title = "The changes, for exp2nwb.yaml or -m, where they outlast a new conversion";
    onShortcuts(page, { s: submit });
    const rules = form.profile ? `the profile ${form.profile}` : "what DANDI asks";
    host.append(
      h(
        "div.head.stuck",
        h(
          "div.title",
          h("h1", "Metadata"),
          h("div.tools.actions", count, discard, yaml, !form.locked && save),
        ),
        h("p.lead", `From the file's schema and ${rules}. `, form.locked),
        saver.outcome,
      ),
      body,
    );
    draw();
  },
};

function sections(fields, answers, rowOf) {
  const isFirst = (own) => (own.required && !own.value) || own.faults.length > 0;
  const first = fields.filter(isFirst);
  const groups = Map.groupBy(fields.filter((own) => !isFirst(own)), ({ group }) => group);
  const one = ([group, members]) => {
    const [given, blank] = [true, false].map((has) =>
      members.filter(({ value }) => Boolean(value) === has).map((own) => rowOf(own))
    );
    const more = h("summary", `${counted(blank.length, "optional field")} not given`);
    const open = members.some(({ key, value }) => !value && answers.has(key));
    const content = [given, blank.length > 0 && h("details", { open }, more, blank)];
    return card(TITLES.get(group) ?? group, (body) => fill(body, content));
  };
  const rows = first.map((own) => rowOf(own, true));
  const top = card(first.some(({ value }) => value) ? "Missing or wrong" : "Missing", (body) => {
    fill(body, first.length ? rows : h("p.muted", "Nothing that is required is missing."));
  });
  top.classList.toggle("wanting", first.length > 0);
  return [top, [...groups].map(one)];
}

function row(own, answers, changed, isNamedInFull, notes) {
  const control = controlOf(own);
  control.value = own.value;
  const stored = control.value; // a control spells line ends in its own way
  control.value = answers.get(own.key) ?? stored;
  control.name = own.key;
  control.id = `field ${own.key}`.replaceAll(" ", "-");
  const element = h(
    "div.entry",
    h(
      "div",
      h("label", { htmlFor: control.id }, own.label),
      isNamedInFull && own.group && h("small", own.group),
      own.required && (isNamedInFull || own.required !== "NWB") &&
        h("small", `Required by ${own.required}`),
    ),
    h(
      "div",
      h("div.control", control, own.unit && h("span.muted", own.unit)),
      own.faults.map((fault) => h("div.caveat", fault)),
      notes,
      h("small", own.about, own.default && !own.value && ` Usually: ${own.default}.`),
    ),
  );
  const mark = () => element.classList.toggle("changed", answers.has(own.key));
  control.oninput = () => {
    if (control.value.trim() === stored.trim()) answers.delete(own.key);
    else answers.set(own.key, control.value);
    mark();
    changed();
  };
  mark();
  return element;
}

function controlOf({ kind, choices, value, label }) {
  const isMany = ["list", "column"].includes(kind);
  if (choices && !isMany) {
    const texts = [...new Set(["", value, ...choices])];
    return h("select", texts.map((text) => h("option", { value: text }, text)));
  }
  const placeholder = HINTS[kind];
  if (isMany || /[\r\n]/.test(value) || value.length > 70 || LONG.test(label)) {
    return h("textarea", { rows: 1, placeholder });
  }
  return h(kind === "number" ? "input.short" : "input", { type: "text", placeholder });
}
