from collections.abc import Sequence

from numpy.typing import ArrayLike

from ...kernel import Kernel

class Gain(Kernel):
    def __init__(self, factors: ArrayLike) -> None: ...

class Combiner(Kernel):
    def __init__(self, widths: Sequence[int], weights: Sequence[float], initial: float, multiply: bool) -> None: ...

class Router(Kernel):
    def __init__(self, widths: Sequence[int], picks: Sequence[tuple[int, int]]) -> None: ...
