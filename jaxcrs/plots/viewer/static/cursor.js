// The line at the foot of the page, with the values under the pointer.

import { converted, holds, indexOf, lieTogether, valueAt } from "./axes.js";
import { byId, rounded } from "./elements.js";
import { ask, catalogue } from "./server.js";

// The sections of a run whose values are always given, by name.
const ATTRIBUTES = [
  "coherence", "reliability", "angle", "vnmo", "eta", "kn", "dip", "azimuth", "v_fast", "v_slow", "slope", "velocity",
];
let last = null; // the section and the place that were last pointed at
let waiting = null;
let reading = false;

const placeOn = (one, section, place) => one.axes.map((axis, k) => converted(place[k], section.axes[k], axis));
const isIn = (section, place) => section.axes.every((axis, k) => holds(axis, place[k]));

async function describe(section, place, overlay) {
  if (!isIn(section, place)) return `${section.fullTitle} has no trace here.`;
  const attributes = catalogue.sections.filter((one) => one.source === section.source && ATTRIBUTES.includes(one.name));
  const read = [...new Set([section, ...(overlay ? [overlay] : []), ...attributes])].filter(
    (one) => lieTogether(one, section) && isIn(one, placeOn(one, section, place)),
  );
  const indices = (one) => placeOn(one, section, place).map((value, k) => indexOf(one.axes[k], value));
  const values = await ask("values", { wanted: read.map((one) => [one.id, indices(one)]) });
  // A run or a folder is named with the first of its values.
  const name = (one, k) => (one.group === read[k - 1]?.group ? one.title : one.fullTitle);
  const parts = [
    ...section.axes.map((axis, k) => `${axis.label} ${rounded(valueAt(axis, indices(section)[k]), 7)}`),
    ...read.map((one, k) => `${name(one, k)} ${values[k] === null ? "none" : rounded(values[k])} ${one.unit}`.trim()),
  ];
  if (section.firstTrace === undefined) return parts.join(" · ");
  byId("cursor").textContent ||= [...parts, "reading the headers…"].join(" · ");
  const trace = section.firstTrace + indices(section)[0];
  return parts.concat(await ask("headers", { source: section.source, trace }).catch((error) => error.message)).join(" · ");
}

/** Show the values at a place of a section, of any overlay, and of its run's attributes. One read is made at a time. */
export async function showValues(section, place, overlay) {
  [last, waiting] = [[section, place], [section, place, overlay]];
  while (waiting && !reading) {
    const next = waiting;
    [waiting, reading] = [null, true];
    byId("cursor").textContent = await describe(...next).catch((error) => error.message);
    reading = false;
  }
}

/** Read another section at the place that was last pointed at, if it lies on that ground. */
export function followWithValues(section, overlay) {
  if (last && lieTogether(section, last[0])) return showValues(section, placeOn(section, ...last), overlay);
  [last, byId("cursor").textContent] = [null, ""];
}
