// One plot: images and lines on two axes, which plotly.js pans and zooms. The vertical axis grows downwards.

import { extent, forgetRanges, keyOf, rangeOf, setRange } from "./axes.js";
import { colourBar, painted } from "./colours.js";
import { element } from "./elements.js";
import { busy } from "./server.js";

const MARGIN = { l: 58, r: 10, t: 4, b: 38, autoexpand: false };
const CONFIG = { scrollZoom: true, doubleClick: false, displayModeBar: false, showTips: false };
const CLICK = 4; // pixels: a pointer that moves farther than this is dragging

/** All the plots on the page. */
export const plots = new Set();

export function refreshPlots() {
  for (const plot of plots) plot.refresh();
}

/** Show the whole of every axis again. */
export function resetView() {
  forgetRanges();
  refreshPlots();
}

/**
 * `draw(plot)` gives what to show, or a promise of it: {title, x, y, images, lines, ticks}. x and y are axes, images are
 * {values, x, y, limits, scale, unit, opacity, byRows}, and lines are plotly's scatter traces.
 */
export class Plot {
  constructor(id, draw, { onClick, onMove } = {}) {
    this.draw = draw;
    this.version = 0;
    this.caption = element("figcaption");
    this.area = element("div", { className: "plot" });
    this.message = element("div", { className: "message", role: "alert" });
    this.figure = element("figure", { id }, this.caption, this.area, this.message);
    this.area.onpointermove = (event) => this.#report(onMove, event);
    this.area.oncontextmenu = (event) => event.preventDefault();
    this.area.onpointerdown = (down) => {
      const release = (up) => Math.hypot(up.x - down.x, up.y - down.y) < CLICK && this.#report(onClick, down);
      addEventListener("pointerup", release, { once: true });
    };
    this.resizing = new ResizeObserver(() => this.refresh());
    this.resizing.observe(this.area);
    plots.add(this);
  }

  /** The width and the height of the picture. */
  get pixels() {
    const { clientWidth, clientHeight } = this.area;
    return [clientWidth - MARGIN.l - MARGIN.r, clientHeight - MARGIN.t - MARGIN.b].map((size) => Math.max(size, 1));
  }

  remove() {
    this.version++;
    this.resizing.disconnect();
    plots.delete(this);
    Plotly.purge(this.area);
    this.figure.remove();
  }

  /** Draw again. Of several calls that overlap, the last one wins. */
  refresh() {
    const version = ++this.version;
    if (!this.area.clientWidth) return;
    return busy(async () => {
      try {
        const picture = await this.draw(this);
        if (version === this.version) await this.#show(picture);
      } catch (error) {
        if (version === this.version) this.#fail(error);
      }
    });
  }

  #fail(error) {
    Plotly.purge(this.area);
    this.picture = null;
    this.caption.replaceChildren();
    this.message.textContent = error.message;
  }

  #report(listener, event) {
    if (!listener || !this.picture) return;
    const box = this.area.getBoundingClientRect();
    const shares = [event.x - box.x - MARGIN.l, event.y - box.y - MARGIN.t].map((at, k) => at / this.pixels[k]);
    if (shares.some((share) => share < 0 || share > 1)) return;
    const [x, y] = [this.picture.x, this.picture.y].map(rangeOf).map(([low, high], k) => low + shares[k] * (high - low));
    listener(x, y, event);
  }

  #moved() {
    const { x, y } = this.picture;
    setRange(x, this.area.layout.xaxis.range);
    setRange(y, this.area.layout.yaxis.range.toReversed());
    const linked = (axis) => keyOf(axis) === keyOf(x) || keyOf(axis) === keyOf(y);
    for (const plot of plots) if (!plot.picture || [plot.picture.x, plot.picture.y].some(linked)) plot.refresh();
  }

  async #show(picture) {
    const { title, x, y, images, lines = [], ticks = {} } = picture;
    const isNew = !this.picture;
    this.picture = picture;
    this.message.textContent = "";
    this.caption.replaceChildren(element("b", { title }, title), ...images.map(colourBar));
    const axis = (text, range) => ({ title: { text, standoff: 4 }, range, showgrid: false, zeroline: false, ticks: "outside" });
    const layout = {
      width: this.area.clientWidth,
      height: this.area.clientHeight,
      margin: MARGIN,
      font: { size: 11 },
      dragmode: "pan",
      hovermode: false,
      plot_bgcolor: "#e4e7ec",
      showlegend: lines.some((line) => line.name),
      legend: { x: 1, xanchor: "right", y: 0, yanchor: "bottom", bgcolor: "#ffffffcc", itemclick: false, itemdoubleclick: false },
      xaxis: { ...axis(x.label, [...rangeOf(x)]), exponentformat: "none", ...ticks },
      yaxis: axis(y.label, [...rangeOf(y)].reverse()),
      images: images.map(placed),
    };
    const traces = lines.map((line) => ({ mode: "lines", showlegend: Boolean(line.name), ...line }));
    await Plotly.react(this.area, traces, layout, CONFIG);
    if (isNew) this.area.on("plotly_relayout", () => this.#moved());
  }
}

function placed(image, layer) {
  const [[left, right], [top, bottom]] = [extent(image.x), extent(image.y)];
  const source = painted(image.values, image.x.count, image.y.count, image, image.byRows);
  const apart = 1e-6 * layer * image.x.step; // of images at exactly one place, plotly draws only the first
  const box = { xref: "x", yref: "y", x: left + apart, y: top, sizex: right - left, sizey: bottom - top };
  return { source, ...box, sizing: "stretch", layer: "below", opacity: image.opacity ?? 1 };
}
