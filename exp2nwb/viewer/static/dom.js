// Building elements. Text always goes in as text: nothing in the page parses HTML.

/** `h("a.quiet", {href, onclick}, "text", child)`. The properties may be left out. */
export function h(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  const properties = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(properties)) {
    if (value === undefined || value === null) continue;
    if (/^(aria|data)-/.test(key)) element.setAttribute(key, value);
    // A handler that happens to return false would cancel its event, such as a typed letter.
    else if (key.startsWith("on")) element[key] = (event) => void value(event);
    else element[key] = value;
  }
  fill(element, rest);
  return element;
}

/** Replace an element's children. Lists are flattened; null, false and "" are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
}

export const button = (text, onclick, label) =>
  h("button", { type: "button", onclick, title: label, "aria-label": label }, text);

export const field = (text, control) => h("label.field", text, control);

/** `options` are values, or pairs of a value and its text. */
export function select(options, value, change) {
  const pairs = options.map((option) => Array.isArray(option) ? option : [option, option]);
  return h(
    "select",
    { onchange: (event) => change(pairs[event.target.selectedIndex][0]) },
    pairs.map(([own, text]) => h("option", { value: own, selected: own === value }, String(text))),
  );
}

/** A box for a number. With `limits`, it takes whole numbers between them. */
export function numberBox(value, change, limits) {
  const box = h("input", { type: "number", step: limits ? 1 : "any", value });
  if (limits) [box.min, box.max] = limits;
  box.onchange = () => {
    if (!Number.isFinite(box.valueAsNumber)) return;
    if (limits) box.value = clamp(Math.round(box.valueAsNumber), ...limits);
    change(box.valueAsNumber);
  };
  return box;
}

export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

export const empty = (title, ...advice) => h("div.empty", h("strong", title), h("span", advice));
export const warning = (...text) => h("p.warning", text);
export const failure = (error) => h("p.failure", { role: "alert" }, error.message ?? error);

/** Run `work`, which fills `host`. It shows as loading meanwhile, and any error stays inside it. */
export async function inPlace(host, work) {
  const waiting = h("p.loading", { role: "status" }, "Loading…");
  host.append(waiting);
  host.setAttribute("aria-busy", "true");
  try {
    await work();
  } catch (error) {
    if (error.name !== "AbortError") host.append(failure(error));
  } finally {
    waiting.remove();
    host.removeAttribute("aria-busy");
  }
}

/** A titled box that `work(body)` fills once it is on the page. */
export function card(title, work) {
  const body = h("div.body", { "aria-busy": "true" });
  queueMicrotask(() => inPlace(body, () => work(body)));
  return h("section.card", { "aria-label": title }, h("h2", title), body);
}

/** Calls to the result never overlap, and of those that wait only the newest is made. */
export function newestOnly(work) {
  let waiting = null, running = null;
  async function run() {
    try {
      while (waiting) {
        const values = waiting;
        waiting = null;
        await work(...values);
      }
    } finally {
      running = null;
    }
  }
  return (...values) => {
    waiting = values;
    return running ??= run();
  };
}

/** Call `actions[key]` for a plain key press that is not meant for a control. */
export function onKeys(target, actions, signal) {
  target.addEventListener("keydown", (event) => {
    const isTyping = event.target.closest?.("input:not([type=checkbox]), select, textarea, dialog");
    const isPress = [" ", "Enter"].includes(event.key) &&
      event.target.closest?.("button, a, summary, input");
    if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
    const isSlider = event.target.type === "range" && !/^(Arrow|Page|Home|End)/.test(event.key);
    if ((!isSlider && (isTyping || isPress)) || !Object.hasOwn(actions, event.key)) return;
    event.preventDefault();
    actions[event.key](event);
  }, { signal });
}
