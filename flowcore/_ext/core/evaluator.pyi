from collections.abc import Sequence

from ...kernel import Kernel

CHAINED: list[str]

def apply(operation: str, a: float, b: float = 0, c: float = 0) -> float: ...

class Evaluator(Kernel):
    def __init__(
        self,
        widths: Sequence[int],
        steps: Sequence[tuple[str, int, int, float | list[str]]],
        first_time: float = 0,
        rate: float = 1,
    ) -> None: ...
