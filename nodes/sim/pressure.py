"""The simulated patient's arterial line."""

from flowcore import Source, Spec, param
from flowcore.authoring import Samples

from .generators import count_to_read
from .patient import Patient


class SimulatedPressure(Source):
    """A simulated patient's arterial pressure, in mmHg, with heart-rate variability and breathing."""

    simulated = True
    endless = True
    default_duration = 30.0

    rate: float = param("Sample rate.", default=250.0, unit="Hz", above=0, at_most=1e6)
    heart_rate: float = param("Mean heart rate.", default=72.0, unit="bpm", at_least=30, at_most=300)
    systolic: float = param("Systolic pressure.", default=120.0, unit="mmHg", above=0)
    diastolic: float = param("Diastolic pressure.", default=80.0, unit="mmHg", at_least=0)
    augmentation: float = param("Augmentation index.", default=15.0, unit="%", at_least=-40, at_most=50)
    seed: int = param("Chooses where heart and breath are at the start.", default=0, at_least=0)
    state: int

    def setup(self) -> Spec:
        self._patient = Patient(
            self.heart_rate, self.systolic, self.diastolic, self.seed, augmentation=self.augmentation
        )
        self._spec = Spec(self.rate, ["pressure"], "mmHg", simulated=True)
        return self._spec

    def start(self) -> int:
        return 0

    def read(self, until: float) -> Samples:
        count = count_to_read(self._spec, self.state, until)
        times = self._spec.times(self.state, count)
        self.state += count
        return self._patient.pressure(times)[:, None]
