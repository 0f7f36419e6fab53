from typing import Any

from numpy.typing import ArrayLike, NDArray

from .core.streams import Samples

AVX2: bool

class Kernel:
    widths: tuple[int, ...]
    channels: int
    def __call__(self, *blocks: ArrayLike) -> Samples: ...
    def save(self) -> dict[str, NDArray[Any]]: ...
    def restore(self, saved: dict[str, NDArray[Any]]) -> None: ...
