"""The peaks or troughs of any signal, as events."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, Quantity, SetupError, Signal, Spec, param
from flowcore._ext.events.peaks import PeakFinder, longest_wait
from flowcore.authoring import SAMPLE_SLACK, Count, Samples, conversion

from ..dsp.checks import in_unit

_DEFAULT_WINDOW_S = 60
_DEFAULT_WINDOW_SAMPLES = (1000, 100_000)
_MOST_SAMPLES = 1_000_000


class Peaks(Node):
    """Give an event at each peak (local maximum) or trough of a signal, as `scipy.signal.find_peaks` finds them.

    A peak's prominence is the lesser of the signal's falls on its two sides, each taken until the signal is higher
    than the peak. `value` is the highest sample. The time is that of a parabola's vertex, or the middle of a flat
    top. A gap counts as an end of the signal: no peak lies on its edge, and no `interval_ms` spans it.

    For an adaptive threshold, connect `scale` to a measure of the signal's size, such as its `moving` rms.
    `prominence` and `height` are then multiples of the scale at the peak. At the start and after a gap, peaks wait
    for as long as the scale lags the signal, and are judged by its value then.

    A peak is given once the signal has fallen by `prominence`, and `distance` has passed with no higher maximum.
    That takes at most half the `window`, or the window and the distance if there is one. So it differs from scipy in
    these ways: the falls are sought within the window, as with `wlen`; a flat top longer than the window is no
    peak; and a run of ever higher maxima, each within `distance` of the last, is settled every half window. Of two
    equal maxima within `distance`, the first is kept.
    """

    inputs = {
        "in": Input(channels=1),
        "scale": Input(doc="Multiplies `prominence` and `height`.", channels=1, optional=True),
    }
    outputs = {"out": Output("events", "`value`, in the signal's unit; `interval_ms`; `prominence` if it is measured.")}
    prominence: Quantity = param("The least prominence.", default=0, live=True)
    height: Quantity | None = param("The least value of a peak, or the most of a trough.", default=None, live=True)
    distance: float | Count = param(
        "The least time between peaks (a refractory period). Of nearer maxima the highest is kept, prominent or not.",
        default=0,
        unit="s",
        at_least=0,
    )
    troughs: bool = param("Find the minima instead.", default=False)
    window: float | Count | None = param(
        "The stretch, centred on a peak, in which its prominence is found. By default it is a minute, within "
        "1,000 to 100,000 samples.",
        default=None,
        unit="s",
        above=0,
    )
    measure_prominence: bool = param(
        "Add the field `prominence`. A peak must then wait until that is known, often for half the window.",
        default=False,
    )
    state: PeakFinder

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        scale = Signal.of(Spec(500, lag=1), np.linspace(30, 50, 10_000)[:, None])
        return [
            Example({"prominence": 10, "window": "4 s"}),
            Example({"height": 100, "distance": "0.3 s", "window": "2 s"}),
            Example({"prominence": 2, "troughs": True, "measure_prominence": True, "window": "999 samples"}),
            Example({"prominence": 0.5, "window": "4 s"}, {"scale": scale}),
        ]

    def setup(self, signal: Spec, scale: Spec | None) -> EventSpec:
        self._signal, self._scaled = signal, scale is not None
        if self.prominence.value < 0:
            raise SetupError("the prominence is negative", "give 0 or more, for troughs too", "prominence")
        if scale and not self.prominence.value and self.height is None:
            raise SetupError("the scale has nothing to multiply", "add 'prominence:' or 'height:'", "scale")
        self._prominence = self._level(self.prominence, "prominence", scale)
        self._height = -math.inf
        if self.height is not None:
            self._height = self._level(self.height, "height", scale) * (-1 if self.troughs else 1)

        fewest, most = _DEFAULT_WINDOW_SAMPLES
        usual = Count(min(max(round(_DEFAULT_WINDOW_S * signal.rate), fewest), most))
        self._reach = self._samples(self.window or usual, "window") // 2
        if not self._reach:
            raise SetupError("the window holds no sample beside the peak", "give at least 3 samples", "window")
        self._distance = max(self._samples(self.distance, "distance"), 1)
        self._learning = self._samples(max(scale.lag - signal.lag, 0), "scale") if scale else 0
        self.latency = self.settling = longest_wait(self._reach, self._distance, self._learning) / signal.rate
        measured = ["prominence"] if self.measure_prominence else []
        return EventSpec(dict.fromkeys(["value", "interval_ms", *measured], float))

    def _level(self, level: Quantity, name: str, scale: Spec | None) -> float:
        """Return a threshold in the signal's unit, or as the factor that takes the scale there."""
        if scale is None:
            return in_unit(level, self._signal, name)
        if level.unit not in ("", "%"):
            cause = f"with a scale, the {name} is a multiple of it, and not '{level}'"
            raise SetupError(cause, "give a plain number, or disconnect 'scale'", name)
        ratio = conversion(scale.unit, self._signal.unit)
        if ratio is None:
            cause = f"wrong unit: the scale is in {scale.unit}, and the signal in {self._signal.unit}"
            raise SetupError(cause, "make the scale from the same signal, as with 'moving'", "scale")
        return level.to("1") * ratio

    def _samples(self, length: float | Count, name: str) -> int:
        rate = self._signal.rate
        count = length.items if isinstance(length, Count) else length * rate - SAMPLE_SLACK
        if count > _MOST_SAMPLES:
            remedy = f"keep it within {_MOST_SAMPLES / rate:g} s, or lower the rate first"
            raise SetupError(f"the {name} spans more than {_MOST_SAMPLES:,} samples", remedy, name)
        return math.ceil(count)

    def start(self) -> PeakFinder:
        finder = PeakFinder(
            self._reach, self._distance, self._learning, self.troughs, self.measure_prominence, self._scaled
        )
        finder.prominence, finder.height = self._prominence, self._height
        return finder

    def retune(self) -> None:
        self.state.prominence, self.state.height = self._prominence, self._height

    def process(self, block: Samples, scale: Samples | None) -> Events:
        rows = self.state(block) if scale is None else self.state(block, scale)
        signal = self._signal
        origin, until = signal.start - signal.lag, self.state.until / signal.rate
        columns = {
            "time_s": origin + rows[:, 0] / signal.rate,
            "value": rows[:, 1].copy(),
            "interval_ms": rows[:, 2] * (1000 / signal.rate),
        }
        if self.measure_prominence:
            columns["prominence"] = rows[:, 3].copy()
        return Events.of(columns, origin + until)

    def finish(self) -> Events:
        # A gap as long as the distance settles every peak that still waits.
        gap = np.full((self._distance, 1), np.nan)
        return Events.of(self.process(gap, gap if self._scaled else None).columns)
