"""Alarms and modes, on scripted readings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowcore
from flowcore import Events, Signal
from flowcore.nodes.cuffless.alarms import PressureAlarms

BEATS = np.arange(0.5, 900, 1.0)


def run(kind, inputs, block=None, seconds=900, **parameters):
    graph = flowcore.Graph()
    inputs = {"clock": Signal(np.zeros(10 * seconds), 10), **inputs}
    graph.output(graph.add("y", kind, {port: graph.input(port) for port in inputs}, **parameters))
    return graph.run(inputs, block=block)["y"]


def course(*points):
    return np.interp(BEATS, *zip(*points, strict=True))


def alarms(systolic, diastolic=80, kept=slice(None), **inputs):
    pressure = Events(BEATS[kept], sbp_mmHg=(systolic + 0 * BEATS)[kept], dbp_mmHg=(diastolic + 0 * BEATS)[kept])
    return [
        (row["alarm"], row["active"], row["time_s"]) for row in run("pressure_alarms", {"pressure": pressure, **inputs})
    ]


def soon_after(time, within=6):
    return pytest.approx(time + within / 2, abs=within / 2)


def test_a_slow_climb_is_a_crisis_only_and_clears_well_below_the_limit():
    got = alarms(course((0, 150), (400, 190), (800, 150)))
    assert got == [("crisis", True, soon_after(300)), ("crisis", False, soon_after(620))]


def test_diastolic_pressure_alone_can_be_a_crisis():
    assert alarms(170, course((0, 100), (900, 130))) == [("crisis", True, soon_after(600))]


def test_a_pressure_that_hovers_at_the_limit_alarms_once():
    assert [each[:2] for each in alarms(180 + 5 * np.sin(BEATS / 10))] == [("crisis", True)]


def test_a_few_wild_beats_raise_nothing():
    assert alarms(np.where(BEATS % 50 < 3, 250, 120)) == []


def test_a_fast_rise_is_alarmed_far_below_a_crisis():
    raised, cleared = alarms(course((100, 100), (140, 140)))
    assert raised == ("fast_rise", True, soon_after(135)) and cleared[:2] == ("fast_rise", False)


def test_a_crisis_does_not_clear_for_lack_of_readings():
    assert [each[:2] for each in alarms(200, kept=slice(60))] == [("crisis", True)]


def test_a_cuff_reading_counts_without_any_pulse_unless_it_is_impossible():
    cuff = Events([100, 300], sbp_mmHg=[999, 195], dbp_mmHg=[80, 100])
    assert alarms(120, kept=slice(0), cuff=cuff) == [("crisis", True, 301)]


def test_lost_signals_are_alarmed_but_pauses_to_save_power_are_not():
    ecg, ppg = BEATS[(BEATS < 200) | (BEATS > 260)], BEATS[BEATS % 20 < 7]
    assert alarms(120, ecg=Events(ecg), ppg=Events(ppg)) == [("ecg_lost", True, 210), ("ecg_lost", False, 263)]
    assert alarms(120, ppg=Events([])) == [("ppg_lost", True, 26)]


def test_low_pressure_is_alarmed_on_and_clears_well_above_its_limits():
    assert alarms(68, 33) == [("low_pressure", True, 7)]
    assert alarms(110, 40) == [("low_pressure", True, 7)]
    assert alarms(95, 60) == []
    got = alarms(course((0, 100), (200, 80), (400, 100)), 70)
    assert got == [("low_pressure", True, soon_after(100)), ("low_pressure", False, soon_after(370))]


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_graph_raises_the_alarms_of_the_class_that_it_replaces(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.choice([0.7931, 60], 400, p=[0.99, 0.01]))
    systolic = 165 + 40 * np.sin(times / random.uniform(10, 60)) + random.normal(0, 5, 400)
    inputs = {
        "pressure": Events(times, sbp_mmHg=systolic, dbp_mmHg=systolic - 60, source=["estimate"] * 400),
        "ecg": Events(times[random.random(400) < 0.2]),
        "cuff": Events(np.sort(random.uniform(0, 400, 3)), sbp_mmHg=[190, 999, 130], dbp_mmHg=[100, 80, 80]),
    }
    old, new = (run(kind, inputs, seconds=400) for kind in (PressureAlarms, "pressure_alarms"))
    assert len(old) and str(list(new.split(400)[0])) == str(list(old))


def test_a_limit_can_change_during_a_run():
    graph = flowcore.Graph()
    graph.output(graph.add("watch", "pressure_alarms", {port: graph.input(port) for port in ("clock", "pressure")}))
    pressure = Events(BEATS[:60], sbp_mmHg=[160] * 60, dbp_mmHg=[80] * 60)
    with graph.open(clock=flowcore.Spec(1), pressure=pressure) as live:
        live.set("watch.systolic", "20 kPa", at=29.5)
        assert [(row["alarm"], row["time_s"]) for row in live.push(clock=np.zeros(50))["watch"]] == [("crisis", 30)]


def modes(rate, **inputs):
    return run("monitor_modes", {"beats": Events(BEATS, hr_bpm=rate + 0 * BEATS), **inputs}, learn=100)


def steps(events):
    return [(row["mode"], row["time_s"]) for row in events]


@pytest.mark.parametrize(
    ("resting", "expected"), [(55, ["setup", "background", "active"]), (80, ["setup", "background"])]
)
def test_the_same_rate_is_unusual_for_one_person_and_not_for_another(resting, expected):
    got = modes(course((300, resting), (301, 85)))
    assert got["mode"].tolist() == expected and got["norm_hr_bpm"][1] == resting


def test_a_rate_that_hovers_at_the_limit_stays_active_until_it_is_calm():
    got = modes(np.where((BEATS > 300) & (BEATS < 600), 85 + 3 * np.sin(BEATS / 5), 70))
    assert [mode for mode, _ in steps(got)] == ["setup", "background", "active", "background"]
    assert got["time_s"][3] == soon_after(660, 8) and got["reason"][2] == "heart rate"


@pytest.mark.parametrize(
    ("port", "field", "usual", "unusual", "reason"),
    [
        ("arrivals", "pat_ms", 250, 225, "arrival time"),
        ("pressure", "sbp_mmHg", 120, 140, "pressure"),
        ("activity", "level_g", 0.01, 0.3, "movement"),
    ],
)
def test_each_reading_can_make_it_active(port, field, usual, unusual, reason):
    got = modes(70, **{port: Events(BEATS, **{field: np.where(BEATS > 400, unusual, usual)})})
    assert steps(got)[2:] == [("active", soon_after(400, 10))] and got["reason"][2] == reason


def test_set_up_counts_only_time_at_rest():
    got = modes(np.where(BEATS < 200, 120, 70), activity=Events(BEATS, level_g=np.where(BEATS < 200, 0.3, 0.01)))
    assert steps(got) == [("setup", 0), ("background", soon_after(300))] and got["norm_hr_bpm"][1] == 70


def test_an_alarm_is_an_emergency_even_in_set_up_and_ends_through_the_active_mode():
    script = Events([20, 50, 400, 500], alarm=["fast_rise"] * 2 + ["crisis"] * 2, active=[True, False] * 2)
    expected = ["setup", "emergency", "setup", "background", "emergency", "active", "background"]
    assert modes(70, alarms=script)["mode"].tolist() == expected


@settings(max_examples=10)
@given(st.lists(st.tuples(st.floats(0, 200), st.floats(60, 260)), max_size=150), st.integers(1, 300))
def test_alarms_alternate_and_do_not_depend_on_blocks(readings, block):
    times, systolic = np.reshape(sorted(readings), (-1, 2)).T
    inputs = {"pressure": Events(times, sbp_mmHg=systolic, dbp_mmHg=systolic / 2), "ecg": Events(times)}
    whole, split = (run("pressure_alarms", inputs, size, seconds=200) for size in (None, block))
    assert str(list(whole)) == str(list(split))
    for alarm in set(whole["alarm"]):
        states = whole["active"][whole["alarm"] == alarm]
        assert states[::2].all() and not states[1::2].any()


def test_arrival_times_from_another_pairing_are_not_held_against_the_old_norm():
    arrivals = Events(BEATS, pat_ms=np.where(BEATS > 400, 1050.0, 250), pairing=(BEATS > 400).astype(int))
    assert modes(70, arrivals=arrivals)["mode"].tolist() == ["setup", "background"]
