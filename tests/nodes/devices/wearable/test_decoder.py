"""The wearable's bits, packets, registers and bus, against the data sheet's facts and the documented protocol."""

import struct
import zlib
from itertools import pairwise

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore._ext.devices import codes as kernels
from flowcore.nodes.devices.chips import ads1294
from flowcore.nodes.devices.wearable.emulator import MasterEmulator
from flowcore.nodes.devices.wearable.master import WearableMaster
from flowcore.nodes.devices.wearable.protocol import configuration
from flowcore.nodes.sim.climate import climate
from flowcore.nodes.sim.limb import limb
from flowcore.nodes.sim.muscle import emg
from flowcore.nodes.sim.oximetry import light

MILLIVOLTS = 2400 / (3 * (2**23 - 1))
# 250 Hz, 2.4 V, gain 3, channel 1 only, right leg and lead-off on; 4 MHz; an ECG slave and an EMG slave.
SETTINGS = bytes.fromhex("06 CC 30B1B1B1 0101 0101 02 00093D00 0200 0102")
TWO = {"modules": ["ecg", "emg"], "rate": 250}


def frame(slaves, spare_bit="1"):
    """The plain reference: each slave's five words as a string of bits."""
    bits = spare_bit.join("".join(f"{word & 0xFFFFFF:024b}" for word in words) for words in slaves)
    bits += spare_bit * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def packet(slot, payload):
    body = b"\xfc\xb1\x01\x90" + struct.pack("<IH", slot % 2**32, len(payload)) + payload
    return body + struct.pack("<I", zlib.crc32(body))


def data_packet(slot, session=7, settings=SETTINGS, status=0xC00000, ecg=None):
    """The ECG's code is the sample's number, and the EMG's its negative."""
    numbers = [(5 * slot + n) % 10**6 for n in range(5)]
    frames = [frame([[status, n if ecg is None else ecg, 0, 0, 0], [0xC00000, -n, 0, 0, 0]]) for n in numbers]
    return packet(slot, b"D" + struct.pack("<I", session) + settings + b"".join(frames))


def numbers(stretches):
    """The ECG's codes, with the reason in place of each that is missing."""
    rows = ([each.reason] * each.samples if isinstance(each, flowcore.Missing) else each[:, 0] for each in stretches)
    return [value for row in rows for value in row]


def run(*ports, duration=None, **parameters):
    graph = flowcore.Graph()
    graph.add("master", WearableMaster, **parameters)
    for port in ports:
        graph.output(port, f"master.{port}")
    return graph.run(duration=duration)


def test_the_worked_example_of_two_chips():
    data = bytes.fromhex("C00000 0028F6") + bytes(9) + bytes.fromhex("60 08 00 7F EB 85 00") + bytes(9)
    first_channels = np.array([0, 4], np.int32)
    assert_allclose(kernels.unpack_chain(data, 2, first_channels, False) * MILLIVOLTS, [[1, -1]], atol=5e-5)
    assert kernels.unpack_chain(data, 2, first_channels, True).tolist() == [[10486, kernels.LEAD_OFF]]


@given(st.integers(1, 18), st.integers(0, 2**32), st.sampled_from("01"))
def test_any_chain_unpacks_as_the_plain_reference_packs_it(slaves, seed, spare_bit):
    random = np.random.default_rng(seed)
    words = random.integers(-(2**23), 2**23, (3, slaves, 5), dtype=np.int32)
    positive, negative = random.random((2, 3, slaves, 4)) < 0.1
    marks = np.where(random.random((3, slaves)) < 0.1, 0x4, 0xC)
    weights = 2 ** np.arange(4)
    words[:, :, 0] = marks << 20 | positive @ weights << 12 | negative @ weights << 4 | words[:, :, 0] & 15
    data = b"".join(frame(row, spare_bit) for row in words.tolist())
    expected = np.where(positive | negative, kernels.LEAD_OFF, words[:, :, 1:])
    expected[marks != 0xC] = kernels.NO_STATUS
    codes = kernels.unpack_chain(data, slaves, np.arange(4 * slaves, dtype=np.int32), True)
    assert_array_equal(codes, expected.reshape(3, -1))
    assert kernels.pack_chain(words).tobytes() == b"".join(frame(row, "0") for row in words.tolist())


@given(
    st.sets(st.integers(1, 10)),
    st.dictionaries(st.integers(1, 10), st.tuples(st.integers(0, 192), st.sampled_from(["flip", "cut", "add"]))),
    st.lists(st.integers(0, 2400)),
    st.sampled_from([0, 2**32 - 5]),
)
def test_each_lost_or_damaged_packet_is_a_gap_of_its_length_however_the_bytes_are_split(lost, damage, cuts, first):
    data, expected = b"starting up\r\n", []
    for number in range(12):
        sent = bytearray(data_packet(first + number))
        if number in damage:
            at, how = damage[number]
            at = min(max(at, 2), len(sent) - 6)
            sent[at : at + 1] = {"flip": bytes([sent[at] ^ 0x10]), "cut": b"", "add": bytes([sent[at] ^ 1, sent[at]])}[
                how
            ]
        data += b"" if number in lost else sent
        sound = [(5 * (first + number) + n) % 10**6 for n in range(5)]
        expected += ["packets were lost or damaged"] * 5 if number in {*lost, *damage} else sound
    decoder = WearableMaster(**TWO).decoder()
    parts = [decoder.feed(data[low:high])[0] for low, high in pairwise([0, *sorted(cuts), len(data)])]
    assert numbers(each for part in (*parts, *decoder.flush()) for each in part) == expected


def test_an_outage_is_reported_while_it_lasts_and_ends_at_its_exact_length():
    decoder = WearableMaster(**TWO).decoder()
    before, during = decoder.feed(data_packet(0))[0], decoder.away(3.3, "away")
    assert 500 < len(numbers(during)) < 745
    [after] = decoder.feed(data_packet(150))
    assert numbers([*before, *during, *after]) == [*range(5), *["away"] * 745, *range(750, 755)]


def test_restarts_repeats_and_other_settings_never_pass_for_samples():
    decoder = WearableMaster(**TWO).decoder()
    other = SETTINGS.replace(b"\x30", b"\x10")
    assert decoder.feed(data_packet(8, settings=other)) == [[]]
    data = (
        data_packet(9) + data_packet(9) + data_packet(10, settings=other) + data_packet(11) + data_packet(0, session=8)
    )
    stretches = [*decoder.feed(data)[0], *decoder.away(0.2, "away"), *decoder.feed(data_packet(1, session=9))[0]]
    assert [each.estimated for each in stretches if isinstance(each, flowcore.Missing)] == [False, True, True]
    assert numbers(stretches) == [
        *range(45, 50),
        *["the master ran with other settings"] * 5,
        *range(55, 60),
        *["the master restarted (length unknown)"] * 5,
        *range(5),
        *["the master restarted (length by the clock)"] * 50,
        *range(5, 10),
    ]


def test_a_fault_is_a_gap_in_its_channel_only_with_its_reason_and_in_the_recording(tmp_path):
    faulty = [{}, {"status": 0xC01000}, {"status": 0}, {"ecg": 0x7FFFFF}, {"status": 0xC02000}]
    (tmp_path / "x.raw").write_bytes(
        b"".join(data_packet(n, **each) for n, each in enumerate(faulty)) + b"\xfc\xb1\x01"
    )
    out = run("raw", "ecg", "emg", "acc", port=tmp_path / "x.raw", record=tmp_path / "x.hea")
    expected = np.arange(25.0)[:, None] * [1, -1] * MILLIVOLTS
    expected[5:20, 0] = np.nan
    assert list(out) == ["raw", "ecg", "emg"] and out["raw"].rate == 250
    assert_allclose(out["raw"].values, expected, rtol=1e-12)
    assert_array_equal(np.hstack([out["ecg"].values, out["emg"].values]), out["raw"].values)
    assert_array_equal(wfdb.rdrecord(tmp_path / "x").p_signal, out["raw"].values)
    assert [(gap["samples"], gap["reason"]) for gap in out.record["gaps"] if gap["stream"].endswith("ecg")] == [
        (5, "an electrode is off"),
        (5, "the slave's status word is wrong"),
        (5, "beyond the converter's range"),
    ]
    notes = "\n".join(out.record["notes"])
    assert "3 bytes gave no samples" in notes and "an electrode is off, with the samples lost: ecg (5)" in notes
    assert "the file lacks the modules climate" in notes


def test_the_registers_are_the_data_sheets():
    assert WearableMaster(**TWO).settings.encode() == SETTINGS
    chosen = {"rate": "2 kHz", "reference": 4, "gain": [6, 1, 8, 12], "right_leg": False, "lead_off": False}
    assert WearableMaster(modules=[], spare=1, **chosen).settings.registers.encode().hex() == "84e0001050600000000000"


@given(st.integers(0, len(SETTINGS) - 1), st.integers(0, 255), st.integers(0, 40))
def test_the_emulator_takes_a_configuration_or_refuses_it(at, value, length):
    asked = (SETTINGS[:at] + bytes([value]) + SETTINGS[at + 1 :])[:length]
    emulator = MasterEmulator(WearableMaster(modules=["climate"]).settings, 0)
    emulator.hear(packet(0, b"C" + asked))
    if refusal := emulator.send(range(0)):
        with pytest.raises(flowcore.InputError, match="the master refuses the settings"):
            WearableMaster(**TWO).decoder().feed(refusal)
    else:
        assert asked.startswith(emulator.settings.encode()) and emulator.settings.slaves


@pytest.mark.parametrize(("bus", "most"), [("4 MHz", 33), ("20 MHz", 165)])
def test_the_bus_carries_its_budget_and_no_more(bus, most):
    raw = run("raw", modules=[], spare=most, bus=bus, duration=0.1)["raw"]
    frequencies = [slave + channel / 10 for slave in range(1, most + 1) for channel in (1, 2, 3, 4)]
    assert_allclose(raw.values, np.sin(2 * np.pi * raw.time_s[:, None] * frequencies), atol=MILLIVOLTS)
    with pytest.raises(flowcore.GraphError, match=f"carries {most} slaves at 1000 Hz, not {most + 1}"):
        run("raw", modules=["ecg"], spare=most, bus=bus)
    assert ads1294.most_slaves(4e6, 32_000) == 1


def test_each_module_arrives_within_a_code_of_what_its_sensors_read():
    raw = run("raw", seed=3, duration=1.5)["raw"]
    truth = np.hstack([each(0, 1500, 1000, 3) for each in (emg, climate, light, limb)])
    assert raw.channels[:8] == ("ecg", "emg", "temperature", "humidity", "red", "infrared", "ambient", "acc_x")
    assert_allclose(raw.values[:, 1:], truth, rtol=0, atol=MILLIVOLTS)


def test_the_right_leg_drive_takes_hum_out_of_the_emulated_leads():
    driven, floating = (run("ecg", right_leg=each, duration=1, **TWO)["ecg"] for each in (True, False))
    assert_allclose((floating.values - driven.values)[:, 0], 0.2 * np.sin(100 * np.pi * driven.time_s), atol=2e-4)


def test_chosen_channels_are_read_on_every_slave():
    assert run("raw", channels=[3, 1], duration=0.1, **TWO)["raw"].channels == (
        "ecg",
        "slave1_ch3",
        "emg",
        "slave2_ch3",
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"modules": ["oxymeter"]}, "did you mean 'oximeter'"),
        ({"modules": "ecg,emg"}, r"write a list as \[ecg,emg\]"),
        ({"modules": ["ecg", "ecg"]}, "listed twice"),
        ({"modules": []}, "no module is chosen"),
        ({"rate": 300}, "no rate of 300"),
        ({"reference": "2.5 V"}, "no reference of 2.5"),
        ({"gain": [3, 6]}, "share their registers"),
        ({"channels": [1]}, "channel 2 is powered down on every slave, but the climate slave needs it"),
        ({"rate": "4 kHz"}, "set bus to at least 4.864 MHz"),
        ({"port": "discover:everywhere"}, "no place to search"),
        ({"port": __file__}, "does not begin with packets of the wearable's master"),
    ],
)
def test_impossible_settings_are_refused_before_the_start(parameters, message):
    with pytest.raises(flowcore.GraphError, match=message):
        run("raw", **parameters)


def test_a_damaged_length_does_not_hold_up_the_emulators_commands():
    master, wanted = WearableMaster(modules=["ecg"]), WearableMaster(modules=["emg"]).settings
    master.emulator_hears(bytes.fromhex("FCB1 01 90 00000000 00F0") + configuration(wanted))
    assert master.state.emulator.settings == wanted
