"""Beginning a run later in its recordings. They cut their own signals, and the engine leaves out earlier events."""

from ..core.errors import InputError, spell_option
from ..core.node import Node, Source
from ..core.streams import Events, Signal, Spec
from ..engine.sources import InMemory
from ..formats.recording import Recording, past_the_end
from ..graph.flat import FlatGraph
from ..graph.plan import Plan


def start_later(flat: FlatGraph, start: float | None) -> None:
    """Have a bound graph begin at a stream time. Raises InputError."""
    if start is None:
        return
    flat.start = start
    nodes = {name: each.node for name, each in flat.nodes.items() if each.node}
    for name, node in nodes.items():
        if isinstance(node, Recording):
            node.begins_at = start
        elif isinstance(node, InMemory) and isinstance(node.block, Signal):
            node.block = _rest_of(node.block, start, name)


def _rest_of(signal: Signal, start: float, name: str) -> Signal:
    first = max(signal.spec.count_before(start) - signal.index, 0)
    if first and first >= len(signal):
        raise past_the_end(name, start, signal.spec.time(signal.index + len(signal)))
    return Signal.of(signal.spec, signal.values[first:], signal.index + first)


def _plays_a_signal(node: Node | None) -> bool:
    if isinstance(node, Recording):
        return not node.events
    return isinstance(node, InMemory) and isinstance(node.block, Signal)


def check_start(plan: Plan, has_all_files: bool) -> None:
    """Refuse a start that a source cannot keep to, or after which a run of events alone has none left."""
    if not (start := plan.flat.start):
        return
    sources = [each for each in plan.nodes.values() if isinstance(each.node, Source)]
    recordings = [each.node for each in sources if isinstance(each.node, Recording | InMemory)]
    for each in sources:
        assert isinstance(each.node, Source)
        is_early = any(isinstance(spec, Spec) and spec.count_before(start) for spec in each.specs)
        if each.node not in recordings and (each.node.live or is_early or not recordings):
            kind = "live" if each.node.live else "simulated" if each.node.simulated else "not read as one"
            cause = f"{spell_option('start')} is for recordings, but {each.flat.title} is {kind}"
            raise InputError(cause, "leave it out, or save the source's output and feed the graph from that file")
    is_events_only = recordings and not any(map(_plays_a_signal, recordings))
    if is_events_only and has_all_files and not any(_has_events_from(each, start) for each in recordings):
        raise InputError(f"there are no events from {start:.12g} s on", f"give an earlier {spell_option('start')}")


def _has_events_from(source: Recording | InMemory, start: float) -> bool:
    if isinstance(source, Recording):
        return source.has_events_from(start)
    return isinstance(source.block, Events) and bool((source.block["time_s"] >= start).any())
