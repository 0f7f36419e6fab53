import pytest
from helpers import through

from flowcore import Events, RunError

RATES = {"full": 500, "active": 250, "background": 125}


def test_each_mode_has_its_rate_and_the_background_pauses_until_it_ends():
    modes = Events([0, 5, 8, 40], mode=["setup", "emergency", "background", "active"], until=100)
    got = through("power_plan", modes, **RATES, off_for="5 s")
    assert [tuple(row.values()) for row in got] == [
        (0, 500),
        (8, 125),
        (18, 0),
        (23, 125),
        (33, 0),
        (38, 125),
        (40, 250),
    ]


def test_an_unknown_mode_is_an_error():
    with pytest.raises(RunError, match="did you mean 'active'"):
        through("power_plan", Events([0], mode=["activ"]), **RATES)
