// Evenly spaced axes, each {label, start, step, count}.
//
// An axis across a survey has a `ground` too, and an `origin` and a `scale` that take its numbers to that ground's.
// All the plots whose axes have one label and one ground share a range and a position, in the ground's numbers.

export const valueAt = (axis, index) => axis.start + axis.step * index;
export const indexOf = (axis, value) => Math.round((value - axis.start) / axis.step);
export const holds = (axis, value) => indexOf(axis, value) >= 0 && indexOf(axis, value) < axis.count;
export const nearestIndex = (axis, value) => Math.min(Math.max(indexOf(axis, value), 0), axis.count - 1);
export const valuesOf = (axis) => Array.from({ length: axis.count }, (_, index) => valueAt(axis, index));
export const extent = (axis) => [valueAt(axis, -0.5), valueAt(axis, axis.count - 0.5)];

export const keyOf = (axis) => `${axis.label} ${axis.ground ?? ""}`;
const toGround = (axis, value) => (axis.origin ?? 0) + (axis.scale ?? 1) * value;
const fromGround = (axis, value) => (value - (axis.origin ?? 0)) / (axis.scale ?? 1);
/** The value on one axis that lies where this one does on another, of the same ground. */
export const converted = (value, from, to) => fromGround(to, toGround(from, value));
/** Whether two sections lie on the same ground, and both in time or both in depth. */
export const lieTogether = (a, b) => String(a.axes.map(keyOf)) === String(b.axes.map(keyOf));

const ranges = new Map(); // of the axes that have been panned or zoomed
export const rangeOf = (axis) => ranges.get(keyOf(axis))?.map((end) => fromGround(axis, end)) ?? extent(axis);
export const setRange = (axis, ends) => ranges.set(keyOf(axis), ends.map((end) => toGround(axis, end)));
export const forgetRange = (axis) => ranges.delete(keyOf(axis));
export const forgetRanges = () => ranges.clear();

const positions = new Map(); // where the slices are, and the last click was
export const hasPosition = (axis) => positions.has(keyOf(axis));
export const setPosition = (axis, value) => positions.set(keyOf(axis), toGround(axis, value));
export const positionOn = (axis) =>
  hasPosition(axis) ? fromGround(axis, positions.get(keyOf(axis))) : valueAt(axis, Math.floor(axis.count / 2));
/** The value of the trace or the sample that is nearest to the position. */
export const nearestOn = (axis) => valueAt(axis, nearestIndex(axis, positionOn(axis)));

/** The [first, last, step] of the indices within a range, with at most `pixels` of them. */
export function within(axis, [low, high], pixels) {
  const step = Math.max(Math.ceil((high - low) / axis.step / pixels), 1);
  const first = nearestIndex(axis, low - axis.step);
  // Starting at a multiple of the step keeps the same traces as the view is panned.
  return [first - (first % step), nearestIndex(axis, high + axis.step), step];
}

/** The axis of the indices in such a cut, in the numbers of the axis `base`. */
export function cutOf(axis, [first, last, step], base) {
  const [start, next] = [first, first + step].map((index) => converted(valueAt(axis, index), axis, base));
  return { ...base, start, step: next - start, count: Math.floor((last - first) / step) + 1 };
}
