import numpy as np
import pytest
from helpers import through
from hypothesis import given
from hypothesis import strategies as st

import flowcore

METRE = 1 / 111_195
# An L, 200 m on its long sides, across the date line.
CORNERS = [
    [north * METRE, (east * METRE + 359.9995) % 360 - 180]
    for north, east in [(0, 0), (0, 200), (100, 200), (100, 100), (200, 100), (200, 0)]
]


def alarms(north, times=None, east=0, **parameters):
    north = np.array(north, float)
    times = np.arange(len(north)) if times is None else times
    positions = flowcore.Events(times, latitude_deg=north * METRE, longitude_deg=east + 0 * north)
    return through("geofence", positions, **parameters)


def told(events):
    return [(row["time_s"], row["alarm"], row["active"]) for row in events]


def test_it_is_raised_beyond_the_margin_and_cleared_within_the_fence():
    found = alarms([0, 105, 95, 109, 111, 120, 130, 105, 101, 105, 99, 90, 80])
    assert told(found) == [(6, "outside_fence", True), (12, "outside_fence", False)]
    assert found["outside_m"] == pytest.approx([30, -20], abs=0.01)


def test_one_stray_fix_raises_nothing():
    assert not len(alarms([0, 0, 5000, 0, 5000, 0]))


def test_a_lost_fix_is_said_and_clears_nothing():
    found = alarms([200] * 3 + [np.nan] * 20 + [200], centre=[0, 0])
    assert told(found) == [(2, "outside_fence", True), (12, "fix_lost", True), (23, "fix_lost", False)]
    assert found["latitude_deg"][1] == 200 * METRE


def test_silence_and_no_first_fix_are_lost_fixes_too():
    assert told(alarms([0, 0], [0, 60])) == [(10, "fix_lost", True), (60, "fix_lost", False)]
    stale = flowcore.Events(np.arange(15), latitude_deg=[0.0] * 15, longitude_deg=[0.0] * 15, fix=[False] * 15)
    assert told(through("geofence", stale)) == [(10, "fix_lost", True)]


def test_east_is_scaled_by_the_latitude():
    found = alarms([60 / METRE], east=0.01, centre=[60, 0], confirm=0)
    assert found["outside_m"] == pytest.approx([1111.95 / 2 - 100], abs=0.01)


@given(st.integers(-50, 250), st.integers(-50, 250))
def test_a_concave_polygon_across_the_date_line(north, east):
    north, east = north + 0.5, east + 0.5
    is_within = 0 < min(north, east) < 100 and max(north, east) < 200
    found = alarms([north], east=(east * METRE + 359.9995) % 360 - 180, polygon=CORNERS, margin=0, confirm=0)
    assert len(found) == (not is_within)
    if min(north, east) > 100 and max(north, east) < 200:
        assert found["outside_m"][0] == pytest.approx(min(north, east) - 100, abs=0.01)


@pytest.mark.parametrize(
    ("fence", "complaint"),
    [
        ({"centre": [120, 40]}, "is not a place"),
        ({"centre": [12]}, "is not a place"),
        ({"polygon": CORNERS[:2]}, "2 corner"),
        ({"polygon": CORNERS, "centre": [0, 0]}, "both a centre and a polygon"),
        ({"polygon": [[0, 0], [0, 1], [0, 2]]}, "on a line"),
        ({"polygon": [[50, 8], [50, 8.1], [-50, 8]]}, "km across"),
    ],
)
def test_a_bad_fence_is_refused(fence, complaint):
    with pytest.raises(flowcore.FlowcoreError, match=complaint):
        alarms([0], **fence)
