"""The bridge protocol and the chips' frames, from bytes written out here."""

import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flowcore import Missing
from flowcore.nodes.devices.bridge import packets
from flowcore.nodes.devices.chips import ads129x
from flowcore.nodes.devices.chips.ads1291 import Ads1291
from flowcore.nodes.devices.chips.afe4490 import Afe4490

MV_PER_CODE = 2420 / (6 * (2**23 - 1))
CODES = np.random.default_rng(0).integers(-(2**22), 2**22, (30, 20))
PACKET_BYTES = 14 + 20 * 6
cut_points = st.lists(st.integers(0, 30 * PACKET_BYTES), max_size=10)


def packet(slot, payload, chip=0x52, version=1):
    body = b"\xfc\xb1" + struct.pack("<BBIH", version, chip, slot % 2**32, len(payload)) + payload
    return body + struct.pack("<I", zlib.crc32(body))


def frames(codes):
    return b"".join(b"\xc0\0\0" + int(code).to_bytes(3, "big", signed=True) for code in codes)


def stream(slots=range(30), first=0):
    return b"".join(packet(first + slot, frames(CODES[slot])) for slot in slots)


def test_a_command_and_a_powered_down_packet_have_the_documented_layout():
    assert packets.command(0x52, 250, 125) == packet(250, bytes.fromhex("7D00"))
    assert packets.packet(0x44, 251, b"") == packet(251, b"", chip=0x44)


@pytest.mark.parametrize(
    ("frame", "millivolts", "reason"),
    [
        ("C00000 00513F", 1.0, ""),
        ("C00000 FFD760", -0.5, ""),
        ("C86000 00513F", 1.0, ""),
        ("C18000 00513F", np.nan, "electrode is off"),
        ("C08000 00513F", np.nan, "electrode is off"),
        ("C10000 00513F", np.nan, "electrode is off"),
        ("C00000 7FFFFF", np.nan, "range"),
        ("C00000 800000", np.nan, "range"),
        ("000000 000000", np.nan, "status word"),
        ("FFFFFF FFFFFF", np.nan, "status word"),
    ],
)
def test_an_ads1291_frame_is_millivolts_or_a_gap_with_its_reason(decode, frame, millivolts, reason):
    values, reasons = decode(Ads1291(rate=125), packet(7, frames([0, 0]) + bytes.fromhex(frame) + frames([0, 0])))
    assert_allclose(values["ecg"], [0, 0, millivolts, 0, 0], atol=1e-4)
    assert reason in reasons["ecg"][2]


def test_gain_and_reference_scale_the_codes(decode):
    values, _ = decode(Ads1291(rate=125, gain=12, reference="4.033 V"), packet(0, frames([2**22] * 5)))
    assert_allclose(values["ecg"], 4033 / 24, rtol=1e-6)


def test_each_channel_of_an_ads1292_has_its_own_lead_off_bits():
    frame = np.frombuffer(bytes.fromhex("C18000 00513F FFD760"), np.uint8)[None]
    assert "electrode" in ads129x.decode(frame, 1, MV_PER_CODE)[0].reason
    assert_allclose(ads129x.decode(frame, 2, MV_PER_CODE)[0], [[-0.5]], atol=1e-4)


@pytest.mark.parametrize(
    ("registers", "infrared", "red"),
    [
        ("3FFF00 000000 100000 008000", -0.58125, 146.5e-6),
        ("FFFF00 C00000 D00000 408000", -0.58125, 146.5e-6),
        ("080000 000000 1FFFFF 008000", np.nan, -0.3),
        ("080000 200000 100000 000000", -0.6, np.nan),
    ],
)
def test_afe4490_registers_are_negated_volts_less_the_ambient_light(decode, registers, infrared, red):
    values, _ = decode(Afe4490(rate=125), packet(0, bytes.fromhex(registers) * 5, chip=0x44))
    assert_allclose([values["ppg"], values["red"]], [[infrared] * 5, [red] * 5], atol=1e-7)


@given(cut_points, st.integers(0, PACKET_BYTES - 1), st.sampled_from([0, 12_345, 2**32 - 9]))
def test_a_stream_joined_anywhere_begins_with_the_first_whole_packet(decode, cuts, late, first):
    values, _ = decode(Ads1291(), stream(first=first)[late:], cuts)
    assert_allclose(values["ecg"], CODES[bool(late) :].ravel() * MV_PER_CODE)


@given(cut_points, st.integers(PACKET_BYTES, 20 * PACKET_BYTES), st.integers(0, 600), st.binary(max_size=300))
def test_damage_costs_the_packets_it_touches_and_keeps_the_time(decode, cuts, at, removed, junk):
    data = stream()
    data = data[:at] + junk + data[at + removed :]
    survives = np.array([stream([slot]) in data for slot in range(30)])
    values, reasons = decode(Ads1291(), data, cuts)
    assert_allclose(values["ecg"], np.where(survives[:, None], CODES * MV_PER_CODE, np.nan).ravel())
    assert set(reasons["ecg"]) <= {"", "packets were lost or damaged"}


@given(st.integers(0, 8 * PACKET_BYTES - 1))
def test_a_flipped_bit_never_gives_a_wrong_value(decode, bit):
    data = bytearray(stream(range(3)))
    data[PACKET_BYTES + bit // 8] ^= 1 << bit % 8
    assert_allclose(decode(Ads1291(), bytes(data))[0]["ecg"], (CODES[:3] * [[1], [np.nan], [1]]).ravel() * MV_PER_CODE)


def test_repeated_packets_count_once(decode):
    assert_allclose(decode(Ads1291(), stream([0, 1, 2, 1, 2, 3]))[0]["ecg"], CODES[:4].ravel() * MV_PER_CODE)


def test_a_count_that_begins_anew_is_a_marked_break(decode):
    values, reasons = decode(Ads1291(), stream([0], first=9000) + stream([1]))
    assert_allclose(values["ecg"][40:], CODES[1] * MV_PER_CODE)
    assert "restarted" in reasons["ecg"][20]


def test_only_the_gap_at_a_restart_is_estimated_with_the_interpolated_part_before_it():
    decoder, slow = Ads1291().decoder(), frames(range(5))
    [pieces] = decoder.feed(packet(9000, slow) + packet(9002, slow) + packet(0, slow))
    [away] = decoder.away(2, "away")
    gaps = [(each.samples, each.estimated) for each in pieces + away if isinstance(each, Missing)]
    assert gaps == [(3, False), (20, False), (3, True), (20, True), (3, False), (40, False)]


@pytest.mark.parametrize("by_the_clock", [7, 10, 13])
def test_after_an_outage_the_count_puts_samples_in_their_true_place(by_the_clock):
    decoder = Ads1291().decoder()
    parts = [decoder.feed(stream(range(5))), decoder.give_up(by_the_clock, "away"), decoder.feed(stream(range(15, 30)))]
    pieces = [piece for [port] in parts for piece in port]
    assert sum(getattr(piece, "samples", 0) or len(piece) for piece in pieces) == CODES.size
    assert_allclose(pieces[-1][:, 0], CODES[max(15, 5 + by_the_clock) :].ravel() * MV_PER_CODE)


def test_other_versions_other_chips_and_noise_give_nothing_and_are_not_kept():
    decoder, payload = Ads1291().decoder(), frames(CODES[0])
    data = packet(0, payload, version=2) + packet(1, payload, chip=0x44) + np.random.default_rng(1).bytes(100_000)
    assert decoder.feed(data) == [[]] and len(decoder.held) < 4


def test_a_device_faster_than_the_node_is_a_gap_that_says_so(decode):
    _, reasons = decode(Ads1291(rate=250), stream([0]))
    assert reasons["ecg"] == ["the device runs at 500 Hz, above the node's rate"] * 10


@given(cut_points, st.lists(st.sampled_from([1, 2, 4, 8]), min_size=4, max_size=20))
def test_any_changes_of_rate_leave_a_smooth_curve_in_its_place(decode, cuts, steps):
    curve = 10**6 * np.sin(2 * np.pi * 8 * np.arange(40 * len(steps)) / 1000)
    data = b"".join(packet(slot, frames(curve[40 * slot :][:40:step])) for slot, step in enumerate(steps))
    got = decode(Ads1291(rate=1000), data, cuts)[0]["ecg"]
    assert_array_equal(got, decode(Ads1291(rate=1000), data)[0]["ecg"])
    assert_allclose(got[56:-56] / MV_PER_CODE, curve[56:-56], atol=10)
    # Nothing is extrapolated past the last sample, and beside the ends the error is at most a chord's.
    there = len(curve) - steps[-1] + 1
    assert len(got) == len(curve) and np.isnan(got[there:]).all()
    assert_allclose(got[:there] / MV_PER_CODE, curve[:there], atol=10**6 * (2 * np.pi * 8 / 125) ** 2 / 8 * 1.2)


def test_nothing_is_interpolated_across_a_lead_off(decode):
    payload = frames([5, 5]) + bytes.fromhex("C18000 000005") + frames([5, 5])
    _, reasons = decode(Ads1291(), packet(0, payload) + packet(1, b""))
    assert reasons["ecg"] == [""] * 5 + ["an electrode is off"] * 7 + [""] * 5 + ["powered down"] * 23


def test_the_emulator_sends_fewer_bytes_when_told_and_ignores_what_is_not_a_command():
    node = Ads1291()
    commands = [packet(slot, struct.pack("<H", rate)) for slot, rate in [(2, 125), (3, 333), (4, 0), (6, 1000)]]
    for byte in b"noise".join(commands):
        node.emulator_hears(bytes([byte]))
    sizes = [len(node.emulated_bytes(20 * slot, 20)) for slot in range(7)]
    assert sizes == [14 + 6 * count for count in (20, 20, 5, 5, 0, 0, 40)]
    node.emulator_hears(packet(1, struct.pack("<H", 250)))
    assert len(node.emulated_bytes(140, 20)) == 14 + 6 * 10


def test_a_damaged_length_near_the_end_does_not_take_the_packets_behind_it(decode):
    data = bytearray(stream())
    data[26 * PACKET_BYTES + 8 : 26 * PACKET_BYTES + 10] = struct.pack("<H", 1920)  # as at 8000 Hz
    expected = CODES * MV_PER_CODE
    expected[26] = np.nan
    assert_allclose(decode(Ads1291(), bytes(data))[0]["ecg"], expected.ravel())
