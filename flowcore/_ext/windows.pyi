from .kernel import Kernel

class Moving(Kernel):
    def __init__(self, statistic: str, length: int, channels: int) -> None: ...

class Autocorrelation(Kernel):
    def __init__(
        self, length: int, hop: int, lags: int, channels: int, centre: bool = True, avx2: bool = True
    ) -> None: ...
