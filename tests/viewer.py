"""Runs with `--ui`, and a stand-in for the scope's page, for the tests and for benchmarks/systems/scope.py."""

import json
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
from helpers import start_flowcore
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

#: For `page.evaluate`: the page's own module, as `scope`.
IN_PAGE = "async () => {{ const scope = await import('/static/main.js'); {} }}"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# This replaces Playwright's own list, so it begins with the part of that which matters here. The rest would have
# each window render an address bar that nobody sees, which takes more CPU than a test does.
_UNWANTED = (
    "MediaRouter,OptimizationHints,NetworkTimeServiceQuerying,PreconnectToSearch,AimEnabled,LensOverlay,"
    "HttpsUpgrades,HttpsFirstBalancedModeAutoEnable,PaintHolding,DestroyProfileOnBrowserClose,"
    "WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,SpareRendererForSitePerProcess"
)


def launch_chromium(playwright):
    """The flags keep it from looking for its maker's servers, or for devices on the network."""
    flags = ["background-networking", "component-update", "sync", "gpu", "quic", f"features={_UNWANTED}"]
    return playwright.chromium.launch(executable_path=CHROMIUM, args=[f"--disable-{flag}" for flag in flags])


@contextmanager
def scope_process(*arguments):
    """`flowcore run … --ui`, with the address that it prints as `address`."""
    with start_flowcore("run", *arguments, "--ui") as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("Live scope: http://127.0.0.1:"), line + process.stderr.read()
            process.address = line.split()[-1]
            yield process
        finally:
            process.kill()


class Viewer(ExitStack):
    """Speaks to one host as the page does. `pieces` holds, by label, all that has come of the watched streams."""

    def __init__(self, address, host=0, **options):
        super().__init__()
        url = f"{address.replace('http', 'ws')}socket/{host}"
        self.socket = self.enter_context(connect(url, max_size=None, proxy=None, ping_interval=None, **options))
        self.description, self.figures, self.cursors, self.pieces = None, {}, {}, {}

    def ask(self, **request):
        self.socket.send(json.dumps(request))
        answer = self.socket.recv(30)
        length = int.from_bytes(answer[:4], "little")
        self._rest = memoryview(answer)[-(-(4 + length) // 8) * 8 :]
        return json.loads(answer[4 : 4 + length])

    def _take(self, kind, shape):
        array = np.frombuffer(self._rest, kind, np.prod(shape)).reshape(shape)
        self._rest = self._rest[-(-array.nbytes // 8) * 8 :]
        return array

    def look(self):
        self.head = head = self.ask(type="look", cursors=self.cursors, needs_description=not self.description)
        self.description, self.figures = head.get("description", self.description), head.get("figures", self.figures)
        for piece in head["pieces"]:
            [stream] = [each for each in self.description["streams"] if each["number"] == piece["stream"]]
            if "step" in piece:
                shape = len(stream["names"]), -(-(piece["end"] - piece["first"]) // piece["step"])
                piece["low"] = piece["high"] = self._take(float, shape)
                if piece["step"] > 1:
                    piece["high"], piece["missing"] = self._take(float, shape), self._take(bool, shape)
            self.cursors[piece["stream"]] = piece["end"]
            self.pieces[stream["label"]].append(piece)
        return head

    def until(self, condition):
        deadline = time.monotonic() + 60
        while self.look() and not condition():
            assert time.monotonic() < deadline, "it never happened"

    def watch(self, *labels):
        """With no label, every stream."""
        self.until(lambda: self.description)
        for stream in self.description["streams"]:
            if stream["label"] in labels or not labels:
                self.cursors[stream["number"]], self.pieces[stream["label"]] = None, []

    def follow_to_the_end(self):
        self.until(lambda: self.head["status"] not in ("starting", "running"))

    def values(self, label):
        return np.concatenate([piece["low"] for piece in self.pieces[label]], axis=1).T


def run_viewed(cli, arguments, act):
    """Runs in this process, while `act(viewer)` runs on a thread. The run is stopped when that returns."""
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]

    def view():
        viewer, deadline = None, time.monotonic() + 30
        while viewer is None:
            assert time.monotonic() < deadline, "the server never started"
            with suppress(ConnectionRefusedError):
                viewer = Viewer(f"http://127.0.0.1:{port}/")
            time.sleep(0.02)
        with viewer:
            viewer.address = f"http://127.0.0.1:{port}/"
            try:
                viewer.until(lambda: viewer.description)
                act(viewer)
            finally:
                with suppress(ConnectionClosed):
                    viewer.ask(type="stop")
                    viewer.follow_to_the_end()
        return viewer

    with ThreadPoolExecutor(1) as pool:
        viewing = pool.submit(view)
        result = cli("run", *arguments, "--ui", "--ui-port", port)
        return result, viewing.result()
