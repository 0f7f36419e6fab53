from ...core.streams import Samples
from .cycles import CycleFinder

COLUMNS: tuple[str, ...]
LATENCY: float
TIMING_LATENCY: float

class PulseDetector(CycleFinder):
    def __init__(self, rate: float, landmarks: bool = False, for_timing: bool = False) -> None: ...
    @property
    def until(self) -> float: ...
    def finish(self) -> Samples: ...
