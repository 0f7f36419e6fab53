import numpy as np
from numpy.typing import NDArray

def summarise(
    name: str,
    first: NDArray[np.float64],
    second: NDArray[np.float64],
    stretches: NDArray[np.int64],
    fraction: float,
) -> NDArray[np.float64]: ...
def running_total(
    values: NDArray[np.float64], restarts: NDArray[np.float64], carried: NDArray[np.float64]
) -> NDArray[np.float64]: ...
