import numpy as np
import pytest
from flowcore_example._slew import SlewLimiter
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore.testing import check_node

GRAPH = """
flowcore: 1
inputs: {raw: }
nodes:
  limited: {type: slew_limit, in: raw, limit: 50}
outputs: {limited: limited}
"""


@pytest.fixture
def graph(tmp_path):
    (tmp_path / "slew.yaml").write_text(GRAPH)
    return flowcore.load(tmp_path / "slew.yaml")


def reference(values, step):
    result = values.copy()
    for row in range(1, len(values)):
        before = result[row - 1]
        result[row] = np.where(np.isnan(before), values[row], np.clip(values[row], before - step, before + step))
    return result


def test_it_conforms():
    check_node("slew_limit")


def test_a_step_becomes_a_ramp_and_a_gap_starts_it_afresh(graph):
    raw = flowcore.Signal([0, 2, 2, 2, 2, 2, np.nan, 9, 0], rate=100)
    assert_array_equal(graph.run(raw=raw)["limited"].values[:, 0], [0, 0.5, 1, 1.5, 2, 2, np.nan, 9, 8.5])


def test_the_state_is_saved_by_name():
    kernel = SlewLimiter(0.5, 2)
    kernel([[0, 7], [2, 7], [2, np.nan]])
    saved = {name: values.tolist() for name, values in kernel.save()["memory"].items()}
    assert saved == {"level": [1, 7], "has_level": [True, False], "limited": [2, 0]}
    assert kernel.count_limited() == 2


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_it_equals_the_plain_reference(graph, block):
    random = np.random.default_rng(0)
    values = random.normal(size=(500, 3))
    values[random.random(values.shape) < 0.03] = np.nan
    limited = graph.run(raw=flowcore.Signal(values, rate=100), block=block)["limited"]
    assert_allclose(limited.values, reference(values, 0.5), atol=1e-12)
