"""The simulated patient's accelerometer."""

from flowcore import Output, Spec
from flowcore.authoring import Samples

from .generators import count_to_read
from .patient_source import PatientSource
from .sensors import accelerometer_g

_SIGNAL = Spec(50, ["forward", "sideways", "up"], "g")


class SimulatedMotion(PatientSource):
    """A simulated patient's acceleration at 50 Hz: three axes in g, with gravity, and steps when the course says so."""

    outputs = {"motion": Output()}
    simulated = True
    endless = True
    state: int

    def setup(self) -> Spec:
        return _SIGNAL

    def start(self) -> int:
        return 0

    def read(self, until: float) -> Samples:
        first = self.state
        count = count_to_read(_SIGNAL, first, until)
        self.state += count
        return accelerometer_g(self.patient, _SIGNAL.times(first, count), first)
