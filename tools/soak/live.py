"""Two live chips in real time, on a TCP port and a pseudo-terminal that keep going away."""

import json
import os
import random
import socket
import subprocess
import time
import tty
from contextlib import ExitStack, suppress

import numpy as np
import pandas as pd
from helpers import FLOWCORE
from watch import Watch, require

from flowcore.nodes.devices.bridge.packets import SLOTS_PER_S
from flowcore.nodes.devices.chips.ads1291 import Ads1291
from flowcore.nodes.devices.chips.afe4490 import Afe4490

PER_SLOT = 500 // SLOTS_PER_S
# The reader tries five times a second, and drops as many packets as its clock made of the outage.
RECONNECTS_WITHIN_SLOTS = 20
# A pseudo-terminal that closes discards what has not been read.
UNREAD_SLOTS = 5


class TcpPort(ExitStack):
    """The port is there from `plug` to `close`. `holder` is bound and never listens, which keeps the number ours."""

    def __init__(self, holder):
        super().__init__()
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, True)
        holder.bind(("127.0.0.1", 0))
        self._bound = holder.getsockname()
        self.address = f"127.0.0.1:{self._bound[1]}"

    def plug(self):
        self._listener, self._client = self.enter_context(socket.create_server(self._bound, reuse_port=True)), None
        self._listener.setblocking(False)

    def send(self, data):
        with suppress(BlockingIOError):
            self._client = self.enter_context(self._listener.accept()[0])
        if self._client:
            with suppress(ConnectionError):
                self._client.sendall(data)


class Terminal(ExitStack):
    """A link to a new pseudo-terminal each time, as udev makes for a USB adapter."""

    def __init__(self, link):
        super().__init__()
        self.address = link

    def plug(self):
        self._near, far = os.openpty()
        self.callback(os.close, self._near)
        self.callback(os.close, far)
        tty.setraw(far)
        os.set_blocking(self._near, False)
        self.address.symlink_to(os.ttyname(far))
        self.callback(self.address.unlink)

    def send(self, data):
        with suppress(BlockingIOError):
            os.write(self._near, data)


class Bench:
    """A chip that samples on whether or not its port is there. `away` holds the slots in which it was not."""

    def __init__(self, chip, port, slots, seed):
        self.port, self._chance, self.away, self.unplugged = port, random.Random(seed), [], 0
        self._data = chip.emulated_bytes(0, slots * PER_SLOT)
        self._size = len(self._data) // slots
        self.truth = np.concatenate(chip.decoder().feed(self._data)[0])[:, 0]
        self._is_plugged, self._changes_at = True, 0
        port.plug()

    def send(self, slot, may_unplug):
        if may_unplug and slot >= self._changes_at:
            if self._is_plugged:
                self.port.close()
                self.unplugged += 1
            else:
                self.port.plug()
            self._is_plugged = not self._is_plugged
            self._changes_at = slot + self._chance.randrange(*((30, 45) if self._is_plugged else (2, 15)))
        if self._is_plugged:
            self.port.send(self._data[slot * self._size : (slot + 1) * self._size])
        else:
            self.away.append(slot)


def live(folder, seconds):
    print(f"Live, {seconds:g} s:")
    slots, watch, out = int((seconds + 60) * SLOTS_PER_S), Watch(), folder / "live"
    with ExitStack() as stack:
        tcp = stack.enter_context(TcpPort(stack.enter_context(socket.socket())))
        terminal = stack.enter_context(Terminal(folder / "tty"))
        benches = {"chest": Bench(Ads1291(), tcp, slots, 1), "wrist": Bench(Afe4490(), terminal, slots, 2)}
        (folder / "live.yaml").write_text(
            f"flowcore: 1\nnodes:\n  chest: {{type: ads1291, port: '{tcp.address}'}}\n"
            f"  wrist: {{type: afe4490, port: '{terminal.address}'}}\noutputs: {{chest: , wrist: }}\n"
        )
        options = ["--duration", str(seconds), "--out", out, "--state", folder / "live-state"]
        process = subprocess.Popen([*FLOWCORE, "run", folder / "live.yaml", *options], stdout=subprocess.DEVNULL)
        stack.callback(lambda: (process.kill(), process.wait()))
        began, has_begun = time.monotonic(), False
        for slot in range(slots):
            time.sleep(max(began + slot / SLOTS_PER_S - time.monotonic(), 0))
            if process.poll() is not None:
                break
            tables = [out / f"{name}.csv" for name in benches]
            has_begun = has_begun or all(each.exists() and each.stat().st_size > 1000 for each in tables)
            for bench in benches.values():
                bench.send(slot, has_begun)
            if has_begun:
                watch.look_at("live", process)
        require(process.poll() == 0, "the run finishes")
    if process.returncode == 0:
        watch.require_flat("live", "the reader")
        for name, bench in benches.items():
            account(name, bench, out, seconds)


def account(name, bench, out, seconds):
    values = pd.read_csv(out / f"{name}.csv", comment="#").iloc[:, 1].to_numpy()
    gaps = [gap for gap in json.loads((out / "run.json").read_text())["gaps"] if gap["stream"] == name]
    there, listed = ~np.isnan(values), sum(gap["samples"] for gap in gaps)
    # The stream starts with whichever packet came first.
    first = int(np.abs(bench.truth.reshape(-1, PER_SLOT) - values[:PER_SLOT]).max(axis=1).argmin())
    truth = bench.truth[first * PER_SLOT :][: len(values)]
    lost = set(np.flatnonzero(~there) // PER_SLOT + first)
    excused = {slot + by for slot in bench.away for by in range(-UNREAD_SLOTS, RECONNECTS_WITHIN_SLOTS)}
    require(
        there.sum() + listed == len(values) == round(seconds * SLOTS_PER_S * PER_SLOT) and bench.unplugged > 0,
        f"{name}, unplugged {bench.unplugged} times: {there.sum():,} delivered + {listed:,} in gaps = {len(values):,}",
    )
    require(np.allclose(values[there], truth[there], rtol=1e-6, atol=0), f"{name}: each sample is in its true place")
    require(lost <= excused, f"{name}: {len(lost - excused)} packets are missing away from an outage")
