// The ROIs being worked on, and their history. An ROI is never changed, only replaced.

/** It sends `change`, also when another ROI is chosen. */
export class Draft extends EventTarget {
  #past = [];
  #future = [];
  #lastId = 0;

  constructor(rois) {
    super();
    this.rois = this.saved = rois.map((roi) => ({ ...roi, id: ++this.#lastId }));
    this.chosenId = this.rois[0]?.id;
  }

  get chosen() {
    return this.rois.find(({ id }) => id === this.chosenId);
  }

  get isChanged() {
    return this.rois !== this.saved;
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  get canRedo() {
    return this.#future.length > 0;
  }

  choose(id) {
    this.chosenId = id;
    this.dispatchEvent(new Event("change"));
  }

  chooseNext(by) {
    const at = this.rois.indexOf(this.chosen);
    this.choose(this.rois.at((at < 0 ? Math.min(by, 0) : at + by) % this.rois.length)?.id);
  }

  #become(rois, chosenId = this.chosenId) {
    this.#past.push([this.rois, this.chosenId]);
    this.#future = [];
    this.rois = rois;
    this.choose(chosenId);
  }

  #travel(from, to) {
    if (!from.length) return;
    to.push([this.rois, this.chosenId]);
    const [rois, id] = from.pop();
    this.rois = rois;
    this.choose(id);
  }

  undo() {
    this.#travel(this.#past, this.#future);
  }

  redo() {
    this.#travel(this.#future, this.#past);
  }

  /** One with no name gets the next number, and a name that is taken gets a suffix. */
  add(rois) {
    const names = new Set(this.rois.map(({ name }) => name));
    const named = rois.map((roi) => {
      let name = roi.name, number = roi.name ? 2 : names.size + 1;
      while (!name || names.has(name)) name = roi.name ? `${roi.name}-${number++}` : `${number++}`;
      names.add(name);
      return { ...roi, name, id: ++this.#lastId };
    });
    if (named.length) this.#become([...this.rois, ...named], named[0].id);
  }

  /** An ROI with the same pixels is chosen instead, so that a double click adds one cell. */
  addOnce(roi) {
    const twin = this.rois.find(({ x, y }) =>
      x.length === roi.x.length && `${x};${y}` === `${roi.x};${roi.y}`
    );
    if (twin) this.choose(twin.id);
    else this.add([roi]);
  }

  #replace(id, change) {
    this.#become(this.rois.map((roi) => roi.id === id ? { ...roi, ...change(roi) } : roi));
  }

  rename(id, name) {
    if (!name || this.rois.some((roi) => roi.name === name && roi.id !== id)) {
      throw new Error(name ? `Another ROI is called ${name}.` : "An ROI needs a name.");
    }
    this.#replace(id, () => ({ name }));
  }

  move(dx, dy) {
    if (!this.chosen || !(dx || dy)) return;
    const shifted = (points) => points.map(([x, y]) => [x + dx, y + dy]);
    this.#replace(this.chosenId, ({ x, y, points, rings }) => ({
      x: x.map((own) => own + dx),
      y: y.map((own) => own + dy),
      points: shifted(points),
      rings: rings.map(shifted),
    }));
  }

  remove(id = this.chosenId) {
    const rest = this.rois.filter((roi) => roi.id !== id);
    if (rest.length < this.rois.length) this.#become(rest);
  }
}

/** What the server needs of an ROI. */
export const sent = ({ name, x, y, weight, kind, points }) => ({
  name,
  x,
  y,
  weight,
  kind,
  points,
});

const BRIGHT = ["#ffd43b", "#4dd4f0", "#ff8787", "#8ce99a", "#e599f7", "#ffa94d"];
export const colourOf = ({ id }) => BRIGHT[(id - 1) % BRIGHT.length];
