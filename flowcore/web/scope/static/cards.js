// The card of a watched stream: traces for a signal, or a trend and a table for events.

import { Plot } from "./plot.js";
import { EventStore, SignalStore, between, envelope } from "./stores.js";
import { badge, button, clock, coordinate, element, fieldLabel, muted, number, refill, swatch, write } from "./text.js";

const MOST_OVERLAID = 6;
const MOST_LANES = 32;
const MOST_PLOTS = 4;
const LISTED_EVENTS = 6;
// Events are far apart, so their trends span this many times the traces' window.
const TREND_WINDOWS = 12;

class Card {
  plots = [];
  isVisible = true;
  /** While the view is paused, the store's items as they were. */
  frozen = null;

  constructor(stream, store, detail, { close, onSelect }) {
    Object.assign(this, { stream, store, onSelect });
    const words = [stream.role === "inner" ? "" : stream.role, detail].filter(Boolean).join(" · ");
    this.title = element("h2", {}, stream.label, muted(words), stream.simulated && badge("simulated"));
    this.head = element("div", { className: "head" }, this.title, button("×", `Stop watching ${stream.label}`, close));
    this.body = element("div");
    this.root = element("article", { className: "card", ariaLabel: stream.label }, this.head, this.body);
    this.observer = new IntersectionObserver((seen) => (this.isVisible = seen.at(-1).isIntersecting), { rootMargin: "200px" });
    this.observer.observe(this.root);
  }

  get items() {
    return this.frozen ?? this.store.items;
  }

  /** Shows the first of `pages`, each a label and its groups of series, and offers the others. */
  offer(pages, style, height) {
    const show = (groups) => {
      this.plots.forEach((plot) => plot.destroy());
      this.groups = groups;
      this.plots = groups.map(({ names, unit }) => {
        const chosen = names.length > MOST_OVERLAID ? "lanes" : style;
        return new Plot({ title: this.stream.label, names, unit, style: chosen, height, onSelect: this.onSelect });
      });
      this.body.replaceChildren(...this.plots.map((plot) => plot.root));
    };
    show(pages[0]?.groups ?? []);
    if (pages.length > 1) {
      const options = pages.map(({ label }) => element("option", {}, label));
      const choice = element("select", { className: "small", ariaLabel: `Part of ${this.stream.label} to plot` }, ...options);
      choice.onchange = () => show(pages[choice.selectedIndex].groups);
      this.title.after(choice);
    }
  }

  destroy() {
    this.observer.disconnect();
    this.plots.forEach((plot) => plot.destroy());
    this.root.remove();
  }
}

/** Series that share a unit share a plot, up to `most` of them. */
function grouped(series, most) {
  const groups = [];
  for (const { name, unit, index, alone } of series) {
    let group = !alone && groups.find((each) => !each.alone && each.unit === unit && each.names.length < most);
    if (!group) groups.push((group = { unit, alone, names: [], indices: [] }));
    group.names.push(name);
    group.indices.push(index);
  }
  return groups;
}

export class SignalCard extends Card {
  constructor(stream, actions) {
    const { names, units, channels } = stream;
    const count = channels > names.length ? `the first ${names.length} of ${channels} channels` : `${channels} channels`;
    const detail = `${+stream.rate.toPrecision(6)} Hz${channels > 1 ? ` · ${count}` : ""}`;
    super(stream, new SignalStore(stream), detail, actions);
    const pages = [];
    for (const group of grouped(names.map((name, index) => ({ name, unit: units[index], index })), MOST_LANES)) {
      const last = pages.at(-1);
      const fits = last?.length < MOST_PLOTS && [...last, group].flatMap((each) => each.names).length <= MOST_LANES;
      if (fits) last.push(group);
      else pages.push([group]);
    }
    const label = (groups) => `${groups[0].names[0].slice(0, 16)} to ${groups.at(-1).names.at(-1).slice(0, 16)}`;
    this.offer(pages.map((groups) => ({ label: label(groups), groups })), "lines", 150);
  }

  draw(from, to, eventCards) {
    // A filter's output trails the input, by which events are dated.
    const lag = this.stream.lag;
    // An input's events, such as a cuff's, bear on every signal.
    const bears = ({ role, roots }) => role === "input" || roots.some((root) => this.stream.roots.includes(root));
    const marks = eventCards
      .filter(({ stream }) => bears(stream))
      .map(({ colour, items }) => ({ colour, times: between(items, from - lag, to - lag).map(([time]) => time + lag) }));
    this.plots.forEach((plot, at) => {
      const { indices } = this.groups[at];
      plot.draw({ from, to, marks, ...envelope(this.items, this.stream, indices, from, to, plot.columns) });
      if (!this.frozen) plot.showValues(indices.map((channel) => this.store.latest(channel)));
    });
  }
}

export class EventCard extends Card {
  constructor(stream, colour, actions) {
    super(stream, new EventStore(stream), "events", actions);
    this.colour = colour;
    this.title.prepend(swatch(colour));
    const fields = stream.fields.map((field, at) => ({ ...field, index: at + 1 }));
    const numeric = fields.filter(({ type }) => type === "float" || type === "int");
    // Fields without a unit have nothing in common, and a spread is of another size than its value.
    const series = numeric.map((field) => ({ ...field, name: fieldLabel(field), alone: !field.unit || /_sd_/.test(field.name) }));
    const groups = fields[0]?.type === "str" ? [] : grouped(series, MOST_OVERLAID);
    const rank = ({ unit }) => (unit === "mmHg" ? 0 : unit === "bpm" ? 1 : unit ? 2 : 3);
    const label = ({ names, unit }) => (names.length > 1 ? unit : names[0].slice(0, 20));
    const pages = groups.sort((one, other) => rank(one) - rank(other)).map((group) => ({ label: label(group), groups: [group] }));
    this.offer(pages, "dots", 120);
    this.summary = element("summary");
    this.table = element("table");
    const scroll = element("div", { className: "scroll", tabIndex: 0 }, this.table);
    this.details = element("details", { open: !pages.length }, this.summary, scroll);
    this.root.append(this.details);
  }

  draw(from, to, _, origin) {
    const span = (to - from) * TREND_WINDOWS;
    const begin = Math.max(to - span, Math.min(origin, from));
    const rows = between(this.items, begin, to);
    const latest = between(this.items, -Infinity, this.frozen ? to : Infinity).slice(-LISTED_EVENTS).reverse();
    this.plots.forEach((plot, at) => {
      const { indices } = this.groups[at];
      const data = [0, ...indices].map((index) => rows.map((row) => row[index]));
      plot.draw({ from: begin, to, data, gaps: [], skipped: [], marks: [] });
      plot.showValues(indices.map((index) => latest[0]?.[index]));
    });
    const { cursor, skipped } = this.store;
    const unseen = skipped ? `; ${skipped.toLocaleString("en")} came too fast to be shown` : "";
    write(this.summary, cursor ? `The latest of ${cursor.toLocaleString("en")}${unseen}` : "None yet");
    if (this.details.open) refill(this.table, latest, () => this.#rows(latest));
  }

  #rows(latest) {
    const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
    const cell = (value, at) =>
      typeof value === "number" || value === null ? (coordinate(this.stream.fields[at], value) ?? number(value, 4)) : String(value);
    const heads = row("th", ["time", ...this.stream.fields.map(({ name }) => name)]);
    return [latest.length && heads, ...latest.map(([time, ...values]) => row("td", [clock(time, 1), ...values.map(cell)]))];
  }
}
