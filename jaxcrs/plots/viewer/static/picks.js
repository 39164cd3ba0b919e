// The velocities that have been picked on each source of gathers: [time, velocity] pairs by CMP number.

import { ask, send } from "./server.js";

const opened = new Map();
const unsaved = new Set();
addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());

class Picks {
  constructor(source, saved) {
    Object.assign(this, { source }, saved);
  }

  at(cmp) {
    return this.functions[cmp] ?? [];
  }

  set(cmp, pairs) {
    this.functions[cmp] = pairs.toSorted((a, b) => a[0] - b[0]);
    const picked = Object.keys(this.functions).filter((number) => this.at(number).length);
    this.message = picked.length ? `Not saved: picks at CMP ${picked.join(", ")}.` : "";
    unsaved.add(this);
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
