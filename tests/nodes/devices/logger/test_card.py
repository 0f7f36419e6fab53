"""The pressure logger's card files: each layout, sound and damaged."""

import struct
import subprocess
import zlib
from itertools import pairwise

import numpy as np
import pytest
from helpers import FLOWCORE
from hypothesis import example, given, settings
from hypothesis import strategies as st

import flowcore
from flowcore.nodes.devices.logger import bare_card, card
from flowcore.nodes.sim.day import Day

RATE = 250
MV_PER_CODE = 2420 / (2**23 - 1)
CODES = np.random.default_rng(0).integers(1000, 2**22, (8 * RATE + 17, 2)).astype(np.int32) * [1, -1]
BLOCK_BYTES, DESCRIPTION_BYTES = 6 * RATE + 14, 76 + 14
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
cuts = st.lists(st.integers(0, 20_000), max_size=8)


def bare(codes, status=False, order="big"):
    rows = [([0xC00000] if status else []) + [code % 2**24 for code in row] for row in codes.tolist()]
    return b"".join(word.to_bytes(3, order) for row in rows for word in row)


def packet(kind, number, payload):
    body = b"\xfc\xb1\x01" + struct.pack("<BIH", kind, number, len(payload)) + payload
    return body + struct.pack("<I", zlib.crc32(body))


def framed(codes):
    """As the manual lays it out."""
    description = packet(0xCD, 0, struct.pack("<HB?9d", RATE, 1, False, *[np.nan] * 9))
    return description + b"".join(
        packet(0xCB, at // RATE, bare(codes[at : at + RATE])) for at in range(0, len(codes), RATE)
    )


FRAMED, PACKED, CHIP = framed(CODES), bare(CODES), bare(CODES, True)


def decoded(decoder, data, cuts=()):
    """Codes as floats, NaN where missing."""
    stretches = [each for low, high in pairwise([0, *sorted(cuts), 10**9]) for each in decoder.feed(data[low:high])[0]]
    stretches += decoder.flush()[0]
    parts = [np.full((each.samples, 2), np.nan) if isinstance(each, flowcore.Missing) else each for each in stretches]
    return np.vstack([np.empty((0, 2)), *parts])


def damaged(data, at, count, kind):
    count = min(count, len(data) - at)
    fill = {"lost": b"", "00": bytes(count), "FF": b"\xff" * count, "noise": np.random.default_rng(at).bytes(count)}
    return data[:at] + fill[kind] + data[at + count :]


def sound_rows(values):
    rows = np.flatnonzero(~np.isnan(values[:, 0]))
    assert np.array_equal(values[rows], CODES[rows])
    return rows


@pytest.fixture
def read(device, tmp_path):
    def run(data, **parameters):
        (tmp_path / "card.raw").write_bytes(data)
        return device("ads1292", port=str(tmp_path / "card.raw"), **{"calibration": [], **parameters}).run()

    return run


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("layout", ["packed", "chip"])
def test_bare_layouts_give_the_data_sheets_millivolts(read, layout, order):
    data = b"header!" + bare(CODES, layout == "chip", order)
    out = read(data, layout=layout, byte_order=order, header_bytes=7, rate=RATE, gain=4)
    assert out["distal"].spec.unit == "mV"
    np.testing.assert_allclose(
        np.hstack([out["proximal"].values, out["distal"].values]), CODES * MV_PER_CODE / 4, 1e-12
    )
    assert bare_card.encode(CODES, layout == "chip", order == "little") == data[7:]


def test_each_channel_passes_through_its_two_points(read):
    codes = np.rint(np.array([[1, -2], [3, -6], [2, -4]]) / MV_PER_CODE).astype(int)
    out = read(framed(codes), calibration=[[1, 50, 3, 150], [-2, 0, -6, 200]])
    assert out["proximal"].spec.unit == "mmHg"
    assert out["proximal"].values[:, 0] == pytest.approx([50, 150, 100], abs=0.02)
    assert out["distal"].values[:, 0] == pytest.approx([0, 200, 100], abs=0.02)


def test_only_codes_on_a_rail_are_missing_with_their_reason(read):
    codes = np.array([[2**23 - 1, 5], [2**23 - 2, -(2**23)], [-(2**23) + 1, 5]])
    out = read(framed(codes))
    listed = [(gap["channels"], gap["start_s"] * RATE, gap["samples"], gap["reason"]) for gap in out.record["gaps"]]
    reason = "beyond the converter's range"
    assert listed == [(["proximal"], 0, 1, reason), (["distal"], 1, 1, reason)]


@seeded
@given(st.integers(0, len(FRAMED) - 1), st.integers(1, 4000), st.sampled_from(["lost", "00", "FF", "noise"]), cuts)
def test_damage_to_our_layout_costs_only_its_blocks_and_moves_nothing(at, count, kind, cuts):
    rows = sound_rows(decoded(card.CardDecoder(RATE), damaged(FRAMED, at, count, kind), cuts))
    first, last = ((place - DESCRIPTION_BYTES) // BLOCK_BYTES for place in (at, at + count - 1))
    assert set(rows) >= {row for row in range(len(CODES)) if not first <= row // RATE <= last}


@seeded
@given(st.integers(100, len(CHIP) - 4200), st.integers(9, 4000), st.sampled_from(["00", "FF", "noise"]), cuts)
def test_an_overwritten_stretch_of_chip_frames_is_a_gap_of_its_length(at, count, kind, cuts):
    values = decoded(bare_card.ChipFrameDecoder(False), damaged(CHIP, at, count, kind), cuts)
    assert len(values) == len(CODES)
    assert len(sound_rows(values)) >= len(CODES) - count // 9 - 3


@seeded
@example(at=289, count=296, cuts=[])
@given(st.integers(100, 9000), st.integers(1, 600).filter(lambda count: count % 9), cuts)
def test_chip_frames_are_found_again_after_lost_bytes(at, count, cuts):
    values = decoded(bare_card.ChipFrameDecoder(False), damaged(CHIP, at, count, "lost"), cuts)
    gap = np.flatnonzero(np.isnan(values[:, 0]))
    assert np.array_equal(values[: gap[0]], CODES[: gap[0]])
    assert np.array_equal(values[gap[-1] + 1 :], CODES[gap[-1] + 1 - len(values) :])
    assert len(gap) <= 3


@seeded
@given(st.integers(0, len(PACKED) - 60), st.integers(54, 4000), st.sampled_from(["00", "FF"]), cuts)
def test_an_erased_stretch_of_packed_codes_is_a_gap(at, count, kind, cuts):
    values = decoded(bare_card.PackedDecoder(False), damaged(PACKED, at, count, kind), cuts)
    assert len(values) == len(CODES)
    # The frames that it touches, and one on each side.
    assert len(sound_rows(values)) >= len(CODES) - (count // 6 + 2) - 2


@seeded
@given(st.binary(max_size=300), cuts)
def test_arbitrary_bytes_hold_no_block(data, cuts):
    assert np.isnan(decoded(card.CardDecoder(RATE), b"\xfc\xb1\x01\xcb" + data, cuts)).all()


@pytest.mark.parametrize(
    ("layout", "data", "sound"), [("flowcore", FRAMED, 750), ("packed", PACKED, 833), ("chip", CHIP, 555)], ids=range(3)
)
def test_a_file_cut_short_is_read_and_says_so(read, layout, data, sound):
    out = read(data[:5000], layout=layout, rate=RATE, gain=1)
    np.testing.assert_allclose(out["proximal"].values[:sound, 0], CODES[:sound, 0] * MV_PER_CODE, 1e-12)
    for gap in out.record["gaps"]:
        assert (gap["start_s"], gap["reason"][:21]) == (sound / RATE, "the file is cut short")
    assert len(out.record["gaps"]) == 2


def test_a_card_whose_start_is_erased_is_described_by_a_later_copy(read):
    codes = np.tile(CODES[:RATE], (61, 1))
    out = read(damaged(card.encode(card.Description(RATE, 2), 0, codes), 0, 512, "FF"))
    assert [(gap["start_s"], gap["end_s"]) for gap in out.record["gaps"]] == [(0, 1)] * 2
    np.testing.assert_allclose(out["distal"].values[RATE:, 0], codes[RATE:, 1] * MV_PER_CODE / 2, 1e-12)


def test_repeated_blocks_are_left_out_with_a_note(read):
    end = DESCRIPTION_BYTES + 2 * BLOCK_BYTES
    out = read(FRAMED[:end] + FRAMED)
    assert len(out["proximal"]) == len(CODES)
    assert any("2 blocks of the file are out of order" in note for note in out.record["notes"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "not a card in flowcore's layout"),
        ({"layout": "packed", "gain": 1}, "does not state its rate"),
        ({"layout": "packed", "rate": 250}, "does not state its gain"),
        ({"layout": "chip", "rate": 250, "gain": 1}, "holds no sound samples"),
        ({"rate": 300}, "no rate of 300"),
        ({"gain": 6}, "no gain of 6"),
        ({"mode": "test"}, "a file cannot be put in test mode"),
    ],
)
def test_a_file_is_never_read_by_guesswork(read, parameters, message):
    with pytest.raises(flowcore.FlowcoreError, match=message):
        read(PACKED, **parameters)


@pytest.mark.parametrize("points", [[[1, 2, 3]], [[1, 0, 1, 100]], [[1, 5, 2, 5]], [[0, 0, 9000, 100]], None])
def test_a_missing_or_impossible_calibration_is_refused(read, points):
    with pytest.raises(flowcore.GraphError, match="calibration"):
        read(FRAMED, calibration=points)


def test_the_emulators_card_holds_the_simulated_day_and_is_never_replaced(device, tmp_path):
    path = tmp_path / "day.raw"
    settings = [f"--set={each}" for each in (f"card={path}", "rate=500", "gain=2", "seed=4", "start_time=23:30")]
    command = [*FLOWCORE, "emulate", "ads1292", *settings, "--duration", "61.5s"]
    subprocess.run(command, check=True, capture_output=True)
    assert subprocess.run(command, check=False, capture_output=True).returncode == 2
    out = device("ads1292", port=str(path)).run()
    assert out["distal"].spec.simulated
    error = np.hstack([out["proximal"].values, out["distal"].values]) - Day(4, 23.5).pressures(np.arange(30_750) / 500)
    # The gauges' 1.9 µV of noise, at 25 and 24 µV/mmHg.
    assert error.std(axis=0) == pytest.approx([0.076, 0.079], rel=0.05)
    assert abs(error.mean(axis=0)).max() < 0.01


def test_a_damaged_end_has_its_length_even_if_it_repeats_the_end_of_a_sound_block():
    sound = framed(CODES[:RATE])
    data = sound + bytes(BLOCK_BYTES - 12) + sound[-12:]
    for places in ([], [len(sound)]):
        decoder = card.CardDecoder(RATE)
        for low, high in pairwise([0, *places, len(data)]):
            decoder.feed(data[low:high])
        assert [gap.samples for gap in decoder.flush()[0]] == [RATE]
