from collections.abc import Sequence

from ...kernel import Kernel

class Attitude(Kernel):
    bias: tuple[float, float, float]
    started: bool
    gravity: float
    implausible_s: float
    relevelled: int
    def __init__(self, rate: float, lead: float) -> None: ...

class Compass(Kernel):
    disturbed_share: float
    def __init__(self, rate: float) -> None: ...

class Joint(Kernel):
    def __init__(self, rate: float, first: int, hinge: Sequence[float], untwist: float) -> None: ...
