import csv
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import flowcore
from flowcore.nodes.sim.day import Day

METHODS = ("tangents", "correlation")


def run(proximal, distal, rate=250, **parameters):
    waves = {"proximal": proximal, "distal": distal}
    signals = {name: flowcore.Signal(wave, rate, "mmHg", [name]) for name, wave in waves.items()}
    return flowcore.load("pressure-logger", **parameters).run(**signals)


def arterial_pressure(header):
    # Importing wfdb uses features that pandas has deprecated.
    with warnings.catch_warnings(action="ignore"):
        import wfdb

    pressure = wfdb.rdrecord(str(header.with_suffix("")), channel_names=["ABP"]).p_signal[:, 0]
    return pressure[np.isfinite(pressure)]


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", [250, 500, 1000])
def test_each_emulated_beat_has_its_true_pressures_and_velocity(method, rate):
    out = flowcore.load("pressure-logger", rate=rate, method=method, seed=3).run()
    beats, truth = out["beats"], Day(3).beats(0, 180)
    assert len(beats) >= len(truth) - 2 and out.record["simulated"]
    assert "the emulator's distance" in " ".join(out.record["notes"])
    for name in ("sbp_mmHg", "dbp_mmHg", "pwv_m_s"):
        true = np.interp(beats["time_s"], truth["time_s"], truth[name])
        # The run's ends may cut a beat at one site only.
        assert beats[name][1:-1] == pytest.approx(true[1:-1], rel=0.02)
    assert np.isnan(out["summary"]["aasi"][0])


def test_a_simulated_day_gives_its_velocity_aasi_and_dipping():
    day = Day(1, distance=0.35)
    truth = day.beats(0, 86_400)
    out = run(*day.pressures(np.arange(86_400 * 125) / 125).T, 125, distance="35 cm", start="08:00")
    (summary,) = out["summary"]
    systolic, at_night = truth["sbp_mmHg"], np.abs(truth["time_s"] / 3600 - 18) < 4
    assert summary["pwv_m_s"] == pytest.approx(truth["pwv_m_s"].mean(), rel=0.02)
    assert summary["aasi"] == pytest.approx(1 - np.polyfit(systolic, truth["dbp_mmHg"], 1)[0], abs=0.02)
    assert summary["dipping_ratio"] == pytest.approx(systolic[at_night].mean() / systolic[~at_night].mean(), abs=0.005)
    assert summary["usable_pct"] > 99.9 and len(out["hourly"]) == 24


def test_a_user_s_data_never_gets_the_emulator_s_distance():
    out = run(*Day().pressures(np.arange(5000) / 250).T)
    assert np.isfinite(out["beats"]["ptt_ms"]).any() and np.isnan(out["beats"]["pwv_m_s"]).all()
    assert np.isnan(out["summary"]["pwv_m_s"][0])


def test_a_line_that_goes_flat_counts_as_unusable_to_the_end():
    pressures = Day().pressures(np.arange(200 * 250) / 250)
    pressures[100 * 250 :] = 0
    (summary,) = run(*pressures.T)["summary"]
    assert summary["time_s"] == 200 and summary["usable_pct"] == pytest.approx(50, abs=1.5)


def test_a_card_s_file_is_analysed_and_recorded(cli, tmp_path):
    assert cli("emulate", "ads1292", "--set", "card=day.raw", "--duration", "30 s").exit_code == 0
    settings = ["--set", "port=day.raw", "--set", "record=day.hea", "--set", "distance=40cm"]
    assert cli("run", "pressure-logger", *settings, "--out", "out").exit_code == 0
    (summary,) = table(tmp_path / "out" / "summary.csv")
    assert float(summary["pwv_m_s"]) == pytest.approx(2 * Day().beats(0, 30)["pwv_m_s"].mean(), rel=0.02)
    assert (tmp_path / "day.hea").exists()


def test_it_runs_without_scipy():
    code = "import sys, flowcore; flowcore.load('pressure-logger').run(duration=5); sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("method", METHODS)
def test_real_waves_are_timed_within_a_millisecond(data, method):
    random = np.random.default_rng(0)
    for header in sorted((data / "icu").glob("*.hea")):
        pressure = arterial_pressure(header)
        times, delay = np.arange(len(pressure)) / 250, random.uniform(0.02, 0.09)
        copy = 0.85 * CubicSpline(times, pressure)(times[25:] - delay) + random.normal(0, 0.5, len(times) - 25)
        errors = np.abs(run(pressure[25:], copy, method=method)["beats"]["ptt_ms"] - 1000 * delay)
        assert np.isfinite(errors).mean() > 0.98 and np.nanmedian(errors) < 1, header.name


@pytest.mark.parametrize("pair", ["pair1", "pair2"])
def test_two_real_sites_are_timed_from_the_command_line(data, cli, tmp_path, pair):
    file = data / "two-site" / f"{pair}.csv.gz"
    # A third opinion: when each site passes 25, early in its upstroke.
    _, *sites = np.loadtxt(file, delimiter=",", skiprows=1, unpack=True)
    near, far = (np.flatnonzero((site[:-1] < 25) & (site[1:] >= 25)) for site in sites)
    for method in METHODS:
        inputs = ["--in", f"proximal={file}#site1", "--in", f"distal={file}#site2"]
        assert cli("run", "pressure-logger", *inputs, "--set", f"method={method}", "--out", method).exit_code == 0
        transits = [float(row["ptt_ms"]) for row in table(tmp_path / method / "beats.csv")]
        assert len(transits) >= 4 and np.median(transits) == pytest.approx(np.median(far - near), abs=6)
