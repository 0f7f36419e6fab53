from collections.abc import Sequence

from ...kernel import Kernel

class Affine(Kernel):
    def __init__(self, width: int, rows: Sequence[Sequence[tuple[int, float]]], offsets: Sequence[float]) -> None: ...
