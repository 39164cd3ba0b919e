// The plots of a section: one for a line, and an inline, a crossline and a slice for a volume.

import {
  converted, cutOf, extent, hasPosition, holds, indexOf, lieTogether, nearestOn, positionOn, rangeOf, valueAt, within,
} from "./axes.js";
import { gained, usual } from "./colours.js";
import { byId, rounded } from "./elements.js";
import { pickedPlaces } from "./picks.js";
import { Plot } from "./plot.js";
import { ask } from "./server.js";

// The axes across and down each plot, by the number of axes.
const PLANES = { 2: [[0, 1]], 3: [[1, 2], [0, 2], [1, 0]] };
const MOST_SLICE_BINS = 400; // along each side of a slice, which takes one read for every bin
const MARK = { color: "#ff8c00", width: 1, dash: "dot" };
const PICK = { symbol: "diamond", size: 8, color: "#ffe600", line: { color: "black", width: 1 } };
const measuredLimits = new Map();

/** The colour scale of each style of section. */
export const chosenScales = { ...usual };

async function colouring(section) {
  const amplitudes = section.style === "amplitude";
  const agc = amplitudes && byId("agc").checked;
  const key = `${section.scale} ${agc}`;
  if (!measuredLimits.has(key)) measuredLimits.set(key, await ask("limits", { section: section.scale, agc }));
  const limits = gained(measuredLimits.get(key), amplitudes ? byId("gain").value : 0);
  return { agc, limits, scale: chosenScales[section.style], unit: section.unit };
}

/**
 * The part of a `layer` that a plot of the section `base` has on screen, or null if there is none.
 * An overlay is left clear where it is not coherent.
 */
async function visible(layer, base, plane, plot, overlay) {
  const byRows = plane[0] > plane[1];
  const cuts = layer.axes.map((axis, k) => {
    const own = (value) => converted(value, base.axes[k], axis);
    if (!plane.includes(k)) {
      const value = own(nearestOn(base.axes[k]));
      return holds(axis, value) ? [indexOf(axis, value), indexOf(axis, value), 1] : null;
    }
    const [[low, high], pixels] = [rangeOf(base.axes[k]).map(own), plot.pixels[plane.indexOf(k)]];
    if (high < extent(axis)[0] || low > extent(axis)[1]) return null;
    return within(axis, [low, high], byRows ? Math.min(pixels, MOST_SLICE_BINS) : pixels);
  });
  if (cuts.includes(null)) return null;
  const colours = await colouring(layer);
  const picture = await ask("window", { section: layer.id, cuts, agc: colours.agc, coherent: overlay });
  const [x, y] = plane.map((k) => cutOf(layer.axes[k], cuts[k], base.axes[k]));
  return { ...colours, ...picture, x, y, byRows, opacity: overlay ? Number(byId("opacity").value) : 1 };
}

/** Lines at the slices or the last click, and marks at the picks. A slice has those of all times. */
async function marks(section, plane) {
  const [[x, y], volume, lines] = [plane.map((k) => section.axes[k]), section.axes.length === 3, []];
  const at = (axis) => Array(2).fill(volume ? nearestOn(axis) : positionOn(axis));
  if (volume || hasPosition(x)) lines.push({ x: at(x), y: extent(y), line: MARK });
  if (volume || hasPosition(y)) lines.push({ x: extent(x), y: at(y), line: MARK });
  const across = section.axes.slice(0, -1);
  const picks = (await pickedPlaces(section)).filter((place) =>
    across.every((axis, k) => plane.includes(k) || place[k] === nearestOn(axis)),
  );
  const along = (k) => picks.map((place) => place[k]);
  return picks.length ? [...lines, { x: along(plane[0]), y: along(plane[1]), mode: "markers", marker: PICK, name: "Picks" }] : lines;
}

/**
 * The plots of whatever `shown()` gives: a section with this many `axes`, and any overlay.
 * The listeners get the section, and the pointer's place along each of its axes.
 */
export function sectionPlots(name, axes, shown, { onClick, onMove }) {
  return PLANES[axes].map((plane, number) => {
    async function draw(plot) {
      const [section, overlay] = shown();
      const layers = [section, ...(overlay && lieTogether(section, overlay) ? [overlay] : [])];
      const [image, over] = await Promise.all(layers.map((one, k) => visible(one, section, plane, plot, k > 0)));
      if (!image) throw new Error(`${section.fullTitle} lies outside this view. R shows all of it.`);
      const fixed = section.axes.filter((_, k) => !plane.includes(k));
      const title = [
        [...fixed.map((axis) => `${axis.label} ${rounded(nearestOn(axis), 7)}`), section.fullTitle].join(": "),
        ...(overlay ? [over ? `under ${overlay.fullTitle}` : `where ${overlay.fullTitle} does not reach`] : []),
        ...(image.thinned ? [image.thinned] : []),
      ].join(", ");
      const [x, y] = plane.map((k) => section.axes[k]);
      return { title, x, y, images: over ? [image, over] : [image], lines: await marks(section, plane) };
    }

    const atPointer = (listener) => (...pointer) => {
      const [section] = shown();
      const place = section.axes.map((axis, k) => (plane.includes(k) ? pointer[plane.indexOf(k)] : nearestOn(axis)));
      if (section.axes.every((axis, k) => holds(axis, place[k]))) {
        listener(section, section.axes.map((axis, k) => valueAt(axis, indexOf(axis, place[k]))));
      }
    };
    return new Plot(`${name}-${number}`, draw, { onClick: atPointer(onClick), onMove: atPointer(onMove) });
  });
}
