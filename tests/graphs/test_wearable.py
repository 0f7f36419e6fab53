"""The wearable as a whole: simulated through its master's decoder, with modules left out, and beside real data."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore.nodes.devices.nmea_gps import NmeaGps
from flowcore.nodes.devices.wearable.master import WearableMaster
from flowcore.nodes.sim import climate, limb, muscle, oximetry
from flowcore.nodes.sim.patient import Patient
from flowcore.nodes.sim.walk import walk

SEED = 2
ECG, EMG = {"beats", "hrv"}, {"emg_envelope", "emg_onsets", "contractions", "fatigue"}


@pytest.fixture(scope="module")
def out():
    return flowcore.load("wearable", seed=SEED).run()


def test_every_heartbeat_is_found_at_its_time(out):
    assert out.record["simulated"] and not out.record["gaps"]
    beats = out["beats"]["time_s"]
    assert_allclose(beats[(beats > 1) & (beats < 29)], Patient(seed=SEED).r_times(1, 29), atol=0.003)


def test_every_contraction_is_found_with_its_size_and_frequency(out):
    found = out["contractions"]
    assert_allclose(found["time_s"], muscle.ONSET_S + muscle.PERIOD_S * np.arange(10), atol=0.04)
    assert_allclose(found["rms"], muscle.RMS_MV, rtol=0.06)
    assert_allclose(found["median_frequency_Hz"], list(map(muscle.median_frequency, range(10))), atol=5)


def test_saturation_pulse_and_climate_follow_the_wearer(out):
    spo2, readings = out["spo2"], out["climate"]
    assert len(spo2) > 20 and len(readings) > 20
    assert_allclose(spo2["spo2_pct"], oximetry.saturation(spo2["time_s"]), atol=1)
    assert_allclose(spo2["hr_bpm"], 72, atol=5)
    temperature, humidity = climate.true_climate(readings["time_s"]).T
    assert_allclose(readings["temperature_degC"], temperature, atol=0.02)
    assert_allclose(readings["humidity_pct"], humidity, atol=0.2)


def test_the_knee_and_the_walk_are_followed(out):
    _, thigh, shank = np.degrees(limb.angles(out["joint"].time_s))
    assert np.sqrt(np.mean((out["joint"].values[:, 0] - (shank - thigh)) ** 2)) < 4
    places = np.column_stack([out["positions"]["latitude_deg"], out["positions"]["longitude_deg"]])
    assert_allclose(places, walk(0, 30, SEED)[:, :2], rtol=0, atol=2e-7)


@pytest.mark.parametrize(
    ("modules", "outputs", "sources"),
    [
        (["emg", "ecg"], ECG | EMG | {"raw"}, {"master"}),
        (["imu"], {"orientation", "activity", "raw"}, {"master"}),
        (["gps"], {"positions", "alarms"}, {"receiver"}),
    ],
)
def test_only_the_chosen_modules_run(modules, outputs, sources):
    out = flowcore.load("wearable", modules=modules).run(duration=0.1)
    assert set(out) == outputs and out.record["counts"].keys() & {"master", "receiver", "ratios", "lower"} == sources


@pytest.mark.parametrize(
    ("name", "columns", "outputs"),
    [
        ("ecg", [0], ECG),
        ("emg", [1], EMG),
        ("temperature", [2], {"climate"}),
        ("humidity", [3], {"climate"}),
        ("oximeter", [4, 5, 6], {"spo2"}),
        ("acc", [7, 8, 9], {"activity"}),
    ],
)
def test_an_input_can_be_bound_alone_and_nothing_simulated_joins_it(out, name, columns, outputs):
    raw = out["raw"]
    recording = flowcore.Signal(raw.values[:5000, columns], raw.rate, raw.spec.units[columns[0]])
    alone = flowcore.load("wearable").run({name: recording})
    assert set(alone) == outputs and not alone.record["simulated"]


def test_a_real_port_silences_the_simulated_one(tmp_path):
    (tmp_path / "master.raw").write_bytes(WearableMaster(modules=["climate", "ecg"]).emulated_bytes(0, 2000))
    (tmp_path / "gps.log").write_bytes(NmeaGps().emulated_bytes(0, 3))
    cases = [
        ({"port": tmp_path / "master.raw"}, ECG | {"climate", "raw"}),
        ({"port": tmp_path / "master.raw", "modules": ["ecg"], "raw": False}, ECG),
        ({"gps_port": tmp_path / "gps.log"}, {"positions", "alarms"}),
    ]
    for settings, outputs in cases:
        real = flowcore.load("wearable", **settings).run()
        assert set(real) == outputs and not real.record["simulated"]


def test_the_raw_channels_are_exported_as_a_plain_table(cli, out):
    settings = ["--set", "modules=[ecg, climate]", "--set", f"seed={SEED}"]
    assert cli("run", "wearable", *settings, "--duration", "1s", "--out", "out").exit_code == 0
    heading, *rows = csv.reader(Path("out/raw.csv").read_text(encoding="ascii").splitlines())
    assert heading == ["time_s", "ecg_mV", "temperature_degC", "humidity_pct"]
    assert_array_equal(np.array(rows, float)[:, 1:], out["raw"].values[:1000, [0, 2, 3]])
