import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import flowcore
from flowcore.nodes.devices.protocentral.boards import Ads1292rBoard, Afe4490Board, HealthyPi4
from flowcore.nodes.sim.patient import Patient

BOARDS = ["protocentral_ads1292r", "protocentral_afe4490", "healthypi4"]
V4_FRAME = "0AFA 1400 02 A300 38FF 00001000 00000800 420E 0F6248507800 000B"
COUNTS = np.random.default_rng(0).integers(-30_000, 30_000, 100)
# The respiration field holds the start mark and the rates hold the end mark, as real values may.
CLEAN = b"".join(
    bytes.fromhex("0AFA 0900 02") + int(count).to_bytes(2, "little", signed=True) + b"\x0a\xfa\0\x0b\x48\0\0\0\x0b"
    for count in COUNTS
)
MILLIVOLTS = COUNTS * 6.154e-3
cut_points = st.lists(st.integers(0, len(CLEAN)), max_size=10)


@pytest.mark.parametrize(
    ("node", "frame", "expected"),
    [
        (Ads1292rBoard(), "0AFA 0900 02 A300 38FF 0000 4800 00 000B", {"ecg": 1.0031, "respiration": -200}),
        (Afe4490Board(), "0AFA 0A00 02 00001000 00000800 62 48 000B", {"ppg": -0.6, "red": -0.3}),
        (HealthyPi4(), V4_FRAME, {"ecg": 1.0031, "ppg": -0.6, "respiration": -200, "red": -0.3, "temperature": 36.5}),
        (
            Ads1292rBoard(sketch="02.OpenView"),
            "0AFA 0800 02 A300 38FF 4800 0F00 000B",
            {"ecg": 1.0031, "respiration": -200},
        ),
        (Afe4490Board(sketch="02.OpenView"), "0AFA 0A00 02 00000800 00001000 48 62 000B", {"ppg": -0.6, "red": -0.3}),
    ],
)
def test_the_documented_frames(decode, node, frame, expected):
    values, _ = decode(node, bytes.fromhex(frame))
    assert {name: float(*each) for name, each in values.items()} == pytest.approx(expected, abs=1e-4)


def test_each_board_has_its_baud_rate():
    assert [board().baud for board in (Ads1292rBoard, Afe4490Board, HealthyPi4)] == [57_600, 57_600, 115_200]


def test_the_v4s_lead_off_bits_and_unread_temperature_are_gaps(decode):
    _, reasons = decode(HealthyPi4(), bytes.fromhex(V4_FRAME.replace("7800", "7804").replace("420E", "0000")))
    off, unread = ["an electrode is off"], ["no temperature was read"]
    assert reasons == {"ecg": off, "ppg": [""], "respiration": off, "red": [""], "temperature": unread}


def test_the_newer_sketchs_blank_frame_is_a_lead_off(decode):
    _, reasons = decode(Ads1292rBoard(sketch="02.OpenView"), bytes.fromhex("0AFA 0800 02 0000 0000 0000 0000 000B"))
    assert reasons["ecg"] == ["an electrode is off"]


@given(cut_points, st.text(max_size=300), st.integers(0, 15))
def test_start_up_text_and_a_part_of_a_frame_take_no_time(decode, cuts, text, late):
    values, _ = decode(Ads1292rBoard(), text.encode() + CLEAN[late:], cuts)
    assert_allclose(values["ecg"], MILLIVOLTS[bool(late) :], rtol=1e-4)


@given(cut_points, st.integers(1, 60), st.integers(1, 30))
def test_overwritten_frames_are_a_gap_in_their_place(decode, cuts, first, count):
    values, _ = decode(
        Ads1292rBoard(), CLEAN[: 16 * first] + b"\xff" * 16 * count + CLEAN[16 * (first + count) :], cuts
    )
    expected = MILLIVOLTS.copy()
    expected[first : first + count] = np.nan
    assert_allclose(values["ecg"], expected, rtol=1e-4)


@given(cut_points, st.integers(16, len(CLEAN) - 17))
def test_a_dropped_byte_costs_one_sample_and_gives_no_wrong_value(decode, cuts, at):
    expected = MILLIVOLTS.copy()
    expected[at // 16] = np.nan
    assert_allclose(decode(Ads1292rBoard(), CLEAN[:at] + CLEAN[at + 1 :], cuts)[0]["ecg"], expected, rtol=1e-4)


@given(cut_points, st.binary(max_size=200), st.integers(0, len(CLEAN)))
def test_any_bytes_give_the_same_result_however_they_are_split(decode, cuts, junk, at):
    data = CLEAN[:at] + junk + CLEAN[at:]
    assert_array_equal(decode(Ads1292rBoard(), data, cuts)[0]["ecg"], decode(Ads1292rBoard(), data)[0]["ecg"])


def test_the_v4s_ecg_lines_up_with_its_ppg_once_the_stated_lag_is_taken_off(device):
    out, patient = device("healthypi4").run(duration=10), Patient(course="rest")
    ecg, ppg = out["ecg"], out["ppg"]
    assert (ecg.rate, ecg.spec.lag, ppg.spec.lag) == (125, 0.64, 0)
    assert_allclose(ecg.values[:, 0], patient.ecg(ecg.time_s - 0.64), atol=0.04)
    assert np.corrcoef(np.diff(ppg.values[:, 0]), np.diff(patient.ppg(ppg.time_s)))[0, 1] > 0.98


def test_a_recording_of_the_polling_afe4490_says_that_its_rate_is_assumed(device, tmp_path):
    (tmp_path / "raw.bin").write_bytes(Afe4490Board().emulated_bytes(0, 220))
    out = device("protocentral_afe4490", port=str(tmp_path / "raw.bin"), rate="110 Hz").run()
    assert (len(out["ppg"]), out["ppg"].rate) == (220, 110)
    assert "irregular" in out.record["notes"][0] and "110 Hz" in out.record["notes"][0]


def test_the_wrong_board_on_a_live_port_is_an_error(device):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        running = device("healthypi4", port=f"127.0.0.1:{server.getsockname()[1]}").start()
        with server.accept()[0] as client, pytest.raises(flowcore.RunError, match="no frame of this device"), running:
            client.sendall(CLEAN * 11)
            running.wait(20)


@pytest.mark.parametrize(("board", "transport"), [*((board, ["--tcp", 0]) for board in BOARDS[:2]), ("healthypi4", [])])
def test_flowcore_emulate_is_read_through_the_real_transport(device, emulator, board, transport):
    with emulator(board, "--speed", 2, *transport) as port:
        out = device(board, port=port).run(duration=0.4)
    emulated = device(board).run(duration=120)
    for name in out:
        # A serial device does not wait for its reader.
        windows = np.lib.stride_tricks.sliding_window_view(emulated[name].values[:, 0], 50)
        assert (windows == out[name].values[:, 0]).all(axis=1).any()
