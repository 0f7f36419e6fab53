"""Filling gaps, against pandas."""

import numpy as np
import pandas as pd
import pytest
from helpers import single
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flowcore import GraphError, Signal, Spec


def fill(x, block=None, **parameters):
    graph = single("fill_gaps", **parameters)
    graph.output("filled", "y.filled")
    return graph.run(x=x, block=block)


@given(st.integers(1, 8), st.integers(1, 150), st.sampled_from(["linear", "previous"]), st.sampled_from([1, 5, None]))
def test_it_equals_pandas_in_short_inner_gaps_and_leaves_the_rest(longest, samples, method, block):
    random = np.random.default_rng(samples)
    values = np.where(random.random((samples, 2)) < [0.3, 0.8], np.nan, random.normal(size=(samples, 2)))
    result = fill(Signal(values, 50), block, longest=f"{longest} samples", method=method)
    for channel, x in pd.DataFrame(values).items():
        inner = x.interpolate(limit_area="inside") if method == "linear" else x.ffill(limit_area="inside")
        is_short = x.isna().groupby(x.notna().cumsum()).transform("sum") <= longest
        expected = inner.where(is_short, x)
        assert_allclose(result["y"].values[:, channel], expected, atol=1e-14)
        assert_array_equal(result["filled"].values[:, channel], np.where(expected.isna(), np.nan, x.isna()))


def test_a_time_is_rounded_down_and_the_note_counts_what_was_filled():
    values = np.array([0, np.nan, np.nan, 3, np.nan, np.nan, np.nan, 7, np.inf, 9])[:, None]
    x = Signal.of(Spec(10, 1, "mmHg", start=5, lag=0.3), values)
    result = fill(x, longest="0.29 s")
    assert result["y"].spec == x.spec
    assert_array_equal(result["y"].values[:, 0], [0, 1, 2, 3, np.nan, np.nan, np.nan, 7, 8, 9])
    assert any("filled 3 sample(s) in 2 gap(s)" in note for note in result.record["notes"])
    assert_array_equal(fill(x, longest="0.3 s")["y"].values[:, 0], np.arange(10))


@pytest.mark.parametrize("longest", ["10 ms", "90 ms"])
def test_less_than_a_sample_is_refused(longest):
    with pytest.raises(GraphError, match="less than"):
        fill(Signal([1, 2], 10), longest=longest)
