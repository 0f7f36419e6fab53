"""The times at which a muscle turns on and off."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowcore import Events, EventSpec, Example, Input, Node, Output, Quantity, SetupError, Spec, param
from flowcore._ext.dsp.recursive import Biquads
from flowcore.authoring import Samples

from ..dsp.checks import in_unit
from ..dsp.framing import Frames
from ..sim.muscle import example_emg
from .band import band_sections, check_emg_rate
from .gate import FRAME_S, LONGEST_WAIT_S, Gate, GateChange

# A level is the median over a frame and this many on each side. That keeps steps sharp, and ignores a spike or a QRS.
_SIDE = 6
_MAINS_HZ = (50, 60)
# Above the EMG's own lower edge, to keep most of the ECG out.
_LOW_HZ = 35
_EDGES = EventSpec({"active": bool, "seen": bool})


@dataclass
class _State:
    #: For each mains frequency, the last cycle of what went into its comb.
    cycles: list[Samples]
    band: Biquads
    frames: Frames
    gate: Gate
    recent: Samples = field(default_factory=lambda: np.full(_SIDE, np.nan))
    onsets: int = 0


def _cubic_weights(place: float) -> list[float]:
    """Return Lagrange's weights for a place among four samples. A mains cycle is seldom a whole number of them."""
    return [math.prod((place - other) / (at - other) for other in range(4) if other != at) for at in range(4)]


class EmgOnsets(Node):
    """Find where a muscle turns on and off, from how far its EMG stands above the resting level.

    Scale and offset do not matter. Hum, spikes and steady noise give nothing. `seen` is false where the recording's
    start or end, a gap or the limit of 10 minutes stands in for the muscle's own edge.
    """

    inputs = {"in": Input(doc="A raw EMG in any unit, at 450 Hz to 100 kHz.", channels=1)}
    outputs = {"out": Output("events", "`active` is true at an onset and false at an offset.", tuple(_EDGES.fields))}
    threshold: float = param("An onset needs this many times the resting level.", default=3, at_least=1.5)
    shortest: float = param("Briefer activity is ignored.", default=0.2, unit="s", at_least=0.05, at_most=10)
    rest: Quantity | None = param("The resting RMS, for a recording without rest; else it is learnt.", default=None)
    latency = LONGEST_WAIT_S + 1
    settling = 2.0
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example(inputs={"in": example_emg()})]

    def setup(self, emg: Spec) -> EventSpec:
        check_emg_rate(emg)
        self._signal, self._length = emg, round(FRAME_S * emg.rate)
        self._weights = [_cubic_weights(2 - emg.rate / mains % 1) for mains in _MAINS_HZ]
        self._pairs = emg.replace(channels=2)
        self._rest = math.nan if self.rest is None else in_unit(self.rest, emg, "rest")
        if self._rest <= 0:
            raise SetupError(f"a resting level of {self.rest} is not possible", "give the RMS at rest", "rest")
        return _EDGES

    def start(self) -> _State:
        gate = Gate(self.threshold, round(self.shortest / FRAME_S), self._rest)
        rate = self._signal.rate
        cycles = [np.full(int(rate / mains) + 2, np.nan) for mains in _MAINS_HZ]
        return _State(cycles, Biquads(band_sections(_LOW_HZ, rate), 1), Frames(0, np.empty((0, 2))), gate)

    def process(self, block: Samples) -> Events:
        combed = self._without_hum(block[:, 0])[:, None]
        both = np.hstack([combed, self.state.band(combed)])
        frames, _ = self.state.frames.cut(both, self._length, self._pairs)
        known = np.isfinite(frames[:, :, 1]).sum(axis=1)
        rms = np.sqrt(np.nansum(np.square(frames[:, :, 1]), axis=1) / np.where(known, known, np.nan))
        # On a flat line, what the filter gives is only its own tail.
        return self._events(self._follow(np.where(frames[:, :, 0].any(axis=1), rms, 0)))

    def finish(self) -> Events:
        return self._events(self._follow(np.full(_SIDE, np.nan)) + self.state.gate.finish())

    def notes(self) -> Iterable[str]:
        if not self.state.onsets:
            yield (
                f"it found no contraction: nothing stood {self.threshold:g} times above the resting level; "
                "if the muscle never rests in this recording, give that level as 'rest'"
            )

    def _without_hum(self, samples: Samples) -> Samples:
        """Take off each sample that of a mains cycle before. That colours the EMG, but cancels hum from its start."""
        for number, weights in enumerate(self._weights):
            joined = np.concatenate([self.state.cycles[number], samples])
            count = len(samples)
            self.state.cycles[number] = joined[count:]
            # Differences first, so that a flat line gives exactly 0.
            terms = [weight * (samples - joined[at : at + count]) for at, weight in enumerate(weights)]
            samples = math.sqrt(0.5) * (terms[0] + terms[1] + terms[2] + terms[3])
        return samples

    def _follow(self, rms: Samples) -> list[GateChange]:
        joined = np.concatenate([self.state.recent, rms])
        self.state.recent = joined[-2 * _SIDE :]
        if len(joined) <= 2 * _SIDE:
            return []
        # Dead frames sort first and missing ones last. Either decide the level only where they are most.
        ranked = np.sort(sliding_window_view(joined, 2 * _SIDE + 1), axis=1)
        dead, live = (ranked == 0).sum(axis=1), (ranked > 0).sum(axis=1)
        medians = ranked[np.arange(len(ranked)), dead + (live - 1) // 2]
        levels = np.where(live > _SIDE, medians, np.where(dead + live > _SIDE, 0, np.nan))
        return self.state.gate.follow(levels.tolist())

    def _events(self, edges: list[GateChange]) -> Events:
        self.state.onsets += sum(edge.active for edge in edges)
        rows = [{"time_s": self._time(edge.frame), "active": edge.active, "seen": edge.seen} for edge in edges]
        return _EDGES.events(rows, self._time(self.state.gate.decided))

    def _time(self, frame: int) -> float:
        return self._signal.time(frame * self._length) - self._signal.lag
