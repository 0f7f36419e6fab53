from ...kernel import Kernel

class Canceller(Kernel):
    def __init__(self, taps: int, step: float, memory: float, channels: int, references: int) -> None: ...
