// What a click shows: the supergather, the gather after moveout and the velocity spectrum; or in depth, an image gather.

import { forgetRange, holds, indexOf, nearestOn, positionOn, rangeOf, setPosition, valuesOf } from "./axes.js";
import { gained, usual } from "./colours.js";
import { byId, offer, rounded } from "./elements.js";
import { picksOf, placeOf } from "./picks.js";
import { Plot, refreshPlots } from "./plot.js";
import { chosenScales } from "./sections.js";
import { ask, busy, catalogue } from "./server.js";

const EVENT_COLOURS = ["#e8112d", "#0077ff", "#00a651", "#c800c8", "#ff8c00", "#00b7c3"];
const FOUND_COLOURS = ["#39ff14", "#ffe600"];
const PICK_REACH = 0.03; // a click replaces a pick within this share of the times on screen
const TICK_PIXELS = 60;
const [SUPERGATHER, OFFSET, VELOCITY] = ["CMP gathers, each by offset", "Offset (m)", "NMO velocity (m/s)"];

let clicked = null; // {section, source, place, time}, with the answers that have come for it
const plots = [];

/** A call's answer for the clicked place. It is asked for again only if its parameters have changed. */
function answer(name, parameters) {
  const key = JSON.stringify(parameters);
  if (clicked.answers[name]?.key !== key) clicked.answers[name] = { key, value: ask(name, parameters) };
  return clicked.answers[name].value;
}

/** A panel's title, with the name of the gathers if there are several sets. */
const named = (title) => (catalogue.sources.length > 1 ? `${title} (${catalogue.sources[clicked.source].title})` : title);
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

/** A picture that was `asked` for, whose place is written above the panels unless another has been clicked since. */
async function heading(asked, words) {
  const mine = clicked;
  const text = await asked.then(words, () => "These gathers cannot be shown.");
  if (mine === clicked) byId("place").textContent = text;
  return asked;
}

async function drawSupergather(plot) {
  const { source, place, time } = clicked;
  const asked = answer("supergather", { source, place, time, picks: await picksHere() });
  const picture = await heading(asked, ({ place, down }) => `${place}, ${down.label.toLowerCase()} ${rounded(time)}`);
  // An operator is solid on the traces that were stacked along it, and dotted on the others.
  const lines = picture.operators.flatMap(({ name, times, used }, k) => [
    { y: Array.from(times), line: { color: EVENT_COLOURS[k], width: 1, dash: "dot" } },
    { y: Array.from(times, (at, column) => (used[column] ? at : NaN)), name, line: { color: EVENT_COLOURS[k], width: 2 } },
  ]);
  const labels = picture.gathers.map(({ name, first, fold }) => [first + (fold - 1) / 2, name]);
  const title = `Supergather${picture.stride > 1 ? `, one CMP in ${picture.stride}` : ""}`;
  return tracesPlot(plot, named(title), SUPERGATHER, picture, labels, lines);
}

async function drawMoveout(plot) {
  const picture = await answer("moveout", { ...mixed(), picks: await picksHere() });
  return tracesPlot(plot, named(`Moved out by ${picture.by}`), OFFSET, picture, byOffset(picture));
}

async function drawSpectrum() {
  const [picture, picks] = await Promise.all([spectrum(), picksOf(clicked.source)]);
  const x = { ...picture.velocities, label: VELOCITY };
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
  byId("undo").disabled = !picks.history.length;
  byId("previous-pick").disabled = byId("next-pick").disabled = !picks.cmps.some((cmp) => cmp !== picture.cmp);
  const title = named(`Spectrum${picture.floating ? ", from the floating datum" : ""}`);
  return { title, x, y: picture.down, images: [image], lines };
}

async function drawImageGather(plot) {
  const [gathers, { place }] = [catalogue.sections[clicked.section.imageGathers], clicked];
  const words = () => (place.length > 1 ? `Inline ${place[0]}, crossline ${place[1]}` : `CMP ${place}`);
  const picture = await heading(answer("image-gather", { section: gathers.id, place }), words);
  const title = `Image gather of ${gathers.fullTitle}: events are flat where the velocity is right`;
  if (!picture.azimuths) return tracesPlot(plot, title, OFFSET, picture, byOffset(picture));
  const labels = byOffset(picture).map(([column, text]) => [column, `${text}/${Math.round(picture.azimuths[column])}°`]);
  return tracesPlot(plot, title, "Offset (m) / azimuth", picture, labels);
}

/** Replace the picks at the clicked place by what `change` makes of them and of the spectrum. */
function changePicks(change) {
  return busy(async () => {
    const [picks, picture] = await Promise.all([picksOf(clicked.source), spectrum().catch(() => null)]);
    if (picture) picks.set(picture.cmp, change(picks.at(picture.cmp), picture));
    refreshPlots();
  });
}

function pick(velocity, time, event) {
  changePicks((pairs, { down, velocities }) => {
    if (time < 0 || !holds(down, time) || !holds(velocities, velocity)) return pairs;
    const [top, bottom] = rangeOf(down);
    const others = pairs.filter(([at]) => Math.abs(at - time) > PICK_REACH * (bottom - top));
    const adds = !event.shiftKey && event.button === 0;
    return adds ? [...others, [Number(time.toPrecision(4)), Number(velocity.toPrecision(4))]] : others;
  });
}

function readSpectrum(velocity, time) {
  byId("cursor").textContent = `${VELOCITY} ${rounded(velocity)} · ${plots.at(-1).picture.y.label} ${rounded(time)}`;
}

/** Have these plots, and no others: "analysis", "image" or "none". */
function arrange(kind) {
  byId("analysis").hidden = false;
  byId("picking").hidden = byId("saved").hidden = kind !== "analysis";
  for (const label of [SUPERGATHER, OFFSET]) forgetRange({ label }); // another place has other traces
  if (plots.length === { analysis: 3, image: 1, none: 0 }[kind]) return;
  for (const plot of plots.splice(0)) plot.remove();
  if (kind === "image") plots.push(new Plot("image-gather", drawImageGather));
  if (kind === "analysis") {
    plots.push(new Plot("supergather", drawSupergather), new Plot("moveout", drawMoveout));
    plots.push(new Plot("spectrum", drawSpectrum, { onClick: pick, onMove: readSpectrum }));
  }
  byId("gathers").append(...plots.map((plot) => plot.figure));
}

/** Why a section has no gathers at the position, if it has none. */
function lack(section) {
  if (!section.axes.every((axis) => holds(axis, positionOn(axis)))) return "does not reach the place that was clicked";
  if (section.source !== undefined || (section.imageGathers !== undefined && section.axes[0].label !== "Trace")) return null;
  return "has no gathers here. To see them, open it with the run or the prestack image that it was made from";
}

/** Show the gathers that a section was made from: at the position, or else at a `cmp` that has picks. */
export function showGathers(section, cmp) {
  if (cmp === undefined && lack(section)) {
    clicked = null;
    byId("place").textContent = `${section.fullTitle} ${lack(section)}.`;
    return arrange("none");
  }
  const [across, time] = [section.axes.slice(0, -1).map(nearestOn), nearestOn(section.axes.at(-1))];
  const place = cmp ?? (section.firstTrace === undefined ? across : [section.firstTrace + indexOf(section.axes[0], across[0])]);
  clicked = { section, source: section.source, place, time, answers: {} };
  byId("place").textContent = "Reading the traces…";
  arrange(section.source === undefined ? "image" : "analysis");
  for (const plot of plots) plot.refresh();
}

/** Go to the CMP that `choose` gives from the picks and the present CMP, if it gives one. */
function goTo(choose) {
  if (clicked?.source === undefined) return;
  return busy(async () => {
    const { section, source } = clicked;
    const cmp = choose(await picksOf(source), (await spectrum().catch(() => null))?.cmp);
    if (cmp === undefined) return;
    if (section.firstTrace === undefined) placeOf(section, cmp).forEach((value, k) => setPosition(section.axes[k], value));
    showGathers(section, cmp);
    dispatchEvent(new Event("moved"));
  });
}

export const undoPick = () => goTo((picks) => picks.undo());
export const nextPick = () => goTo(({ cmps }, here) => cmps.find((cmp) => cmp > here) ?? cmps[0]);
export const previousPick = () => goTo(({ cmps }, here) => cmps.findLast((cmp) => cmp < here) ?? cmps.at(-1));

offer(byId("mix"), [["null", "enough CMPs"], [0, "this CMP only"], ...[1, 2, 3, 4].map((bins) => [bins, `${bins} each side`])]);
byId("mix").onchange = refreshPlots;
byId("suggest").onclick = () => changePicks((_, picture) => picture.suggested);
byId("clear").onclick = () => changePicks(() => []);
byId("undo").onclick = undoPick;
byId("next-pick").onclick = nextPick;
byId("previous-pick").onclick = previousPick;
byId("save").onclick = () => busy(async () => (await picksOf(clicked.source)).save().then(refreshPlots));
byId("close").onclick = () => (byId("analysis").hidden = true);
