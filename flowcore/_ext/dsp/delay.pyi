from ...kernel import Kernel

class Delay(Kernel):
    def __init__(self, length: int, channels: int, initial: float = 0) -> None: ...

class Skip(Kernel):
    def __init__(self, length: int, channels: int) -> None: ...

class Fill(Kernel):
    def __init__(self, value: float, channels: int) -> None: ...
