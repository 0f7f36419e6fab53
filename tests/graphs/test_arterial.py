import numpy as np
import pytest
from pulse_waves import arterial_beats, coverage, monitor_errors, r_wave_times, read_pressure
from scipy.signal import resample_poly

import flowcore


def test_it_runs_alone_on_the_simulated_patient():
    beats = flowcore.load("arterial").run()["beats"]
    assert len(beats) == pytest.approx(36, abs=2)
    assert [beats[field].mean() for field in ("sbp_mmHg", "dbp_mmHg", "hr_bpm")] == pytest.approx([120, 80, 72], abs=1)


@pytest.mark.parametrize("case", ["case1", "case2"])
def test_readings_agree_with_the_bedside_monitor(data, case):
    pressure = read_pressure(data / "surgery" / f"{case}.hea")
    beats = arterial_beats(pressure)
    assert coverage(beats, pressure) >= 0.95
    for errors in monitor_errors(beats, data / "surgery" / f"{case}_monitor.csv").values():
        assert np.median(np.abs(errors)) <= 3


@pytest.mark.parametrize("record", ["7", "238", "369", "679"])
def test_each_beat_follows_one_r_wave_of_the_ecg(data, record):
    header = data / "icu" / f"{record}.hea"
    counts, _ = np.histogram(arterial_beats(read_pressure(header))["time_s"], r_wave_times(header))
    assert (counts == 1).mean() >= 0.98


@pytest.mark.parametrize(("record", "speed"), [("7", 0.65), ("7", 5), ("659", 0.5), ("659", 2.2), ("85", 2.2)])
@pytest.mark.parametrize("rate", [125, 2000])
def test_a_record_played_slower_or_faster_gives_the_same_beats(data, record, speed, rate):
    pressure = read_pressure(data / "icu" / f"{record}.hea")
    played = resample_poly(pressure.values, rate, round(pressure.rate * speed), padtype="line")
    beats, expected = arterial_beats(flowcore.Signal(played, rate, "mmHg")), arterial_beats(pressure)
    assert len(beats) == pytest.approx(len(expected), rel=0.01)
    for field in ("sbp_mmHg", "dbp_mmHg", "map_mmHg"):
        assert np.nanmedian(beats[field]) == pytest.approx(np.nanmedian(expected[field]), abs=2)


# The stretches, in seconds, are model-labelled from plots.
@pytest.mark.parametrize(
    ("record", "pulseless", "pulsing"),
    [
        ("14", [(0, 330)], []),
        ("428", [(0, 330)], []),
        ("18", [(168.8, 191)], [(55, 61), (191.2, 194.2)]),
        ("4", [(178, 181), (185, 219), (272, 300)], [(156, 174), (222, 231), (235, 258)]),
        ("51", [(0, 22), (70, 81), (187, 199), (306, 308.4)], [(225, 232), (309, 312)]),
    ],
)
def test_a_faulty_line_gives_beats_only_while_it_has_a_pulse(data, record, pulseless, pulsing):
    times = arterial_beats(read_pressure(data / "icu" / "noisy" / f"{record}.hea"))["time_s"]
    for start, end in pulseless:
        assert not ((times > start) & (times < end)).any()
    for start, end in pulsing:
        assert np.diff([start, *times[(times > start) & (times < end)], end]).max() < 1
