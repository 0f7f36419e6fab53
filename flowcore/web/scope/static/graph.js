// The diagram, with each node's figures; its boxes and arrows choose the streams to watch.

import { byId, element, muted, number, refill, write } from "./text.js";

const SMALLEST_SCALE = 0.5;

export class GraphView {
  /** `setWatched(number, isWatched)` acts on a choice. */
  constructor({ svg, boxes, arrows }, streams, cards, setWatched) {
    Object.assign(this, { streams, cards, setWatched });
    this.svg = new DOMParser().parseFromString(svg, "image/svg+xml").documentElement;
    this.svg.setAttribute("role", "group");
    this.boxes = [...this.svg.querySelectorAll("g.box")].map((root, at) => ({ root, ...boxes[at] }));
    this.arrows = [...this.svg.querySelectorAll("g.arrow")].map((root, at) => ({ root, streams: [arrows[at]] }));
    for (const { root } of this.arrows) {
      const reach = root.querySelector("polyline").cloneNode();
      reach.classList.add("reach");
      root.append(reach);
    }
    for (const part of [...this.boxes, ...this.arrows]) {
      part.root.onclick = () => this.#toggle(part);
      part.root.onkeydown = (event) => {
        if (event.key === "Enter" || event.key === " ") event.preventDefault(), this.#toggle(part);
      };
    }
    this.#place();
  }

  #place() {
    const [small, large] = [byId("diagram"), byId("large")];
    const width = this.svg.width.baseVal.value;
    const into = (parent, fitted) => {
      Object.assign(this.svg.style, { height: "auto", width: fitted ? "100%" : "", maxWidth: `${width}px` });
      this.svg.style.minWidth = `${width * SMALLEST_SCALE - 20}px`;
      parent.append(this.svg);
    };
    // One that could not be read at the side goes under the traces.
    if (width * SMALLEST_SCALE > small.clientWidth + 20) document.querySelector("main").append(byId("graph"));
    into(small, true);
    byId("enlarge").onclick = byId("show-graph").onclick = () => (into(large.querySelector(".diagram"), false), large.showModal());
    large.onclose = () => into(small, true);
  }

  #offered(part) {
    return part.streams.filter((stream) => this.streams.has(stream));
  }

  #toggle(part) {
    const offered = this.#offered(part);
    const isOn = offered.some((stream) => this.cards.has(stream));
    for (const stream of offered) this.setWatched(stream, !isOn);
  }

  showWatched() {
    for (const part of [...this.boxes, ...this.arrows]) {
      const offered = this.#offered(part);
      const isWatched = offered.some((stream) => this.cards.has(stream));
      part.root.classList.toggle("offered", offered.length > 0);
      part.root.classList.toggle("watched", isWatched);
      if (part.name && offered.length) {
        const state = { role: "button", tabindex: 0, "aria-pressed": isWatched, "aria-label": `Watch ${part.name}` };
        for (const [name, value] of Object.entries(state)) part.root.setAttribute(name, value);
      }
    }
    const list = byId("streams").querySelector("ul");
    const streams = [...this.streams.values()].sort((one, other) => one.number - other.number);
    refill(list, streams.length, () => streams.map((stream) => this.#choice(stream)));
    list.querySelectorAll("input").forEach((box, at) => (box.checked = this.cards.has(streams[at].number)));
  }

  #choice({ number: stream, label, name }) {
    const box = element("input", { type: "checkbox", onchange: () => this.setWatched(stream, box.checked) });
    return element("li", {}, element("label", {}, box, ` ${label} `, name !== label && muted(name)));
  }

  showFigures(nodes) {
    for (const { root, name } of this.boxes.filter((box) => box.is_node)) {
      const [pace, gaps] = [...root.querySelectorAll("text")].slice(-2);
      const node = nodes.get(name);
      root.classList.toggle("elsewhere", !node);
      if (!node) {
        write(pace, "on another host"), write(gaps, "");
        continue;
      }
      const rate = node.rate === null ? "" : `${+node.rate.toPrecision(node.unit === "Hz" ? 5 : 2)} ${node.unit} · `;
      write(pace, `${rate}${(100 * node.load).toFixed(node.load < 0.1 ? 1 : 0)} %`);
      const count = node.gaps ? `${number(node.gaps)} gap${node.gaps > 1 ? "s" : ""}` : "no gaps";
      write(gaps, node.in_gap ? `${count}, one now` : count);
      gaps.classList.toggle("gap", node.gaps > 0);
    }
  }
}
