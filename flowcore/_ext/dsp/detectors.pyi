from ...kernel import Kernel

class PeakStretcher(Kernel):
    def __init__(self, retain: float, channels: int) -> None: ...

class Comparator(Kernel):
    def __init__(
        self, rise: float, fall: float, refractory: int, channels: int, reference_channels: int = 0
    ) -> None: ...
