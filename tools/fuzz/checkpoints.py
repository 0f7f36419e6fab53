"""The fuzzer's targets for checkpoints whose digest is right, whatever they hold. The run goes on for a moment."""

import hashlib
import json
import shutil
import tarfile
from pathlib import Path

from offline import Network, greeted, hello_of, offline_run, two_hosts
from target import PackedTarget

from flowcore.core.codec import pack
from flowcore.graph.graph_file import find_graph, read_graph
from flowcore.run.checkpoints.store import FORMAT

RELEASE_OF_FORMAT_1 = Path(__file__).resolve().parents[2] / "tests" / "released" / "a6852f1.tar.xz"
GOES_ON_FOR_S = 1.5


def checkpoint_path(host):
    return Path("state", f"{host or 'run'}.checkpoint")


def read_body(path):
    return path.read_bytes().partition(b"\n")[2][hashlib.sha256().digest_size :]


def write_body(path, version, body):
    path.write_bytes(b"flowcore checkpoint %d\n%s%s" % (version, hashlib.sha256(body).digest(), body))


class Present(PackedTarget):
    """A checkpoint in the present format, of one host or of the whole graph."""

    def __init__(self, host):
        self.host = host

    def go_on(self, until):
        with offline_run(self.graph, greeted(self.hello), host=self.host, state="state") as run:
            run.catch_up(until)

    def seeds(self):
        self.graph = two_hosts()
        self.hello = hello_of(self.graph, "b")
        self.go_on(GOES_ON_FOR_S)
        return [read_body(checkpoint_path(self.host)), pack({"new_files": ["x"]})]

    def run(self, data):
        write_body(checkpoint_path(self.host), FORMAT, data)
        self.go_on(2 * GOES_ON_FOR_S)


class Released(PackedTarget):
    """A checkpoint in format 1, from one of the paused runs in the release's archive, beside its results."""

    longest_input = 1 << 19

    def __init__(self, name, host=None):
        self.name, self.host, self.folder = name, host, Path("paused", name)

    def seeds(self):
        with tarfile.open(RELEASE_OF_FORMAT_1) as archive:
            paused = json.load(archive.extractfile("manifest.json"))["paused_runs"][self.name]
            members = [each for each in archive if Path(each.name).is_relative_to(self.folder)]
            archive.extractall(members=members, filter="data")
        own = self.folder / paused["graph"]
        self.graph = read_graph(own if own.exists() else find_graph(paused["graph"]))
        options = [each.split("=") for each in paused["options"]]
        [self.duration] = [each[1] for each in options if each[0] == "--duration"]
        self.settings = dict(each[1:] for each in options if each[0] == "--set")
        self.until = paused["paused_at_s"] + GOES_ON_FOR_S
        return [read_body(self.folder / checkpoint_path(self.host))]

    def run(self, data):
        for name in ("out", "state"):
            shutil.rmtree(name, ignore_errors=True)
            shutil.copytree(self.folder / name, name)
        write_body(checkpoint_path(self.host), 1, data)
        options = {"duration": self.duration, "host": self.host, "out": "out", "state": "state"}
        with offline_run(self.graph, Network(), self.settings, **options) as run:
            run.catch_up(self.until)


def targets():
    return {
        "whole": Present(None),
        "host": Present("a"),
        "released_orientation": Released("orientation"),
        "released_kernels": Released("kernels"),
        "released_piezo": Released("piezo"),
        "released_server": Released("split", "server"),
        "released_wearable": Released("split", "wearable"),
    }
