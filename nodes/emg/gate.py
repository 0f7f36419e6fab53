"""Decides from the level of each frame of an EMG whether the muscle is active."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

FRAME_S = 0.02
#: A recording may begin in a contraction, which shows only once the muscle rests. Levels wait this long for that.
LONGEST_WAIT_S = 120.0
#: After this long, a raised level counts as the new resting level.
LONGEST_CONTRACTION_S = 600.0

_WAIT, _LONGEST = round(LONGEST_WAIT_S / FRAME_S), round(LONGEST_CONTRACTION_S / FRAME_S)
# In frames: a shorter lull ends no contraction, and an onset lies no further before the threshold is passed.
_LULL, _LEAD = round(0.16 / FRAME_S), round(0.5 / FRAME_S)
# For each frame: how the resting level follows the level down and up, and how the last peak is forgotten.
_FALL, _RISE, _FADE = FRAME_S / 2, FRAME_S / 20, math.exp(-FRAME_S / 8)
# A muscle seldom relaxes fully, so activity must also reach a share of the recent peak.
_SHARE_OF_PEAK = 0.12
_HYSTERESIS = 0.7
# While the resting level is unknown, only a level that is kept for this many frames counts.
_KEPT = round(0.2 / FRAME_S)
# Even a steady level scatters, and the lowest that it keeps lies about this far under its mean.
_SCATTER = 1.15


class GateChange(NamedTuple):
    frame: int
    active: bool
    seen: bool


@dataclass
class Gate:
    """A threshold with hysteresis over a resting level, which is learnt only while the muscle is off.

    A level of NaN is a gap. One of 0 is a dead line, which tells nothing of the noise at rest.
    """

    threshold: float
    shortest: int
    rest: float
    peak: float = 0.0
    active: bool = False
    #: The next frame to judge.
    frame: int = 0
    #: The first frame after the start or the latest gap.
    unbroken_from: int = 0
    #: Where the contraction began, or the rise that may become one; and how many of its frames passed the threshold.
    onset: int = 0
    passed: int = 0
    lull: int = 0
    #: Levels that wait for the resting level to be known, and how many have come since it last fell clearly.
    waiting: list[float] = field(default_factory=list)
    lowest: float = math.inf
    highest: float = 0.0
    settled: int = 0

    @property
    def decided(self) -> int:
        """No edge before this frame is still to come."""
        return self.frame - self.lull if self.active else self.onset

    def follow(self, levels: list[float]) -> list[GateChange]:
        edges: list[GateChange] = []
        for level in levels:
            if math.isnan(self.rest):
                self._learn(level, edges)
            else:
                self._judge(level, edges)
        return edges

    def finish(self) -> list[GateChange]:
        edges: list[GateChange] = []
        if self._has_contrast():
            self._catch_up(edges)
        self._judge(math.nan, edges)
        return edges

    def _has_contrast(self) -> bool:
        return self.highest > self.threshold * _SCATTER * self.lowest

    def _learn(self, level: float, edges: list[GateChange]) -> None:
        self.waiting.append(level)
        self._weigh(self.waiting[-_KEPT:])
        if self._has_contrast() and self.settled > 3 * _KEPT:
            self._catch_up(edges)
        elif len(self.waiting) >= _WAIT:
            # Forgetting the older half keeps a slow drift of the noise from ever looking like contrast.
            self.waiting = self.waiting[_WAIT // 2 :]
            self.onset = self.frame = self.unbroken_from = self.frame + _WAIT // 2
            self.lowest, self.highest = math.inf, 0.0
            for first in range(0, len(self.waiting), _KEPT):
                self._weigh(self.waiting[first : first + _KEPT])

    def _weigh(self, run: list[float]) -> None:
        self.settled += 1
        if len(run) == _KEPT and all(run) and not math.isnan(sum(run)):
            if max(run) < 0.9 * self.lowest:
                self.settled = 0
            self.lowest, self.highest = min(self.lowest, max(run)), max(self.highest, min(run))

    def _catch_up(self, edges: list[GateChange]) -> None:
        rest = _SCATTER * self.lowest
        waiting, self.waiting, self.lowest, self.highest = self.waiting, [], math.inf, 0.0
        for level in waiting:
            self.rest = rest
            self._judge(level, edges)

    def _judge(self, level: float, edges: list[GateChange]) -> None:
        self.frame += 1
        self.peak *= _FADE
        on = max(self.threshold * self.rest, _SHARE_OF_PEAK * self.peak)
        if math.isnan(level):
            if self.active:
                edges.append(GateChange(self.frame - 1 - self.lull, False, self.lull > 0))
            self._turn_off()
            self.unbroken_from = self.frame
        elif self.active:
            self.peak = max(self.peak, level)
            self.lull = 0 if level > _HYSTERESIS * on else self.lull + 1
            if self.lull >= _LULL:
                edges.append(GateChange(self.frame - self.lull, False, True))
                self._turn_off()
            elif self.frame - self.onset >= _LONGEST:
                edges.append(GateChange(self.frame, False, False))
                self._turn_off()
                self.rest = level
        elif level > on:
            self.passed += 1
            if self.passed >= self.shortest:
                edges.append(GateChange(self.onset, True, self.onset > self.unbroken_from))
                self.active = True
        else:
            if level:
                self.rest += (level - self.rest) * (_RISE if level > self.rest else _FALL)
            if level <= _HYSTERESIS * on:
                self._turn_off()
            elif self.frame - self.onset > _LEAD + self.passed:
                self.onset, self.passed = self.onset + 1, max(self.passed - 1, 0)

    def _turn_off(self) -> None:
        self.active, self.onset, self.passed, self.lull = False, self.frame, 0, 0
