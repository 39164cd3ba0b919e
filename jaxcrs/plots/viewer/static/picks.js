// The velocities that have been picked on each source of gathers: [time, velocity] pairs by CMP number.

import { valueAt } from "./axes.js";
import { ask, catalogue, send } from "./server.js";

const opened = new Map();
const unsaved = new Set();
addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());

class Picks {
  constructor(source, saved) {
    Object.assign(this, { source, history: [] }, saved);
  }

  at(cmp) {
    return this.functions[cmp] ?? [];
  }

  /** The CMP numbers that have picks, in order. */
  get cmps() {
    return Object.keys(this.functions).map(Number).filter((cmp) => this.at(cmp).length).sort((a, b) => a - b);
  }

  #put(cmp, pairs) {
    this.functions[cmp] = pairs.toSorted((a, b) => a[0] - b[0]);
    this.message = this.cmps.length ? `Not saved: picks at CMP ${this.cmps.join(", ")}.` : "Not saved: no picks are left.";
    unsaved.add(this);
  }

  set(cmp, pairs) {
    if (String(pairs) === String(this.at(cmp))) return;
    this.history.push([cmp, this.at(cmp)]);
    this.#put(cmp, pairs);
  }

  /** Take back the last change. Returns its CMP number, if there was one. */
  undo() {
    const [cmp, pairs] = this.history.pop() ?? [];
    if (pairs) this.#put(cmp, pairs);
    return cmp;
  }

  async save() {
    try {
      Object.assign(this, await send("picks", { source: this.source, functions: this.functions, version: this.version }));
      unsaved.delete(this);
    } catch (error) {
      this.message = error.message;
    }
  }
}

/** A source's picks, which begin as those that were last saved. */
export async function picksOf(source) {
  if (!opened.has(source)) {
    const saved = await ask("picks", { source });
    if (!opened.has(source)) opened.set(source, new Picks(source, saved));
  }
  return opened.get(source);
}

/** Where a CMP lies along each axis across a run's sections. Those of a volume are counted from 1, inline by inline. */
export function placeOf(section, cmp) {
  const [inlines, crosslines] = section.axes;
  if (section.axes.length === 2) return [cmp];
  return [valueAt(inlines, Math.floor((cmp - 1) / crosslines.count)), valueAt(crosslines, (cmp - 1) % crosslines.count)];
}

/** The picks on the run that made a section, each as its place along all the axes. */
export async function pickedPlaces(section) {
  if ((catalogue.sources[section.source]?.stack ?? null) === null) return [];
  const picks = await picksOf(section.source);
  return picks.cmps.flatMap((cmp) => picks.at(cmp).map(([time]) => [...placeOf(section, cmp), time]));
}
