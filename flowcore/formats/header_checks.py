"""What the formats with a header do alike: choose among its channels, and check its rates and its size."""

from collections.abc import Sequence
from pathlib import Path

from ..core.errors import InputError
from ..core.labels import Label, choose
from .contracts import ChannelInfo, check_rate

# A copy that stopped early is believable; one that holds next to nothing of an enormous claim is not.
_BELIEVED_BYTES = 1 << 32
_BELIEVED_SHORTFALL = 10_000


def choose_listed(listed: Sequence[ChannelInfo], wanted: Sequence[str], path: Path) -> list[ChannelInfo]:
    return [
        listed[place] for place in choose([Label(each.name, each.unit, each.name) for each in listed], wanted, path)
    ]


def common_rate(place: str, path: Path, channels: Sequence[tuple[str, float]], given: float | None) -> float:
    """Return the one rate of the named channels, which the `given` one may not contradict."""
    first, rate = channels[0]
    if any(other != rate for _, other in channels):
        listed = ", ".join(f"{name} ({each:g} Hz)" for name, each in channels[:40])
        raise InputError(
            f"{place}: the channels differ in rate: {listed}", f"name channels of one rate, as in {path.name}#{first}"
        )
    check_rate(place, rate, given)
    return rate


def check_claim(path: Path, claimed_bytes: int, present_bytes: int, remedy: str = "copy the file again") -> None:
    if claimed_bytes > max(_BELIEVED_BYTES, _BELIEVED_SHORTFALL * present_bytes):
        raise InputError(
            f"{path}: its header claims an impossible size: {claimed_bytes:,} bytes of samples, "
            f"where {present_bytes:,} follow",
            remedy,
        )
