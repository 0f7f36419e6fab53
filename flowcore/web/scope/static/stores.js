// What the page remembers of each stream, within bounds, and its reduction to the pixels of a plot.

const KEPT_VALUES = 4_000_000;
const KEPT_PIECES = 12_000;
const KEPT_EVENTS = 20_000;

export class SignalStore {
  cursor = null;
  /** Each has `points` for every channel, channel after channel, and a point stands for `step` samples. */
  items = [];
  #values = 0;

  constructor(stream) {
    this.stream = stream;
  }

  add(piece) {
    this.items.push(piece);
    this.cursor = piece.end;
    this.#values += size(piece);
    while (this.#values > KEPT_VALUES || this.items.length > KEPT_PIECES) this.#values -= size(this.items.shift());
  }

  /** Of a decimated piece, the middle of its last point's range. */
  latest(channel) {
    const piece = this.items.at(-1);
    const at = piece && (channel + 1) * piece.points - 1;
    return piece ? piece.low[at] / 2 + piece.high[at] / 2 : NaN;
  }

  get times() {
    const { start, rate } = this.stream;
    return this.items.length ? [start + this.items[0].first / rate, start + this.cursor / rate] : null;
  }
}

const size = (piece) => piece.low.length * (piece.step > 1 ? 2 : 1);

export function readPiece({ first, end, step }, channels, take) {
  const points = Math.ceil((end - first) / step);
  const low = take(Float64Array, points * channels);
  if (step === 1) return { first, end, step, points, low, high: low };
  const high = take(Float64Array, low.length);
  return { first, end, step, points, low, high, missing: take(Uint8Array, low.length) };
}

/**
 * Some channels between two times, as uPlot's data, with the lowest and highest value in each of `columns`.
 * `gaps` has each channel's spans of missing samples; `skipped` those that this page came too late for.
 */
export function envelope(pieces, { start, rate }, channels, from, to, columns) {
  const [first, last] = [(from - start) * rate - 1, (to - start) * rate + 1];
  // Columns are fixed in stream time, so that a trace does not shimmer as it scrolls.
  const width = Math.max(((to - from) * rate) / columns, 1);
  const [begins, ends, parts, skipped] = [[], [], [], []];
  let [column, reached] = [null, null];
  for (const piece of pieces) {
    if (reached !== null && piece.first > reached && piece.first > first && reached < last) {
      skipped.push([start + reached / rate, start + piece.first / rate]);
      begins.push(reached), ends.push(reached + 1);
      column = null;
    }
    reached = piece.end;
    if (piece.end <= first || piece.first > last) continue;
    const offset = Math.max(Math.floor((first - piece.first) / piece.step), 0);
    const slots = new Int32Array(Math.min(Math.ceil((last - piece.first) / piece.step) + 1, piece.points) - offset);
    for (let point = 0; point < slots.length; point++) {
      const index = piece.first + (offset + point) * piece.step;
      if (column !== (column = Math.floor(index / width))) begins.push(index);
      ends[(slots[point] = begins.length - 1)] = Math.min(index + piece.step, piece.end);
    }
    parts.push({ piece, offset, slots });
  }
  const times = begins.flatMap((begin, slot) => [start + begin / rate, start + (ends[slot] - 1) / rate]);
  const traces = channels.map((channel) => trace(parts, channel, begins.length));
  const gaps = traces.map(({ missing }) => spans(missing, begins, ends).map((span) => span.map((at) => start + at / rate)));
  return { data: [times, ...traces.map((each) => each.values)], gaps, skipped };
}

function trace(parts, channel, count) {
  const [lows, highs] = [new Float64Array(count).fill(Infinity), new Float64Array(count).fill(-Infinity)];
  const missing = new Uint8Array(count);
  for (const { piece, offset, slots } of parts) {
    const { low, high } = piece;
    for (let point = 0, at = channel * piece.points + offset; point < slots.length; point++, at++) {
      const slot = slots[point];
      if (low[at] < lows[slot]) lows[slot] = low[at];
      if (high[at] > highs[slot]) highs[slot] = high[at];
      if (low[at] !== low[at] || (piece.missing && piece.missing[at])) missing[slot] = 1;
    }
  }
  const values = new Array(2 * count).fill(null);
  for (let slot = 0, before = 0; slot < count; slot++) {
    if (!Number.isFinite(highs[slot] - lows[slot])) continue;
    const isFalling = before > lows[slot] / 2 + highs[slot] / 2;
    values[2 * slot] = isFalling ? highs[slot] : lows[slot];
    values[2 * slot + 1] = before = isFalling ? lows[slot] : highs[slot];
  }
  return { values, missing };
}

function spans(chosen, begins, ends) {
  const found = [];
  chosen.forEach((isChosen, slot) => {
    if (isChosen && chosen[slot - 1]) found.at(-1)[1] = ends[slot];
    else if (isChosen) found.push([begins[slot], ends[slot]]);
  });
  return found;
}

export class EventStore {
  cursor = null;
  /** Each is the time and then the fields' values. */
  items = [];
  skipped = 0;

  constructor(stream) {
    this.stream = stream;
  }

  add({ first, end, columns }) {
    this.skipped += first - (this.cursor ?? first);
    this.cursor = end;
    columns[0].forEach((_, row) => this.items.push(columns.map((column) => column[row])));
    if (this.items.length > KEPT_EVENTS) this.items.splice(0, this.items.length - KEPT_EVENTS);
  }

  get times() {
    return this.items.length ? [this.items[0][0], this.items.at(-1)[0]] : null;
  }
}

export function between(rows, from, to) {
  const place = (time) => {
    let [low, high] = [0, rows.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (rows[middle][0] < time) low = middle + 1;
      else high = middle;
    }
    return low;
  };
  return rows.slice(place(from), place(to + 1e-9));
}
