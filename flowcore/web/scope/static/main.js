// Ties the hosts' answers to the page, and draws it.

import { EventCard, SignalCard } from "./cards.js";
import { Controls } from "./controls.js";
import { GraphView } from "./graph.js";
import { Host } from "./host.js";
import { COLOURS } from "./plot.js";
import { showStatus } from "./status.js";
import { readPiece } from "./stores.js";
import { byId, clock, write } from "./text.js";
import { tilesOf } from "./values.js";
import { View } from "./view.js";

const MOST_WATCHED = 64;
const UNSEEN_EVERY_MS = 1000;
const MARK_COLOURS = COLOURS.slice(1);

/** By each stream's number. Exported for the tests and the benchmark, which compare what is drawn with the truth. */
export const cards = new Map();
export const view = new View(cards);
export const drawn = { frames: 0 };
const streams = new Map();
const controls = new Controls();
const hosts = [];
let [graph, isStopping, isDue] = [null, false, true];

function setWatched(number, isWatched, reveals = true) {
  const [stream, old] = [streams.get(number), cards.get(number)];
  if (old && !isWatched) {
    cards.delete(number);
    old.destroy();
    old.tiles.forEach((tile) => tile.root.remove());
  } else if (!old && isWatched && cards.size < MOST_WATCHED) {
    const actions = { close: () => setWatched(number, false), onSelect: (from, to) => view.select(from, to) };
    const uses = MARK_COLOURS.map((colour) => [...cards.values()].filter((card) => card.colour === colour).length);
    const colour = MARK_COLOURS[uses.indexOf(Math.min(...uses))];
    const card = stream.fields ? new EventCard(stream, colour, actions) : new SignalCard(stream, actions);
    card.tiles = tilesOf(card);
    cards.set(number, card);
    // In the graph's order, whichever host answered first.
    const later = [...cards.values()].filter((each) => each.stream.order > stream.order);
    later.sort((one, other) => one.stream.order - other.stream.order);
    const parent = byId(stream.fields ? "events" : "signals");
    parent.insertBefore(card.root, later.find((each) => each.root.parentNode === parent)?.root ?? null);
    const nextTile = later.flatMap((each) => each.tiles)[0]?.root ?? null;
    card.tiles.forEach((tile) => byId("values").insertBefore(tile.root, nextTile));
    if (reveals) card.root.scrollIntoView({ block: "nearest" });
  }
  byId("nothing").hidden = cards.size > 0;
  graph.showWatched();
  isDue = true;
}

function meet(host) {
  const { description } = host;
  if (!graph) {
    graph = new GraphView(description, streams, cards, setWatched);
    view.origin = description.origin;
    write(byId("name"), description.name);
    write(byId("doc"), description.doc);
  }
  const isMixed = hosts.some((each) => each.description?.measured);
  byId("simulated").hidden = !description.simulated;
  write(byId("simulated"), isMixed ? "partly simulated" : "simulated data");
  // A stream is taken from the host that makes it, if the page reaches that one.
  const offered = description.streams.filter((each) => (each.is_own || hosts.length === 1) && !streams.has(each.number));
  for (const stream of offered) streams.set(stream.number, { ...stream, host });
  for (const stream of offered.sort((one, other) => one.order - other.order)) setWatched(stream.number, stream.shown, false);
  controls.add(host);
}

function cursors(host) {
  const own = [...cards].filter(([, card]) => card.stream.host === host);
  return Object.fromEntries(own.map(([number, card]) => [number, card.store.cursor]));
}

function hear(host, { description, pieces }, take) {
  if (description) meet(host);
  for (const piece of pieces) {
    // Its arrays are read even if its card has just been closed, since those of the others follow them.
    const read = piece.columns ? piece : readPiece(piece, streams.get(piece.stream).names.length, take);
    cards.get(piece.stream)?.store.add(read);
  }
  view.now = Math.max(view.origin, ...hosts.map(({ position }) => position ?? -Infinity));
  // Here and not with the drawing, so that the title of a tab that is out of sight shows an alarm.
  showStatus(hosts, streams, isStopping);
  isDue = true;
}

function draw() {
  const all = [...cards.values()];
  const eventCards = all.filter(({ stream }) => stream.fields);
  for (const card of all) {
    const isOverdue = card.stream.host.status !== "running" || !(performance.now() < card.drawnAt + UNSEEN_EVERY_MS);
    if (card.isVisible || isOverdue) {
      card.draw(...view.span, eventCards, view.origin);
      card.drawnAt = performance.now();
    }
  }
  const tiles = all.sort((one, other) => one.stream.order - other.stream.order).flatMap((card) => card.tiles);
  for (const tile of tiles) {
    const repeats = tile !== tiles.find(({ label, stream }) => label === tile.label && stream.role === tile.stream.role);
    tile.update(view.now, tile.stream.host.status === "running", repeats);
  }
  write(byId("clock"), clock(view.now));
  graph.showFigures(new Map(hosts.flatMap(({ figures }) => Object.entries(figures.nodes ?? {}))));
  controls.update();
  drawn.frames++;
}

let restUntil = 0;
function onFrame(began) {
  requestAnimationFrame(onFrame);
  if (!(isDue && graph) || began < restUntil) return;
  isDue = false;
  draw();
  // The run may share this machine, so the page rests at least as long as it has drawn.
  restUntil = began + Math.max(2 * (performance.now() - began), 40);
}

for (const type of ["click", "input", "change", "keydown", "mouseup", "scroll", "resize", "toggle"]) {
  // Twice, since a card learns only after the next frame that it has come into sight.
  addEventListener(type, () => ((isDue = true), setTimeout(() => (isDue = true), 100)), true);
}
byId("stop").onclick = () => {
  isStopping = true;
  for (const host of hosts) host.command({ type: "stop" });
  showStatus(hosts, streams, isStopping);
};
fetch("/hosts")
  .then((response) => response.json())
  .then((names) => hosts.push(...names.map((name, index) => new Host(index, name, cursors, hear))));
requestAnimationFrame(onFrame);
