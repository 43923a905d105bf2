// Everything that the page can show. To add to it, write a module and list it here.
//
// A view fills the main area. It is {name, title, render(host, page)}; with no title it has no
// tab. It may have `shown(app)`; `keys`, pairs of keys and what they do, for the help; and
// `whole: true` if it is about the root folder and needs no open file.
//
// A panel is a card on an object's page: {title, fits(object, page), render(host, object, page)}.
//
// `render` may be async, and what it throws is shown in its place. `page` has:
//   app                  {name, root, edit, files}
//   file, session        the open file's name within the root ("" if there is no root), its facts
//   place                the settings in the address; see go, keep and placeAddress in api.js
//   signal               aborted when the user leaves; give it to every listener
//   ask(route, values)   GET /api/route for the open file
//   send(route, body, values)   POST
//   panels               the list below
//   reload()             after a save: read the file again and redraw
// A view with unsaved work sets `page.unsaved = true`, and the user is asked before leaving it.

import { eventsPanel } from "./plots/events.js";
import { imagePanel, meanPanel, moviePanel } from "./plots/movie.js";
import { matrixPanel, pathPanel, probePanel, roiPanel } from "./plots/places.js";
import { rasterPanel, waveformPanel } from "./plots/spikes.js";
import { tracePanel } from "./plots/trace.js";
import { metadataView } from "./views/metadata.js";
import { objectView, tablePanel } from "./views/object.js";
import { overview } from "./views/overview.js";
import { resultsView } from "./views/results.js";
import { roisView } from "./views/rois.js";
import { sessionsView } from "./views/sessions.js";
import { trialView } from "./views/trial.js";

export const VIEWS = [
  sessionsView,
  overview,
  trialView,
  roisView,
  resultsView,
  metadataView,
  objectView,
];

export const PANELS = [
  tracePanel,
  pathPanel,
  moviePanel,
  meanPanel,
  imagePanel,
  matrixPanel,
  rasterPanel,
  waveformPanel,
  eventsPanel,
  probePanel,
  roiPanel,
  tablePanel,
];

export const HOOKS = {};
