"""Bring cuff pressure of any rate to the 100 Hz that the oscillometric nodes work at."""

import math
from dataclasses import dataclass

import numpy as np

from flowcore import Input, Node, SetupError, Spec
from flowcore._ext.dsp.fir import Polyphase
from flowcore.authoring import Samples

RATE_HZ = 100
_CUTOFF_HZ = 10.0
_REACH_S = 0.1
_RATES_HZ = (20, 20_000)


@dataclass
class _State:
    """`recent` holds the last filtered samples, which end before index `seen`."""

    fir: Polyphase
    recent: Samples
    seen: int = 0
    given: int = 0


class CuffSmoothing(Node):
    """Take pump ripple and noise above 10 Hz off a cuff's pressure, and give it at 100 Hz, with no shift in time.

    The input may have any rate from 20 Hz to 20 kHz. A gap widens by 0.1 s on each side.
    """

    inputs = {"in": Input(unit="mmHg", channels=1)}
    state: _State

    def setup(self, signal: Spec) -> Spec:
        if not _RATES_HZ[0] <= signal.rate <= _RATES_HZ[1]:
            remedy = "record it at 20 Hz or more, to show the pulses; resample it if it is above 20 kHz"
            raise SetupError(f"cuff pressure at {signal.rate:g} Hz cannot be used", remedy)
        self._step, self._half = signal.rate / RATE_HZ, round(_REACH_S * signal.rate)
        self.latency = self.settling = (self._half + 2) / signal.rate + 1 / RATE_HZ
        return signal.replace(rate=RATE_HZ)

    def start(self) -> _State:
        seconds = np.arange(-self._half, self._half + 1) / (self._step * RATE_HZ)
        taps = np.sinc(2 * _CUTOFF_HZ * seconds) * np.cos(np.pi / 2 * seconds / _REACH_S) ** 2
        return _State(Polyphase(taps / taps.sum(), 1, 1, 1, prime=True), np.empty(0))

    def process(self, block: Samples) -> Samples | None:
        state = self.state
        if not len(block):
            return None
        filtered = np.concatenate([state.recent, state.fir(block)[:, 0]])
        state.seen, state.recent = state.seen + len(block), filtered[-2:]
        places = np.arange(state.given, math.ceil(state.seen / self._step) + 1) * self._step + self._half
        places = places[places < state.seen - 1]
        state.given += len(places)
        return np.asarray(np.interp(places, np.arange(state.seen - len(filtered), state.seen), filtered))[:, None]
