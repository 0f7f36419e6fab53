"""Print the closed loop's figures in docs/accuracy.md."""

import threading
from functools import partial

import numpy as np
from common import print_table
from pulse_waves import differences

import flowcore
from flowcore.core.errors import Place
from flowcore.deploy.launch import Launch
from flowcore.graph.definition import Written
from flowcore.graph.graph_file import find_graph, read_graph
from flowcore.nodes.sim.patient import Patient
from flowcore.run.inputs import bind_graph
from flowcore.run.options import Options

SEEDS = range(6)


def crisis_onset(seed):
    """Return the time in seconds at which the true systolic pressure first exceeds 180 mmHg."""
    truth = Patient(course="crisis", seed=seed).arrivals(0, 1200)
    return truth["time_s"][truth["sbp_mmHg"] > 180][0]


def begin_monitor(duration_s=None, **settings):
    """Return a begun run, which unlike the public API can be taken to a stream time, and shows its nodes."""
    place = Place("benchmark")
    written = {name: Written(value, place) for name, value in settings.items()}
    bind = partial(bind_graph, read_graph(find_graph("ptt-monitor")), written, {}, place)
    with Launch(bind, Options(duration=duration_s)) as launch:
        run = launch.join(threading.Event())
    run.keeps_output = True
    return run


def alarm_heard_at(seed, after):
    """Return the devices' stream time when the crisis alarm leaves the graph: its own, plus all that was held back."""
    run = begin_monitor(seed=seed)
    try:
        for now in np.arange(after, run.engine.end, 0.5):
            run.catch_up(now)
            if "crisis" in run.collect()["alarms"]["alarm"]:
                return now
        return np.inf
    finally:
        run.stop.set()
        run.complete()


def errors(out, seed):
    """Return the sizes of the errors in arrival time, still and walking, in ms, and in systolic pressure, in mmHg."""
    patient, beats = Patient(course="crisis", seed=seed), out["pressure"]
    truth = patient.arrivals(0, out.record["duration_s"])
    timing = np.abs(differences(beats, truth, "pat_ms"))
    walking = np.array(
        [patient.motion(time + np.arange(-2, 2, 0.05)).std(axis=0).max() > 0.01 for time in beats["time_s"]]
    )
    return timing[~walking], timing[walking], np.abs(differences(beats, truth, "sbp_mmHg"))


def percent_saved(chip):
    """Return the share of its samples that a chip did not take, against running at its full rate throughout."""
    seconds = chip.state.decoder.time_at_rates()
    return 100 * (1 - np.average(list(seconds), weights=list(seconds.values())) / chip.rate)


def crisis_rows():
    for seed in SEEDS:
        out, onset = flowcore.load("ptt-monitor", seed=seed).run(), crisis_onset(seed)
        still, walking, pressure = errors(out, seed)
        heard = alarm_heard_at(seed, onset - 60) - onset
        yield seed, still.mean(), f"{100 * np.mean(still <= 1):.1f}", walking.mean(), pressure.mean(), f"{heard:+.0f}"


def quiet_rows():
    for seed in SEEDS[:3]:
        run = begin_monitor(8 * 3600.0, course="rest", seed=seed)
        run.complete()
        out, chips = run.collect(), [run.engine.plan.nodes[name].node for name in ("chest", "wrist")]
        yield seed, len(out["alarms"]), len(out["modes"]) - 1, *(f"{percent_saved(chip):.1f}" for chip in chips)


if __name__ == "__main__":
    heads = ["Patient", "Arrival time, still, ms", "Within 1 ms, %", "Walking, ms", "Systolic, mmHg"]
    print_table([*heads, "Crisis alarm, s"], crisis_rows())
    print_table(["Patient", "Alarms", "Changes of mode", "ECG samples saved, %", "PPG samples saved, %"], quiet_rows())
