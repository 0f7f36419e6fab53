"""Place a diagram's boxes in rows, top to bottom, and route its arrows at right angles.

An arrow leaves the bottom of a box and enters the top of one. It passes a row only through a slot of its own
and moves sideways only between rows, so it cannot meet a box. Feedback turns round and climbs the same way.
"""

import math
from bisect import bisect_right, insort
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from statistics import fmean, median

import networkx as nx

Point = tuple[int, int]

_GRID = 8
_PITCH = 2 * _GRID  # between neighbouring arrows
_BOX_GAP = 4 * _GRID
_TRACK = 10  # between sideways stretches
_LABEL_HEIGHT = 12
_SWEEPS = 6
# The kinds of sideways stretch, in the order in which they get their tracks from the top.
_TURNS_UP, _GOES_RIGHT, _GOES_LEFT, _TURNS_DOWN = range(4)
# Slots can grow with the square of the boxes; past this many, the longest arrows go round the outside.
_MOST_SLOTS = 12_000


@dataclass(frozen=True)
class Edge:
    """An arrow between two boxes, by index. `label_width` is kept free to the right of its head."""

    source: int
    target: int
    label_width: float = 0


@dataclass(frozen=True)
class Layout:
    """A Layout holds each box's (left, top, width, height) and each edge's corners, in pixels and in their order."""

    width: int
    height: int
    boxes: list[tuple[int, int, int, int]]
    routes: list[list[Point]]


@dataclass(eq=False)
class _Slot:
    """A place in a row, for a box or (with no width) for an arrow passing through."""

    row: int
    width: int = 0
    height: int = 0
    order: float = 0
    x: int = 0
    outside: bool = False
    top: list["_Pin"] = field(default_factory=list)
    bottom: list["_Pin"] = field(default_factory=list)


class _Pin:
    """Where an arrow meets a slot. `other` is the arrow's next pin, in the same channel between two rows."""

    other: "_Pin"

    def __init__(self, slot: _Slot, on_top: bool, room: int = _PITCH) -> None:
        self.slot, self.on_top, self.room = slot, on_top, room
        self.offset = self.track = 0
        (slot.top if on_top else slot.bottom).append(self)

    @property
    def x(self) -> int:
        return self.slot.x + self.offset

    @property
    def turns(self) -> bool:
        return self.on_top == self.other.on_top

    @property
    def channel(self) -> int:
        """Channel n lies above row n."""
        if self.slot.outside:
            return self.other.channel
        return self.slot.row if self.on_top else self.slot.row + 1

    def move_to(self, x: int) -> None:
        if self.slot.width:
            self.offset = x - self.slot.x
        else:
            self.slot.x = x


def lay_out(sizes: Sequence[tuple[float, int]], edges: Sequence[Edge], sources: Collection[int] = ()) -> Layout:
    """Lay out boxes of at least the given (width, height)."""
    if not sizes:
        return Layout(0, 0, [], [])
    boxes = [
        _Slot(row, _round_up(width, _PITCH), height)
        for row, (width, height) in zip(_assign_rows(len(sizes), edges, sources), sizes, strict=True)
    ]
    rows: list[list[_Slot]] = [[] for _ in range(max(box.row for box in boxes) + 1)]
    for box in boxes:
        rows[box.row].append(box)
    wires, outside = _route_through_rows(edges, boxes, rows)
    _order_rows(rows)
    for box in boxes:
        _spread_pins(box)
    _place_rows(rows)
    for box in boxes:
        _straighten(box)
    right = max(slot.x + slot.width // 2 for row in rows for slot in row)
    for lane, slot in enumerate(outside, 1):
        slot.x = right + lane * _PITCH
    return _measure(boxes, rows, wires)


def _round_up(length: float, step: int) -> int:
    return math.ceil(length / step) * step


def _assign_rows(count: int, edges: Sequence[Edge], sources: Collection[int]) -> list[int]:
    # A command to a source is feedback, so it counts in the other direction.
    pairs = [(edge.target, edge.source) if edge.target in sources else (edge.source, edge.target) for edge in edges]
    fed = {target for _, target in pairs}
    graph: nx.DiGraph[int] = nx.DiGraph()
    # Searching from the sources makes the arrow that closes a loop the one that points back.
    graph.add_nodes_from(sorted(range(count), key=lambda box: box in fed))
    graph.add_edges_from(pairs)
    finished = {box: place for place, box in enumerate(nx.dfs_postorder_nodes(graph))}
    graph.remove_edges_from([(a, b) for a, b in graph.edges if finished[a] <= finished[b]])
    rows = [0] * count
    for box in reversed(finished):
        rows[box] = max((rows[before] + 1 for before in graph.pred[box]), default=0)
    for box in finished:
        if graph.out_degree(box) > graph.in_degree(box):
            rows[box] = min(rows[after] for after in graph.succ[box]) - 1
    return rows


def _route_through_rows(
    edges: Sequence[Edge], boxes: list[_Slot], rows: list[list[_Slot]]
) -> tuple[list[list[_Pin]], list[_Slot]]:
    """Return each edge's first pin in every channel that it uses, and the slots that lie outside the rows."""
    wires: list[list[_Pin]] = [[] for _ in edges]
    outside: list[_Slot] = []
    spare = _MOST_SLOTS
    spans = [abs(boxes[edge.target].row - boxes[edge.source].row) for edge in edges]
    for index in sorted(range(len(edges)), key=lambda index: spans[index]):
        edge = edges[index]
        source, target = boxes[edge.source], boxes[edge.target]
        down = target.row > source.row
        passed = range(source.row + 1, target.row) if down else range(source.row, target.row - 1, -1)
        spare -= len(passed)
        if spare < 0 and len(passed) > 2:
            slots = [_Slot(passed[0], order=math.inf, outside=True)]
            outside += slots
        else:
            slots = [_Slot(row) for row in passed]
            for slot in slots:
                rows[slot.row].append(slot)
        pins = [_Pin(source, on_top=False), *(_Pin(slot, on_top) for slot in slots for on_top in (down, not down))]
        pins.append(_Pin(target, on_top=True, room=_round_up(edge.label_width + _PITCH, _GRID)))
        for start, end in zip(pins[::2], pins[1::2], strict=True):
            start.other, end.other = end, start
        wires[index] = pins[::2]
    return wires, outside


def _pulling(pins: list[_Pin]) -> list[_Pin]:
    """Return the pins whose arrows lead to the next row, and so have a say in where their slot goes."""
    return [pin for pin in pins if not pin.turns and not pin.other.slot.outside]


def _order_rows(rows: list[list[_Slot]]) -> None:
    """Sort each row by where its neighbours are, down and up in turn, and keep the best attempt."""
    for row in rows:
        _number(row)
    attempts = []
    for sweep in range(2 * _SWEEPS):
        down = sweep % 2 == 0
        for row in rows if down else reversed(rows):
            _sort_row(row, down)
        attempts.append((sum(map(_crossings, rows)), [row.copy() for row in rows]))
    rows[:] = min(attempts, key=lambda attempt: attempt[0])[1]
    for row in rows:
        _number(row)


def _number(row: list[_Slot]) -> None:
    for order, slot in enumerate(row):
        slot.order = order


def _sort_row(row: list[_Slot], down: bool) -> None:
    pulls = {slot: _pulling(slot.top if down else slot.bottom) for slot in row}
    pulled = [slot for slot in row if pulls[slot]]
    pulled.sort(key=lambda slot: fmean(pin.other.slot.order for pin in pulls[slot]))
    moved = iter(pulled)
    row[:] = [next(moved) if pulls[slot] else slot for slot in row]
    _number(row)
    for slot in row:
        if not slot.width and (pin := (slot.top if down else slot.bottom)[0]).turns:
            box = pin.other.slot  # feedback stays beside the box at which it turns
            slot.order = box.order + (0.4 if slot.order > box.order else -0.4)
    row.sort(key=lambda slot: slot.order)
    _number(row)


def _crossings(row: list[_Slot]) -> int:
    seen: list[float] = []
    count = 0
    for slot in row:
        for order in sorted(pin.other.slot.order for pin in _pulling(slot.bottom)):
            count += len(seen) - bisect_right(seen, order)
            insort(seen, order)
    return count


def _spread_pins(box: _Slot) -> None:
    """Order a box's pins so that their arrows do not cross, and widen it to hold them and their labels."""

    def place(pin: _Pin) -> tuple[int, float]:
        order = pin.other.slot.order
        return ((1 if order > box.order else -1), -order) if pin.turns else (0, order)

    for pins in filter(None, (box.top, box.bottom)):
        pins.sort(key=place)
        even = box.width // len(pins) // _PITCH * _GRID
        offsets = list(accumulate((max(pin.room, even) for pin in pins[:-1]), initial=0))
        for pin, offset in zip(pins, offsets, strict=True):
            pin.offset = offset - _round_up(offsets[-1] / 2, _GRID)
        box.width = max(box.width, 2 * (pins[-1].offset + pins[-1].room), 2 * (_PITCH - pins[0].offset))


def _place_rows(rows: list[list[_Slot]]) -> None:
    for sweep in range(2 * _SWEEPS + 1):
        down = sweep % 2 == 0
        for row in rows if down else reversed(rows):
            _place_row(row, down)


def _place_row(row: list[_Slot], down: bool) -> None:
    """Put each slot in line with its neighbours; slots that would overlap move as one group."""
    gaps = ((a.width + b.width) // 2 + (_BOX_GAP if a.width and b.width else _PITCH) for a, b in pairwise(row))
    packed = list(accumulate(gaps, initial=0))
    groups: list[tuple[float, float, int]] = []  # shift from the packed place, weight, slots
    for slot, least in zip(row, packed, strict=True):
        pins = _pulling(slot.top if down else slot.bottom)
        wishes = [pin.other.x - pin.offset for pin in pins] or [slot.x]
        shift: float = median(wishes) - least
        weight = 1.0 if pins else 0.001
        size = 1
        if pins and not slot.width and not pins[0].other.slot.width:
            weight = 1000.0  # a long arrow stays straight, and boxes give way
        while groups and groups[-1][0] > shift:
            their_shift, their_weight, their_size = groups.pop()
            shift = (shift * weight + their_shift * their_weight) / (weight + their_weight)
            weight, size = weight + their_weight, size + their_size
        groups.append((shift, weight, size))
    shifts = (round(shift / _GRID) * _GRID for shift, _, size in groups for _ in range(size))
    for slot, least, moved in zip(row, packed, shifts, strict=True):
        slot.x = least + moved


def _straighten(box: _Slot) -> None:
    """Slide pins along the box's edge where that saves an arrow its bends."""
    for pins in (box.top, box.bottom):
        for index, pin in enumerate(pins):
            left = pins[index - 1].x + pins[index - 1].room if index else box.x - box.width // 2 + _PITCH
            right = pins[index + 1].x if index + 1 < len(pins) else box.x + box.width // 2
            if not pin.other.slot.outside and left <= pin.other.x <= right - pin.room:
                pin.move_to(pin.other.x)


def _assign_tracks(starts: list[_Pin]) -> int:
    """Give a channel's sideways stretches their levels, and return how many there are."""

    def precedence(pin: _Pin) -> tuple[int, int]:
        if pin.turns:
            span = abs(pin.x - pin.other.x)
            return (_TURNS_DOWN, -span) if pin.on_top else (_TURNS_UP, span)
        upper, lower = (pin.other, pin) if pin.on_top else (pin, pin.other)
        return (_GOES_RIGHT, -upper.x) if lower.x > upper.x else (_GOES_LEFT, upper.x)

    bent = sorted((pin for pin in starts if pin.x != pin.other.x), key=precedence)
    taken = {x for kind, x in map(precedence, bent) if kind == _GOES_LEFT}
    for pin in bent:
        lower = pin if pin.on_top else pin.other
        if precedence(pin)[0] == _GOES_RIGHT and lower.x in taken:
            lower.move_to(lower.x - _GRID // 2)  # two arrows that swap places would share a line
    columns = {x: i for i, x in enumerate(sorted({end.x for pin in bent for end in (pin, pin.other)}))}
    depths = [0] * len(columns)
    for pin in bent:
        left, right = sorted((columns[pin.x], columns[pin.other.x]))
        pin.track = max(depths[left : right + 1])
        depths[left : right + 1] = [pin.track + 1] * (right + 1 - left)
    return max(depths, default=0)


def _measure(boxes: list[_Slot], rows: list[list[_Slot]], wires: list[list[_Pin]]) -> Layout:
    channels: list[list[_Pin]] = [[] for _ in range(len(rows) + 1)]
    for pin in (pin for wire in wires for pin in wire):
        channels[pin.channel].append(pin)
    first_tracks, tops, y = [], [], 0
    for starts, row in zip(channels, [*rows, []], strict=True):
        first_tracks.append(y + _TRACK)
        if starts:
            labelled = any(pin.other.room > _PITCH for pin in starts)
            y += max(_assign_tracks(starts), 1) * _TRACK + _PITCH + (_LABEL_HEIGHT if labelled else 0)
        tops.append(y)
        y += max((slot.height for slot in row), default=0)
    slots = [*boxes, *(pin.slot for wire in wires for pin in wire)]
    left = min(slot.x - slot.width // 2 for slot in slots)
    routes = []
    for wire in wires:
        route = [(wire[0].x - left, tops[wire[0].slot.row] + wire[0].slot.height)]
        for pin in wire:
            if pin.x != pin.other.x:
                level = first_tracks[pin.channel] + pin.track * _TRACK
                route += [(pin.x - left, level), (pin.other.x - left, level)]
        routes.append([*route, (wire[-1].other.x - left, tops[wire[-1].other.slot.row])])
    placed = [(box.x - box.width // 2 - left, tops[box.row], box.width, box.height) for box in boxes]
    return Layout(max(slot.x + slot.width // 2 for slot in slots) - left, y, placed, routes)
