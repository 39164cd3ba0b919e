// Evenly spaced axes, each {label, start, step, count}. All the plots whose axes have one label share its range.

export const valueAt = (axis, index) => axis.start + axis.step * index;
export const indexOf = (axis, value) => Math.round((value - axis.start) / axis.step);
export const nearestIndex = (axis, value) => Math.min(Math.max(indexOf(axis, value), 0), axis.count - 1);
export const valuesOf = (axis) => Array.from({ length: axis.count }, (_, index) => valueAt(axis, index));
export const extent = (axis) => [valueAt(axis, -0.5), valueAt(axis, axis.count - 0.5)];

/** The range on screen of each label that has been panned or zoomed. */
export const ranges = new Map();
export const rangeOf = (axis) => ranges.get(axis.label) ?? extent(axis);

/** The [first, last, step] of the indices that are on screen, with at most `pixels` of them. */
export function onScreen(axis, pixels) {
  const [low, high] = rangeOf(axis);
  const step = Math.max(Math.ceil((high - low) / axis.step / pixels), 1);
  const first = nearestIndex(axis, low - axis.step);
  // Starting at a multiple of the step keeps the same traces as the view is panned.
  return [first - (first % step), nearestIndex(axis, high + axis.step), step];
}

/** The axis of the indices in such a cut. */
export function cutOf(axis, [first, last, step]) {
  return { ...axis, start: valueAt(axis, first), step: axis.step * step, count: Math.floor((last - first) / step) + 1 };
}
