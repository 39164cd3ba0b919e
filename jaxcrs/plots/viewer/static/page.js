// The page: the list of sections, the controls and the keys.

import { lieTogether, nearestIndex, nearestOn, positionOn, rangeOf, setPosition, setRange, valueAt } from "./axes.js";
import { scales } from "./colours.js";
import { followWithValues, showValues } from "./cursor.js";
import { byId, element, offer, rounded } from "./elements.js";
import { nextPick, previousPick, showGathers, undoPick } from "./gathers.js";
import { savePicture } from "./picture.js";
import { refreshPlots, resetView } from "./plot.js";
import { hasRecords, turnPage } from "./records.js";
import { chosenScales, sectionPlots } from "./sections.js";
import { busy, catalogue } from "./server.js";

const { title, sections, notes } = catalogue;
const groups = Map.groupBy(sections, (section) => section.group);
const chosen = (id) => sections[byId(id).value];
let current = sections.find((section) => section.main) ?? sections[0];
let plots = [];
let arrangement = "";

function listSections() {
  for (const [group, members] of groups) {
    for (const section of members) {
      section.fullTitle = groups.size > 1 && group ? `${section.title} (${group})` : section.title;
      section.tick = element("input", { type: "checkbox", checked: section.main, ariaLabel: `Flip to ${section.fullTitle}` });
      section.button = element("button", { onclick: () => show(section) }, section.title);
    }
    const entries = (main) =>
      members.filter((one) => one.main === main).map((one) => element("div", { className: "entry" }, one.tick, one.button));
    const more = element("details", { hidden: !entries(false).length }, element("summary", {}, "More"), ...entries(false));
    byId("list").append(element("h2", {}, group), ...entries(true), more);
  }
}

function makeSliders() {
  const sliders = (current.axes.length === 3 ? current.axes : []).map((axis) => {
    const input = element("input", { type: "range", max: axis.count - 1 });
    const output = element("output");
    input.value = nearestIndex(axis, positionOn(axis));
    output.value = rounded(valueAt(axis, input.valueAsNumber), 7);
    input.oninput = () => {
      setPosition(axis, valueAt(axis, input.valueAsNumber));
      output.value = rounded(nearestOn(axis), 7);
      refresh();
    };
    return element("label", {}, axis.label, input, output);
  });
  byId("sliders").replaceChildren(...sliders);
}

function onClick(section, place) {
  section.axes.forEach((axis, k) => setPosition(axis, place[k]));
  makeSliders();
  showGathers(section);
  refresh();
}

/** Make the plots anew, if the current section and the one beside it need others than those on the page. */
function arrange() {
  const shown = [() => current, () => chosen("beside")].filter((section) => section());
  const axes = shown.map((section) => section().axes.length);
  if (String(axes) === arrangement) return;
  arrangement = String(axes);
  const onMove = (section, place) => showValues(section, place, chosen("overlay"));
  for (const plot of plots) plot.remove();
  plots = shown.flatMap((section, k) =>
    sectionPlots(k ? "beside" : "section", axes[k], () => [section(), chosen("overlay")], { onClick, onMove }),
  );
  byId("sections").style.gridTemplateColumns = `repeat(${Math.min(plots.length, 3)}, minmax(0, 1fr))`;
  byId("sections").className = plots.length > 2 ? "narrow" : "";
  byId("sections").append(...plots.map((plot) => plot.figure));
}

function refresh() {
  for (const plot of plots) plot.refresh();
}

/** Offer the overlays of a section. If the last one was an attribute of a run, the section's own run's replaces it. */
function offerOverlays(section, choices) {
  const [last, overlays] = [chosen("overlay"), sections.filter((one) => one.style !== "amplitude" && lieTogether(one, section))];
  offer(byId("overlay"), choices(overlays));
  const own = last && section.source !== undefined && overlays.find((one) => one.name === last.name && one.source === section.source);
  if (own) byId("overlay").value = own.id;
}

function show(section) {
  const before = current;
  current = section;
  for (const one of sections) one.button.ariaCurrent = one === section;
  const choices = (some) => [["", "none"], ...some.map((one) => [one.id, one.fullTitle])];
  offerOverlays(section, choices);
  offer(byId("beside"), choices(sections));
  byId("colours").value = chosenScales[section.style];
  byId("depth").parentElement.hidden = !section.mayBeDepth;
  byId("depth").checked = Boolean(section.inTime);
  byId("paging").hidden = !hasRecords(section);
  makeSliders();
  arrange();
  refresh();
  if (section === before) return;
  followWithValues(section, chosen("overlay"));
  // The gathers are those of the same place, so on other ground there are none to show.
  byId("analysis").hidden ||= !lieTogether(section, before);
  if (!byId("analysis").hidden) showGathers(section);
}

/** Go to the next ticked section on the same ground. The view stays, even if that section covers more or less. */
function flip(step) {
  const ring = sections.filter((one) => one === current || (one.tick.checked && lieTogether(one, current)));
  if (ring.length < 2) {
    byId("cursor").textContent = "No other ticked section lies on this ground, with an axis of the same kind.";
    return;
  }
  for (const axis of current.axes) setRange(axis, rangeOf(axis));
  show(ring.at((ring.indexOf(current) + step) % ring.length));
}

const page = (step) => hasRecords(current) && busy(async () => show(await turnPage(current, step)));

/** Another program's depth section has millimetres where a time section has microseconds. */
function switchDepth() {
  const down = current.axes.pop();
  current.axes.push(current.inTime ?? { ...down, label: "Depth (m)", start: 1e3 * down.start, step: 1e3 * down.step });
  current.inTime = current.inTime ? null : down;
  show(current);
}

function refreshAll() {
  byId("decibels").value = `${byId("gain").value} dB`;
  refreshPlots();
}

function changeGain(steps) {
  byId("gain").stepUp(steps);
  refreshAll();
}

const KEYS = {
  f: () => flip(1),
  F: () => flip(-1),
  r: resetView,
  n: nextPick,
  p: previousPick,
  u: undoPick,
  PageDown: () => page(1),
  PageUp: () => page(-1),
  "+": () => changeGain(1),
  "=": () => changeGain(1),
  "-": () => changeGain(-1),
};
addEventListener("keydown", (event) => {
  if ((event.ctrlKey || event.metaKey) && event.key === "z") return undoPick();
  if (event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(KEYS, event.key)) return;
  event.preventDefault(); // a drop-down list that has the focus would take the letter as a choice
  KEYS[event.key]();
});
offer(byId("colours"), Object.keys(scales).map((name) => [name, name]));
byId("colours").onchange = () => {
  chosenScales[current.style] = byId("colours").value;
  refreshAll();
};
byId("gain").oninput = refreshAll;
byId("agc").onchange = byId("overlay").onchange = byId("opacity").oninput = refresh;
byId("beside").onchange = () => show(current);
byId("depth").onchange = switchDepth;
byId("next-record").onclick = () => page(1);
byId("previous-record").onclick = () => page(-1);
byId("picture").onclick = () => busy(() => savePicture(current.name.replace(/\.\w+$/, "")));
addEventListener("moved", () => show(current));

document.title = `${title} · jaxcrs`;
byId("title").textContent = title;
byId("notes").hidden = !notes.length;
byId("notes").append(...notes.map((note) => element("p", {}, note)));
listSections();
show(current);
refreshAll();
