// The page: the list of sections, the controls and the keys.

import { nearestIndex, rangeOf, ranges, valueAt } from "./axes.js";
import { scales } from "./colours.js";
import { showValues } from "./cursor.js";
import { byId, element, offer, rounded } from "./elements.js";
import { refreshGathers, showGathers } from "./gathers.js";
import { resetView } from "./plot.js";
import { chosenScales, haveOneFrame, position, positionOn, sectionPlots } from "./sections.js";
import { ask } from "./server.js";

const { title, sections, notes } = await ask("catalogue");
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
      position.set(axis.label, valueAt(axis, input.valueAsNumber));
      output.value = rounded(positionOn(axis), 7);
      refresh();
    };
    return element("label", {}, axis.label, input, output);
  });
  byId("sliders").replaceChildren(...sliders);
}

function onClick(section, place) {
  section.axes.forEach((axis, k) => position.set(axis.label, place[k]));
  makeSliders();
  showGathers(section, place);
  refresh();
}

/** Make the plots anew, if the current section and the one beside it need others than those on the page. */
function arrange() {
  const shown = [() => current, () => chosen("beside")].filter((section) => section());
  const axes = shown.map((section) => section().axes.length);
  if (String(axes) === arrangement) return;
  arrangement = String(axes);
  const onMove = (section, place) => showValues(section, place, chosen("overlay"), sections);
  for (const plot of plots) plot.remove();
  plots = shown.flatMap((section, k) =>
    sectionPlots(k ? "beside" : "section", axes[k], () => [section(), chosen("overlay")], { onClick, onMove }),
  );
  byId("sections").style.gridTemplateColumns = `repeat(${Math.min(plots.length, 3)}, minmax(0, 1fr))`;
  byId("sections").append(...plots.map((plot) => plot.figure));
}

function refresh() {
  byId("decibels").value = `${byId("gain").value} dB`;
  for (const plot of plots) plot.refresh();
}

function show(section) {
  current = section;
  for (const one of sections) one.button.ariaCurrent = one === section;
  const choices = (some) => [["", "none"], ...some.map((one) => [one.id, one.fullTitle])];
  offer(byId("overlay"), choices(sections.filter((one) => one.style !== "amplitude" && haveOneFrame(one, section))));
  offer(byId("beside"), choices(sections));
  byId("colours").value = chosenScales[section.style];
  byId("depth").parentElement.hidden = !section.mayBeDepth;
  byId("depth").checked = Boolean(section.inTime);
  makeSliders();
  arrange();
  refresh();
}

/** Go to the next ticked section on the same axes. The view stays, even if that section covers more or less. */
function flip(step) {
  const ring = sections.filter((one) => one === current || (one.tick.checked && haveOneFrame(one, current)));
  for (const axis of current.axes) ranges.set(axis.label, rangeOf(axis));
  show(ring.at((ring.indexOf(current) + step) % ring.length));
}

/** Another program's depth section has millimetres where a time section has microseconds. */
function switchDepth() {
  const down = current.axes.pop();
  current.axes.push(current.inTime ?? { ...down, label: "Depth (m)", start: 1e3 * down.start, step: 1e3 * down.step });
  current.inTime = current.inTime ? null : down;
  show(current);
}

function refreshAll() {
  refresh();
  refreshGathers();
}

function changeGain(steps) {
  byId("gain").stepUp(steps);
  refreshAll();
}

const KEYS = {
  f: () => flip(1),
  F: () => flip(-1),
  r: resetView,
  "+": () => changeGain(1),
  "=": () => changeGain(1),
  "-": () => changeGain(-1),
};
addEventListener("keydown", (event) => {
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

document.title = `${title} · jaxcrs`;
byId("title").textContent = title;
byId("notes").hidden = !notes.length;
byId("notes").append(...notes.map((note) => element("p", {}, note)));
listSections();
show(current);
