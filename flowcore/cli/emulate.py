"""`flowcore emulate`: finds the named device, and serves its emulator or writes its card."""

import math
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path

from ..core.errors import InputError, quote, suggest
from ..device import Device, Discoverable, HasCard, emulation
from ..device.base import has_emulator
from ..device.emulation import DiscoverableServer, PseudoTerminal, TcpServer
from ..graph.graph_file import read_graph, shipped_graphs
from ..graph.registry import node_class, registered
from ..run.options import option
from .arguments import parse_settings
from .terminal import say, stop_on_signals


def serve(name: str, tcp: int | None, settings: Iterable[str], duration: str | None, speed: str) -> None:
    parameters = dict(parse_settings(settings))
    kind = _device_class(name)
    # A device's own parameter of either name comes first.
    card, discovery = (None if key in kind.parameters else parameters.pop(key, None) for key in ("card", "discovery"))
    device, seconds, pace = _started(kind, parameters), option("duration", duration), option("speed", speed)
    if card is not None:
        if not isinstance(device, HasCard):
            raise InputError(f"{quote(name)} has no card", "leave out --set card")
        path, seconds = Path(str(card)).expanduser(), seconds or device.default_duration
        emulation.write_card(device, path, seconds)
        say(f"Wrote {seconds:g} s of simulated data. Read it with --set port={path}")
        return
    with stop_on_signals() as stop, closing(_outlet(device, tcp, discovery)) as outlet:
        say(outlet.address)
        if isinstance(outlet, DiscoverableServer) and isinstance(device, Discoverable):
            is_usual = outlet.discovery_port == device.discovery_port
            say("discover" if is_usual else f"discover:127.0.0.1:{outlet.discovery_port}")
        say(f"Sending simulated data. Read it with --set port={outlet.address}; Ctrl-C stops.", error=True)
        emulation.serve(device, outlet, seconds or math.inf, pace, stop)


def _device_class(name: str) -> type[Device]:
    """Return the device that a node type names, or the first in a shipped graph."""
    types = [name]
    if name in shipped_graphs():
        types = [node.type.value for node in read_graph(shipped_graphs()[name]).nodes.values()]
    for each in types:
        if (each in registered() or ":" in each) and (kind := _emulated(each)):
            return kind
    raise InputError(f"no emulator for {quote(name)}", suggest(name, list(filter(_emulated, registered())), "devices"))


def _emulated(type_name: str) -> type[Device] | None:
    kind = node_class(type_name)
    return kind if issubclass(kind, Device) and has_emulator(kind) else None


def _started(kind: type[Device], parameters: Mapping[str, object]) -> Device:
    device = kind(**parameters)
    if not device.outputs:
        raise InputError("with these settings the device sends nothing", "choose some of its outputs")
    device.setup(*[None] * len(device.inputs))
    device.state = device.start()
    return device


def _outlet(device: Device, tcp: int | None, discovery: object) -> PseudoTerminal | TcpServer:
    if not isinstance(device, Discoverable):
        if discovery is not None:
            raise InputError("this device answers no discovery", "leave out --set discovery")
        return PseudoTerminal() if tcp is None else TcpServer(tcp)
    if discovery is None or (type(discovery) is int and 0 <= discovery <= 65535):
        return DiscoverableServer(device, tcp or 0, discovery)
    raise InputError(f"discovery cannot be {quote(discovery)}", "give a UDP port, or 0 for a free one")
