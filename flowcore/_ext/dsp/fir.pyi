from numpy.typing import ArrayLike

from ...kernel import Kernel

FFT_FROM_TAPS: int

class Fir(Kernel):
    def __init__(self, taps: ArrayLike, channels: int, avx2: bool = True, avx512: bool = True) -> None: ...

class Polyphase(Kernel):
    def __init__(
        self,
        taps: ArrayLike,
        channels: int,
        up: int,
        down: int,
        offset: int = 0,
        prime: bool = False,
        avx2: bool = True,
    ) -> None: ...
