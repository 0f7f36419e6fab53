import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import flowcore
from flowcore import Signal
from flowcore.core.errors import FlowcoreError
from flowcore.nodes.sim.climate import climate, true_climate


@pytest.fixture(scope="module")
def read():
    graph = flowcore.load("wearable")
    return lambda **inputs: graph.run(**inputs)["climate"]


@settings(max_examples=15)
@given(st.sampled_from([1, 7.5, 100]), st.sampled_from([1, 2, 64]), st.integers(1, 500))
def test_readings_follow_the_truth_at_any_rates(read, one, other, block):
    temperature, humidity = climate(0, round(20 * one), one, 0)[:, 0], climate(0, 20 * other, other, 0)[:, 1]
    out = read(temperature=Signal(temperature, one, "degC"), humidity=Signal(humidity, other, "%RH"), block=block)
    assert out["time_s"].tolist() == list(range(1, 21))
    truth = true_climate(out["time_s"] - 0.5)
    assert_allclose(out["temperature_degC"], truth[:, 0], atol=0.08)
    assert_allclose(out["humidity_pct"], truth[:, 1], atol=0.8)


def test_each_fault_is_named_and_spares_the_other_values(read):
    temperature, humidity = np.tile([34.0, 21.0], (50, 1)), np.full(40, 50.0)
    temperature[3, 0], temperature[10:20, 1], temperature[20:30, 0], humidity[20:30] = 85, -127, np.nan, 120
    out = read(temperature=Signal(temperature, 10), humidity=Signal(humidity, 10))
    faults = ["temperature2 implausible", "temperature missing, humidity implausible"]
    assert out["status"].tolist() == ["ok", *faults, "ok", "humidity missing"]
    assert_allclose(out["temperature_degC"], [34, 34, np.nan, 34, 34])
    assert_allclose(out["temperature2_degC"], [21, np.nan, 21, 21, 21])
    assert_allclose(out["humidity_pct"], [50, 50, np.nan, 50, np.nan])


def test_a_slow_sensor_alone_gives_a_reading_for_each_sample(read):
    out = read(humidity=Signal([40, 41, 42], 1 / 60))
    assert list(out.columns) == ["time_s", "humidity_pct", "status"]
    assert_allclose([out["time_s"], out["humidity_pct"]], [[60, 120, 180], [40, 41, 42]])


def test_volts_are_refused(read):
    with pytest.raises(FlowcoreError, match="humidity is in V"):
        read(humidity=Signal([1.0, 1.1], 1, "V"))
