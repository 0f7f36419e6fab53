"""Pulse oximetry: from light to the ratio of ratios, and from that to a saturation."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, SetupError, Signal, Spec, param
from flowcore.authoring import Samples

from ..dsp.checks import samples_in
from ..sim.oximetry import light as simulated_light
from .light_channels import COLOURS, find_colours
from .light_window import WindowFigures, measure_window

_LOWEST_RATE_HZ = 25
# The first reading, and the least light that any is made from.
_FIRST_S, _SHORTEST_S = 3.0, 2.0
# The LEDs and the converter are still settling in the first samples.
_WARM_UP_S = 0.06
# Now and then a movement looks like a pulse for a window or two.
_DOUBTED = 2
_MEASURES = {"hr_bpm": float, "ratio": float, "perfusion_pct": float, "status": str}
_RATIOS, _SATURATIONS = EventSpec(_MEASURES), EventSpec({"spo2_pct": float, **_MEASURES})
_GENERIC_CURVE = [110.0, -25.0]
# Scatter takes a full saturation a little over 100 %.
_LOWEST_PCT, _HIGHEST_PCT = 50.0, 104.0
_ADVICE = {
    "dark": "the light must keep its steady part, so do not high-pass it",
    "clipped": "lower the LEDs' current or the gain",
    "no pulse": "check the sensor's contact, and that the channels are red and infrared",
    "movement": "the sensor must lie still for a few beats",
    "gap": f"it needs {_SHORTEST_S:g} s without a missing sample",
}


@dataclass
class _State:
    recent: Samples
    taken: int = 0
    #: How many more sound windows it takes to believe that a movement is over.
    doubted: int = 0
    #: How many readings had each status.
    counts: dict[str, int] = field(default_factory=dict)


class PulseRatio(Node):
    """Give the ratio of ratios, the pulse and the perfusion index of an oximeter's light, each second from 3 s on.

    A reading covers the window before it; one more comes at the end. `status` is `ok`, or else `no pulse`,
    `movement`, `clipped`, `dark`, `gap` or `too few` (beats so far), with no figures.
    """

    inputs = {"in": Input(doc="Red, infrared and perhaps ambient light, by their names or else in that order.")}
    outputs = {"out": Output("events", fields=tuple(_MEASURES))}
    window: float = param("The most light that a reading covers.", default=8, unit="s", at_least=4, at_most=30)
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        return [Example({"window": "4 s"}, {"in": Signal(simulated_light(0, 860, 64, 0), 64, "V", COLOURS)})]

    def setup(self, light: Spec) -> EventSpec:
        if light.rate < _LOWEST_RATE_HZ:
            cause = f"a rate of {light.rate:g} Hz is too low to follow a pulse"
            raise SetupError(cause, f"give a signal of at least {_LOWEST_RATE_HZ} Hz", "in")
        self._signal, self._length = light, samples_in(self.window, light, "window")
        self._channels, self._is_named = find_colours(light)
        self.settling, self.latency = self.window + _DOUBTED, 1 / light.rate
        return _RATIOS

    def start(self) -> _State:
        return _State(np.empty((0, len(self._channels))))

    def process(self, block: Samples) -> Events:
        state, rows = self.state, []
        samples = np.concatenate([state.recent, block[:, self._channels]])
        state.taken += len(block)
        while (end := self._due(sum(state.counts.values()))) <= state.taken:
            rows.append(self._read(samples[: len(samples) - (state.taken - end)], end))
        state.recent = samples[-self._length :]
        return _RATIOS.events(rows)

    def finish(self) -> Events:
        state, rate = self.state, self._signal.rate
        made = sum(state.counts.values())
        is_new = (state.taken - self._due(made - 1) >= 0.25 * rate) if made else (state.taken >= _FIRST_S * 0.75 * rate)
        return _RATIOS.events([self._read(state.recent, state.taken)] if is_new else [])

    def notes(self) -> Iterable[str]:
        if not self._is_named:
            pairs = zip(self._channels, COLOURS, strict=False)
            yield "by their order, it took " + ", ".join(f"{self._signal.names[at]} as {role}" for at, role in pairs)
        counts = self.state.counts
        if not counts:
            yield f"the light is too short for a reading; give {_FIRST_S:g} s or more"
        for status, advice in _ADVICE.items():
            if status in counts:
                yield f"{counts[status]:,} of {sum(counts.values()):,} readings say '{status}': {advice}"

    def _due(self, number: int) -> int:
        """Return how many samples have come when the reading of this number, counted from 0, is due."""
        return round((_FIRST_S + number) * self._signal.rate)

    def _read(self, samples: Samples, end: int) -> dict[str, object]:
        signal, state = self._signal, self.state
        window = samples[-min(self._length, end - round(_WARM_UP_S * signal.rate)) :]
        last_missing_row = np.flatnonzero(np.isnan(window)).max(initial=-1) // window.shape[1]
        window = window[last_missing_row + 1 :]
        is_long_enough = len(window) >= _SHORTEST_S * signal.rate
        reading = measure_window(window, signal.rate) if is_long_enough else WindowFigures("gap")
        if reading.status == "movement" and len(window) > 0.7 * self._length:
            state.doubted = _DOUBTED
        elif reading.status == "ok" and state.doubted:
            state.doubted, reading = state.doubted - 1, WindowFigures("movement")
        state.counts[reading.status] = state.counts.get(reading.status, 0) + 1
        return {"time_s": signal.time(end) - signal.lag, **reading._asdict()}


class Spo2Curve(Node):
    """Turn the ratio of ratios R into an estimate of the oxygen saturation, by a sensor's calibration curve.

    Where the curve gives under 50 % or over 104 %, or rises with R, `status` is `outside curve` and there is no
    saturation. From 100 to 104 % it reads 100.
    """

    inputs = {"in": Input("events", "From `pulse_ratio`.", fields=tuple(_MEASURES))}
    outputs = {"out": Output("events", "`spo2_pct`, and the input's fields.")}
    curve: list[float] | None = param(
        "[a, b, …] for a + b·R + c·R² + … in percent. By default the generic 110 − 25·R, which fits no sensor exactly.",
        default=None,
    )

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        ratios = np.linspace(0.1, 3, 20)
        given = Events(np.arange(20), hr_bpm=[70.0] * 20, ratio=ratios, perfusion_pct=[1.0] * 20, status=["ok"] * 20)
        return [Example({"curve": [107, -10, -20]}, {"in": given})]

    def setup(self, ratios: EventSpec) -> EventSpec:
        self._terms = np.array(_GENERIC_CURVE if self.curve is None else self.curve)[::-1]
        if not 2 <= len(self._terms) <= 5:
            raise SetupError(f"a curve of {len(self._terms)} term(s)", "give 2 to 5, as in [110, -25]", "curve")
        if np.isnan(self._saturations(np.linspace(0.3, 1.5, 121))).all():
            cause = f"the curve does not fall through {_LOWEST_PCT:g} to 100 % for any ratio from 0.3 to 1.5"
            raise SetupError(cause, "give the constant first, in percent, as in [110, -25]", "curve")
        return _SATURATIONS

    def process(self, ratios: Events) -> Events:
        saturations = self._saturations(ratios["ratio"])
        status = np.where((ratios["status"] == "ok") & np.isnan(saturations), "outside curve", ratios["status"])
        columns = {name: ratios[name] for name in ("time_s", *_MEASURES)}
        return Events.of({**columns, "spo2_pct": saturations, "status": status})

    def notes(self) -> Iterable[str]:
        if self.curve is None:
            yield "SpO2 is uncalibrated for this sensor: it comes from the generic curve 110 - 25 R; fit your own curve"

    def _saturations(self, ratios: Samples) -> Samples:
        percent, slope = np.polyval(self._terms, ratios), np.polyval(np.polyder(self._terms), ratios)
        is_on_curve = (percent >= _LOWEST_PCT) & (percent <= _HIGHEST_PCT) & (slope < 0)
        return np.where(is_on_curve, np.minimum(percent, 100), np.nan)
