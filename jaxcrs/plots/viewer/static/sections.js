// The plots of a section: one for a line, and an inline, a crossline and a slice for a volume.

import { cutOf, extent, indexOf, nearestIndex, onScreen, valueAt } from "./axes.js";
import { gained, usual } from "./colours.js";
import { byId, rounded } from "./elements.js";
import { Plot } from "./plot.js";
import { ask } from "./server.js";

// The axes across and down each plot, by the number of axes.
const PLANES = { 2: [[0, 1]], 3: [[1, 2], [0, 2], [1, 0]] };
const MOST_SLICE_BINS = 400; // along each side of a slice, which takes one read for every bin
const MARK = { color: "#ff8c00", width: 1, dash: "dot" };
const measuredLimits = new Map();

/** Where along each labelled axis the slices are, and the last click was. */
export const position = new Map();
/** The colour scale of each style of section. */
export const chosenScales = { ...usual };

export const positionOn = (axis) => position.get(axis.label) ?? valueAt(axis, Math.floor(axis.count / 2));
export const haveOneFrame = (a, b) => String(a.axes.map((axis) => axis.label)) === String(b.axes.map((axis) => axis.label));

async function colouring(section) {
  const amplitudes = section.style === "amplitude";
  const agc = amplitudes && byId("agc").checked;
  const key = `${section.scale} ${agc}`;
  if (!measuredLimits.has(key)) measuredLimits.set(key, await ask("limits", { section: section.scale, agc }));
  const limits = gained(measuredLimits.get(key), amplitudes ? byId("gain").value : 0);
  return { agc, limits, scale: chosenScales[section.style], unit: section.unit };
}

/** The part of a section that a plot has on screen. An `overlay` is left clear where it is not coherent. */
async function visible(section, plane, plot, overlay) {
  const [across, down] = plane;
  const byRows = across > down;
  const cuts = section.axes.map((axis, k) => {
    const pixels = plot.pixels[plane.indexOf(k)];
    if (pixels) return onScreen(axis, byRows ? Math.min(pixels, MOST_SLICE_BINS) : pixels);
    const index = nearestIndex(axis, positionOn(axis));
    return [index, index, 1];
  });
  const colours = await colouring(section);
  const values = await ask("window", { section: section.id, cuts, agc: colours.agc, coherent: overlay });
  const [x, y] = plane.map((k) => cutOf(section.axes[k], cuts[k]));
  return { ...colours, values, x, y, byRows, opacity: overlay ? Number(byId("opacity").value) : 1 };
}

function marks(x, y, volume) {
  const lines = [];
  if (volume || position.has(x.label)) lines.push({ x: [positionOn(x), positionOn(x)], y: extent(y), line: MARK });
  if (volume || position.has(y.label)) lines.push({ x: extent(x), y: [positionOn(y), positionOn(y)], line: MARK });
  return lines;
}

/**
 * The plots of whatever `shown()` gives: a section with this many `axes`, and any overlay.
 * The listeners get the section, and the pointer's place along each of its axes.
 */
export function sectionPlots(name, axes, shown, { onClick, onMove }) {
  return PLANES[axes].map((plane, number) => {
    async function draw(plot) {
      const [section, overlay] = shown();
      const layers = [section, ...(overlay && haveOneFrame(section, overlay) ? [overlay] : [])];
      const images = await Promise.all(layers.map((one, k) => visible(one, plane, plot, k > 0)));
      const [x, y] = plane.map((k) => section.axes[k]);
      const fixed = section.axes.filter((_, k) => !plane.includes(k));
      const cut = fixed.map((axis) => `${axis.label} ${rounded(valueAt(axis, nearestIndex(axis, positionOn(axis))), 7)}`);
      return { title: [...cut, section.fullTitle].join(": "), x, y, images, lines: marks(x, y, axes === 3) };
    }

    const atPointer = (listener) => (...pointer) => {
      const [section] = shown();
      const place = section.axes.map((axis, k) => (plane.includes(k) ? pointer[plane.indexOf(k)] : positionOn(axis)));
      const index = section.axes.map((axis, k) => indexOf(axis, place[k]));
      if (index.some((at, k) => at < 0 || at >= section.axes[k].count)) return;
      listener(section, index.map((at, k) => valueAt(section.axes[k], at)));
    };
    return new Plot(`${name}-${number}`, draw, { onClick: atPointer(onClick), onMove: atPointer(onMove) });
  });
}
