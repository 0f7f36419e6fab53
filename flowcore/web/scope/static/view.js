// Which stretch of time the traces show: pause, zoom and looking back.

import { byId, duration, element } from "./text.js";

const WINDOWS_S = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600];
const FIRST_WINDOW_S = 10;

export class View {
  origin = 0;
  now = 0;
  window = FIRST_WINDOW_S;
  /** While paused, the time at the right edge. */
  #end = null;

  constructor(cards) {
    this.cards = cards;
    const choice = byId("window");
    choice.append(...WINDOWS_S.map((seconds) => element("option", { value: seconds }, duration(seconds))));
    choice.value = this.window;
    choice.onchange = () => this.#resize(Number(choice.value));
    byId("pause").onclick = () => this.#pause(!this.isPaused);
    byId("zoom-in").onclick = () => this.#zoom(-1);
    byId("zoom-out").onclick = () => this.#zoom(1);
    byId("back").oninput = () => this.#moveTo(Number(byId("back").value));
    document.addEventListener("keydown", (event) => this.#press(event));
  }

  get isPaused() {
    return this.#end !== null;
  }

  /** A run fills the window from the left before it scrolls. */
  get span() {
    const to = this.#end ?? Math.max(this.now, this.origin + this.window);
    return [to - this.window, to];
  }

  /** Pauses on the shortest window that holds a stretch. */
  select(from, to) {
    if (!this.isPaused) this.#pause(true);
    this.#resize(WINDOWS_S.find((seconds) => seconds >= to - from) ?? WINDOWS_S.at(-1));
    this.#moveTo((from + to + this.window) / 2);
  }

  #press(event) {
    const isTyping = event.target.matches("input[type=text], select");
    const canPan = this.isPaused && !event.target.matches(".scroll, .diagram");
    const pan = (share) => canPan && (() => this.#moveTo(this.#end + share * this.window));
    const zoom = (steps) => () => this.#zoom(steps);
    const pause = () => this.#pause(!this.isPaused);
    const keys = { p: pause, P: pause, "+": zoom(-1), "=": zoom(-1), "-": zoom(1), ArrowLeft: pan(-0.25), ArrowRight: pan(0.25) };
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  }

  #pause(isPaused) {
    this.#end = isPaused ? this.span[1] : null;
    this.pausedAt = this.now;
    this.earliest = Math.min(this.now, ...[...this.cards.values()].map(({ store }) => store.times?.[0] ?? Infinity));
    for (const card of this.cards.values()) card.frozen = isPaused ? [...card.store.items] : null;
    byId("pause").textContent = isPaused ? "Resume" : "Pause";
    byId("scrub").hidden = !isPaused;
    if (isPaused) this.#moveTo(this.#end);
  }

  #zoom(steps) {
    this.#resize(WINDOWS_S[WINDOWS_S.indexOf(this.window) + steps] ?? this.window);
  }

  #resize(seconds) {
    const middle = this.#end - this.window / 2;
    byId("window").value = this.window = seconds;
    if (this.isPaused) this.#moveTo(middle + seconds / 2);
  }

  #moveTo(end) {
    const max = Math.max(this.pausedAt, this.origin + this.window);
    const min = Math.min(this.earliest + this.window, max);
    this.#end = Math.min(Math.max(end, min), max);
    Object.assign(byId("back"), { min, max, value: this.#end });
  }
}
