"""Speed of the wearable's full chain: `python benchmarks/systems/wearable.py [SECONDS OF SIGNAL]`.

A second process sends prepared packets of 33 slaves (132 channels at 1 kHz) over loopback TCP, as fast as they are
taken. They are decoded, band-passed, notched and recorded. Afterwards every recorded code is compared with what was
sent, and one filtered channel with scipy's. It needs 800 MB of temporary files.
"""

import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import butter, iirnotch, sosfilt, sosfilt_zi, tf2sos

import flowcore
from flowcore._ext.devices.codes import pack_chain
from flowcore.nodes.devices.bridge import packets as bridge
from flowcore.nodes.devices.wearable import protocol
from flowcore.nodes.devices.wearable.master import WearableMaster

SLAVES, RATE = 33, 1000
CHAIN = {"modules": [], "spare": SLAVES}
MILLIVOLTS_PER_CODE = 2400 / (3 * (2**23 - 1))
TARGET = 100
REPEATS = 3
SENDER = """
import socket, sys
with socket.create_server(("127.0.0.1", 0)) as server, open(sys.argv[1], "rb") as file:
    print(server.getsockname()[1], flush=True)
    with server.accept()[0] as client:
        client.recv(4096)
        client.sendfile(file)
        while client.recv(4096):
            pass
"""


def codes_of(second):
    return np.random.default_rng(second).integers(-(2**22), 2**22, (RATE, 4 * SLAVES), dtype=np.int32)


def prepare(path, seconds):
    head = protocol.DATA_HEAD.pack(protocol.DATA, 1) + WearableMaster(**CHAIN).settings.encode()
    words = np.full((RATE, SLAVES, 5), 0xC00000, np.int32)
    with path.open("wb") as file:
        for second in range(seconds):
            words[:, :, 1:] = codes_of(second).reshape(RATE, SLAVES, 4)
            for slot, frames in enumerate(pack_chain(words).reshape(protocol.SLOTS_PER_S, -1)):
                file.write(bridge.packet(protocol.CHIP, second * protocol.SLOTS_PER_S + slot, head + frames.tobytes()))


def timed(capture, receive):
    """Return the wall and CPU seconds of `receive(port)`, and what it returned."""
    with subprocess.Popen([sys.executable, "-c", SENDER, capture], stdout=subprocess.PIPE) as sender:
        try:
            port = int(sender.stdout.readline())
            wall, cpu = time.perf_counter(), time.process_time()
            result = receive(port)
            return time.perf_counter() - wall, time.process_time() - cpu, result
        finally:
            sender.kill()


def only_receive(port, size):
    with socket.create_connection(("127.0.0.1", port)) as link:
        link.sendall(b"C")
        while size:
            size -= len(link.recv(1 << 16))


def run_graph(port, seconds, folder, records_filtered):
    """Run the graph. Its result holds the last filtered channel, which is all that stays in memory."""
    graph = flowcore.Graph()
    graph.add("master", "wearable_master", port=f"127.0.0.1:{port}", record=folder / "raw.hea", **CHAIN)
    graph.add("band", "bandpass", "master.raw", low="20 Hz", high="450 Hz")
    graph.add("clean", "notch", "band", frequency="50 Hz")
    graph.output(graph.add("last", "select", "clean", channels=[4 * SLAVES]))
    if records_filtered:
        graph.add("file", "write_file", "clean", path=folder / "filtered.hea")
    return graph.run(duration=seconds)


def verify(result, seconds, folder):
    sent_last = []
    with (folder / "raw.dat").open("rb") as file:
        for second in range(seconds):
            sent = codes_of(second)
            if file.read(sent.nbytes) != sent.astype("<i4").tobytes():
                sys.exit(f"second {second} of the recording is not what was sent")
            sent_last.append(sent[:, -1] * MILLIVOLTS_PER_CODE)
        if file.read(1) or result.record["gaps"]:
            sys.exit("the recording is too long, or the run had gaps")
    expected = np.concatenate(sent_last)
    for sections in (butter(4, [20, 450], "bandpass", fs=RATE, output="sos"), tf2sos(*iirnotch(50, 30, RATE))):
        expected, _ = sosfilt(sections, expected, zi=sosfilt_zi(sections) * expected[0])
    np.testing.assert_allclose(result["last"].values[:, 0], expected, rtol=0, atol=1e-6)


def graph_times(capture, seconds, records_filtered):
    with tempfile.TemporaryDirectory() as name:
        wall, cpu, result = timed(capture, lambda port: run_graph(port, seconds, Path(name), records_filtered))
        verify(result, seconds, Path(name))
    return wall, cpu


def main(seconds):
    with tempfile.TemporaryDirectory() as name:
        capture = Path(name, "capture.raw")
        prepare(capture, seconds)
        size = capture.stat().st_size
        cases = {
            "A bare socket that discards the bytes": lambda: timed(capture, lambda port: only_receive(port, size))[:2],
            "Decoded, filtered, raw codes recorded": lambda: graph_times(capture, seconds, False),
            "The same, and the filtered signal recorded too": lambda: graph_times(capture, seconds, True),
        }
        best = {case: min(measure() for _ in range(REPEATS)) for case, measure in cases.items()}
    print(f"{SLAVES} slaves, {4 * SLAVES} channels at {RATE} Hz, {seconds} s; best of {REPEATS}; target {TARGET}×\n")
    print("| Path | Wall, s | CPU, s | Times real time |\n" + "| --- " * 4 + "|")
    for case, (wall, cpu) in best.items():
        print(f"| {case} | {wall:.2f} | {cpu:.2f} | {seconds / wall:.0f}× |")
    print(f"\nAll {seconds * RATE * 4 * SLAVES:,} samples of each run were recorded as sent.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
