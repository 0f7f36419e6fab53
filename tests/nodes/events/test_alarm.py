import numpy as np
import pytest
from helpers import single, through
from hypothesis import given, settings
from hypothesis import strategies as st

import flowcore
from flowcore import Events, EventSpec, GraphError, Signal


def levels(*stretches):
    """Take (seconds, level) in turn, and give a reading each second."""
    return np.concatenate([np.full(seconds, float(level)) for seconds, level in stretches])


def changes(events):
    return [(row["time_s"], row["alarm"], row["active"]) for row in events]


@pytest.mark.parametrize("as_signal", [False, True])
@pytest.mark.parametrize(
    ("stretches", "more", "expected"),
    [
        ([(100, 80), (200, 50)], {}, [(160, "y", True)]),
        ([(100, 80), (2, np.nan), (200, 50)], {}, [(162, "y", True)]),
        ([(59, 50), (1, 80), (59, 50)], {}, []),
        ([(1, 50), (100, np.nan), (5, 80)], {}, []),
        ([(70, 50), (500, np.nan)], {}, [(60, "y", True)]),
        ([(70, 50), (5, 66)], {}, [(60, "y", True), (70, "y", False)]),
        (
            [(70, 50), (30, 66), (5, 75), (1, 69), (15, 75)],
            {"clear_when": "map_mmHg > 70", "clear_after": 10},
            [(60, "y", True), (116, "y", False)],
        ),
        ([(70, 50)], {"clear_when": "map_mmHg > 40"}, [(60, "y", True)]),
        (
            [(70, 50), (30, np.nan), (5, 50)],
            {"lost_after": 10, "name": "low"},
            [(60, "low", True), (79, "low_lost", True), (100, "low_lost", False)],
        ),
        ([(30, np.nan)], {"lost_after": 10}, [(10, "y_lost", True)]),
    ],
)
def test_an_alarm_follows_its_rule_for_signals_and_events_alike(as_signal, stretches, more, expected):
    values = levels(*stretches)
    x = Signal(values, 1, "mmHg", ["map"]) if as_signal else Events(np.arange(len(values)), map_mmHg=values)
    events = through("alarm", x, when="map_mmHg < 65", lasting="1 min", **more)
    assert changes(events) == expected
    shown = [np.nan if name.endswith("_lost") else values[time] for time, name, _ in expected]
    np.testing.assert_equal(events["map_mmHg"], shown)


def test_an_event_tells_when_its_cause_began():
    x = Signal(levels((10, 80), (3, 50), (5, np.nan), (9, 50), (9, 80)), 1)
    events = through("alarm", x, when="x < 65", lasting=5, clear_after=2)
    assert (events["time_s"].tolist(), events["since_s"].tolist()) == ([20, 29], [10, 27])


def test_a_gap_in_a_signal_pauses_the_count_and_one_between_events_counts_for_little():
    values = levels((30, 50), (100, np.nan), (40, 50))
    assert changes(through("alarm", Signal(values, 1), when="x < 65", lasting=60)) == [(160, "y", True)]
    # The pause counts for ten intervals.
    beats = Events(np.arange(170), p=values)
    assert changes(through("alarm", beats, when="p < 65", lasting=60)) == [(151, "y", True)]


@pytest.mark.parametrize("second", [np.nan, 50])
@pytest.mark.parametrize("apart", [0, 0.001])
def test_readings_that_come_in_pairs_or_among_other_rows_raise_it_in_time(second, apart):
    events = Events(np.add.outer(np.arange(100.0), [0, apart]).ravel(), p=np.tile([50, second], 100))
    assert changes(through("alarm", events, when="p < 65", lasting=60)) == [(60, "y", True)]


@pytest.mark.parametrize(
    "conditions",
    [{"when": "p < 65 and quality > 0.8"}, {"when": "rhythm == 'af'"}, {"when": "p < 65", "clear_when": "quality < 1"}],
)
def test_a_reading_that_lacks_a_value_does_not_clear_it(conditions):
    events = Events([1, 2, 9], p=[50, np.nan, np.nan], quality=[1, 0, 0], rhythm=["af", "", ""])
    assert changes(through("alarm", events, **conditions)) == [(1, "y", True)]


def test_two_low_beats_round_a_long_silence_raise_nothing_but_slow_readings_do():
    beats = Events([1, 2, 3, 600, 601], p=[80, 80, 50, 50, 80])
    assert len(through("alarm", beats, when="p < 65", lasting=60)) == 0
    cuff = Events([0, 300, 600, 900], p=[80, 50, 50, 50])
    assert changes(through("alarm", cuff, when="p < 65", lasting="10 min")) == [(900, "y", True)]


def test_absence_is_alarmed_on_while_it_lasts_and_clears_only_when_readings_stay():
    with single("alarm", lost_after=5, clear_after=2).open(x=EventSpec({})) as live:
        assert changes(live.push(x=Events([1], until=5.9))["y"]) == []
        assert changes(live.push(x=Events(until=6.1))["y"]) == [(6, "y", True)]
        assert changes(live.push(x=Events([20, 30, 31, 32, 33]))["y"]) == [(32, "y", False)]


def test_a_clock_keeps_counting_after_the_readings_have_ended():
    graph = flowcore.Graph()
    graph.output(graph.add("gone", "alarm", {"in": graph.input("x"), "clock": graph.input("c")}, lost_after=5))
    result = graph.run(x=Events([101, 102]), c=Signal(np.zeros(200), 10, start=100))
    assert changes(result["gone"]) == [(107, "gone", True)]


@settings(max_examples=40)
@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(0, 4), st.integers(0, 4), st.integers(1, 9))
def test_it_changes_exactly_when_a_condition_has_lasted(lows, lasting, clear_after, block):
    expected, is_active = [], False
    for time in range(len(lows)):
        first = time - (clear_after if is_active else lasting)
        if first >= 0 and all(low != is_active for low in lows[first : time + 1]):
            is_active = not is_active
            expected.append((time, "y", is_active))
    graph = single("alarm", when="x", lasting=lasting, clear_after=clear_after)
    assert changes(graph.run(x=Signal(lows, 1), block=block)["y"]) == expected


def test_an_alarm_that_could_never_sound_says_so():
    assert single("alarm", when="x > 1").run(x=Signal([np.nan], 1)).record["notes"] == ["y: it had no reading to judge"]
    with pytest.raises(GraphError, match="'when' is missing"):
        through("alarm", Signal([1], 1), lasting=5)
