"""The strength and the median frequency of each contraction."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowcore import Events, EventSpec, Example, Input, Node, Output, Spec, param
from flowcore.authoring import Samples

from ..sim.muscle import DURATION_S, ONSET_S, PERIOD_S, example_emg
from .band import check_emg_rate
from .gate import LONGEST_CONTRACTION_S

_SEGMENT_S = 0.256
_CLIPPED_SHARE = 0.01
_MEASURES = {"duration_s": float, "rms": float, "unit": str, "median_frequency_Hz": float}
_CONTRACTIONS, _EPOCHS = EventSpec({"offset_s": float, **_MEASURES, "status": str}), EventSpec(_MEASURES)

_Rows = list[dict[str, object]]


@dataclass
class _Sums:
    """The sums over a stretch of samples, from which its measures follow."""

    power: Samples
    squares: float = 0.0
    known: int = 0
    samples: int = 0
    clipped: int = 0

    def add(self, other: "_Sums") -> None:
        self.power = self.power + other.power
        self.squares += other.squares
        self.known += other.known
        self.samples += other.samples
        self.clipped += other.clipped


@dataclass
class _State:
    #: The contraction so far, less the samples `held` for its next epoch: clean and raw.
    sums: _Sums
    held: Samples = field(default_factory=lambda: np.empty((0, 2)))
    taken: int = 0
    #: The index at which the contraction began, or -1 at rest.
    onset: int = -1
    onset_seen: bool = True
    #: Edges whose samples are still to come: index, active, seen.
    edges: list[list[int]] = field(default_factory=list)


def _at_limits(raw: Samples) -> int:
    """Count the samples at the highest and lowest value, if they are more than at the next: a free signal thins out."""
    counts = np.unique(raw[np.isfinite(raw)], return_counts=True)[1]
    return sum(int(ends[0]) for ends in (counts, counts[::-1]) if len(ends) > 1 and ends[0] > 2 + 2 * ends[1])


class EmgContractions(Node):
    """Give the RMS and the median frequency of each contraction, once it is over, dated at its onset.

    The spectrum is Welch's, from Hann segments of 256 ms that overlap by half. `status` is `ok`, `incomplete` if
    the onset or the offset was not seen, `clipped` if over 1 % of the raw samples lie at a limit, or `gap` if
    samples within are missing; the figures cover what is there.
    """

    inputs = {
        "in": Input(doc="An EMG without offset or hum.", channels=1),
        "raw": Input(doc="The same before any filter, to show clipping.", channels=1),
        "onsets": Input("events", "From `emg_onsets`.", fields=("active", "seen")),
    }
    outputs = {
        "contractions": Output("events", fields=tuple(_CONTRACTIONS.fields)),
        "epochs": Output("events", "Long contractions come in pieces: for `fatigue_trend`.", tuple(_MEASURES)),
    }
    epoch: float = param(
        "Pieces last this long, a last one up to twice.", default=2, unit="s", at_least=0.5, at_most=60
    )
    latency = LONGEST_CONTRACTION_S + 60
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = (ONSET_S + PERIOD_S * np.arange(5)[:, None] + [0, DURATION_S]).ravel()
        onsets = Events(times, active=[True, False] * 5, seen=[True] * 10)
        return [Example({"epoch": "0.5 s"}, {"in": example_emg(), "raw": example_emg(), "onsets": onsets})]

    def setup(self, emg: Spec, raw: Spec, onsets: EventSpec) -> tuple[EventSpec, EventSpec]:
        check_emg_rate(emg)
        self._signal, self._epoch = emg, round(self.epoch * emg.rate)
        self._segment = 2 * round(_SEGMENT_S * emg.rate / 2)
        return _CONTRACTIONS, _EPOCHS

    def start(self) -> _State:
        return _State(self._nothing())

    def process(self, block: Samples, raw: Samples, onsets: Events) -> tuple[Events, Events]:
        state, signal, samples = self.state, self._signal, np.hstack([block, raw])
        contractions: _Rows = []
        epochs: _Rows = []
        for edge in onsets:
            index = round((edge["time_s"] + signal.lag - signal.start) * signal.rate)
            state.edges.append([index, bool(edge["active"]), bool(edge["seen"])])
        # An edge at the block's very end waits, so that the split cannot decide which epochs are cut.
        while state.edges and state.edges[0][0] < state.taken + len(samples):
            index, active, seen = state.edges.pop(0)
            before, samples = np.split(samples, [max(index - state.taken, 0)])
            self._take(before, epochs)
            if not active:
                self._end(bool(seen), contractions, epochs)
            elif state.onset < 0:
                state.onset, state.onset_seen = state.taken, bool(seen)
        self._take(samples, epochs)
        return self._events(contractions, epochs)

    def finish(self) -> tuple[Events, Events]:
        contractions: _Rows = []
        epochs: _Rows = []
        self._end(False, contractions, epochs)
        return self._events(contractions, epochs)

    def _take(self, samples: Samples, epochs: _Rows) -> None:
        state = self.state
        state.taken += len(samples)
        if state.onset >= 0:
            state.held = np.concatenate([state.held, samples])
            while len(state.held) > 2 * self._epoch:
                self._cut_epoch(self._epoch, epochs)

    def _cut_epoch(self, length: int, epochs: _Rows) -> None:
        state = self.state
        sums = self._sums(*state.held[:length].T)
        epochs.append(self._measures(state.onset + state.sums.samples, sums))
        state.sums.add(sums)
        state.held = state.held[length:]

    def _end(self, seen: bool, contractions: _Rows, epochs: _Rows) -> None:
        state = self.state
        if len(state.held):
            self._cut_epoch(len(state.held), epochs)
            whole = "ok" if state.sums.known == state.sums.samples else "gap"
            whole = "clipped" if state.sums.clipped > _CLIPPED_SHARE * state.sums.known else whole
            status = whole if seen and state.onset_seen else "incomplete"
            measures = self._measures(state.onset, state.sums)
            contractions.append({**measures, "offset_s": self._time(state.taken), "status": status})
        state.onset, state.sums = -1, self._nothing()

    def _nothing(self) -> _Sums:
        return _Sums(np.zeros(self._segment // 2 + 1))

    def _sums(self, samples: Samples, raw: Samples) -> _Sums:
        length = min(self._segment, len(samples))
        segments = sliding_window_view(samples, length)[:: self._segment // 2]
        segments = segments[np.isfinite(segments).all(axis=1)]
        centred = segments - segments.mean(axis=1, keepdims=True)
        spectra = np.fft.rfft(centred * np.hanning(length + 1)[:-1], self._segment)
        power, known = np.square(np.abs(spectra)).sum(axis=0), samples[np.isfinite(samples)]
        # The bins between these two stand for their negative frequencies too.
        power[[0, -1]] /= 2
        return _Sums(power, float(np.square(known).sum()), len(known), len(samples), _at_limits(raw))

    def _measures(self, first: int, sums: _Sums) -> dict[str, object]:
        rate, below = self._signal.rate, np.cumsum(sums.power)
        # Each bin's power is spread over its width, so the median falls between bins.
        upper_edges = (np.arange(len(below)) + 0.5) * rate / self._segment
        return {
            "time_s": self._time(first),
            "duration_s": sums.samples / rate,
            "rms": math.sqrt(sums.squares / sums.known) if sums.known else math.nan,
            "unit": self._signal.unit,
            "median_frequency_Hz": np.interp(below[-1] / 2, below, upper_edges) if below[-1] else math.nan,
        }

    def _events(self, contractions: _Rows, epochs: _Rows) -> tuple[Events, Events]:
        state = self.state
        onset = state.taken if state.onset < 0 else state.onset
        return (
            _CONTRACTIONS.events(contractions, self._time(onset)),
            _EPOCHS.events(epochs, self._time(onset + state.sums.samples)),
        )

    def _time(self, index: int) -> float:
        return self._signal.time(index) - self._signal.lag
