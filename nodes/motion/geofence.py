"""An alarm for a person who leaves a safe area, or whose position is no longer known."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, SetupError, param
from flowcore.authoring import Samples

_EARTH_RADIUS_M = 6_371_008.8
_MOST_CORNERS = 1000
_WIDEST_M = 500_000.0
_PLACE = ("latitude_deg", "longitude_deg")
_REPORTED = (*_PLACE, "outside_m")


@dataclass
class _State:
    """`last` holds the latest fix's reported fields; `crossed_at` is since when the fixes contradict `is_outside`."""

    centre: list[float]
    last: list[float] = field(default_factory=lambda: [math.nan] * len(_REPORTED))
    fixed_at: float | None = None
    crossed_at: float | None = None
    is_outside: bool = False
    is_lost: bool = False


class Geofence(Node):
    """Raise and clear the alarms `outside_fence` and `fix_lost`. The fence is a circle or a polygon.

    `outside_fence` is raised beyond the margin and clears within the fence, never for lack of a fix.
    """

    inputs = {
        "in": Input("events", "Positions. One that is missing, or whose `fix` is false, is no fix.", fields=_PLACE)
    }
    outputs = {
        "alarms": Output(
            "events",
            "`alarm`; `active` (false when it clears); the latest fix's `latitude_deg`, `longitude_deg` and "
            "`outside_m` (negative within the fence).",
        )
    }
    centre: list[float] = param("The circle's [latitude, longitude] in degrees; if empty, the first fix.", default=[])
    radius: float = param("The circle's radius.", default=100, unit="m", above=0, at_most=_WIDEST_M)
    polygon: list[list[float]] = param("Corners as [latitude, longitude], in place of the circle.", default=[])
    margin: float = param("How far outside raises the alarm.", default=10, unit="m", at_least=0)
    confirm: float = param("How long the fixes must agree on a crossing.", default=2, unit="s", at_least=0)
    lost_after: float = param("Time without a fix.", default=10, unit="s", above=0)
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = np.delete(np.arange(0, 20, 0.25), np.s_[30:45])
        track = Events(times, latitude_deg=0.002 * np.sin(times / 2), longitude_deg=0 * times)
        triangle = [[-0.001, -0.001], [-0.001, 0.001], [0.001, 0]]
        return [
            Example({"lost_after": 2, "confirm": 0.5, **fence}, {"in": track}) for fence in ({}, {"polygon": triangle})
        ]

    def setup(self, positions: EventSpec) -> EventSpec:
        for name in _PLACE:
            if positions.fields[name] not in (float, int):
                raise SetupError(
                    f"the field '{name}' is not a number", "give decimal degrees, negative to the south and west"
                )
        if self.centre:
            _check_place(self.centre, "centre")
        if self.polygon:
            self._corners = self._plan_polygon()
        return EventSpec({"alarm": str, "active": bool, **dict.fromkeys(_REPORTED, float)})

    def _plan_polygon(self) -> Samples:
        if self.centre:
            raise SetupError("the fence has both a centre and a polygon", "leave one out", "polygon")
        if not 3 <= len(self.polygon) <= _MOST_CORNERS:
            raise SetupError(f"the polygon has {len(self.polygon)} corner(s)", f"give 3 to {_MOST_CORNERS}", "polygon")
        for corner in self.polygon:
            _check_place(corner, "polygon")
        corners = np.array([_on_map(self.polygon[0], *corner) for corner in self.polygon])
        if np.hypot(*corners.T).max() > _WIDEST_M:
            cause = f"the polygon is more than {_WIDEST_M / 1000:g} km across"
            raise SetupError(cause, "check each corner's signs, and that its latitude comes first", "polygon")
        if np.linalg.matrix_rank(corners, tol=0.1) < 2:
            raise SetupError("the polygon's corners lie on a line", "give corners that enclose an area", "polygon")
        return corners

    def start(self) -> _State:
        return _State(list(self.polygon[0] if self.polygon else self.centre))

    def process(self, positions: Events) -> list[dict[str, object]]:
        alarms = [alarm for row in positions for alarm in self._take(row)]
        return [*alarms, *self._wait(self.now)]

    def notes(self) -> Iterable[str]:
        if self.state and self.state.centre and not (self.centre or self.polygon):
            latitude, longitude = self.state.centre
            yield f"no centre was given, so the fence lies round the first fix, [{latitude:.6f}, {longitude:.6f}]"
        if self.state and math.isnan(self.state.last[0]):
            yield "there was never a fix, so nothing is known of the fence"

    def _take(self, row: dict[str, Any]) -> Iterator[dict[str, object]]:
        state, time, place = self.state, row["time_s"], [float(row[name]) for name in _PLACE]
        yield from self._wait(time)
        if not (row.get("fix", True) and _is_place(place)):
            state.fixed_at = time if state.fixed_at is None else state.fixed_at
            return
        state.centre = state.centre or place
        outside = self._outside_m(place)
        state.last, state.fixed_at = [*place, outside], time
        if state.is_lost:
            state.is_lost = False
            yield self._alarm(time, "fix_lost", False)
        if not (outside <= 0 if state.is_outside else outside > self.margin):
            state.crossed_at = None
            return
        state.crossed_at = time if state.crossed_at is None else state.crossed_at
        if time - state.crossed_at >= self.confirm:
            state.is_outside, state.crossed_at = not state.is_outside, None
            yield self._alarm(time, "outside_fence", state.is_outside)

    def _wait(self, time: float) -> Iterator[dict[str, object]]:
        state = self.state
        if state.fixed_at is not None and not state.is_lost and time > state.fixed_at + self.lost_after:
            state.is_lost = True
            yield self._alarm(state.fixed_at + self.lost_after, "fix_lost", True)

    def _alarm(self, time: float, alarm: str, active: bool) -> dict[str, object]:
        return {"time_s": time, "alarm": alarm, "active": active, **dict(zip(_REPORTED, self.state.last, strict=True))}

    def _outside_m(self, place: list[float]) -> float:
        point = _on_map(self.state.centre, *place)
        return _beyond(self._corners - point) if self.polygon else math.hypot(*point) - self.radius


def _is_place(place: list[float]) -> bool:
    return len(place) == 2 and abs(place[0]) <= 90 and abs(place[1]) <= 180


def _check_place(place: list[float], parameter: str) -> None:
    if not _is_place(place):
        remedy = "write [latitude, longitude] in degrees, up to 90 and 180, negative to the south and west"
        raise SetupError(f"{place[:4]} is not a place", remedy, parameter)


def _on_map(centre: list[float], latitude: float, longitude: float) -> tuple[float, float]:
    """Return metres east and north on the azimuthal equidistant map, which has no seam at the date line or a pole."""
    origin, height, across = map(math.radians, (centre[0], latitude, longitude - centre[1]))
    east = math.cos(height) * math.sin(across)
    north = math.cos(origin) * math.sin(height) - math.sin(origin) * math.cos(height) * math.cos(across)
    up = math.sin(origin) * math.sin(height) + math.cos(origin) * math.cos(height) * math.cos(across)
    distance, bearing = _EARTH_RADIUS_M * math.atan2(math.hypot(east, north), up), math.atan2(east, north)
    return distance * math.sin(bearing), distance * math.cos(bearing)


def _beyond(corners: Samples) -> float:
    """Return the distance from (0, 0) to a polygon's edge, negative if it lies within."""
    ends = np.roll(corners, -1, axis=0)
    sides = ends - corners
    along = np.clip(-(corners * sides).sum(axis=1) / np.maximum((sides * sides).sum(axis=1), 1e-12), 0, 1)
    distance = float(np.hypot(*(corners + along[:, None] * sides).T).min())
    # Within, a ray to the east crosses an odd number of sides.
    spans = (corners[:, 1] > 0) != (ends[:, 1] > 0)
    crossings = corners[spans, 0] - corners[spans, 1] * sides[spans, 0] / sides[spans, 1]
    return -distance if np.count_nonzero(crossings > 0) % 2 else distance
