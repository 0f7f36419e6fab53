"""Takes a sensor's resting level off its signal."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flowcore import Example, Node, SetupError, Spec, param
from flowcore._ext.dsp.windows import cell_means, tapered_level
from flowcore.authoring import Count, Samples

from .checks import seconds_in

# The past is kept as the means of cells this long: short enough that no pulse's harmonic aliases to a level.
_CELL_S = 0.02
_CELLS_PER_UPDATE = 25
_LONGEST_S = 600


@dataclass
class _State:
    #: The cells' means over the window, oldest first.
    cells: Samples
    #: The samples since the last update.
    recent: Samples
    #: The samples that wait for a first level.
    held: Samples
    #: None while learning, or while a channel has had no data.
    level: Samples | None = None


class Baseline(Node):
    """Subtract each channel's resting level, which it learns from the first seconds and then follows.

    The level is a tapered mean over the last `window`, corrected for steady drift. Unlike a plain mean, it
    hardly depends on where in a pulse the window starts and ends; unlike a high-pass filter, it leaves the
    pulses' shape alone. The first `learn` seconds come out together once they are in, and so do those after a
    gap of that length. Otherwise there is no delay.
    """

    window: float | Count = param("Length of the mean.", default=20.0, unit="s", above=0, at_most=_LONGEST_S)
    learn: float | Count = param("Input held back to find the first level.", default=5.0, unit="s", above=0)

    state: _State

    @classmethod
    def examples(cls, folder: Path) -> list[Example]:
        return [Example({"window": "4 s", "learn": "2 s"})]

    def setup(self, signal: Spec) -> Spec:
        window, learn = seconds_in(self.window, signal), seconds_in(self.learn, signal)
        if window > _LONGEST_S:
            cause = f"window {self.window} lasts more than {_LONGEST_S} s at {signal.rate:g} Hz"
            raise SetupError(cause, f"give at most {int(_LONGEST_S * signal.rate)} samples", "window")
        if learn > window:
            cause = f"learn ({learn:g} s) is longer than window ({window:g} s)"
            raise SetupError(cause, "shorten learn or lengthen window", "learn")
        self._channels = signal.channels
        self._cell = max(1, round(_CELL_S * signal.rate))
        cell_s = self._cell / signal.rate
        self._learn_cells = max(1, round(learn / cell_s))
        self._hop = self._cell * min(_CELLS_PER_UPDATE, self._learn_cells)
        self._window_cells = max(1, round(window / cell_s)) + self._hop // self._cell
        self.latency = self._learn_cells * cell_s + self._hop / signal.rate
        self.settling = self._window_cells * cell_s + self._hop / signal.rate
        return signal

    def start(self) -> _State:
        nothing = np.empty((0, self._channels))
        return _State(nothing, nothing, nothing)

    def process(self, block: Samples) -> Samples:
        state = self.state
        block = np.where(np.isfinite(block), block, np.nan)
        ready = [block[:0]]
        while len(block):
            room = self._hop - len(state.recent)
            piece, block = block[:room], block[room:]
            state.recent = np.concatenate([state.recent, piece])
            if state.level is None:
                state.held = np.concatenate([state.held, piece])
            else:
                ready.append(piece - state.level)
            if len(piece) == room:
                ready.append(self._update(ending=False))
        return np.concatenate(ready)

    def finish(self) -> Samples:
        return self._update(ending=True)

    def _update(self, ending: bool) -> Samples:
        """Take the recent samples into the level, and return any held ones that this frees."""
        state = self.state
        state.cells = np.concatenate([state.cells, cell_means(state.recent, self._cell)])[-self._window_cells :]
        state.recent = state.recent[:0]
        freed = state.held
        if np.isnan(state.cells[-self._learn_cells :]).all() and np.isnan(freed).all():
            # After so long a gap, the sensor may come back at another level.
            state.cells, state.level = state.cells[:0], None
        elif len(state.cells) >= self._learn_cells or ending:
            level = tapered_level(state.cells, self._hop / self._cell / 2, self._window_cells)
            freed = freed - level
            state.level = level if np.isfinite(level).all() else None
        else:
            return freed[:0]
        state.held = state.held[:0]
        return freed
