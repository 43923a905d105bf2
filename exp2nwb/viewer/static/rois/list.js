// The list of ROIs, where they are renamed and deleted; and ImageJ's files, in and out.

import { button, empty, failure, fill, h, warning } from "../dom.js";
import { whole } from "../format.js";
import { download } from "../saving.js";
import { colourOf, sent } from "./draft.js";

export function roiList(draft, [width, height], onleave, advice) {
  const list = h("ul.roi-list", { "aria-label": "ROIs" });
  const faults = h("div"), rows = new Map();
  const nothing = empty(
    "No ROIs yet",
    "Draw one on the image, or import a set from ImageJ.",
    advice,
  );

  function newRow(id) {
    const name = h("input", { type: "text", "aria-label": "Name", spellcheck: false });
    const stored = () => draft.rois.find((roi) => roi.id === id)?.name;
    name.onfocus = () => draft.choose(id);
    name.onchange = () => {
      try {
        if (name.value.trim() !== stored()) draft.rename(id, name.value.trim());
      } catch (error) {
        fill(faults, failure(error));
      }
      name.value = stored();
    };
    name.onkeydown = ({ key }) => {
      if (key === "Escape") name.value = stored();
      if (key === "Enter" || key === "Escape") onleave();
    };
    const area = h("span.muted"), swatch = h("span.swatch");
    const remove = button("×", () => draft.remove(id), "Delete");
    const onclick = (event) => event.target !== remove && draft.choose(id);
    return { element: h("li", { onclick }, swatch, name, area, remove), name, area, swatch };
  }

  function show() {
    fill(faults);
    const elements = draft.rois.map((roi) => {
      const row = rows.get(roi.id) ?? rows.set(roi.id, newRow(roi.id)).get(roi.id);
      if (row.roi !== roi) {
        const isInside = (x, i) => x >= 0 && x < width && roi.y[i] >= 0 && roi.y[i] < height;
        const inside = roi.x.filter(isInside).length, isCut = inside < roi.x.length;
        row.area.textContent = `${whole(inside)}${isCut ? ` of ${whole(roi.x.length)}` : ""} px`;
        row.area.className = isCut ? "caveat" : "muted";
        row.area.title = isCut ? "Only its pixels inside the image count." : "";
        row.swatch.style.background = colourOf(roi);
        [row.roi, row.name.value] = [roi, roi.name];
      }
      row.element.classList.toggle("picked", roi.id === draft.chosenId);
      return row.element;
    });
    // Moving a row would take the focus from its name.
    const isSame = elements.length === list.children.length &&
      elements.every((own, i) => own === list.children[i]);
    if (!isSame) fill(list, elements);
    nothing.hidden = elements.length > 0;
    const picked = list.querySelector(".picked");
    if (picked) {
      const lowest = picked.offsetTop + picked.offsetHeight - list.clientHeight;
      list.scrollTop = Math.min(Math.max(list.scrollTop, lowest), picked.offsetTop);
    }
  }

  draft.addEventListener("change", show);
  show();
  return {
    elements: [faults, nothing, list],
    rename: () => rows.get(draft.chosenId)?.name.select(),
  };
}

/** `attempt(work)` runs it, and shows what it returns or throws. */
export function imagejButtons(page, draft, attempt) {
  async function read(files) {
    const answers = [];
    for (const file of files) {
      if (file.size > 5e7) throw new Error(`${file.name}: it is too large for a set of ROIs.`);
      const bytes = new Uint8Array(await file.arrayBuffer());
      const content = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
      answers.push(await page.send("roi/import", { name: file.name, content }));
    }
    draft.add(answers.flatMap(({ rois }) => rois));
    return answers.flatMap(({ warnings }) => warnings.map((text) => warning(text)));
  }
  async function write() {
    const { zip } = await page.send("roi/export", { rois: draft.rois.map(sent) });
    download("RoiSet.zip", Uint8Array.from(atob(zip), (letter) => letter.charCodeAt(0)));
    return draft.rois.some(({ weight }) => weight) &&
      warning("ImageJ has no weights, so in RoiSet.zip all of an ROI's pixels count the same.");
  }
  const chooser = h("input", { type: "file", accept: ".zip,.roi", multiple: true, hidden: true });
  chooser.onchange = () => {
    const files = [...chooser.files];
    chooser.value = "";
    attempt(() => read(files));
  };
  const out = button("Export for ImageJ", () => attempt(write));
  const show = () => out.disabled = !draft.rois.length;
  draft.addEventListener("change", show);
  show();
  return h("div.tools", chooser, button("Import…", () => chooser.click()), out);
}
