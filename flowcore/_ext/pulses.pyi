from ..streams import Samples
from .cycles import CycleFinder

COLUMNS: tuple[str, ...]
LATENCY: float

class PulseDetector(CycleFinder):
    def __init__(self, rate: float, landmarks: bool = False) -> None: ...
    @property
    def until(self) -> float: ...
    def finish(self) -> Samples: ...
