// Saving to the file. Whatever goes wrong, the user's work stays on the page.

import { button, failure, fill, h, warning } from "./dom.js";

export class Saver {
  /**
   * `status` is the {state, locked} that came with what the view shows. `reread` fetches that again,
   * keeps the user's work, and gives the new status.
   */
  constructor(page, status, reread) {
    Object.assign(this, { page, status, reread });
    this.outcome = h("div.outcome");
  }

  /** Post a change. `then` runs once it is stored, just before the view is drawn afresh. */
  async save(route, body, { values, done = "Saved.", then, keepsPlace } = {}) {
    if (this.isBusy) return;
    if (this.status.locked) return void notify(this.status.locked, { seconds: 8 });
    const view = this.outcome.closest(".view"), focused = document.activeElement;
    const main = view.parentElement, { scrollTop } = main;
    this.isBusy = view.inert = true;
    addEventListener("keydown", ignoreKey, true);
    view.setAttribute("aria-busy", "true");
    fill(this.outcome);
    const waiting = notify(h("span.loading", "Saving, and checking the file…"));
    try {
      const answer = await this.page.send(route, { ...body, state: this.status.state }, values);
      if (answer.changed) throw new Changed();
      notify([h("strong", done), answer.warnings.map((text) => warning(text))], {
        seconds: answer.warnings.length ? Infinity : 8,
      });
      if (this.page.signal.aborted) return;
      this.page.unsaved = false;
      then?.();
      await this.page.reload();
      if (keepsPlace) whenDrawn(main, () => main.scrollTop = scrollTop);
    } catch (error) {
      waiting.remove();
      if (this.page.signal.aborted) notify(failure(error), { seconds: Infinity });
      fill(this.outcome, failure(error), error instanceof Changed && this.rereadButton());
      this.outcome.scrollIntoView({ block: "nearest" });
      return error;
    } finally {
      this.isBusy = view.inert = false;
      removeEventListener("keydown", ignoreKey, true);
      view.removeAttribute("aria-busy");
      focused?.focus();
    }
  }

  rereadButton() {
    return button("Read the file again", async () => {
      try {
        this.status = await this.reread();
        fill(this.outcome, warning("This is the file as it is now. Check your work, then save."));
      } catch (error) {
        fill(this.outcome, failure(error), this.rereadButton());
      }
    });
  }
}

/** What a key changed during a save would be lost when the view is drawn afresh. */
function ignoreKey(event) {
  event.stopPropagation();
  if (event.key === "s") event.preventDefault();
}

function whenDrawn(main, work, view = main.firstElementChild) {
  if (!view.isConnected) return;
  if (main.querySelector("[aria-busy]")) setTimeout(whenDrawn, 30, main, work, view);
  else work();
}

class Changed extends Error {
  message = "Somebody else has changed the file since this page read it. Nothing was saved, " +
    "and your work is still here.";
}

/** A message that outlasts the view. With `seconds`, it can be closed, and goes after so long. */
function notify(content, { seconds } = {}) {
  document.querySelector(".notice")?.remove();
  const notice = h("div.notice", { role: "status" }, h("div", content));
  if (seconds) notice.append(button("×", () => notice.remove(), "Close"));
  if (Number.isFinite(seconds)) setTimeout(() => notice.remove(), seconds * 1000);
  return document.body.appendChild(notice);
}

/** Call `actions[key]` for Ctrl or ⌘ with a letter; with Shift, the letter is a capital. */
export function onShortcuts(page, actions) {
  document.addEventListener("keydown", (event) => {
    if (!(event.ctrlKey || event.metaKey) || event.altKey) return;
    const key = event.shiftKey ? event.key.toUpperCase() : event.key.toLowerCase();
    const isTyping = key !== "s" && event.target.closest?.("input, textarea");
    if (isTyping || !Object.hasOwn(actions, key)) return;
    event.preventDefault();
    actions[key]();
  }, { signal: page.signal });
}

export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
