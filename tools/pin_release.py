"""Makes tests/released/COMMIT.tar.xz, the archive to which later releases are held.

Run it with the interpreter of a plain install of that release, with the extras web and parquet:

    RELEASE_VENV/bin/python tools/pin_release.py COMMIT

All its data is simulated or made up. Its manifest.json says what it holds, and which values went in.
"""

import argparse
import io
import json
import re
import shutil
import signal
import socket
import subprocess
import sys
import tarfile
import time
import urllib.parse
import urllib.request
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import wfdb

import flowcore

ROOT = Path(__file__).resolve().parents[1]
FLOWCORE = [sys.executable, "-m", "flowcore"]
INSTALLED = Path(flowcore.__file__).parent
# The archive is made here, since records and checkpoints hold the paths of their graph files.
NEUTRAL_FOLDER = Path("/tmp/flowcore-release")
# A run is paced to reach its pause in this time, beside which the delay of a signal is small.
SECONDS_TO_PAUSE = 4


class PausedRun(NamedTuple):
    """A run to pause within a span of stream time, by when the outputs in `begun` must have rows."""

    graph: str
    options: list[str]
    pause_between: tuple[float, float]
    begun: tuple[str, ...] = ()
    split: bool = False


PAUSED_RUNS = {
    "piezo": PausedRun("piezo", ["--duration=16"], (8, 10), ("beats", "waveform")),
    "arterial": PausedRun("arterial", ["--duration=30"], (12, 18), ("beats",)),
    "ecg": PausedRun("ecg", ["--duration=200"], (80, 110), ("beats", "hrv")),
    # The cuff is between systolic and diastolic pressure.
    "cuff": PausedRun("cuff", ["--duration=60"], (30, 38), ("pressure",)),
    "cuff-frames": PausedRun("cuff", ["--duration=60", "--set=method=autocorrelation"], (30, 38), ("pressure",)),
    "orientation": PausedRun("orientation", ["--duration=20"], (8, 11), ("orientation",)),
    "pressure-logger": PausedRun(
        "pressure-logger", ["--duration=40", "--set=distance=20 cm", "--set=start=08:30"], (18, 24), ("beats",)
    ),
    # The monitor has been calibrated several times, and an alarm is active.
    "ptt-monitor": PausedRun("ptt-monitor", ["--duration=1200"], (870, 1020), ("pressure", "alarms")),
    # The raw channels, or the default rate, would fill the archive.
    "wearable": PausedRun(
        "wearable",
        ["--duration=26", "--set=raw=false", "--set=rate=500 Hz"],
        (7, 9),
        ("beats", "contractions", "spo2", "joint", "positions"),
    ),
    "split": PausedRun("ptt-monitor", ["--duration=150", "--set=learn=60 s"], (75, 115), ("pressure",), split=True),
    "own-graph": PausedRun(
        "own.yaml",
        ["--in=pressure=made-up.hea#ABP", "--in=cuff=cuff.csv", "--report"],
        (12, 17),
        ("echoes", "beats", "tally"),
    ),
    # The host that writes the result does not read the file that tells its date.
    "dated-split": PausedRun("dated.yaml", ["--in=x=dated.csv", "--format=edf"], (8, 16), split=True),
    "kernels": PausedRun("kernels.yaml", ["--duration=14"], (6, 8), ("means", "slower", "lags", "spectra", "rises")),
    "csv.gz": PausedRun("formats.yaml", ["--duration=12", "--format=csv.gz"], (5, 8)),
    "wfdb": PausedRun("formats.yaml", ["--duration=12", "--format=wfdb"], (5, 8)),
    "edf": PausedRun("formats.yaml", ["--duration=12", "--format=edf"], (5, 8)),
    "bdf": PausedRun("formats.yaml", ["--duration=12", "--format=bdf"], (5, 8)),
    "parquet": PausedRun("formats.yaml", ["--duration=12", "--format=parquet"], (5, 8)),
}

OWN_NODES = '''\
from dataclasses import dataclass

import numpy as np

import flowcore


class Excess(flowcore.Node):
    """Give the running total of the pressure above a level."""

    inputs = {"in": flowcore.Input(unit="mmHg", channels=1)}

    level: float = flowcore.param("The level.", default=100, unit="mmHg")

    def start(self):
        return np.zeros((1, 1))

    def process(self, block):
        totals = np.cumsum(np.vstack([self.state, np.fmax(block - self.level, 0)]), axis=0)
        self.state = totals[-1:]
        return np.where(np.isnan(block), np.nan, totals[1:])


@dataclass
class Seen:
    systolics: list
    count: int = 0


class Tally(flowcore.Node):
    """Give the number of readings so far, and their mean systolic pressure."""

    inputs = {"in": flowcore.Input("events", fields=("sbp_mmHg",))}
    outputs = {"out": flowcore.Output("events")}

    def setup(self, readings):
        return flowcore.EventSpec({"count": int, "mean_mmHg": float})

    def start(self):
        return Seen([])

    def process(self, readings):
        rows = []
        for reading in readings:
            self.state.systolics.append(float(reading["sbp_mmHg"]))
            self.state.count += 1
            mean = sum(self.state.systolics) / self.state.count
            rows.append({"time_s": reading["time_s"], "count": self.state.count, "mean_mmHg": mean})
        return rows
'''

OWN_GRAPH = """\
flowcore: 1
doc: The recording is in kPa, so the ports of excess and pulses convert it.
inputs:
  pressure:
  cuff: {kind: events}
nodes:
  excess: {type: "pinned_nodes:Excess", in: pressure, level: 14 kPa}
  total: {type: sum, in: [excess, quieter]}
  later: {type: delay, in: total, time: 0.4 s}
  quieter: {type: gain, in: later, factor: 0.5}
  pulses: {type: pressure_beats, in: pressure}
  tally: {type: "pinned_nodes:Tally", in: cuff}
  held: {type: hold, in: {in: cuff, clock: pressure}, field: sbp_mmHg, unit: mmHg}
  keep: {type: write_file, in: held, path: out/held.csv}
outputs:
  echoes: total
  beats: pulses
  tally: tally
"""

# The filter named long has enough taps to go by FFT.
KERNELS_GRAPH = f"""\
flowcore: 1
doc: The general nodes. Means of 50 samples keep the output small, and still depend on every sample.
nodes:
  hiss: {{type: noise, rate: 500 Hz, rms: 0.05 V}}
  hum: {{type: sine, rate: 500 Hz, frequency: 50 Hz, amplitude: 0.2 V}}
  wave: {{type: sine, rate: 500 Hz, frequency: 1.3 Hz, amplitude: 1 V}}
  steps: {{type: square, rate: 500 Hz, frequency: 0.23 Hz, amplitude: 0.5, offset: 0.5}}
  offset: {{type: constant, rate: 500 Hz, value: 0.3 V}}
  humming: {{type: sum, in: [hiss, hum]}}
  x: {{type: sum, in: [humming, wave, offset]}}

  mean: {{type: moving, in: x, statistic: mean, window: 1 s}}
  rms: {{type: moving, in: x, statistic: rms, window: 1 s}}
  std: {{type: moving, in: x, statistic: std, window: 1 s}}
  min: {{type: moving, in: x, statistic: min, window: 1 s}}
  max: {{type: moving, in: x, statistic: max, window: 1 s}}
  level: {{type: baseline, in: x, window: 4 s, learn: 2 s}}
  quiet: {{type: remove_hum, in: humming}}
  low: {{type: lowpass, in: x, cutoff: 5 Hz}}
  high: {{type: highpass, in: x, cutoff: 0.5 Hz}}
  band: {{type: bandpass, in: x, low: 1 Hz, high: 20 Hz}}
  notched: {{type: notch, in: x, frequency: 50 Hz}}
  sections: {{type: iir, in: x, sos: [[0.01, 0.02, 0.01, 1, -1.8, 0.84]]}}
  short: {{type: fir, in: x, taps: [0.5, 0.3, 0.2]}}
  long: {{type: fir, in: x, taps: {[0.002, 0.0005] * 400}}}
  integral: {{type: integrator, in: {{in: x, reset: steps}}, leak: 3 s}}
  peaks: {{type: peak_stretcher, in: x, decay: 2 s}}
  above: {{type: comparator, in: {{in: x, reference: mean}}, hysteresis: 0.6 V, refractory: 1 s}}
  later: {{type: delay, in: x, time: 0.3 s, compensate: true}}
  aligned: {{type: align, in: later}}
  gated: {{type: product, in: [x, steps]}}
  all:
    type: merge
    in: [mean, rms, std, min, max, level, quiet, low, high, band, notched, sections, short, long, integral, peaks,
         above, later, aligned, gated]
    names: [mean, rms, std, min, max, level, quiet, low, high, band, notched, sections, short, long, integral, peaks,
            above, later, aligned, gated]
  means: {{type: fir, in: all, taps: {[0.02] * 50}, decimate: 50}}

  slower: {{type: resample, in: x, rate: 30 Hz}}
  lags: {{type: autocorrelation, in: x, frame: 1 s, hop: 0.3 s, lags: 3}}
  spectra: {{type: spectrum, in: x, frame: 1 s, hop: 0.7 s, highest: 4 Hz}}
  rises: {{type: edges, in: above}}
  bits: {{type: converter_noise, in: hiss, full_scale: 3.3 V}}
outputs:
  means:
  slower:
  lags:
  spectra:
  rises:
  bits:
"""

FORMATS_GRAPH = """\
flowcore: 1
nodes:
  patient: {type: simulated_pressure, rate: 125 Hz}
  pulses: {type: pressure_beats, in: patient}
outputs:
  wave: patient
  beats: pulses
"""

QUEUE_START = "2025-03-02T08:00Z"
SENDING_GRAPH = f"""\
flowcore: 1
params: {{url: null, patience: 30 s}}
inputs:
  cuff: {{kind: events}}
nodes:
  send:
    type: clinic
    in: {{cuff: cuff}}
    url: $url
    token_file: token
    queue: queue
    start_time: "{QUEUE_START}"
    patience: $patience
"""

# Each emulated device, with the seconds to capture and the outputs to compare.
CAPTURES = {
    "piezo_probe": (2, ["out"]),
    "ads1291": (2, ["ecg"]),
    "afe4490": (2, ["ppg", "red"]),
    "hsc_cuff": (2, ["cuff"]),
    "wearable_master": (0.2, ["raw"]),
    "protocentral_ads1292r": (2, ["ecg", "respiration"]),
    "protocentral_afe4490": (2, ["ppg", "red"]),
    "healthypi4": (2, ["ecg", "ppg", "respiration", "red", "temperature"]),
    "nmea_gps": (5, ["positions"]),
}
CARD_SECONDS = 3


def run_flowcore(folder, *arguments):
    subprocess.run([*FLOWCORE, *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)


@contextmanager
def running_flowcore(folder, *arguments):
    """The command runs until the block ends, and then gets Ctrl-C."""
    with subprocess.Popen([*FLOWCORE, *arguments], cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()


def copy_graphs_and_examples(commit, folder):
    packed = subprocess.check_output(["git", "archive", commit, "graphs/*.yaml", "examples"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    for graph in (folder / "graphs").iterdir():
        if subprocess.check_output([*FLOWCORE, "graphs", graph.stem], cwd=folder) != graph.read_bytes():
            sys.exit(f"The installed graph {graph.stem} is not that of {commit}. Use that release's interpreter.")
        if graph.stem not in PAUSED_RUNS:
            sys.exit(f"Add the graph {graph.stem} to PAUSED_RUNS.")


def list_node_classes():
    """Each class's `module:Class` leads to its type name, or to None for a mere base."""
    points = entry_points(group="flowcore.nodes")
    type_names = {point.load(): point.name for point in points if point.module.startswith("flowcore.")}
    classes = {}
    for node in type_names:
        for base in node.__mro__:
            if issubclass(base, flowcore.Node):
                classes[f"{base.__module__}:{base.__name__}"] = type_names.get(base)
    return classes


def write_stream(stream, path):
    graph = flowcore.Graph()
    graph.add("write", "write_file", graph.input("stream"), path=path)
    graph.run(stream=stream)


def write_own_graph(folder):
    (folder / "own.yaml").write_text(OWN_GRAPH)
    (folder / "pinned_nodes.py").write_text(OWN_NODES)
    (folder / "cuff.csv").write_text("time_s,sbp_mmHg,dbp_mmHg\n2,118,76\n9,124,79\n19,131,83\n26,122,78\n")
    times = np.arange(30 * 125) / 125
    phase = times * 1.25 % 1 / 0.15
    kilopascals = 10 + 6 * phase**2 * np.exp(2 - 2 * phase)
    # There is a gap on each side of the pause.
    kilopascals[(times >= 4) & (times < 4.5)] = np.nan
    kilopascals[(times >= 22) & (times < 22.5)] = np.nan
    write_stream(flowcore.Signal(kilopascals, 125, "kPa", ["ABP"]), folder / "made-up.hea")


def write_dated_graph(folder):
    (folder / "dated.yaml").write_text(
        "flowcore: 1\ninputs: {x: }\noutputs: {y: }\nhosts: {reads: {nodes: [half]}, writes: {nodes: [y]}}\n"
        "nodes: {half: {type: gain, in: x, factor: 0.5}, y: {type: gain, in: half, factor: 4}}\n"
    )
    rows = "".join(f"2024-03-04 08:15:{row / 10:04.1f},{row % 7}\n" for row in range(300))
    (folder / "dated.csv").write_text(f"time,x_V\n{rows}")


def pause(run, folder):
    folder.mkdir(parents=True)
    if run.graph == "own.yaml":
        write_own_graph(folder)
    elif run.graph == "dated.yaml":
        write_dated_graph(folder)
    elif run.graph == "kernels.yaml":
        (folder / run.graph).write_text(KERNELS_GRAPH)
    elif run.graph == "formats.yaml":
        (folder / run.graph).write_text(FORMATS_GRAPH)

    earliest, latest = run.pause_between
    speed = (earliest + latest) / 2 / SECONDS_TO_PAUSE
    arguments = ["run", run.graph, *run.options, "--out=out", "--state=state", f"--speed={speed}"]
    if run.split:
        arguments.append("--split")
    with running_flowcore(folder, *arguments) as process:
        while not any(folder.glob("out/*")):
            if process.poll() is not None:
                sys.exit(f"The run {folder.name} did not start.")
            time.sleep(0.01)
        time.sleep(SECONDS_TO_PAUSE)

    record = json.loads((folder / "out/run.json").read_text())
    outcome = f"The run {folder.name} is {record['status']} at {record['duration_s']:.1f} s"
    if record["status"] != "paused" or not earliest <= record["duration_s"] <= latest:
        sys.exit(f"{outcome}, and should be paused at {earliest} to {latest} s. Is the machine busy?")
    for output in run.begun:
        if pd.read_csv(folder / "out" / f"{output}.csv").empty:
            sys.exit(f"{outcome}, before it has any {output}.")
    print(outcome)
    return {"graph": run.graph, "options": run.options, "split": run.split, "paused_at_s": record["duration_s"]}


def write_recordings(folder):
    """The result has the files' names, and the values that went into them."""
    folder.mkdir()
    rate, channels, units = 100, ["ABP", "II"], ["mmHg", "mV"]
    # This length fills no whole number of EDF records.
    times = np.arange(257) / rate
    values = np.column_stack([100 + 20 * np.sin(7 * times), np.cos(11 * times)])
    values[100:130] = np.nan
    values[200:205, 1] = np.nan
    signal_files = [f"signal.{ending}" for ending in ("csv", "csv.gz", "hea", "edf", "bdf", "parquet")]
    for name in signal_files:
        write_stream(flowcore.Signal(values, rate, units, channels), folder / name)

    events = {
        "time_s": [0.25, 0.9, 2.1],
        "sbp_mmHg": [120.5, np.nan, 131.25],
        "count": [1, 2, 3],
        "wide": [False, False, True],
        "status": ["ok", "moved, twice", "größer"],
    }
    event_files = [f"events.{ending}" for ending in ("csv", "csv.gz", "parquet")]
    for name in event_files:
        write_stream(flowcore.Events(**events), folder / name)

    # Only `convert` writes annotations, so they start from a file that the wfdb library writes.
    annotations = {"time_s": [0.25, 0.9, 2.1], "label": ["N", "V", "N"]}
    samples = np.round(np.array(annotations["time_s"]) * rate).astype(int)
    wfdb.wrann("signal", "atr", samples, annotations["label"], fs=rate, write_dir=str(folder))
    for ending in ("hea", "edf", "bdf"):
        run_flowcore(folder, "convert", "signal.hea", f"annotated.{ending}")
    (folder / "signal.atr").unlink()

    return {
        "signal": {"rate": rate, "channels": channels, "units": units, "values": values.tolist()},
        "signal_files": [*signal_files, "annotated.hea", "annotated.edf", "annotated.bdf"],
        "events": events,
        "event_files": event_files,
        "annotations": annotations,
        "annotation_files": ["annotated.atr", "annotated.edf", "annotated.bdf"],
    }


def write_device_graph(folder, device, ports):
    outputs = {port: f"device.{port}" for port in ports}
    nodes = {"device": {"type": device, "port": "$port"}}
    graph = {"flowcore": 1, "params": {"port": "sim"}, "nodes": nodes, "outputs": outputs}
    (folder / f"{device}.yaml").write_text(json.dumps(graph))


def capture_devices(folder):
    """Each device gets a file of its bytes and a graph that reads them. The result has each file's seconds."""
    folder.mkdir()
    for device, (seconds, ports) in CAPTURES.items():
        arguments = ["emulate", device, "--tcp=0", f"--duration={seconds}", "--speed=5"]
        if device == "wearable_master":
            arguments.append("--set=discovery=0")
        with running_flowcore(folder, *arguments) as emulator:
            host, port = emulator.stdout.readline().strip().split(":")
            with socket.create_connection((host, int(port))) as connection, connection.makefile("rb") as sent:
                (folder / f"{device}.bin").write_bytes(sent.read())
            emulator.wait()
        write_device_graph(folder, device, ports)
    run_flowcore(folder, "emulate", "ads1292", "--set=card=ads1292.bin", f"--duration={CARD_SECONDS}")
    write_device_graph(folder, "ads1292", ["proximal", "distal"])
    return {"ads1292": CARD_SECONDS} | {device: seconds for device, (seconds, _) in CAPTURES.items()}


def post_json(browser, url, content, token=None):
    headers = {"Content-Type": "application/json"}
    if token:
        headers["Authorization"] = f"Bearer {token}"
    with browser.open(urllib.request.Request(url, json.dumps(content).encode(), headers)) as answer:
        return json.load(answer)


def create_administrator(browser, url, link, login):
    with browser.open(link) as page:
        csrf_token = re.search('name="csrf-token" content="(.*?)"', page.read().decode())[1]
    form = {"csrf_token": csrf_token, "token": link.split("token=")[1], "name": "Dr Made-Up", **login}
    browser.open(f"{url}/setup", urllib.parse.urlencode(form).encode()).close()


def fill_clinic(folder):
    """The result has the login, and all that went into the store."""
    folder.mkdir()
    login = {"username": "doctor", "password": "a made-up password"}
    patient = {"name": "Zoë Made-Up", "birth_date": "1960-05-04", "record_number": "A-17", "time_zone": "Europe/Lisbon"}
    start_ms = round(pd.Timestamp("2025-03-01T08:00Z").timestamp() * 1000)
    measured = [
        ("cuff", {"sbp_mmHg": 128, "dbp_mmHg": 82, "map_mmHg": 97, "hr_bpm": 71}),
        ("estimate", {"sbp_mmHg": 185.5, "dbp_mmHg": 112.25, "sbp_sd_mmHg": 4.5}),
        ("arterial", {"sbp_mmHg": 126, "dbp_mmHg": 79, "quality": 0.75}),
        ("oximeter", {"spo2_pct": 97}),
        ("thermometer", {"temperature_degC": 36.5}),
        ("heart", {"hr_bpm": 68}),
    ]
    readings = [
        {"time_ms": start_ms + 60_000 * minute, "source": source, "values": values}
        for minute, (source, values) in enumerate(measured)
    ]
    alarm = {"time_ms": start_ms + 60_000, "name": "crisis", "active": True, "sbp_mmHg": 185.5, "dbp_mmHg": 112.25}
    items = [{"type": "reading", "simulated": False, **reading} for reading in readings]
    items.append({"type": "alarm", "simulated": False, **alarm})

    with running_flowcore(folder, "serve", "--port=0", "--data=store") as server:
        url = re.search(r"http://[\d.:]+", server.stdout.readline())[0]
        link = next(line.strip() for line in server.stdout if "token=" in line)
        no_proxy = urllib.request.ProxyHandler({})
        browser = urllib.request.build_opener(no_proxy, urllib.request.HTTPCookieProcessor())
        create_administrator(browser, url, link, login)
        script = urllib.request.build_opener(no_proxy)
        staff_token = post_json(script, f"{url}/api/login", login)["token"]
        key = post_json(script, f"{url}/api/patients", patient, staff_token)["key"]
        device_token = post_json(script, f"{url}/api/patients/{key}/devices", {"label": "Arm"}, staff_token)["token"]
        post_json(script, f"{url}/api/uploads", {"format": 1, "items": items}, device_token)
    (folder / "token").write_text(device_token)
    return {"login": login, "key": key, "patient": patient, "readings": readings, "alarm": alarm}


def fill_queue(folder):
    """The result has the readings that wait in the queue for the clinic's patient."""
    queued = {"time_s": [0, 600, 1200], "sbp_mmHg": [141, 137, 133], "dbp_mmHg": [91, 88, 85]}
    pd.DataFrame(queued).to_csv(folder / "queued.csv", index=False)
    (folder / "send.yaml").write_text(SENDING_GRAPH)
    # A port that is held but not listened on stands for a server that is away.
    with socket.socket() as away:
        away.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{away.getsockname()[1]}"
        run_flowcore(folder, "run", "send.yaml", "--in=cuff=queued.csv", f"--set=url={url}", "--set=patience=0.1 s")
    (folder / "queued.csv").unlink()
    return queued


def without_local_paths(path, folder):
    """Return the file's content. Only records and reports can be rewritten, since the rest may have checksums."""
    content = path.read_bytes()
    if path.suffix in (".json", ".html"):
        content = content.replace(bytes(INSTALLED), f"{NEUTRAL_FOLDER}/flowcore".encode())
    for local in (INSTALLED, ROOT, Path(sys.prefix), Path.home()):
        if bytes(local) + b"/" in content:
            sys.exit(f"{path.relative_to(folder)} holds the path {local}.")
    return content


def pack(folder, target):
    files = [path for path in folder.rglob("*") if path.is_file() and path.suffix not in (".pyc", ".lock")]
    # The tests read the manifest while they are collected, which is quick if it comes first.
    files.sort(key=lambda path: (path.name != "manifest.json", path))
    contents = {path.relative_to(folder).as_posix(): without_local_paths(path, folder) for path in files}
    with tarfile.open(target, "w:xz", preset=9) as archive:
        for name, content in contents.items():
            # A new entry has no owner and no date.
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


@contextmanager
def neutral_folder():
    try:
        NEUTRAL_FOLDER.mkdir(mode=0o700)
    except FileExistsError:
        sys.exit(f"{NEUTRAL_FOLDER} is there already. Delete it, unless another release is being pinned.")
    try:
        yield NEUTRAL_FOLDER.resolve()
    finally:
        shutil.rmtree(NEUTRAL_FOLDER)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit", help="The release's short commit hash.")
    commit = parser.parse_args().commit
    target = ROOT / "tests" / "released" / f"{commit}.tar.xz"
    if target.exists():
        sys.exit(f"{target} is there already. Delete it to pin that release anew.")
    with neutral_folder() as folder:
        copy_graphs_and_examples(commit, folder)
        manifest = {
            "example_programs": sorted(path.name for path in folder.glob("examples/*.py")),
            "example_graphs": sorted(path.name for path in folder.glob("examples/*.yaml")),
            "node_classes": list_node_classes(),
            **write_recordings(folder / "recordings"),
            "captures": capture_devices(folder / "captures"),
            "clinic": fill_clinic(folder / "clinic"),
            "queued": fill_queue(folder / "clinic"),
            "queue_start": QUEUE_START,
            "paused_runs": {name: pause(run, folder / "paused" / name) for name, run in PAUSED_RUNS.items()},
        }
        (folder / "manifest.json").write_text(json.dumps(manifest, indent=1))
        pack(folder, target)
    print(f"Wrote {target}, {target.stat().st_size:,} bytes.")


if __name__ == "__main__":
    main()
