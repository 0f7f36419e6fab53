"""Periodic readings of temperature and humidity."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flowcore import Events, EventSpec, Example, Input, Node, Output, SetupError, Signal, Spec, param
from flowcore.authoring import Samples

from .dsp.checks import samples_in
from .sim.climate import climate as simulated_climate

# Wide enough for skin and for any air that a person wears a sensor in. Faulty sensors give such as 85 or -127 degC.
# A humidity under 1 % is a fraction.
_PLAUSIBLE = {"temperature": (-40.0, 70.0), "humidity": (1.0, 100.0)}
_FIELDS = {"temperature": ("temperature_degC", "temperature2_degC"), "humidity": ("humidity_pct",)}
_PERCENT = {"", "%", "pct", "%rh", "rh", "rh%"}


@dataclass
class _State:
    #: For each connected port, the samples of periods still to be read, and how many came before them.
    held: dict[str, Samples]
    used: dict[str, int]
    readings: int = 0


class ClimateReadings(Node):
    """Give the median temperature and humidity of each period, dated at its end.

    A value is left out if most of its samples are missing, or lie outside −40 to 70 °C or 1 to 100 %. `status` is
    `ok`, or names each fault, as in `humidity missing` or `temperature2 implausible`.
    """

    inputs = {
        "temperature": Input(doc="One or two sensors, such as skin and air.", unit="degC", optional=True),
        "humidity": Input(doc="Relative humidity in %.", channels=1, optional=True),
    }
    outputs = {"out": Output("events", "`temperature_degC`, `temperature2_degC`, `humidity_pct` as given; `status`.")}
    period: float = param("Time between readings; at least that between samples.", default=1, unit="s", at_least=0.1)
    mixed_rates = True
    state: _State

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        temperature, humidity = simulated_climate(0, 400, 20, 0).T
        return [Example(inputs={"temperature": Signal(temperature, 20, "degC"), "humidity": Signal(humidity[::4], 5)})]

    def setup(self, temperature: Spec | None, humidity: Spec | None) -> EventSpec:
        self._signals = {port: each for port, each in zip(self.inputs, (temperature, humidity), strict=True) if each}
        if not self._signals:
            raise SetupError("nothing is connected", "connect temperature, humidity or both", "in")
        if temperature and temperature.channels > 2:
            raise SetupError(f"{temperature.channels} temperatures", "choose one or two channels", "in")
        if humidity and humidity.unit.lower().replace(" ", "") not in _PERCENT:
            remedy = "convert it to % with a 'gain' whose factor has a unit"
            raise SetupError(f"wrong unit: the humidity is in {humidity.unit}", remedy, "in")
        signals = self._signals.values()
        self._period = self.settling = max(self.period, *(1 / signal.rate for signal in signals))
        self._origin = min(signal.start for signal in signals)
        for signal in signals:
            samples_in(self._period, signal, "period")
        names = [name for port, signal in self._signals.items() for name in _FIELDS[port][: signal.channels]]
        self._spec = EventSpec({**dict.fromkeys(names, float), "status": str})
        self.latency = self._period
        return self._spec

    def start(self) -> _State:
        held = {port: np.empty((0, signal.channels)) for port, signal in self._signals.items()}
        return _State(held, dict.fromkeys(held, 0))

    def process(self, temperature: Samples | None, humidity: Samples | None) -> Events:
        state, rows = self.state, []
        for port, block in zip(self.inputs, (temperature, humidity), strict=True):
            if block is not None:
                state.held[port] = np.concatenate([state.held[port], block])
        # The margin keeps rounding from losing a period that ends with the input.
        while (end := self._origin + (state.readings + 1) * self._period) <= self.now + 1e-9:
            rows.append(self._read(end))
        return self._spec.events(rows)

    def _read(self, end: float) -> dict[str, object]:
        state, row, faults = self.state, {"time_s": end}, []
        state.readings += 1
        for port, signal in self._signals.items():
            samples, state.held[port] = np.split(state.held[port], [signal.count_before(end) - state.used[port]])
            state.used[port] += len(samples)
            low, high = _PLAUSIBLE[port]
            for name, values in zip(_FIELDS[port], samples.T, strict=False):
                plausible = values[(values >= low) & (values <= high)]
                is_sound = 2 * len(plausible) >= max(len(values), 1)
                row[name] = float(np.median(plausible)) if is_sound else math.nan
                if not is_sound:
                    is_missing = 2 * np.isnan(values).sum() >= len(values) - len(plausible)
                    faults.append(f"{name.partition('_')[0]} {'missing' if is_missing else 'implausible'}")
        return {**row, "status": ", ".join(faults) or "ok"}
