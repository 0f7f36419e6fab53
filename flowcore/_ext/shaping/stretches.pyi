from numpy.typing import ArrayLike

from ...core.streams import Samples
from ...kernel import Kernel

class Stretches(Kernel):
    def flush(self) -> Samples: ...

class Convolution(Stretches):
    def __init__(self, taps: ArrayLike, channels: int, centred: bool = True, shortest: int = 1) -> None: ...

class LocalFit(Convolution):
    def __init__(self, solve: ArrayLike, evaluate: ArrayLike, channels: int) -> None: ...

class Magnitude(Convolution): ...

class ForwardBackward(Stretches):
    def __init__(self, sos: ArrayLike, channels: int, reach: int, hop: int, padding: int) -> None: ...
