"""Runs whose sockets and clock are stand-ins, so that a host needs no peer, opens no socket and never waits."""

import json
import threading
from collections import deque
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import zmq

from flowcore.core.errors import FlowcoreError, Place
from flowcore.deploy.launch import Launch
from flowcore.graph.definition import Written
from flowcore.graph.graph_file import read_graph
from flowcore.run.inputs import bind_graph
from flowcore.run.options import Options

TWO_HOSTS = """flowcore: 1
nodes:
  wave: {type: sine, rate: 20, frequency: 2}
  level: {type: comparator, in: wave, threshold: 0}
  marks: {type: edges, in: level}
  smooth: {type: lowpass, in: wave, cutoff: 4}
  short: {type: fir, in: smooth, taps: [0.5, 0.25, 0.25]}
  late: {type: delay, in: marks, time: 1 s}
  both: {type: sum, in: [short, echo]}
  echo: {type: delay, in: wave, time: 0.2 s}
  back: {type: gain, in: both, factor: 2}
outputs: {back: , late: }
hosts:
  a: {address: "127.0.0.1:1", nodes: [wave, level, marks, back]}
  b: {address: "127.0.0.1:2", nodes: [smooth, short, late, both, echo]}
"""
DURATION_S = 4.0
_PLACE = Place("fuzz")
_TIMED_MODULES = ("run.loop", "net.handshake", "net.host", "net.links", "net.transport")
_WAIT_S = 0.25
_PATIENCE_S = 2.0


class NoPeerError(FlowcoreError):
    """The host has given up waiting for its peer's introduction."""


class Clock:
    """A Clock stands in for the module `time`. It moves only when something waits."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += max(seconds, _WAIT_S)


class Frame:
    def __init__(self, data, more):
        self.buffer, self.more = memoryview(data), more


class Network:
    """A Network stands in for `Security` and for all its sockets. It gives what is brought, and keeps what is sent."""

    refused = 0

    def __init__(self):
        self.clock, self.sent, self._waiting = Clock(), [], deque()

    def bring(self, *frames):
        self._waiting.extend(Frame(each, number < len(frames)) for number, each in enumerate(frames, 1))

    def recv(self, flags=0, copy=False):
        if self._waiting:
            return self._waiting.popleft()
        if not flags & zmq.NOBLOCK:
            self.clock.sleep(_WAIT_S)
        raise zmq.Again

    def send(self, data, flags=0, copy=True):
        self.sent.append(bytes(data))

    def listen(self, *_, **__):
        return self

    def check(self, *_):
        pass

    connect, close = listen, check


class Impatience(threading.Event):
    """Impatience is a stop that is set after a while on the clock."""

    def __init__(self, clock):
        super().__init__()
        self._clock = clock

    def is_set(self):
        return super().is_set() or self._clock.now > _PATIENCE_S


def two_hosts():
    Path("graph.yaml").write_text(TWO_HOSTS)
    return read_graph(Path("graph.yaml"))


@contextmanager
def offline_run(graph, network, settings=None, **options):
    """Yield a begun run. After the block it is stopped, and its record must be plain JSON."""
    written = {name: Written(value, _PLACE) for name, value in (settings or {}).items()}
    bind = partial(bind_graph, graph, written, {}, _PLACE)
    with ExitStack() as stack:
        stack.enter_context(patch("flowcore.net.host.Security", lambda *_: network))
        for module in _TIMED_MODULES:
            stack.enter_context(patch(f"flowcore.{module}.time", network.clock))
        with Launch(bind, Options.checked(**{"duration": DURATION_S, **options})) as launch:
            try:
                run = launch.join(Impatience(network.clock))
            except KeyboardInterrupt:
                if network.clock.now <= _PATIENCE_S:
                    raise
                raise NoPeerError from None
        try:
            yield run
        finally:
            if run.status == "running":
                run.stop.set()
                run.complete()
            json.dumps([run.record(), run.peers.states()], allow_nan=False)


def hello_of(graph, host):
    """Return the first frame that a host sends."""
    network = Network()
    with suppress(NoPeerError), offline_run(graph, network, host=host):
        pass
    return network.sent[0]


def greeted(hello):
    network = Network()
    network.bring(hello)
    return network
