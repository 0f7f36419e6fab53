import numpy as np
import pytest
from pulse_waves import (
    LANDMARKS,
    PROBE_RATE,
    differences,
    probe_signal,
    read_pressure,
    read_probe,
    reading,
    run_piezo,
    score_recorded_probe,
    score_simulated_probe,
    waveform_errors,
)
from scipy.signal import resample_poly

import flowcore
from flowcore.nodes.sim.patient import Patient

TIMES = np.arange(30 * PROBE_RATE) / PROBE_RATE
PRESSURE = Patient().pressure(TIMES)
VOLTS = probe_signal(PRESSURE)
TRUTH = Patient().beats(0, 30)


def test_it_runs_alone_on_the_emulated_probe():
    out = flowcore.load("piezo").run()
    assert out["waveform"].spec.simulated
    assert out["beats"]["hr_bpm"].mean() == pytest.approx(72, abs=2)
    assert out["beats"]["aix_pct"].mean() == pytest.approx(15, abs=2)


@pytest.mark.parametrize("record", ["7", "85", "580"])
def test_waveform_error_on_the_reference_probes_is_at_most_one_percent(data, record):
    errors = score_recorded_probe(*read_probe(data / "piezo" / f"probe_{record}.csv.gz"))
    assert len(errors) > 45
    assert errors.mean() <= 1


@pytest.mark.parametrize("record", ["156", "238", "302", "369", "426", "602", "659", "679"])
def test_waveform_error_on_other_patients_is_at_most_one_percent(data, record):
    pressure = read_pressure(data / "icu" / f"{record}.hea")
    truth = resample_poly(pressure.values[:15_000, 0], PROBE_RATE, int(pressure.rate), padtype="line")
    assert score_recorded_probe(probe_signal(truth), truth).mean() <= 1


def test_the_restarts_do_not_pass_for_landmarks(data):
    volts, truth = read_probe(data / "piezo" / "probe_85.csv.gz")
    _, beats = run_piezo(volts)
    # The true pressure must rise from each notch to its dicrotic peak.
    notch, peak = (np.interp(reading(beats, field) * PROBE_RATE, range(len(truth)), truth) for field in LANDMARKS[2:])
    assert np.isfinite(notch).all()
    assert not (peak < notch - 0.2).any()


def test_the_plain_method_is_no_worse_than_the_paper():
    assert score_simulated_probe(Patient(), sensor_tau="0 ms").mean() <= 2.2


@pytest.mark.parametrize(("heart_rate", "augmentation"), [(30, 25), (72, -20), (120, 10), (200, -15)])
def test_waveform_and_landmarks_match_the_patient(heart_rate, augmentation):
    patient = Patient(heart_rate, augmentation=augmentation)
    pressure, truth = patient.pressure(TIMES), patient.beats(0, 30)
    waveform, beats = run_piezo(probe_signal(pressure))
    assert waveform_errors(waveform, pressure, truth["time_s"]).mean() <= 1
    assert len(truth) - 2 <= len(beats) < len(truth)
    assert np.abs(differences(beats, truth, "aix_pct")).mean() < 1.5
    assert np.abs(differences(beats, truth, "hr_bpm")).mean() < 0.5
    for field in ("time_s", *LANDMARKS):
        assert np.abs(differences(beats, truth, field)).mean() < 0.006


@pytest.mark.parametrize("delay", ["55 ms", "110 ms"])
def test_each_pulse_starts_near_zero_on_the_inputs_time(delay):
    waveform, _ = run_piezo(VOLTS, delay=delay)
    assert len(waveform) == len(VOLTS)
    assert np.abs(np.interp(TRUTH["time_s"], TIMES, waveform)).max() < 0.1 * waveform.max()
    assert np.interp(TRUTH["peak_s"], TIMES, waveform).min() > 0.85 * waveform.max()


@pytest.mark.parametrize(("gain", "offset"), [(1e-3, 0), (50, -12)])
def test_the_probes_gain_and_level_do_not_matter(gain, offset):
    waveform, beats = run_piezo(gain * VOLTS + offset)
    assert waveform_errors(waveform, PRESSURE, TRUTH["time_s"]).mean() <= 1
    assert len(beats) >= len(TRUTH) - 2


def test_pulses_resume_after_a_gap():
    gap = (TIMES >= 10) & (TIMES < 12.3)
    waveform, beats = run_piezo(np.where(gap, np.nan, VOLTS))
    assert np.array_equal(np.isnan(waveform), gap)
    feet = TRUTH.split(13)[1]["time_s"]
    assert waveform_errors(waveform, PRESSURE, feet).max() <= 1
    assert beats.split(13)[1]["time_s"] == pytest.approx(feet[:-1], abs=0.003)


@pytest.mark.parametrize("noise", [0, 0.003, 0.3])
def test_a_probe_without_a_pulse_gives_no_beats(noise):
    _, beats = run_piezo(np.random.default_rng(0).normal(1.65, noise, 120 * PROBE_RATE))
    assert len(beats) == 0


@pytest.mark.parametrize("count", [1, 50, 1500])
def test_a_short_input_gives_a_waveform_of_its_length(count):
    waveform, _ = run_piezo(VOLTS[:count])
    assert np.isfinite(waveform).sum() == len(waveform) == count
