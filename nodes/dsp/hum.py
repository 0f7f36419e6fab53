"""Taking mains hum out of a signal that comes in bursts."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from flowcore import Example, KernelNode, SetupError, Signal, Spec, param
from flowcore._ext.dsp.hum import HumCanceller

from .checks import below_nyquist
from .raw_structs import name_hum_fields

_HARMONICS = 5
_LOWEST_RATE_HZ = 100


class RemoveHum(KernelNode, migrations=[name_hum_fields]):
    """Subtract mains hum, up to its fifth harmonic, from a signal without an offset.

    The hum is learnt while the signal is quiet. Unlike `notch`, it hardly changes a burst's spectrum, and does not
    ring after it.
    """

    mains: list[float] = param("The frequencies in Hz that the mains may have.", default=[50, 60], at_least=10)
    settling = 5.0

    @classmethod
    def examples(cls, folder: Path) -> Iterable[Example]:
        times = np.arange(7500) / 500
        bursts = np.random.default_rng(0).normal(size=len(times)) * np.where(times % 3 > 2, 0.5, 0.005)
        return [Example(inputs={"in": Signal(bursts + 0.05 * np.sin(2 * np.pi * 50 * times), 500, "mV")})]

    def setup(self, signal: Spec) -> Spec:
        if not 1 <= len(self.mains) <= 2:
            raise SetupError(f"{len(self.mains)} mains frequencies", "give one or two, such as [50, 60]", "mains")
        below_nyquist(max(self.mains), signal.rate, "mains")
        if signal.rate < _LOWEST_RATE_HZ:
            cause = f"a rate of {signal.rate:g} Hz is too low to follow hum"
            raise SetupError(cause, f"give a signal of at least {_LOWEST_RATE_HZ} Hz", "in")
        tones = {each * harmonic for each in self.mains for harmonic in range(1, _HARMONICS + 1)}
        self._tones, self._signal = sorted(tone for tone in tones if tone < signal.rate / 2), signal
        return signal

    def start(self) -> HumCanceller:
        return HumCanceller(self._tones, self._signal.rate, self._signal.channels)
