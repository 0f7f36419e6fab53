"""What makes separate nodes see one simulated patient."""

from flowcore.node import Source
from flowcore.params import param

from .patient import Patient

_SHORTEST_RUN_S = 30.0


class PatientSource(Source):
    """A source that measures `patient`. Alone, it runs to the last row of the course."""

    course: str | list[list[float]] = param(
        "What the simulated patient goes through: `rest`, `crisis`, or rows of "
        "[time in s, systolic, diastolic, heart rate, activity].",
        default="rest",
    )
    seed: int = param("Chooses the simulated patient and the noise.", default=0, at_least=0)

    def __init__(self, **parameters: object) -> None:
        super().__init__(**parameters)
        self.patient = Patient(seed=self.seed, course=self.course)
        self.default_duration = max(self.patient.course.end, _SHORTEST_RUN_S)
