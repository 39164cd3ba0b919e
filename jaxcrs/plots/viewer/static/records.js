// Paging through the field records of one file or of many.

import { indexOf, rangeOf, setRange, valueAt } from "./axes.js";
import { byId } from "./elements.js";
import { ask, catalogue } from "./server.js";

/** Whether a section's traces are in a file's order, and so may be records. */
export const hasRecords = (section) => section.firstTrace !== undefined;

/**
 * Set the view to the record after the one that fills it, or with a `step` of -1 to the one before.
 * If none fills it, that is the record at its left edge. Returns the section that holds the record.
 */
export async function turnPage(section, step) {
  const [axis] = section.axes;
  const [low, high] = rangeOf(axis).map((end, k) => indexOf(axis, end + 0.5 - k));
  const around = (one, trace) => ask("record", { section: one.id, trace });
  let record = await around(section, Math.min(Math.max(low, 0), axis.count - 1));
  if (low >= record.first && high <= record.last) {
    const trace = step > 0 ? record.last + 1 : record.first - 1;
    const files = catalogue.sections.filter((one) => hasRecords(one) && one.source === section.source);
    const other = files[files.indexOf(section) + step];
    if (trace >= 0 && trace < axis.count) record = await around(section, trace);
    else if (other) [section, record] = [other, await around(other, step > 0 ? 0 : other.axes[0].count - 1)];
  }
  setRange(section.axes[0], [record.first - 0.5, record.last + 0.5].map((index) => valueAt(section.axes[0], index)));
  byId("record").value = record.number || "";
  return section;
}
