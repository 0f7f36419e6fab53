from typing import ClassVar

import pytest

from flowcore import Node, SetupError, param


class Timer(Node):
    period: float = param("How often.", default="1 s", unit="s", above=0)
    times: "int" = 3
    shared: ClassVar[int] = 0
    state: "OnlyForTheTypeChecker"  # noqa: F821


def test_annotated_attributes_are_the_parameters_and_arrive_converted():
    assert list(Timer.parameters) == ["period", "times"]
    assert (Timer().period, Timer(period="2 min").period, Timer(times="4").times) == (1, 120, 4)


def test_a_subclass_can_change_a_default_and_keep_the_checks():
    quick = type("Quick", (Timer,), {"period": "5 ms"})
    assert quick().period == 0.005
    with pytest.raises(SetupError, match="above 0 s"):
        quick(period=0)


@pytest.mark.parametrize("parameters", [{"times": 2.5}, {"times": True}, {"period": None}, {"period": [1]}])
def test_a_value_of_the_wrong_type_is_refused(parameters):
    with pytest.raises(SetupError, match=f"parameter '{next(iter(parameters))}'"):
        Timer(**parameters)


def test_a_parameter_needs_a_type_and_a_free_name():
    with pytest.raises(TypeError, match="needs a type"):
        type("Untyped", (Node,), {"level": param("")})
    with pytest.raises(TypeError, match="name is taken"):
        type("Clash", (Node,), {"__annotations__": {"start": float}})


def test_every_kind_of_number_takes_arithmetic_but_text_does_not():
    class Mixed(Timer):
        taps: list[list[float]] = param("", default=[])
        names: list[int | str] = param("", default=[])

    node = Mixed(period="1 / (50 Hz)", times="1 kHz * 8 ms", taps=[["1/8", 2, "2^-1"]], names=["1-2"])
    assert (node.period, node.times, node.taps, node.names) == (0.02, 8, [[0.125, 2, 0.5]], ["1-2"])
    with pytest.raises(SetupError, match="whole number"):
        Mixed(times="1/8")
