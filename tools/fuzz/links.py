"""The fuzzer's targets for what hosts send each other and store, and for the ZeroMQ nodes. No socket is opened."""

import json
import math
import threading
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import numpy as np
import zmq
from target import PackedTarget

from flowcore import Events, InputError, Missing
from flowcore.api.graph import bind_graph
from flowcore.core.codec import pack, unpack
from flowcore.core.errors import Place
from flowcore.engine.engine import Engine
from flowcore.graph.graph_file import read_graph
from flowcore.net import member, messages
from flowcore.net.clock_exchange import ClockExchange
from flowcore.net.handshake import Handshake
from flowcore.net.host import Host
from flowcore.net.links import Mesh
from flowcore.net.member import Deployment, Member
from flowcore.net.transport import Post
from flowcore.nodes.io import zmq_wire
from flowcore.nodes.io.zmq_subscribe import ZmqSubscribe
from flowcore.run.checkpoints.store import Checkpoints
from flowcore.run.record import make_record

GRAPH = """flowcore: 1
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
MOST_MESSAGES = 4000


class Frame:
    def __init__(self, data, more):
        self.buffer, self.more = memoryview(data), more


class Socket:
    """Stands in for ZeroMQ's: it gives the frames of `waiting`, and keeps what is sent."""

    def __init__(self):
        self.waiting, self.sent = [], []

    def recv(self, flags=0, copy=False):
        if not self.waiting:
            raise zmq.Again
        return self.waiting.pop()

    def send(self, data, flags=0, copy=True):
        self.sent.append(bytes(data))

    def bring(self, *frames):
        self.waiting = [Frame(each, number > 0) for number, each in enumerate(reversed(frames))]


class Unplugged:
    """Stands in for `Security`, which makes the sockets."""

    refused = 0

    def __init__(self, *_):
        self.socket = Socket()

    def listen(self, *_, **__):
        return self.socket

    def check(self, *_):
        pass

    connect, close = listen, check


class Trusting(Handshake):
    def meet_all(self, stop, tell):
        """The peer's introduction is `heard`."""
        self.hear(self.heard)


def flat_graph():
    return bind_graph(read_graph(Path("graph.yaml")), {}, {}, Place("fuzz"))


def joined(name, heard, state=None):
    member.Security, member.Handshake, Trusting.heard = Unplugged, Trusting, heard
    one = Member(flat_graph(), Deployment(name, state), 4.0)
    try:
        one.join({}, threading.Event(), print)
    except BaseException:
        one.close()
        raise
    return one


def hello_of(name):
    Path("graph.yaml").write_text(GRAPH)
    one = Member(flat_graph(), Deployment(name), 4.0)
    post = Post(name, {"a": "", "b": ""}, security := Unplugged())
    Handshake(post, one._fingerprint, one.placement, one._own_sources()).greet("b" if name == "a" else "a")
    return messages.decode(security.socket.sent[0])


def listed(data):
    """The input's items, each a message. One that is no list is a single message, as it stands."""
    with suppress(ValueError):
        if isinstance(items := unpack(data), list):
            return items[:MOST_MESSAGES]
    return [data]


def framed(value):
    try:
        return value if isinstance(value, bytes) else value.tobytes() if isinstance(value, np.ndarray) else pack(value)
    except TypeError:
        return b""


def frames_of(item):
    return list(map(framed, item if isinstance(item, list) and item else [item]))


class Introductions(PackedTarget):
    """A Hello, and then the plan that is made from what it said."""

    def seeds(self):
        return [messages.encode(hello_of("a"))]

    def run(self, data):
        try:
            hello = msgspec.msgpack.decode(data, type=messages.Hello)
        except (msgspec.DecodeError, ValueError, RecursionError):
            return
        one = Member(flat_graph(), Deployment("b"), 4.0)
        one.sources = {}
        post = Post("b", {"a": "", "b": ""}, Unplugged())
        handshake = Handshake(post, one._fingerprint, one.placement, one.sources)
        try:
            handshake.hear(hello)
        except (ValueError, msgspec.DecodeError):
            return
        handshake.waiting_for(["a"])
        assert handshake.run >= 0
        if handshake._met:
            one._whole_plan()
            pack(one.sources)


class Messages(PackedTarget):
    """Frames through the post and the mesh of a host that both receives and sends, and on through its nodes."""

    def seeds(self):
        self.member, other = joined("b", hello_of("a")), joined("a", hello_of("b"))
        run, said = other.handshake.run, [[msgspec.msgpack.decode(messages.encode(hello_of("a")))]]
        for number, crossing in enumerate(self.member.crossings):
            for first in (0, 4, 8) if crossing.sender == "a" else ():
                times = (first + np.arange(4)) / 20
                spec = other.plan.nodes[crossing.stream.node].specs[0]
                columns = {name: np.ones(4, kind) for name, kind in getattr(spec, "fields", {}).items()}
                payload = {"time_s": times, **columns} if hasattr(spec, "fields") else times
                reason = "lost" * (first == 4 and payload is times)
                said.append([["data", run, number, 0, first, 4, times[-1].item(), first == 8, 0, reason], payload])
            wants = {number: [1, 2, 2, False]}
            said.append([["status", run, "a", 0.1, True, wants, False, False, ""]])
        return [pack(said), pack(said[::-1]), *(pack([each]) for each in said)]

    def run(self, data):
        one = self.member
        engine, socket = Engine(one.plan, None, 4.0), one.post._inbound
        with closing(Mesh(engine, one.post, one.handshake, one.crossings, None, repr)) as mesh:
            for item in listed(data):
                socket.bring(*frames_of(item))
                mesh.receive(0)
                with engine.guarded():
                    engine.advance(mesh.horizon)
                engine.schedule.collect()
                for step in (mesh.gather, mesh.secure, mesh.release, mesh.send, socket.sent.clear):
                    step()
            pack([engine.network.save(), mesh.save()])
            json.dumps([mesh.links(), mesh.notes(), make_record(engine)], allow_nan=False)


class Clocks(PackedTarget):
    """Pongs, and a live source's samples put on the time line that they give."""

    def seeds(self):
        self.plan = joined("a", hello_of("b")).plan
        steady = [[["pong", 1, 1e9 + n / 2, 1e9 + n / 2 + 0.3, 1e9 + n / 2 + 0.301, 1e9]] for n in range(16)]
        return [pack(steady), pack([[["ping", 1, "b", 5.0]], *steady[:9]])]

    def run(self, data):
        post = Post("a", {"a": "", "b": ""}, security := Unplugged())
        clocks, now = ClockExchange(post, 1, "b", self.plan, ["wave"], None), 1e9 + 0.01
        clocks._now = lambda: now
        for item in listed(data):
            security.socket.bring(*frames_of(item))
            for message, _ in post.receive(0):
                with suppress(ValueError):
                    clocks.hear(message)
            now += 0.5
            for retimer in clocks.retimers.values():
                [pieces] = retimer.apply([[np.ones((10, 1))]])
                assert all(isinstance(each, Missing) or np.isfinite(each).all() for each in pieces)
        if clocks.line:
            json.dumps([clocks.line.report(), clocks.line.notes()], allow_nan=False)
            pack(clocks.save())


class Resuming(PackedTarget):
    """A checkpoint whose digest is right, whatever it holds; the run then goes on for a moment."""

    def __init__(self, host):
        self.host = host

    def go_on(self):
        with joined(self.host, self.hello, Path("state")) as one:
            one.claim([])
            host = Host(one, None, 4.0, {})
            one.checkpoints.write = self.written.append
            with host.engine.guarded():
                host._save_outputs, host._deliver = dict, host.engine.schedule.collect
                for _ in range(16 if one.saved is None else 3):
                    host.engine.advance(2.0 if one.saved is None else math.inf)
                    host._pass_on()
                host._secure()
            host.add_to(make_record(host.engine))

    def seeds(self):
        self.hello, self.written = hello_of("b"), []
        self.go_on()
        return [pack(self.written[-1]), pack({"new_files": ["x"]})]

    def run(self, data):
        with closing(Checkpoints(Path("state"), self.host or "run")) as checkpoints:
            checkpoints.write(msgspec.Raw(data))
        self.written.clear()
        self.go_on()


class Subscriber(PackedTarget):
    """What `zmq_subscribe` gives must be as long as its count says, and in order."""

    def __init__(self, **parameters):
        self.node = ZmqSubscribe(address="ipc://unused", **parameters)
        self.spec = self.node.setup()

    def seeds(self):
        events = Events([1.0, 2.0], until=2.5, n=[1, 2], x=[0.5, 1], ok=[True, False], text=["a", "é"])
        block, said = np.ones((3, 2)) if self.node.rate else events, []
        for header, body in (*zmq_wire.encode(self.spec, 0, block), *zmq_wire.encode(self.spec, 5, block)):
            said.append([unpack(header), body if self.node.rate else unpack(body)])
        header, body = zmq_wire.encode_end(self.spec, 9)
        return [pack([*said, [unpack(header), body]])]

    def run(self, data):
        node = self.node
        node.state = node.start()
        for item in listed(data):
            with suppress(InputError):
                node._accept(frames_of(item))
        saved = unpack(pack(node.save()))
        node.state = node.start()
        node.restore(saved)
        given = node.finish()
        if node.rate:
            assert sum(each.samples if isinstance(each, Missing) else len(each) for each in given) == saved["next"]
        elif len(given):
            assert len(given) + saved["lost"] == saved["next"] and (np.diff(given["time_s"]) >= 0).all()


def targets():
    return {
        "handshake": Introductions(),
        "messages": Messages(),
        "clocks": Clocks(),
        "checkpoint": Resuming(None),
        "host_checkpoint": Resuming("a"),
        "zmq_signal": Subscriber(rate=100, channels=["a", "b"], unit="mV"),
        "zmq_events": Subscriber(fields={"n": "int", "x": "float", "ok": "bool", "text": "str"}),
    }
