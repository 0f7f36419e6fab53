"""Check streams against the ports they feed, and against each other where a node joins them."""

import math
from dataclasses import dataclass, replace

from ..core.errors import SetupError, suggest
from ..core.node import Input
from ..core.streams import SAMPLE_SLACK, EventSpec, Spec, StreamSpec
from ..core.units import conversion
from . import remedies
from .flat import Endpoint


@dataclass(frozen=True)
class Feed:
    """A stream as its consumer sees it: described by `spec`, after each channel is multiplied by its factor.

    `origins` names the sources that it comes from.
    """

    source: Endpoint
    spec: StreamSpec
    origins: frozenset[str]
    factors: tuple[float, ...] = ()

    @property
    def is_converted(self) -> bool:
        return any(factor != 1 for factor in self.factors)


def fit(feed: Feed, name: str, port: Input, subject: str) -> Feed:
    """Return the feed in the port's unit, or raise SetupError. `subject` names the port in messages."""
    spec, source = feed.spec, f"'{feed.source.node}'"
    if isinstance(spec, EventSpec):
        if port.kind == "signal" or port.unit:
            raise SetupError(f"{subject} wants a signal, but {source} gives events", remedies.for_signal_port(), name)
        for field in port.fields:
            if field not in spec.fields:
                cause = f"{subject} wants events with '{field}', which {source} does not give"
                present = f"{suggest(field, spec.fields, 'fields it gives')}; " if spec.fields else ""
                raise SetupError(cause, present + remedies.for_lacking_field(port, field), name)
        return feed
    if port.kind == "events":
        raise SetupError(f"{subject} wants events, but {source} gives a signal", remedies.for_events_port(port), name)
    if port.channels not in (None, spec.channels):
        cause = f"{subject} wants {port.channels} channel(s), but {source} gives {spec.channels}"
        remedy = "choose with FILE#CHANNEL or a 'select' node; " + suggest("", spec.names, "channels")
        raise SetupError(cause, remedy, name)
    if not port.unit:
        return feed
    factors = []
    for unit, earlier in zip(spec.units, feed.factors or [1.0] * spec.channels, strict=True):
        factor = conversion(unit, port.unit)
        if factor is None:
            remedy = f"connect a stream in {port.unit}, or convert it with a 'gain' in {port.unit}/{unit}"
            remedy += ", or with 'calibrate' from two known points"
            if port.unit == "degC":
                remedy = "convert the temperatures to degC; another scale differs by an offset as well as a factor"
            raise SetupError(f"wrong unit: {subject} wants {port.unit}, but {source} gives {unit}", remedy, name)
        factors.append(earlier * factor)
    return replace(feed, spec=spec.replace(unit=port.unit), factors=tuple(factors))


def align(feeds: list[tuple[str, Feed | None]]) -> list[Feed | None]:
    """Put a node's signals, given with their ports' names, on one grid that starts with the earliest."""
    signals = [(port, feed, feed.spec) for port, feed in feeds if feed and isinstance(feed.spec, Spec)]
    if len(signals) < 2:
        return [feed for _, feed in feeds]
    _, first_feed, first = signals[0]
    for port, feed, spec in signals[1:]:
        one, other = f"'{first_feed.source.node}'", f"'{feed.source.node}'"
        if not math.isclose(spec.rate, first.rate, rel_tol=1e-15):
            cause = f"mismatched rates: {one} is at {first.rate:.12g} Hz and {other} at {spec.rate:.12g} Hz"
            raise SetupError(cause, f"pass {other} through {{type: resample, rate: {first.rate:.12g} Hz}}", port)
        apart = (spec.start - first.start) * first.rate
        if abs(apart - round(apart)) > SAMPLE_SLACK / 2 + 2 * math.ulp(spec.start) * spec.rate:
            cause = f"the samples of {other} fall between those of {one}"
            raise SetupError(cause, "give them start times a whole number of samples apart", port)
    start = min(spec.start for _, _, spec in signals)
    return [
        replace(feed, spec=feed.spec.replace(start=start)) if feed and isinstance(feed.spec, Spec) else feed
        for _, feed in feeds
    ]
