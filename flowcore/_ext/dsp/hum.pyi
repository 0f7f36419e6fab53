from collections.abc import Sequence

from ...kernel import Kernel

class HumCanceller(Kernel):
    def __init__(self, frequencies: Sequence[float], rate: float, channels: int) -> None: ...
