// Saving the view as a picture: every plot in its place, with its title, axes and colour bars.

import { element } from "./elements.js";
import { plots } from "./plot.js";

const SCALE = 2; // the picture's pixels in one of the page's

async function loaded(address) {
  const image = element("img", { src: address });
  await image.decode();
  return image;
}

/** Copy the words and the colour bars of a caption to where they are on the page. */
function copyCaption(pen, caption) {
  for (const bar of caption.querySelectorAll("img")) {
    const box = bar.getBoundingClientRect();
    pen.drawImage(bar, box.x, box.y, box.width, box.height);
  }
  const [texts, range] = [document.createTreeWalker(caption, NodeFilter.SHOW_TEXT), document.createRange()];
  while (texts.nextNode()) {
    const text = texts.currentNode;
    pen.font = getComputedStyle(text.parentElement).font;
    for (const word of text.data.matchAll(/\S+/g)) {
      range.setStart(text, word.index);
      range.setEnd(text, word.index + word[0].length);
      const box = range.getBoundingClientRect();
      pen.fillText(word[0], box.x, box.y + box.height / 2);
    }
  }
}

export async function savePicture(name) {
  const shown = [...plots].filter((plot) => plot.picture && plot.area.clientWidth);
  const boxes = shown.map((plot) => plot.figure.getBoundingClientRect());
  if (!shown.length) return;
  const [left, top] = ["left", "top"].map((side) => Math.min(...boxes.map((box) => box[side])));
  const [right, bottom] = ["right", "bottom"].map((side) => Math.max(...boxes.map((box) => box[side])));
  const canvas = element("canvas", { width: SCALE * (right - left), height: SCALE * (bottom - top) });
  const pen = Object.assign(canvas.getContext("2d"), { fillStyle: "white", textBaseline: "middle" });
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.setTransform(SCALE, 0, 0, SCALE, -SCALE * left, -SCALE * top);
  pen.fillStyle = "black";
  for (const plot of shown) {
    const { x, y, width, height } = plot.area.getBoundingClientRect();
    pen.drawImage(await loaded(await Plotly.toImage(plot.area, { width, height, scale: SCALE })), x, y, width, height);
    copyCaption(pen, plot.caption);
  }
  element("a", { href: canvas.toDataURL(), download: `${name}.png` }).click();
}
