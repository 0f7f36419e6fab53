"""Checks that several nodes make of their parameters and inputs."""

import re
from collections.abc import Sequence

from flowcore import InputError, Quantity, SetupError, Spec
from flowcore.authoring import Count, conversion, quote

MAX_HELD_VALUES = 1 << 24
_TIME_OF_DAY = re.compile(r"(?:\d{4}-\d\d-\d\d[T ])?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def below_nyquist(frequency: float, rate: float, name: str) -> None:
    if frequency >= rate / 2:
        raise SetupError(
            f"{name} {frequency:g} Hz is at or above the Nyquist frequency, {rate / 2:g} Hz (half of {rate:g} Hz)",
            f"give less than {rate / 2:g} Hz, or use a signal of a higher rate",
            name,
        )


def seconds_in(length: float | Count, signal: Spec) -> float:
    """Return a length, given in seconds or as a count of samples, in seconds."""
    return length.items / signal.rate if isinstance(length, Count) else length


def unrounded_samples(length: float | Count, rate: float) -> float:
    """Return a length, given in seconds or as a count, in samples."""
    return length.items if isinstance(length, Count) else length * rate


def samples_in(length: float | Count, signal: Spec, name: str, least: int = 1, most: int = MAX_HELD_VALUES) -> int:
    """Return a length that a node keeps in memory, given in seconds or as a count, as a whole number of samples."""

    def as_written(samples: float) -> str:
        return f"{int(samples)} samples" if isinstance(length, Count) else f"{samples / signal.rate:g} s"

    samples = unrounded_samples(length, signal.rate)
    given = f"{name} {length}" if isinstance(length, Count) else f"{name} {length:g} s"
    remedy = f"give at most {as_written(min(most, MAX_HELD_VALUES / signal.channels))}, or lower the rate first"
    if samples * signal.channels > MAX_HELD_VALUES:
        raise SetupError(f"{given} holds more than {MAX_HELD_VALUES:,} values", remedy, name)
    count = round(samples)
    if count > most:
        raise SetupError(f"{given} is more than {most:,} samples at {signal.rate:g} Hz", remedy, name)
    if count < least:
        cause = f"{given} is less than {least} sample(s) at {signal.rate:g} Hz"
        raise SetupError(cause, f"give at least {as_written(least)}", name)
    return count


def in_unit(level: Quantity, signal: Spec, name: str) -> float:
    """Return a level in the signal's unit."""
    if level.unit and len(set(signal.units)) > 1:
        raise SetupError(f"the channels' units differ: {signal.unit}", "select channels of one unit", name)
    try:
        return level.to(signal.units[0])
    except InputError as error:
        raise SetupError(f"parameter '{name}': {error.cause}", error.remedy, name) from None


def widest(signals: Sequence[Spec]) -> Spec:
    """Return the first signal with the most channels. The others must have as many, or one."""
    found = max(signals, key=lambda signal: signal.channels)
    if any(signal.channels not in (1, found.channels) for signal in signals):
        counts = ", ".join(str(signal.channels) for signal in signals)
        raise SetupError(f"the inputs have {counts} channels", "give each the same number, or one", "in")
    return found


def check_side_input(signal: Spec, side: Spec, name: str) -> None:
    if side.channels not in (1, signal.channels):
        cause = f"port '{name}' has {side.channels} channels for a signal of {signal.channels}"
        raise SetupError(cause, "give it one channel, or one for each", name)


def common_unit(signals: Sequence[Spec]) -> tuple[str | tuple[str, ...], list[float]]:
    """Return the first stated unit, and each signal's factor to it."""
    stated = [signal for signal in signals if any(signal.units)]
    if not stated:
        return "", [1.0] * len(signals)
    first, ratios = stated[0], []
    for signal in signals:
        found = {
            conversion(signal.units[channel % signal.channels], first.units[channel % first.channels])
            for channel in range(max(signal.channels, first.channels))
        }
        ratio = found.pop()
        if found or ratio is None:
            remedy = "convert one with a 'gain' whose factor has a unit"
            raise SetupError(f"wrong unit: {signal.unit} does not go with {first.unit}", remedy, "in")
        ratios.append(ratio)
    return first.units if len(set(first.units)) > 1 else first.units[0], ratios


def seconds_of_day(written: str, parameter: str) -> float:
    match = _TIME_OF_DAY.fullmatch(written.strip())
    if not match:
        raise SetupError(f"{quote(written)} is not a time of day", "write it as in 08:30 or 21:05:30", parameter)
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return 3600 * hours + 60 * minutes + seconds
