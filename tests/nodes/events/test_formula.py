import numpy as np
import pandas as pd
import pytest
from helpers import noise, single, through
from hypothesis import given, settings
from hypothesis import strategies as st

import flowcore
from flowcore import Events, GraphError, Signal


def of_several(kind, inputs, wiring=None, **parameters):
    graph = flowcore.Graph()
    streams = {name: graph.input(name) for name in inputs}
    graph.output(graph.add("y", kind, wiring or streams, **parameters))
    return graph.run(**inputs)


@pytest.mark.parametrize("channels", [1, 3, 700])
@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("sqrt(sum(x^2))", lambda x: np.linalg.norm(x, axis=1, keepdims=True)),
        ("x - mean(x)", lambda x: x - x.mean(axis=1, keepdims=True)),
        ("max(x) - min(x)", lambda x: np.ptp(x, axis=1, keepdims=True)),
        ("x[1] - x", lambda x: x[:, :1] - x),
        ("max(x, ch1)", lambda x: np.maximum(x, x[:, :1])),
        ("x", lambda x: x),
    ],
)
def test_channels_broadcast_and_reduce_as_in_numpy(channels, text, reference):
    x = noise(1100, channels, unit="g")
    x.values[5, -1] = np.nan
    y = through("formula", x, expression=text)
    np.testing.assert_allclose(y.values, reference(x.values), atol=1e-12)
    assert y.unit == "g"


def test_inputs_go_by_the_names_that_the_graph_gives():
    inputs = {"p": noise(unit="mmHg"), "q": noise(unit="kPa", seed=1)}
    expected = inputs["p"].values - inputs["q"].values * 7.500616 + 2
    for wiring in (None, ["q", "p"]):
        y = of_several("formula", inputs, wiring, expression="p - q + 2 mmHg")["y"]
        np.testing.assert_allclose(y.values, expected, atol=1e-5)
        assert (y.unit, y.channels) == ("mmHg", ("value",))


def test_channels_of_different_units_keep_them_and_do_not_mix():
    x = Signal([[1.0, -2.0]], 10, ["mV", "mmHg"], ["V", "ABP"])
    assert through("formula", x, expression="x^2").spec.units == ("mV^2", "mmHg^2")
    assert through("formula", x, expression="x[V] + 1 V + ABP_mmHg * 1 mV/mmHg").values.tolist() == [[999]]
    for text in ("sum(x)", "x + 1 mV"):
        with pytest.raises(GraphError, match="unit"):
            through("formula", x, expression=text)


def test_time_is_that_of_the_stream():
    x = noise(3000, start=7)
    np.testing.assert_array_equal(through("formula", x, expression="time_s").values[:, 0], x.time_s)


@pytest.mark.parametrize("block", [None, 1, 4])
def test_only_what_a_formula_makes_missing_is_listed_as_its_gap(block):
    values = np.ones((12, 3))
    values[:, 2] = values[1, 0] = np.nan
    values[3:6, :2] = values[11, 1] = 0
    result = single("formula", expression="x[1] / x[2]").run(x=Signal(values, 1), block=block)
    assert np.flatnonzero(np.isnan(result["y"].values)).tolist() == [1, 3, 4, 5, 11]
    assert [(gap["start_s"], gap["end_s"]) for gap in result.record["gaps"] if gap["stream"] == "y"] == [
        (3, 6),
        (11, 12),
    ]


def test_a_fault_shows_its_line_and_its_place_before_any_data_moves(tmp_path):
    path = tmp_path / "g.yaml"
    path.write_text("flowcore: 1\ninputs: {x: }\nnodes:\n  y:\n    type: formula\n    in: x\n    expression: x + 1 s\n")
    with pytest.raises(GraphError, match=r"g.yaml:7: .* s does not go with V\n    x \+ 1 s\n    \^{7}\n"):
        flowcore.load(path).open(x=flowcore.Spec(100, 1, "V"))


def test_the_expression_can_change_during_a_run():
    with single("formula", expression="x").open(x=flowcore.Spec(10, unit="s")) as live:
        live.set("y.expression", "x + time_s", at=0.2)
        assert live.push(x=np.zeros(4))["y"].values[:, 0].tolist() == [0, 0, 0.2, 0.3]


def test_keep_gates_a_signal_by_another_and_lists_what_it_leaves_out():
    ecg, level = noise(6, 2, 1, "mV"), Signal([0, 0, 200, 200, np.nan, 0], 1, "mg")
    result = of_several("keep", {"ecg": ecg, "level": level}, condition="level < 0.1 g")
    np.testing.assert_array_equal(result["y"].values, np.where(level.values < 100, ecg.values, np.nan))
    assert [(gap["start_s"], gap["samples"]) for gap in result.record["gaps"] if gap["stream"] == "y"] == [(2, 3)]


@pytest.mark.parametrize("unit", ["mV/V", "%/s", "ms/min"])
def test_a_stated_unit_is_never_simplified(unit):
    x = Signal([1.0, 3.0], 1, unit)
    np.testing.assert_equal(through("keep", x, condition="x > 2").values[:, 0], [np.nan, 3])
    assert through("formula", x, expression="2 * x + 1").values[:, 0].tolist() == [3, 7]


BEATS = Events(
    [1, 1.8, 2.4, 3.4],
    sbp_mmHg=[120, 130, np.nan, 90],
    dbp_mmHg=[80, 70, 60, 90],
    status=["ok", "moved", "ok", ""],
    regular=[True, False, True, True],
)


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("sbp_mmHg > 100", [0, 1]),
        ("not sbp_mmHg > 100", [3]),
        ("sbp_mmHg > 16.5 kPa or dbp_mmHg < 65", [1, 2]),
        ("status == 'ok' and regular", [0, 2]),
        ('status != "ok" and not missing(status)', [1]),
        ("time_s - previous(time_s) > 700 ms", [1, 3]),
        ("false", []),
        ("status != previous(status)", [1, 2]),
        ("dbp_mmHg / (sbp_mmHg - 90) > 1", [0, 1]),
        ("status in ['moved', ''] or dbp_mmHg in (60, 61)", [1, 2, 3]),
    ],
)
def test_keep_gives_the_events_for_which_the_condition_holds(condition, kept):
    result = through("keep", BEATS, condition=condition)
    np.testing.assert_equal(result.columns, {name: column[kept] for name, column in BEATS.columns.items()})


def test_compute_adds_fields_in_the_units_of_their_names():
    fields = {
        "pp_kPa": "sbp_mmHg - dbp_mmHg",
        "rate_per_min": "1 / (time_s - previous(time_s))",
        "pace": "if(rate_per_min > 70 bpm, 'fast', status)",
        "was_regular": "regular",
        "ratio": "0 kPa / pp_kPa",
    }
    result = single("compute", fields=fields).run(x=BEATS)
    beats = result["y"]
    assert list(beats.columns) == [*BEATS.columns, *fields]
    np.testing.assert_allclose(beats["pp_kPa"], np.array([40, 60, np.nan, 0]) * 0.1333224, 1e-6)
    np.testing.assert_allclose(beats["rate_per_min"], [np.nan, 75, 100, 60])
    assert beats["pace"].tolist() == ["", "fast", "fast", ""]
    assert beats["was_regular"].dtype == bool
    assert result.record["notes"] == ["y: 'ratio' has no value, as for 0/0, in 1 row(s), first at 3.400 s"]


def test_a_value_without_a_unit_is_taken_as_it_is_with_a_note():
    result = single("keep", condition="value > 1 kPa").run(x=Events([1, 2], value=[0.5, 2]))
    assert result["y"]["time_s"].tolist() == [2]
    assert result.record["notes"] == ["y: a value in its expression states no unit, so it is taken as kPa"]


@settings(max_examples=25)
@given(st.lists(st.sampled_from([np.nan, -1, 0.1, 2.5]), min_size=1, max_size=30), st.integers(1, 7))
def test_what_looks_back_over_events_equals_pandas(values, size):
    fields = {"a": "previous(2 * v, 3)", "b": "latest(v)", "c": "total(v)", "d": "total(v, v < 0)", "e": "if(v > 0, 1)"}
    with single("compute", fields=fields).open(x=flowcore.EventSpec({"v": float})) as live:
        blocks = [values[at : at + size] for at in range(0, len(values), size)]
        got = Events.join([live.push(x=Events(np.zeros(len(each)), v=each))["y"] for each in blocks])
    v = pd.Series(values, dtype=float)
    expected = [2 * v.shift(3), v.ffill(), v.cumsum(), v.groupby((v < 0).cumsum()).cumsum()]
    np.testing.assert_allclose([got[name] for name in "abcd"], expected, atol=1e-12)
    assert live.record["notes"] == []


def test_a_statistic_of_one_value_does_not_pass_for_one_over_time():
    with pytest.raises(GraphError, match="'aggregate'"):
        through("compute", BEATS, fields={"change": "sbp_mmHg - mean(sbp_mmHg)"})
    assert "'moving'" in single("formula", expression="x / max(x)").run(x=noise()).record["notes"][0]


def test_a_new_field_keeps_its_unit_for_the_fields_after_it():
    fields = {"gap": "time_s - previous(time_s)", "gap_ms": "gap", "rate": "60000 / gap_ms", "hr_bpm": "rate"}
    last = list(through("compute", BEATS, fields=fields))[-1]
    assert (last["gap_ms"], last["hr_bpm"]) == pytest.approx((1000, 60))


def test_compute_can_give_only_some_fields():
    assert list(through("compute", BEATS, only=["regular", "status"]).columns) == ["time_s", "regular", "status"]
    with pytest.raises(GraphError, match="did you mean 'status'"):
        through("compute", BEATS, only=["state"])


@pytest.mark.parametrize("kind", ["keep", "alarm"])
def test_a_file_is_read_as_events_if_the_condition_names_fields(tmp_path, kind):
    path = tmp_path / "beats.csv"
    path.write_text("time_s,hr_bpm\n0.5,60\n1.3,75\n1.9,100\n3.4,40\n")
    events = through(kind, path, **{"condition" if kind == "keep" else "when": "hr_bpm < 50"})
    assert events["time_s"].tolist() == [3.4]


@pytest.mark.parametrize(
    ("unit", "factor", "value", "result"),
    [
        ("", "200 mmHg/800 counts", 128, "mmHg"),
        ("counts", "200 mmHg/800 counts", 128, "mmHg"),
        ("", "5 V/1023", 512 * 5 / 1023, "V"),
        ("counts", "5 V/1023", 512 * 5 / 1023, "V"),
        ("", "0.01 m/s^2", 5.12, "m/s^2"),
        ("", "2 deg/s/V", 1024, "deg/s"),
        ("mV", "2 deg/s/V", 1.024, "deg/s"),
        ("", "100 mmHg/V", 51200, "mmHg"),
        ("", "2 mV/V", 1024, "mV"),
        ("", "2 V/V", 1024, "V"),
        ("counts", "2 V/V", 1024, "counts"),
        ("V", "2 mL/100g/V", 1024, "mL/100g"),
        ("mV/V", "2 mmHg/(mV/V)", 1024, "mmHg"),
        ("", "2 mmHg/(mV/V)", 1024, "mmHg"),
        ("V", "1/8", 64, "V"),
    ],
)
def test_gain_calibrates_a_raw_signal(unit, factor, value, result):
    y = through("gain", Signal([512], 10, unit), factor=factor)
    assert (y.values[0, 0], y.unit) == (pytest.approx(value), result)
