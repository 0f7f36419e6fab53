import contextlib
import math

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowcore import Events, EventSpec, InputError, Spec
from flowcore.nodes.io import zmq_wire

SPEC = Spec(100, ["a", "b"], "mV")
EVENT_SPEC = EventSpec({"x": float, "n": int, "ok": bool, "label": str})
SIGNAL = {"flowcore": 1, "kind": "signal", "index": 0, "rate_hz": 100, "channels": ["a", "b"], "units": ["mV"] * 2}
FIELDS = {"x": "float", "n": "int", "ok": "bool", "label": "str"}
EVENTS = {"flowcore": 1, "kind": "events", "index": 0, "fields": FIELDS}
COLUMNS = {"time_s": [1, 2.5], "x": [0, math.nan], "n": [1, 2], "ok": [True, False], "label": ["µ", ""]}
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


def test_a_long_signal_is_cut_into_messages_that_plain_msgpack_reads_back_bit_for_bit():
    values = np.random.default_rng(0).standard_normal((5000, 2))
    values[7] = np.nan, np.inf
    messages = list(zmq_wire.encode(SPEC, 10, values))
    assert [msgpack.unpackb(header)["index"] for header, _ in messages] == [10, 2058, 4106]
    assert b"".join(body for _, body in messages) == values.astype("<f8").tobytes()
    assert np.vstack([zmq_wire.decode(each, SPEC)[1] for each in messages]).tobytes() == values.tobytes()


def test_events_keep_their_types_and_each_message_promises_no_more_than_is_true():
    events = Events(np.arange(100.0), until=200, x=np.ones(100), n=np.arange(100), ok=[True] * 100, label=["é"] * 100)
    parts = [zmq_wire.decode(each, EVENT_SPEC) for each in zmq_wire.encode(EVENT_SPEC, 5, events)]
    assert [(header.index, part.until) for header, part in parts] == [(5, 64), (69, 200)]
    assert list(Events.join([part for _, part in parts])) == list(events)


@pytest.mark.parametrize(
    ("change", "body", "reason"),
    [
        ({"flowcore": 2, "kind": "new"}, b"", "format 2, not 1"),
        ({"rate_hz": 101}, b"", "rate_hz 101.0, not 100.0"),
        ({"rate_hz": math.nan}, b"", "rate_hz nan"),
        ({"channels": ["a"]}, b"", "channel count of 1, not 2"),
        ({"channels": ["b", "a"]}, b"", "it has channels"),
        ({"units": ["V", "V"]}, b"", "it has units"),
        ({"index": -1}, b"", "malformed"),
        (EVENTS, b"", "events, not a signal"),
        ({}, bytes(24), "not whole rows"),
        ({}, 1 << 20, "larger than"),
    ],
)
def test_a_signal_that_disagrees_is_refused_with_the_reason(change, body, reason):
    with pytest.raises(InputError, match=reason):
        zmq_wire.decode([msgpack.packb(SIGNAL | change), bytes(body)], SPEC, by_name=True)


@pytest.mark.parametrize(
    "change",
    [{"time_s": [2, 1]}, {"time_s": [1, math.nan]}, {"n": [1]}, {"n": [1, 2**63]}, {"label": ["", "x" * 2000]}],
)
def test_events_that_do_not_fit_are_refused(change):
    assert len(zmq_wire.decode([msgpack.packb(EVENTS), msgpack.packb(COLUMNS)], EVENT_SPEC)[1]) == 2
    with pytest.raises(InputError):
        zmq_wire.decode([msgpack.packb(EVENTS), msgpack.packb(COLUMNS | change)], EVENT_SPEC)


def test_deep_nesting_is_refused():
    with pytest.raises(InputError, match="malformed"):
        zmq_wire.decode([b"\x81\xa1x" + b"\x91" * 500_000 + b"\0", b""], SPEC)


@settings(max_examples=200)
@given(st.sampled_from([*SIGNAL, "fields", "until_s", "start_s", "end", *COLUMNS]), VALUES)
def test_any_value_anywhere_is_taken_or_refused(key, value):
    with contextlib.suppress(InputError):
        zmq_wire.decode([msgpack.packb(SIGNAL | {key: value}), bytes(16)], SPEC)
    with contextlib.suppress(InputError):
        zmq_wire.decode([msgpack.packb(EVENTS | {key: value}), msgpack.packb(COLUMNS | {key: value})], EVENT_SPEC)


@settings(max_examples=300)
@given(st.integers(0, 1), st.integers(0, 90), st.integers(0, 3), st.binary(max_size=4))
def test_damaged_bytes_are_taken_or_refused(which, place, removed, inserted):
    frames = [msgpack.packb(EVENTS), msgpack.packb(COLUMNS)]
    frames[which] = frames[which][:place] + inserted + frames[which][place + removed :]
    with contextlib.suppress(InputError):
        zmq_wire.decode(frames, EVENT_SPEC)
