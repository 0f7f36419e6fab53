// The large current values. One that is old, simulated or estimated says so.

import { badge, coordinate, duration, element, fieldLabel, muted, number, refill, write } from "./text.js";

const FIRST = ["hr_bpm", "spo2_pct", "pwv_m_s", "aix_pct"];
const MOMENTS = ["onset_s", "offset_s"];
const MOST_OF_A_STREAM = 2;
const SLOW_SIGNAL_HZ = 10;
const MOST_CHANNELS = 4;
const STALE_AFTER_INTERVALS = 3;
const STALE_AFTER_S = 10;
const LONE_STALE_AFTER_S = 300;

class Tile {
  /** `read()` gives the latest `{ text, time, lasts, marks }`, or nothing. */
  constructor(stream, label, unit, read, kind = "") {
    Object.assign(this, { stream, label, read });
    this.value = element("span", { className: "value" });
    this.marks = element("div", { className: "marks" });
    this.root = element(
      "div",
      { className: `card tile ${kind}` },
      element("div", { className: "label" }, stream.label.startsWith(label) ? label : `${label} · ${stream.label}`),
      element("div", {}, this.value, element("span", { className: "unit" }, unit)),
      this.marks,
    );
  }

  /** One that `repeats` another's label, as a summary's may, stays away until it has a value. */
  update(now, isLive, repeats) {
    const { text = "–", time, lasts, marks = [] } = this.read() ?? {};
    const age = now - time;
    const isStale = time !== undefined && (!isLive || age > lasts || marks.includes("stale"));
    const badges = [...new Set([...(this.stream.simulated ? ["simulated"] : []), ...marks, ...(isStale ? ["stale"] : [])])];
    const when = time === undefined ? "none yet" : age > STALE_AFTER_S ? `${duration(Math.round(age))} ago` : "";
    this.root.hidden = repeats && time === undefined;
    write(this.value, text);
    this.root.classList.toggle("stale", isStale);
    const kind = (words) => (["simulated", "estimate"].includes(words) ? words : "");
    refill(this.marks, [badges, when], () => [...badges.map((words) => badge(kind(words), words)), when && muted(when)]);
  }
}

export function tilesOf({ stream, store }) {
  return stream.fields ? eventTiles(stream, store) : signalTiles(stream, store);
}

function signalTiles(stream, store) {
  // A waveform's latest sample says little, but it is all that a graph without events has to show.
  const isWorthy = stream.rate <= SLOW_SIGNAL_HZ || (stream.role === "output" && !stream.host.description.gives_events);
  if (!isWorthy || stream.channels > MOST_CHANNELS) return [];
  const lasts = Math.max(STALE_AFTER_INTERVALS / stream.rate, STALE_AFTER_S);
  const reader = (channel) => () => store.times && { text: number(store.latest(channel)), time: store.times[1], lasts };
  return stream.names.map((name, channel) => new Tile(stream, name, stream.units[channel], reader(channel)));
}

function eventTiles(stream, store) {
  const place = (name) => stream.fields.findIndex((field) => field.name === name) + 1;
  const hasPressure = place("sbp_mmHg") && place("dbp_mmHg");
  // Beside a pressure, what the event says of its source is about that pressure alone.
  const reader = (text, { lasts, tellsSource = !hasPressure } = {}) => () => {
    const row = store.items.at(-1);
    if (!row) return null;
    const field = (name) => (place(name) ? row[place(name)] : null);
    const source = [field("source"), field("estimate") === true && "estimate", field("stale") === true && "stale"];
    const marks = [field("status") !== "ok" && field("status"), ...(tellsSource ? source : [])];
    return { text: text(row), time: row[0], lasts: lasts ?? usualLife(store.items), marks: marks.filter(Boolean).map(String) };
  };
  if (place("alarm")) return [];
  // A mode holds until the next.
  if (place("mode")) return [new Tile(stream, "mode", "", reader((row) => String(row[place("mode")]), { lasts: Infinity }), "words")];

  const tiles = [];
  let numeric = stream.fields.filter(({ type, name }) => (type === "float" || type === "int") && !MOMENTS.includes(name));
  if (hasPressure) {
    const text = (row) => ["sbp_mmHg", "dbp_mmHg"].map((name) => number(row[place(name)] && Math.round(row[place(name)])));
    tiles.push(new Tile(stream, "blood pressure", "mmHg", reader((row) => text(row).join("/"), { tellsSource: true })));
    numeric = numeric.filter(({ unit }) => unit !== "mmHg");
  }
  const known = FIRST.map((name) => numeric.find((field) => field.name === name)).filter(Boolean);
  const measured = numeric.filter(({ unit }) => unit);
  const others = (measured.length || tiles.length ? measured : numeric).slice(0, MOST_OF_A_STREAM - tiles.length);
  for (const field of known.length ? known : others) {
    const rounded = (value) => (field.unit === "bpm" && value !== null ? Math.round(value) : value);
    const text = (value) => coordinate(field, value) ?? number(rounded(value));
    tiles.push(new Tile(stream, fieldLabel(field), field.unit, reader((row) => text(row[place(field.name)]))));
  }
  return tiles;
}

/** For how long an event stays current, going by how often they have come. */
function usualLife(rows) {
  const times = rows.slice(-10).map(([time]) => time);
  const intervals = times.slice(1).map((time, at) => time - times[at]).sort((one, other) => one - other);
  if (!intervals.length) return LONE_STALE_AFTER_S;
  return Math.max(STALE_AFTER_INTERVALS * intervals[intervals.length >> 1], STALE_AFTER_S);
}
