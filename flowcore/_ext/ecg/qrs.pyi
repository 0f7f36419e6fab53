from ...core.streams import Samples
from .qrs_bursts import BurstFinder

COLUMNS: tuple[str, ...]
LATENCY: float

class QrsDetector(BurstFinder):
    def __init__(self, rate: float) -> None: ...
    @property
    def until(self) -> float: ...
    def finish(self) -> Samples: ...
