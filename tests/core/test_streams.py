import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowcore import Events, EventSpec, InputError, Signal, Spec


@given(st.sampled_from([0.1, 125, 360, 285.714, 1e3, 32e3]), st.sampled_from([0, -3.3, 1.8e9]), st.integers(0, 10**10))
def test_a_samples_time_leads_back_to_its_index(rate, start, index):
    spec = Spec(rate, start=start)
    assert spec.count_before(spec.time(index)) == index


def test_masked_values_become_missing():
    signal = Signal(np.ma.array([1, 2, 3], mask=[0, 1, 0]), rate=10)
    np.testing.assert_array_equal(signal.values, [[1], [np.nan], [3]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Signal([1, 2], rate=0), "rate of 0 Hz"),
        (lambda: Signal([1j], rate=1), "real numbers"),
        (lambda: Signal(["a"], rate=1), "real numbers"),
        (lambda: Signal(np.zeros((2, 2, 2)), rate=1), "shape"),
        (lambda: Signal(np.zeros((2, 100_000)), rate=1), r"\(samples, channels\)"),
        (lambda: Signal(np.zeros((5, 2)), rate=1, channels=["a"]), "1 channel names"),
        (lambda: Events([1, 2], level=[1]), "1 values for 2 times"),
    ],
)
def test_bad_streams_are_refused_with_the_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        *((int, [each]) for each in (119.9, np.nan, np.inf, 1e30, 2**63, 2**70, None, "1.5", "x", [1, 2])),
        *((bool, [each]) for each in ("false", "", 2, 0.5, np.nan, None)),
        *((float, [each]) for each in ("x", 1j, np.datetime64("2024-03-05"))),
        (bool, [True, "false"]),
    ],
)
def test_a_value_that_its_fields_type_would_change_is_refused(kind, values):
    with pytest.raises(InputError, match="does not fit the field 'n'"):
        EventSpec({"n": kind}).events({"time_s": 0, "n": each} for each in values)


@pytest.mark.parametrize(
    ("kind", "values", "kept"),
    [
        (int, [120.0, -3.0], [120, -3]),
        (int, [2**62 + 1], [2**62 + 1]),
        (bool, [0, 1.0], [False, True]),
        (float, [1, None], [1, np.nan]),
        (str, ["a", None], ["a", ""]),
        (float, np.ma.array([1.0, 2.0], mask=[0, 1]), [1, np.nan]),
    ],
)
def test_a_value_that_fits_is_kept(kind, values, kept):
    events = EventSpec({"n": kind}).conform(Events(range(len(values)), n=values))
    np.testing.assert_equal(events["n"].tolist(), kept)


@pytest.mark.parametrize(
    ("kind", "values", "kept"),
    [(str, [1, 2.5, True, np.nan, pd.NA], ["1", "2.5", "True", "", ""]), (int, [2**60 + 1, 2.0], [2**60 + 1, 2])],
)
def test_a_value_does_not_depend_on_the_others_in_its_block(kind, values, kept):
    assert EventSpec({"n": kind}).events({"time_s": 0, "n": each} for each in values)["n"].tolist() == kept
