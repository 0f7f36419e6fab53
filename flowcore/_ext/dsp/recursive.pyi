from numpy.typing import ArrayLike

from ...kernel import Kernel

class Biquads(Kernel):
    def __init__(self, sos: ArrayLike, channels: int, prime: bool = False, avx2: bool = True) -> None: ...

class Integrator(Kernel):
    def __init__(
        self, retain: float, step: float, channels: int, reset_channels: int = 0, avx2: bool = True
    ) -> None: ...
