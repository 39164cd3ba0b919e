// Turning values into pictures.

import { element, rounded } from "./elements.js";
import { ask } from "./server.js";

const SHARP = 1000; // a picture of fewer traces repeats them, so that the browser does not blur them together
export const { scales, usual } = await ask("colours");

/**
 * The address of an image of `columns` x `rows` values. NaN is left clear.
 * The values are listed column by column, or row by row if `byRows`.
 */
export function painted(values, columns, rows, { limits: [low, high], scale }, byRows = false) {
  const palette = scales[scale];
  const repeat = Math.max(Math.floor(SHARP / columns), 1);
  const image = new ImageData(columns * repeat, rows);
  const pixels = new Uint32Array(image.data.buffer);
  for (let x = 0; x < columns; x++) {
    for (let y = 0; y < rows; y++) {
      const value = values[byRows ? y * columns + x : x * rows + y];
      if (Number.isNaN(value)) continue;
      const at = 3 * Math.min(Math.max(Math.floor((256 * (value - low)) / (high - low)), 0), 255);
      const first = (y * columns + x) * repeat;
      pixels.fill((255 << 24) | (palette[at + 2] << 16) | (palette[at + 1] << 8) | palette[at], first, first + repeat);
    }
  }
  const canvas = element("canvas", { width: image.width, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas.toDataURL();
}

/** A small colour bar with its limits. */
export function colourBar({ limits, scale, unit = "" }) {
  const ramp = Float32Array.from({ length: 256 }, (_, index) => index);
  const image = element("img", { src: painted(ramp, 256, 1, { limits: [0, 256], scale }), alt: "to" });
  return element("span", { className: "bar" }, rounded(limits[0], 3), image, `${rounded(limits[1], 3)} ${unit}`);
}

/** The limits of a colour scale after a gain in decibels. Only amplitudes take it. */
export function gained(limits, decibels) {
  return limits.map((limit) => limit * 10 ** (-decibels / 20));
}
