"""How far one read of a simulated source goes."""

from flowcore import Spec

_LONGEST_BLOCK = 16_384


def count_to_read(signal: Spec, first: int, until: float) -> int:
    """Count the samples from index `first` to a time: at least one, and few enough to stay in the processor's cache."""
    return min(max(signal.count_before(until) - first, 1), _LONGEST_BLOCK)
