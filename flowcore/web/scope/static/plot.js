// One plot: uPlot with a scale that the user controls, a legend, shaded gaps and event marks.

import { button, clock, element, number, swatch, write } from "./text.js";

export const COLOURS = ["#1f66a8", "#c8442b", "#1b8a6b", "#9b59a6", "#b8860b", "#55626e"];
const FONT = "11px system-ui, Helvetica, Arial, sans-serif";
const AXIS = { stroke: "#55626e", font: FONT, grid: { stroke: "#edf0f3", width: 1 }, ticks: { show: false }, gap: 4 };
const STEPS_S = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
const MARK_ROWS = 3;
const LANE_PX = 20;
const SCALE_STEP = 1.5;
const LEVEL_CHARACTERS = 7;

export class Plot {
  #range = null;
  #isAuto = true;
  #shown = { from: 0, to: 1, gaps: [], skipped: [], marks: [] };

  /** `style` is "lines", "dots", or "lanes": one line under another, each about its own middle, at one scale. */
  constructor({ title, names, unit, style, height, onSelect }) {
    Object.assign(this, { names, unit, isLanes: style === "lanes" });
    this.height = this.isLanes ? LANE_PX * names.length + 36 : height;
    this.readouts = (this.isLanes ? [""] : names).map(() => element("b"));
    const keys = this.readouts.map((readout, at) =>
      element("span", { className: "key" }, ...(this.isLanes ? ["each lane"] : [swatch(COLOURS[at]), names[at]]), readout),
    );
    this.auto = button("Auto", `Scale ${title} automatically`, () => this.#setAuto(!this.#isAuto));
    this.auto.ariaPressed = "true";
    const scale = element(
      "span",
      { className: "joined" },
      button("−", `Draw ${title} smaller`, () => this.#scale(SCALE_STEP)),
      this.auto,
      button("+", `Draw ${title} larger`, () => this.#scale(1 / SCALE_STEP)),
    );
    this.area = element("div", { className: "plot", role: "img", ariaLabel: `Plot of ${title}` });
    const legend = element("div", { className: "legend" }, element("span", { className: "keys" }, ...keys), scale);
    this.root = element("div", {}, legend, this.area);
    this.chart = new uPlot(this.#options(style, onSelect), [[], ...names.map(() => [])], this.area);
  }

  #options(style, onSelect) {
    const count = this.names.length;
    const series = this.names.map((_, at) => {
      const stroke = this.isLanes ? COLOURS[at % 2 ? 5 : 0] : COLOURS[at];
      const dots = { paths: () => null, points: { show: true, size: 5, fill: stroke, width: 0 } };
      // One device pixel wide, which browsers draw many times faster than any wider line.
      const line = { width: 1 / devicePixelRatio, pxAlign: 0, points: { show: false }, paths: linePath };
      return { stroke, auto: false, ...(style === "dots" ? dots : line) };
    });
    const decimals = (step) => Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0);
    const times = (_, ticks, __, ___, step) => ticks.map((time) => (time < 0 ? "" : clock(time, decimals(step))));
    const lanes = {
      splits: () => this.names.map((_, at) => at + 0.5),
      values: () => this.names.map((name) => (name.length > 9 ? `${name.slice(0, 8)}…` : name)).reverse(),
      grid: { show: false },
      space: 1,
    };
    const levels = { space: 24, values: (_, ticks) => ticks.map((value) => (this.#range ? level(value) : "")) };
    const select = (chart) => {
      const { left, width } = chart.select;
      chart.setSelect({ width: 0, height: 0 }, false);
      if (width > 4) onSelect(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
    };
    return {
      width: 300,
      height: this.height,
      padding: [8, 16, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: true, y: false, setScale: false } },
      scales: {
        x: { time: false, range: () => [this.#shown.from, this.#shown.to] },
        y: { range: () => (this.isLanes ? [0, count] : (this.#range ?? [0, 1])) },
      },
      axes: [
        { ...AXIS, size: 22, space: 70, incrs: STEPS_S, values: times },
        { ...AXIS, size: 58, ...(this.isLanes ? lanes : levels) },
      ],
      series: [{}, ...series],
      hooks: { drawAxes: [(chart) => this.#underlay(chart)], setSelect: [select], setCursor: [() => this.showValues()] },
    };
  }

  #setAuto(isAuto) {
    this.#isAuto = isAuto;
    this.auto.ariaPressed = String(isAuto);
    if (isAuto) this.#range = null;
    this.draw(this.#shown);
  }

  #scale(factor) {
    if (!this.#range) return;
    const [middle, half] = [(this.#range[0] + this.#range[1]) / 2, (this.#range[1] - this.#range[0]) / 2];
    if (half * factor > Math.abs(middle) * 1e-9) this.#range = [middle - half * factor, middle + half * factor];
    this.#setAuto(false);
  }

  /** It grows at once, so that no peak is cut, but shrinks only when much is empty, so that it keeps still. */
  #fit(low, high) {
    if (!this.#isAuto || !(low <= high)) return;
    const span = high - low > Math.abs(high) * 1e-7 ? high - low : Math.abs(high) * 0.2 || 1;
    const [least, most] = this.#range ?? [];
    const holds = least <= low && high <= most && most - least < 2 * span;
    if (!holds) this.#range = [(low + high) / 2 - 0.6 * span, (low + high) / 2 + 0.6 * span];
  }

  get columns() {
    return Math.max(this.area.clientWidth - 74, 50);
  }

  draw(shown) {
    this.#shown = shown;
    if (!shown.data) return;
    let [times, ...traces] = shown.data;
    const extents = traces.map(extent);
    if (this.isLanes) {
      const half = Math.max(...extents.map(([low, high]) => (high - low) / 2));
      this.#fit(-half, half);
      const span = this.#range ? this.#range[1] - this.#range[0] : 1;
      write(this.readouts[0], `${number(span)} ${this.unit}`);
      traces = traces.map((values, at) => {
        const [lane, middle] = [traces.length - at - 0.5, (extents[at][0] + extents[at][1]) / 2];
        return values.map((value) => (value === null ? null : lane + (value - middle) / span));
      });
    } else {
      this.#fit(Math.min(...extents.map(([low]) => low)), Math.max(...extents.map(([, high]) => high)));
    }
    const width = this.area.clientWidth;
    if (width && width !== this.chart.width) this.chart.setSize({ width, height: this.height });
    // uPlot cannot range its axes over no data.
    this.chart.setData(times.length > 1 ? [times, ...traces] : padded(times, traces, shown));
  }

  /** The latest values, or those under the pointer. */
  showValues(latest = this.latest ?? []) {
    this.latest = latest;
    const at = this.chart?.cursor.idx ?? null;
    const values = at === null ? latest : this.chart.data.slice(1).map((each) => each[at]);
    if (!this.isLanes) values.forEach((value, at) => write(this.readouts[at], `${number(value)} ${this.unit}`));
  }

  #underlay(chart) {
    const { ctx, bbox } = chart;
    const { gaps, skipped, marks } = this.#shown;
    const x = (time) => Math.min(Math.max(chart.valToPos(time, "x", true), bbox.left), bbox.left + bbox.width);
    const shade = ([from, to], colour, words, top = bbox.top, height = bbox.height) => {
      const width = Math.max(x(to) - x(from), devicePixelRatio);
      ctx.fillStyle = colour;
      ctx.fillRect(x(from), top, width, height);
      ctx.fillStyle = "#55626e";
      if (width > ctx.measureText(words).width + 12) ctx.fillText(words, x(from) + width / 2, top + height / 2);
    };
    ctx.save();
    Object.assign(ctx, { textAlign: "center", textBaseline: "middle" });
    for (const span of skipped) shade(span, "#e6eaee", "not shown");
    const lane = bbox.height / this.names.length;
    gaps.forEach((spans, at) => {
      for (const span of spans) shade(span, "#fbe4e2", "gap", ...(this.isLanes ? [bbox.top + at * lane, lane] : []));
    });
    marks.forEach(({ colour, times }, row) => {
      const pixel = Math.round(devicePixelRatio);
      for (const left of new Set(times.map((time) => Math.round(x(time))))) {
        Object.assign(ctx, { fillStyle: colour, globalAlpha: 0.22 });
        ctx.fillRect(left, bbox.top, pixel, bbox.height);
        ctx.globalAlpha = 1;
        ctx.fillRect(left - pixel, bbox.top + ((row % MARK_ROWS) * 5 - 7) * pixel, 3 * pixel, 5 * pixel);
      }
    });
    ctx.restore();
  }

  destroy() {
    this.chart.destroy();
  }
}

/** The data are already one pair of points to a pixel, so they are joined as they are, and lifted at each null. */
function linePath(chart, series) {
  const [times, values, { bbox, scales }] = [chart.data[0], chart.data[series], chart];
  const across = bbox.width / (scales.x.max - scales.x.min);
  const up = bbox.height / (scales.y.max - scales.y.min);
  const stroke = new Path2D();
  for (let at = 0; at < times.length; at++) {
    if (values[at] === null) continue;
    const x = bbox.left + (times[at] - scales.x.min) * across;
    const y = Math.min(Math.max(bbox.top + (scales.y.max - values[at]) * up, -1e4), 1e4);
    // A lone sample between two gaps still gets a pixel.
    if ((values[at - 1] ?? null) === null) stroke.moveTo(x - 1, y);
    stroke.lineTo(x, y);
  }
  return { stroke, fill: null, clip: null, band: null, gaps: null, flags: 0 };
}

/** The axis cuts off the start of a longer label, which would then read as another number. */
function level(value) {
  const rounded = +value.toPrecision(7);
  const [plain, short] = [String(rounded), rounded.toExponential().replace("+", "")];
  return plain.length > LEVEL_CHARACTERS && short.length < plain.length ? short : plain;
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value !== null && value < low) low = value;
    if (value !== null && value > high) high = value;
  }
  return [low, high];
}

function padded(times, traces, { from, to }) {
  return [[from - 1, ...times, to + 1], ...traces.map((values) => [null, ...values, null])];
}
