// The line at the foot of the page, with the values under the pointer.

import { indexOf } from "./axes.js";
import { byId, rounded } from "./elements.js";
import { haveOneFrame } from "./sections.js";
import { ask } from "./server.js";

// The sections of a run whose values are always given, by name.
const ATTRIBUTES = [
  "coherence", "reliability", "angle", "vnmo", "kn", "dip", "azimuth", "v_fast", "v_slow", "slope", "velocity",
];
let waiting = null;
let reading = false;

async function describe(section, place, others) {
  const indices = (one) => one.axes.map((axis, k) => indexOf(axis, place[k]));
  const holds = (one) => haveOneFrame(one, section) && indices(one).every((at, k) => at >= 0 && at < one.axes[k].count);
  const read = [...new Set([section, ...others])].filter(holds);
  const found = await ask("values", { wanted: read.map((one) => [one.id, indices(one)]) });
  return [
    ...section.axes.map((axis, k) => `${axis.label} ${rounded(place[k], 7)}`),
    ...Object.entries(found[0].words).map(([word, value]) => `${word} ${value}`),
    ...read.flatMap((one, k) => (found[k].value === null ? [] : `${one.title} ${rounded(found[k].value)} ${one.unit}`.trim())),
  ].join(" · ");
}

/** Show the values at a place of a section, of any overlay, and of the run's attributes. One read is made at a time. */
export async function showValues(section, place, overlay, sections) {
  const attributes = sections.filter((one) => one.source === section.source && ATTRIBUTES.includes(one.name));
  waiting = [section, place, overlay ? [overlay, ...attributes] : attributes];
  while (waiting && !reading) {
    const next = waiting;
    [waiting, reading] = [null, true];
    byId("cursor").textContent = await describe(...next).catch((error) => error.message);
    reading = false;
  }
}
