"""What makes separate nodes see one simulated patient."""

from functools import cached_property

from flowcore import Source, param

from .course import Course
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
        self.default_duration = max(Course(self.course).end, _SHORTEST_RUN_S)

    @cached_property
    def patient(self) -> Patient:
        """The patient is made on first use, since a source whose input is bound never runs."""
        return Patient(seed=self.seed, course=self.course)
