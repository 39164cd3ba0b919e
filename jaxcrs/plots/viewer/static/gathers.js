// What a click shows: the supergather, the gather after moveout and the velocity spectrum; or in depth, an image gather.

import { indexOf, rangeOf, ranges, valuesOf } from "./axes.js";
import { gained, usual } from "./colours.js";
import { byId, offer, rounded } from "./elements.js";
import { picksOf } from "./picks.js";
import { Plot } from "./plot.js";
import { chosenScales } from "./sections.js";
import { ask, busy } from "./server.js";

const EVENT_COLOURS = ["#e8112d", "#0077ff", "#00a651", "#c800c8", "#ff8c00", "#00b7c3"];
const FOUND_COLOURS = ["#39ff14", "#ffe600"];
const PICK_REACH = 0.03; // a click replaces a pick within this share of the times on screen
const TICK_PIXELS = 60;
const [SUPERGATHER, OFFSET] = ["CMP gathers, each by offset", "Offset (m)"];

let clicked = null; // {source, place, time}, or {imageGathers, place}, with the answers that have come for it
let plots = [];

/** A call's answer for the clicked place. It is asked for again only if its parameters have changed. */
function answer(name, parameters) {
  const key = JSON.stringify(parameters);
  if (clicked.answers[name]?.key !== key) clicked.answers[name] = { key, value: ask(name, parameters) };
  return clicked.answers[name].value;
}

const mixed = () => ({ source: clicked.source, place: clicked.place, mix: JSON.parse(byId("mix").value) });
const spectrum = () => answer("spectrum", mixed());

/** The picks at the clicked place. There are none on stacked traces, which have no spectrum. */
async function picksHere() {
  const [picks, picture] = await Promise.all([picksOf(clicked.source), spectrum().catch(() => null)]);
  return picture ? picks.at(picture.cmp) : [];
}

/** A plot of traces side by side, on an axis that counts them. `labels` are [column, text] pairs. */
function tracesPlot(plot, title, label, picture, labels, lines = []) {
  const x = { label, start: 0, step: 1, count: picture.values.shape[0] };
  const limits = gained(picture.limits, byId("gain").value);
  const [low, high] = rangeOf(x);
  const seen = labels.filter(([column]) => column >= low && column <= high);
  const some = seen.filter((_, k) => k % Math.ceil((seen.length * TICK_PIXELS) / plot.pixels[0]) === 0);
  const ticks = { tickangle: 0, tickvals: some.map(([column]) => column), ticktext: some.map(([, text]) => text) };
  const image = { values: picture.values, x, y: picture.down, limits, scale: chosenScales.amplitude };
  return { title, x, y: picture.down, images: [image], lines, ticks };
}

const byOffset = (picture) => Array.from(picture.offsets, (offset, column) => [column, rounded(offset, 3)]);

async function drawSupergather(plot) {
  const { source, place, time } = clicked;
  const picture = await answer("supergather", { source, place, time, picks: await picksHere() });
  byId("place").textContent = `${picture.place}, ${picture.down.label.toLowerCase()} ${rounded(time)}`;
  // An operator is solid on the traces that were stacked along it, and dotted on the others.
  const lines = picture.operators.flatMap(({ name, times, used }, k) => [
    { y: Array.from(times), line: { color: EVENT_COLOURS[k], width: 1, dash: "dot" } },
    { y: Array.from(times, (at, column) => (used[column] ? at : NaN)), name, line: { color: EVENT_COLOURS[k], width: 2 } },
  ]);
  const labels = picture.gathers.map(({ name, first, fold }) => [first + (fold - 1) / 2, name]);
  const title = `Supergather${picture.stride > 1 ? `, one CMP in ${picture.stride}` : ""}`;
  return tracesPlot(plot, title, SUPERGATHER, picture, labels, lines);
}

async function drawMoveout(plot) {
  const picture = await answer("moveout", { ...mixed(), picks: await picksHere() });
  return tracesPlot(plot, `Moved out by ${picture.by}`, OFFSET, picture, byOffset(picture));
}

async function drawSpectrum() {
  const [picture, picks] = await Promise.all([spectrum(), picksOf(clicked.source)]);
  const x = { ...picture.velocities, label: "NMO velocity (m/s)" };
  const [times, own] = [valuesOf(picture.down), picks.at(picture.cmp)];
  const curve = (values, more) => ({ x: Array.from(values), y: times, ...more });
  const lines = [
    ...picture.corridor.map((edge, k) => curve(edge, { name: k ? "" : "Corridor", line: { color: "cyan", width: 1.5 } })),
    ...Object.entries(picture.found).map(([name, values], k) => curve(values, { name, line: { color: FOUND_COLOURS[k] } })),
    {
      x: own.map(([, velocity]) => velocity),
      y: own.map(([time]) => time),
      name: "Picks",
      mode: "lines+markers",
      line: { color: "white", width: 1.5 },
      marker: { size: 9, line: { color: "black", width: 1 } },
    },
  ];
  byId("saved").textContent = picks.message || "Click in the spectrum to pick. Shift-click removes a pick.";
  byId("saved").title = picks.message;
  byId("suggest").disabled = !picture.suggested.length;
  const image = { values: picture.values, x, y: picture.down, limits: picture.limits, scale: usual.positive };
  return { title: `Spectrum${picture.floating ? ", from the floating datum" : ""}`, x, y: picture.down, images: [image], lines };
}

async function drawImageGather(plot) {
  const picture = await answer("image-gather", { section: clicked.imageGathers, place: clicked.place });
  byId("place").textContent = clicked.place.length > 1 ? `Inline ${clicked.place[0]}, crossline ${clicked.place[1]}` : `CMP ${clicked.place}`;
  return tracesPlot(plot, "Image gather: events are flat where the velocity is right", OFFSET, picture, byOffset(picture));
}

/** Replace the picks at the clicked place by what `change` makes of them and of the spectrum. */
function changePicks(change) {
  return busy(async () => {
    const [picks, picture] = await Promise.all([picksOf(clicked.source), spectrum().catch(() => null)]);
    if (picture) picks.set(picture.cmp, change(picks.at(picture.cmp), picture));
    refreshGathers();
  });
}

function pick(velocity, time, event) {
  changePicks((pairs, { down }) => {
    const [top, bottom] = rangeOf(down);
    const others = pairs.filter(([at]) => Math.abs(at - time) > PICK_REACH * (bottom - top));
    const adds = !event.shiftKey && event.button === 0 && time >= 0 && indexOf(down, time) < down.count;
    return adds ? [...others, [Number(time.toPrecision(4)), Number(velocity.toPrecision(4))]] : others;
  });
}

export function refreshGathers() {
  for (const plot of plots) plot.refresh();
}

/** Show the gathers at a place: a value along each of a section's axes. */
export function showGathers(section, place) {
  const inFileOrder = section.axes[0].label === "Trace";
  const migrated = section.imageGathers !== undefined && !inFileOrder;
  if (!migrated && section.source === undefined) return;
  const across = inFileOrder ? [section.firstTrace + indexOf(section.axes[0], place[0])] : place.slice(0, -1);
  clicked = { source: section.source, imageGathers: section.imageGathers, place: across, time: place.at(-1), answers: {} };
  byId("analysis").hidden = false;
  byId("picking").hidden = byId("saved").hidden = migrated;
  byId("place").textContent = "Reading the traces…";
  for (const label of [SUPERGATHER, OFFSET]) ranges.delete(label); // another place has other traces
  if (plots.length !== (migrated ? 1 : 3)) {
    for (const plot of plots) plot.remove();
    plots = migrated
      ? [new Plot("image-gather", drawImageGather)]
      : [new Plot("supergather", drawSupergather), new Plot("moveout", drawMoveout), new Plot("spectrum", drawSpectrum, { onClick: pick })];
    byId("gathers").append(...plots.map((plot) => plot.figure));
  }
  refreshGathers();
}

offer(byId("mix"), [["null", "enough CMPs"], [0, "this CMP only"], ...[1, 2, 3, 4].map((bins) => [bins, `${bins} each side`])]);
byId("mix").onchange = refreshGathers;
byId("suggest").onclick = () => changePicks((_, picture) => picture.suggested);
byId("clear").onclick = () => changePicks(() => []);
byId("save").onclick = () => busy(async () => (await picksOf(clicked.source)).save().then(refreshGathers));
byId("close").onclick = () => (byId("analysis").hidden = true);
