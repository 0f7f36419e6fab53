"""Feeds 4 s of a made-up pressure wave to smooth.yaml, losing nothing: python feed.py [ADDRESS]"""

import math
import struct
import sys

import msgpack
import zmq

RATE_HZ, BLOCK = 250, 50
STREAM = {"flowcore": 1, "kind": "signal", "rate_hz": RATE_HZ, "channels": ["radial"], "units": ["mmHg"]}


def send(socket, index, values, end=False):
    """Repeats the message until it is answered, and returns the index that the graph wants next."""
    header = msgpack.packb({**STREAM, "index": index, "end": end, "can_resend": True})
    while True:
        socket.send_multipart([header, struct.pack(f"<{len(values)}d", *values)])
        try:
            reply = msgpack.unpackb(socket.recv())
        except zmq.Again:
            continue
        if reply["refused"]:
            sys.exit(f"refused because {reply['refused']}")
        return reply["next"]


wave = [100 + 20 * math.sin(2 * math.pi * n / RATE_HZ) for n in range(4 * RATE_HZ)]
with zmq.Context() as context, context.socket(zmq.REQ) as socket:
    socket.req_relaxed = socket.req_correlate = socket.immediate = True
    socket.rcvtimeo, socket.linger = 2000, 0
    socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5611")
    index = 0
    while index < len(wave):
        index = send(socket, index, wave[index : index + BLOCK], end=index + BLOCK >= len(wave))
print(f"the graph took {index} samples")
