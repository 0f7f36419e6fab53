from ...kernel import Kernel

LONGEST_WAIT: float

class CycleFinder(Kernel):
    step: int
    def __init__(self, rate: float, columns: int) -> None: ...
