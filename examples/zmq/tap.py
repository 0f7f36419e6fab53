"""Taps any published signal, and sums it up at its end: python tap.py [ADDRESS]"""

import math
import struct
import sys

import msgpack
import zmq

received, highest = 0, -math.inf
with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.linger = 0
    socket.subscribe(b"")
    socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5612")
    while True:
        packed, body = socket.recv_multipart()
        header = msgpack.unpackb(packed)
        for row in struct.iter_unpack(f"<{len(header['channels'])}d", body):
            received, highest = received + 1, max(highest, row[0])
        if header["end"]:
            break

print(f"{received} samples at {header['rate_hz']:g} Hz, {header['index'] - received} missed")
print(f"{header['channels'][0]} reached {highest:.0f} {header['units'][0]}")
