import numpy as np
from numpy.typing import NDArray

def summarise(
    name: str,
    first: NDArray[np.float64],
    second: NDArray[np.float64],
    lows: NDArray[np.int64],
    highs: NDArray[np.int64],
    fraction: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
