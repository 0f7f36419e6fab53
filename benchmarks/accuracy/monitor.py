"""Prints the closed loop's figures in docs/accuracy.md."""

import numpy as np
from common import print_table
from pulse_waves import differences

import flowcore
from flowcore.api.graph import plan_graph
from flowcore.core.errors import Place
from flowcore.engine.engine import Engine
from flowcore.graph.definition import Written
from flowcore.graph.graph_file import find_graph, read_graph
from flowcore.nodes.sim.patient import Patient

SEEDS = range(6)


def crisis_onset(seed):
    """When the true systolic pressure first exceeds 180 mmHg."""
    truth = Patient(course="crisis", seed=seed).arrivals(0, 1200)
    return truth["time_s"][truth["sbp_mmHg"] > 180][0]


def alarm_heard_at(seed, after):
    """The devices' stream time when the crisis alarm leaves the graph: its own time, plus all that was held back."""
    place = Place("benchmark")
    engine = Engine(plan_graph(read_graph(find_graph("ptt-monitor")), {"seed": Written(seed, place)}, {}, place))
    for now in np.arange(after, engine.end, 0.5):
        while engine.advance(now):
            pass
        alarms = engine.schedule.collect()["alarms"]
        if "crisis" in alarms["alarm"]:
            return now
    return np.inf


def errors(out, seed):
    """The sizes of the errors in arrival time while still and while walking, and in systolic pressure."""
    patient, beats = Patient(course="crisis", seed=seed), out["pressure"]
    truth = patient.arrivals(0, out.record["duration_s"])
    timing = np.abs(differences(beats, truth, "pat_ms"))
    walking = np.array(
        [patient.motion(time + np.arange(-2, 2, 0.05)).std(axis=0).max() > 0.01 for time in beats["time_s"]]
    )
    return timing[~walking], timing[walking], np.abs(differences(beats, truth, "sbp_mmHg"))


def saved_shares(out):
    return [note.split()[1] for note in out.record["notes"] if "saved" in note]


def crisis_rows():
    for seed in SEEDS:
        out, onset = flowcore.load("ptt-monitor", seed=seed).run(), crisis_onset(seed)
        still, walking, pressure = errors(out, seed)
        heard = alarm_heard_at(seed, onset - 60) - onset
        yield seed, still.mean(), f"{100 * np.mean(still <= 1):.1f}", walking.mean(), pressure.mean(), f"{heard:+.0f}"


def quiet_rows():
    for seed in SEEDS[:3]:
        out = flowcore.load("ptt-monitor", course="rest", seed=seed).run(duration="8 h")
        yield seed, len(out["alarms"]), len(out["modes"]) - 1, *saved_shares(out)


if __name__ == "__main__":
    heads = ["Patient", "Arrival time, still, ms", "Within 1 ms, %", "Walking, ms", "Systolic, mmHg"]
    print_table([*heads, "Crisis alarm, s"], crisis_rows())
    print_table(["Patient", "Alarms", "Changes of mode", "ECG samples saved, %", "PPG samples saved, %"], quiet_rows())
