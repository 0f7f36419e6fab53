from flowcore.kernel import Kernel

class SlewLimiter(Kernel):
    def __init__(self, step: float, channels: int) -> None: ...
