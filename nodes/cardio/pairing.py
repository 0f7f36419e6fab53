"""Decides which R wave a pulse belongs to, when several lie within a possible delay of it.

The delay from the right R wave hardly changes from beat to beat. That from any other changes as the heart's
intervals do. So each possible delay is followed as a track, and the steadiest one is chosen.
"""

import math
from dataclasses import dataclass, field
from typing import TypedDict

# Times, in seconds.
_GATE = 0.08  # a delay further than this from a track is not part of it
_JITTER = 0.003  # steadiness finer than this earns little more
_ANOTHER_BEAT = 0.15  # half the interval at 200 a minute

_FOLLOWING = 0.2  # the share of its error by which a track moves
_MEMORY = 1 - 1 / 64
_FULL_MARKS = math.log1p((_GATE / _JITTER) ** 2)

# Scores, in which a pulse earns up to `_FULL_MARKS`, about 6.6.
_LEAD_TO_CHOOSE = 12.0
_LEAD_TO_SWITCH = 20.0
_ENOUGH_TO_SETTLE = 70.0  # a rhythm that has told nothing by now is too even to tell

# Pulses: a hit adds one to a track's support and a miss takes one away.
_LEAST_SUPPORT = 3
_MOST_SUPPORT = 8


class Track(TypedDict):
    delay: float
    score: float
    support: int
    chosen: bool
    #: Which of the latest pulse's delays is part of it; -1 for none.
    match: int


@dataclass
class Pairing:
    tracks: list[Track] = field(default_factory=list)
    #: Goes up whenever the delay that is reported moves to another beat.
    number: int = 0
    reported_delay: float = math.inf

    def choose(self, delays: list[float]) -> int | None:
        """Given one pulse's delays from the R waves before it, the index of the right one, if that is known."""
        self._follow(delays)
        track = self._best()
        if track is None or track["match"] < 0 or track["support"] < _LEAST_SUPPORT:
            return None
        if abs(track["delay"] - self.reported_delay) > _ANOTHER_BEAT:
            self.number += 1
        self.reported_delay = track["delay"]
        return track["match"]

    def _follow(self, delays: list[float]) -> None:
        kept: list[Track] = []
        unclaimed = set(range(len(delays)))
        for track in sorted(self.tracks, key=lambda track: (not track["chosen"], -track["score"])):
            errors = [abs(delay - track["delay"]) for delay in delays]
            error = min(errors)
            track["score"] *= _MEMORY
            if error < _GATE:
                nearest = track["match"] = errors.index(error)
                if nearest not in unclaimed:
                    continue
                unclaimed.remove(nearest)
                track["score"] += _FULL_MARKS - math.log1p((error / _JITTER) ** 2)
                track["delay"] += _FOLLOWING * (delays[nearest] - track["delay"])
                track["support"] = min(track["support"] + 1, _MOST_SUPPORT)
            else:
                track["match"] = -1
                track["support"] = max(track["support"] - 1, 0)
            # A good record outlasts a burst of artefact, so the same beat is taken up again after it.
            if track["support"] or track["score"] > _LEAD_TO_SWITCH:
                kept.append(track)
        fresh = [Track(delay=delays[at], score=0.0, support=1, chosen=False, match=at) for at in sorted(unclaimed)]
        self.tracks = kept + fresh

    def _best(self) -> Track | None:
        best = max(self.tracks, key=lambda track: track["score"])
        current = next((track for track in self.tracks if track["chosen"]), None)
        if current and best["score"] < current["score"] + _LEAD_TO_SWITCH:
            return current
        close = [track for track in self.tracks if track["score"] > best["score"] - _LEAD_TO_CHOOSE]
        if best["score"] < (_LEAD_TO_CHOOSE if len(close) == 1 else _ENOUGH_TO_SETTLE):
            return None
        if current:
            current["chosen"] = False
        # With nothing to tell them apart, the shortest delay assumes least.
        best = min(close, key=lambda track: track["delay"])
        best["chosen"] = True
        return best
