"""A link between two processes on loopback, beside raw pyzmq PUSH/PULL in the same run."""

import math
import multiprocessing
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import zmq

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from hosts import free_addresses

from flowcore import Signal, Spec
from flowcore._ext.engine.buffers import SignalStream
from flowcore.device.zeromq import Security, make_keys
from flowcore.net.link import MEMORY_BYTES, Inbox, Outbox
from flowcore.net.links import HEARTBEAT_S
from flowcore.net.messages import Data, Status
from flowcore.net.spool import Spool
from flowcore.net.transport import Sockets, Timer
from flowcore.run.checkpoints.store import CheckpointFile
from flowcore.run.loop import CHECKPOINT_EVERY_S

ROUNDS = 9
SPEC = Spec(1000)
LARGE, SMALL = np.ones((8192, 1)), np.ones((32, 1))
BLOCKS, TRIPS = 8000, 2000
WINDOW = MEMORY_BYTES * 3 // 4 // 8  # in samples, as a host's credit allows for one channel


class RawLink:
    """A RawLink turns bytes into arrays, with no order, acknowledgement or replay."""

    def __init__(self, name, peer, addresses, keys, state):
        self.security = Security(name, keys)
        self.inbound = self.security.listen(zmq.PULL, addresses[name], [peer])
        self.outbound = self.security.connect(zmq.PUSH, addresses[peer], peer, linger=1000)

    def send(self, block):
        self.outbound.send(block, copy=block.nbytes < 32_768)

    def receive(self, samples):
        while samples > 0:
            samples -= len(np.frombuffer(self.inbound.recv(copy=False).buffer))

    def close(self):
        self.security.close()


class OurLink:
    """The real sockets, outbox, inbox and stream buffer, driven as a host drives them but with no nodes."""

    def __init__(self, name, peer, addresses, keys, state):
        self.peer, self.sockets = peer, Sockets(name, addresses, Security(name, keys))
        self.outbox = Outbox(1, 0, SignalStream("out", SPEC, 8192), Spool(None), is_live=False)
        self.inbox = Inbox(SignalStream("in", SPEC, 8192), peer, has_data=True)
        self.checkpoints = state and CheckpointFile(state, name)
        self.transmit = partial(self.sockets.send, peer)
        self.heartbeat, self.saving = Timer(HEARTBEAT_S), Timer(CHECKPOINT_EVERY_S)
        self.sent = self.wanted = self.confirmed = 0

    def turn(self, timeout):
        for message, payload in self.sockets.receive(timeout):
            if isinstance(message, Data):
                self.inbox.receive(message, payload)
                if self.inbox.stream.written == self.wanted:
                    return
            else:
                self.outbox.hear(message.acks[0])
                self.confirmed = message.acks[0].safe
        is_due = self.heartbeat()
        if is_due or self.inbox.stream.written - self.inbox.safe.items > WINDOW / (3 if self.checkpoints else 8):
            self.acknowledge()
        self.outbox.send(self.transmit, math.inf, is_due)

    def acknowledge(self):
        if self.checkpoints and (self.inbox.stream.written > self.inbox.safe.items or self.saving()):
            self.checkpoints.write(self.outbox.save())
        self.inbox.acknowledge()
        status = Status(1, self.sockets.host, 0, True, {0: self.inbox.ack()}, False, False, "", None)
        self.sockets.send(self.peer, status)

    def send(self, block):
        while self.sent - self.confirmed > WINDOW:
            self.turn(0.05)
        self.outbox.add(Signal.of(SPEC, block, self.sent))
        self.sent += len(block)
        self.outbox.release()
        self.outbox.send(self.transmit, math.inf)

    def receive(self, samples):
        self.wanted += samples
        while self.inbox.stream.written < self.wanted:
            self.turn(0.05)

    def close(self):
        for _ in range(50):
            self.turn(0.001)
        self.sockets.close()
        if self.checkpoints:
            self.checkpoints.close()


def answer(kind, *arguments):
    end = kind("b", "a", *arguments)
    for _ in range(TRIPS):
        end.receive(len(SMALL))
        end.send(SMALL)
    end.receive(BLOCKS * len(LARGE))
    end.send(SMALL)
    end.close()


def measure(kind, keys=None, keeps_state=False):
    """Return the MB a second on large blocks, and half the median round trip of small ones in µs."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = free_addresses("ab"), keys, Path(folder) if keeps_state else None
        other = multiprocessing.get_context("spawn").Process(target=answer, args=(kind, *arguments))
        other.start()
        end, trips = kind("a", "b", *arguments), []
        for _ in range(TRIPS):
            began = time.perf_counter()
            end.send(SMALL)
            end.receive(len(SMALL))
            trips.append(time.perf_counter() - began)
        began = time.perf_counter()
        for _ in range(BLOCKS):
            end.send(LARGE)
        end.receive(len(SMALL))
        seconds = time.perf_counter() - began
        other.join()
        end.close()
    return BLOCKS * LARGE.nbytes / seconds / 1e6, median(trips) / 2 * 1e6


def main():
    print("| Link | MB/s, 64 KiB | Raw pyzmq | Ratio | Latency, 256 B, µs | Raw pyzmq | Ratio |\n|" + "---|" * 7)
    with tempfile.TemporaryDirectory() as folder:
        make_keys(Path(folder), "ab")
        for name, keys, keeps_state in (
            ("plain", None, False),
            ("CURVE", Path(folder), False),
            ("checkpoints", None, True),
        ):
            rounds = np.array([[measure(OurLink, keys, keeps_state), measure(RawLink, keys)] for _ in range(ROUNDS)])
            (ours, raw), ratios = np.median(rounds, axis=0), np.median(rounds[:, 0] / rounds[:, 1], axis=0)
            print(
                f"| {name} | "
                + " | ".join(f"{ours[at]:,.0f} | {raw[at]:,.0f} | {ratios[at]:.2f}" for at in (0, 1))
                + " |"
            )


if __name__ == "__main__":
    main()
