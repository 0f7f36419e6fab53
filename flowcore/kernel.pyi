from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .core.streams import Samples

__all__ = ["AVX2", "Kernel", "struct_dtype"]

AVX2: bool

def struct_dtype(size: int, read: Callable[[bytes], Mapping[str, object]]) -> np.dtype[np.void]: ...

class Kernel:
    widths: tuple[int, ...]
    channels: int
    def __call__(self, *blocks: ArrayLike) -> Samples: ...
    def save(self) -> dict[str, Any]: ...
    def restore(self, saved: Mapping[str, Any]) -> None: ...
    def can_resume(self, state: Mapping[str, NDArray[Any]]) -> bool: ...
