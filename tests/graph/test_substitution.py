import numpy as np
import pytest

import flowcore

ONES = flowcore.Signal(np.ones(4), 100, "V")


def load(tmp_path, node, **settings):
    (tmp_path / "inner.yaml").write_text(
        "flowcore: 1\nparams: {by: 1}\ninputs: {x: }\nnodes: {y: {type: gain, in: x, factor: $by * 2}}\noutputs: {y: }"
    )
    (tmp_path / "g.yaml").write_text(
        f"flowcore: 1\nparams: {{k: 1 + 2, low-level: 500 mV, words: [a]}}\ninputs: {{x: }}\n"
        f"nodes:\n  y: {{in: x, {node}}}\noutputs: {{y: }}"
    )
    return flowcore.load(tmp_path / "g.yaml", **settings)


@pytest.mark.parametrize(
    ("node", "value"),
    [
        ("type: gain, factor: $k / 2", 1.5),
        ("type: gain, factor: 2 * $k", 6),
        ("type: gain, factor: $k-1", 2),
        ("type: fir, taps: [1/$k]", 1 / 3),
        ("type: formula, expression: x - $low-level * $k", -0.5),
        ("type: inner.yaml, by: 10 - $k", 14),
    ],
)
def test_a_parameter_in_arithmetic_counts_as_one_value(tmp_path, node, value):
    assert load(tmp_path, node).run(x=ONES)["y"].values[0, 0] == value


def test_a_dollar_within_text_stays(tmp_path):
    assert load(tmp_path, "type: select, names: [a$k]").run(x=ONES)["y"].channels == ("a$k",)


@pytest.mark.parametrize(
    ("node", "settings", "words"),
    [
        ("type: gain, factor: 2 * $kk", {}, "did you mean 'k'"),
        ("type: gain, factor: 2 * $words", {}, "cannot be part of an expression"),
        ("type: gain, factor: 2 * $k", {"k": "1) + (2"}, "cannot be part of an expression"),
    ],
)
def test_a_parameter_that_is_no_operand_is_refused(tmp_path, node, settings, words):
    with pytest.raises(flowcore.GraphError, match=words):
        load(tmp_path, node, **settings).run(x=ONES)
