"""The reference chain as four ezmsg units around scipy, in one process. Print its speed."""

import json
import sys
import time

import chain
import ezmsg.core as ez
import numpy as np
from ezmsg.core.graphserver import GraphServer

BLOCK, BLOCKS = int(sys.argv[1]), int(sys.argv[2])
VALUES = np.random.default_rng(0).standard_normal((BLOCK, chain.CHANNELS))


class Source(ez.Unit):
    OUT = ez.OutputStream(np.ndarray)

    @ez.publisher(OUT)
    async def send(self):
        for _ in range(BLOCKS + 1):
            yield self.OUT, VALUES


class Stage(ez.Unit):
    IN, OUT = ez.InputStream(np.ndarray), ez.OutputStream(np.ndarray)

    @ez.subscriber(IN)
    @ez.publisher(OUT)
    async def filter(self, block):
        yield self.OUT, self.step(block)


class Sink(ez.Unit):
    IN = ez.InputStream(np.ndarray)
    count = 0

    @ez.subscriber(IN)
    async def take(self, block):
        self.count += 1
        if self.count == 1:
            self.began = time.process_time()
        if self.count > BLOCKS:
            print(json.dumps(VALUES.size * BLOCKS / (time.process_time() - self.began) / 1e6))
            raise ez.NormalTermination


units = [Source(), *(Stage() for _ in range(4)), Sink()]
for unit, step in zip(units[1:], chain.scipy_stages(), strict=False):
    unit.step = step
# A server of its own on a free port, so that it joins no other program's graph.
server = GraphServer()
server.start(("127.0.0.1", 0))
ez.run(
    {f"UNIT{number}": unit for number, unit in enumerate(units)},
    connections=[(units[at].OUT, units[at + 1].IN) for at in range(len(units) - 1)],
    graph_address=server.address,
)
server.stop()
