from ...kernel import Kernel

class PeakFinder(Kernel):
    prominence: float
    height: float
    def __init__(
        self, reach: int, distance: int, learning: int, troughs: bool, measure: bool, scaled: bool
    ) -> None: ...
    @property
    def until(self) -> float: ...

def longest_wait(reach: int, distance: int, learning: int) -> int: ...
