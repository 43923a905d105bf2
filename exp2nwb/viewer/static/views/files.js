// The files in a root folder.

import { placeAddress } from "../api.js";
import { card, empty, h } from "../dom.js";

export const filesView = {
  name: "sessions",
  title: "Sessions",
  whole: true,
  shown: (app) => app.root,
  render(host, { app }) {
    const link = (file) => h("li", h("a", { href: placeAddress({ file }) }, file));
    const list = app.files.length
      ? h("ul", app.files.map(link))
      : empty("No sessions", "This folder holds no NWB file and no folder of parts.");
    host.append(h("h1", app.name), card("Sessions", (body) => body.append(list)));
  },
};
