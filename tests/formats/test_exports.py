import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flowcore.core.errors import InputError
from flowcore.formats import list_contents, open_events, open_signal

NAN = np.nan
# Each export holds its samples' true numbers, a quarter on, and has lost some.
KEPT = [number for number in range(600) if not (number == 20 or 250 <= number < 260)]


def lines(row, numbers=KEPT):
    return "".join(row(number) + "\n" for number in numbers)


def in_place(numbers):
    return np.where(np.isin(np.arange(numbers[-1] + 1), numbers), np.arange(numbers[-1] + 1) + 0.25, NAN)


def clock(ms):
    return f"12:00:{ms / 1000:06.3f}"


def opensignals(modulus=16, devices=1):
    device = {"sensor": ["ECG"], "column": ["nSeq", "DI", "A2"], "sampling rate": 100, "convertedValues": 1}
    described = {f"mac{n}": device | {"position": n, "date": "2020-1-2", "time": "7:3:4.5"} for n in range(devices)}
    header = f"# OpenSignals Text File Format. Version 1\n# {json.dumps(described)}\n# EndOfHeader\n"
    return header + lines(lambda n: f"{n % modulus}\t0\t{n}.25\t" * devices)


def openbci(numbers=KEPT, counter=lambda n: n % 256, rate=250):
    header = f"%OpenBCI Raw EXG Data\n%Number of channels = 1\n%Sample Rate = {rate} Hz\n%Board = Cyton\n"
    header += "Sample Index, EXG Channel 0, Accel Channel 0, Timestamp, Timestamp (Formatted)\n"
    # The dongle hands over half a second at a time.
    return header + lines(lambda n: f"{counter(n)}.0, {n}.25, 0.0, {1.7e9 + n // 120 * 120 / rate:.3f}, x", numbers)


def labchart_block(start_s, numbers, unit="mmHg", time="{:.2f}\t"):
    return (
        f"Interval=\t0.01 s\nExcelDateTime=\t{45000.5 + start_s / 86400:.16e}\t03/15/23 12:00:00\n"
        f"TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tBP\tECG\nRange=\t10.000 V\t2.000 mV\n"
        f"UnitName=\t{unit}\t*\nTopValue=\t200\t*\nBottomValue=\t0\t*\n"
    ) + lines(lambda n: time.format((n - numbers[0]) / 100) + f"{n}.25\t1" + "\t#* drug on " * (n % 300 == 5), numbers)


def labchart(**options):
    return "".join(labchart_block(a / 100, range(a, b), **options) for a, b in ((0, 20), (21, 250), (260, 600)))


OLD_OPENBCI = (
    "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n%Last Column = Timestamp \n"
    "%Other Columns = EEG data in microvolts followed by Accel Data (in G) interleaved with Aux Data\n"
) + lines(lambda n: f"{n % 256}, {n}.25" + ", 0.00" * 10 + f", {clock(4 * n)}")
SHIMMER = (
    '"sep=\t"\nS_40AC_Timestamp_Unix_CAL\tS_40AC_Accel_LN_X_CAL\tS_40AC_GSR_Range_CAL\t\nms\tm/(s^2)\tno_units\t\n'
)
SHIMMER += lines(lambda n: f"{(1.6e12 + n * 1000 / 128) / 1e12!r}E12\t{n}.25\t0.0\t")
SHIMMER_DATES = '"sep=,"\nS_Timestamp_FormattedUnix_CAL,S_PPG_A13_CAL,\nyyyy/mm/dd hh:mm:ss.000,mV,\n'
SHIMMER_DATES += lines(lambda n: f"2020/10/27 {clock(n * 1000 / 128)},{n}.25,")
POLAR = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
POLAR += lines(lambda n: f"2022-04-25T{clock(n / 0.13)};{599616050941733632 + n * 10**9 // 130};{n / 0.13};{n}.25")
BIOPAC = "a.acq\n0.5 msec/sample\n2 channels\nEMG (5 - 250 Hz)\nmV\nForce\nkg\n"
ALL = list(range(600))

# The text, a channel, its rate and unit, and the samples that are there.
EXPORTS = {
    "bitalino": (opensignals(), "ECG", 100, "", KEPT),
    "biosignalsplux": (opensignals(1 << 32), "A2", 100, "", KEPT),
    "two devices": (opensignals(devices=2), "A2 2", 100, "", KEPT),
    "openbci": (openbci(), "EXG Channel 0", 250, "uV", KEPT),
    "openbci daisy": (openbci(counter=lambda n: 2 * n % 256, rate=125), "EXG Channel 0", 125, "uV", KEPT),
    "openbci ganglion": (openbci(counter=lambda n: n % 201, rate=200), "EXG Channel 0", 200, "uV", KEPT),
    "old openbci": (OLD_OPENBCI, "EXG Channel 0", 250, "uV", KEPT),
    "labchart": (labchart(), "BP", 100, "mmHg", KEPT),
    "labchart, no times": (labchart(time=""), "BP", 100, "mmHg", KEPT),
    "labchart, clock times": (labchart(time="0:{:05.2f}\t"), "BP", 100, "mmHg", KEPT),
    "labchart, commas": (labchart().replace(".", ","), "BP", 100, "mmHg", KEPT),
    "shimmer": (SHIMMER, "Accel_LN_X", 128, "m/s^2", KEPT),
    "shimmer, dates": (SHIMMER_DATES, "1", 128, "mV", KEPT),
    "polar": (POLAR, "1", 130, "uV", KEPT),
    "empatica": ("1560279825.00\n64.000000\n" + lines("{}.25".format, ALL), "BVP", 64, "", ALL),
    "empatica, dated": ("2013-02-20 17:55:19\n1.0\n" + lines("{}.25".format, ALL), "HR", 1, "bpm", ALL),
    "biopac": (
        BIOPAC + "min\tCH1\tCH2\t\n\t600\t600\t\n" + lines(lambda n: f"{n / 120_000:.3g}\t{n}.25\t0\t", ALL),
        *("CH1", 2000, "mV", ALL),
    ),
    "biopac, no times": (BIOPAC + "CH1,CH2,\n600,600,\n" + lines("{}.25,0,".format, ALL), "1", 2000, "mV", ALL),
    "biopac, no header": ("sec\tCH1\n\t589\n" + lines(lambda n: f"{n / 100}\t{n}.25"), "CH1", 100, "", KEPT),
    "physionet": (
        "'sample interval','MLII'\n'0.00277778 sec','mV'\n" + lines("{0},{0}.25".format),
        *("MLII", 360, "mV", KEPT),
    ),
    "serial monitor": (
        ".99 -> 7\n11:59:58.100 -> Found sensor at 0x57\n" + lines(lambda n: f"{clock(10 * n)} -> {n}.25") + "12:00:0",
        *("1", 100, "", KEPT),
    ),
    "serial monitor, header": (
        "12:00:00.000 -> time_ms,ecg_mV\n" + lines(lambda n: f"{clock(n // 9 * 90)} -> {10 * n},{n}.25"),
        *("ecg", 100, "mV", KEPT),
    ),
    "plotter": (
        "rst:0x1 (POWERON_RESET),boot:0x13\nload:0x3fff0018,len:4\nReady\n"
        + lines(lambda n: f"millis:{10 * n},ecg:{n}.25" + "\nBattery at 80 %" * (n == 99))
        + "millis:6000,ecg:6",
        *("ecg", 100, "", KEPT),
    ),
    "plotter with stamps": (
        lines(lambda n: f"{clock(10 * n)} -> Red LED = 3\tCuff: {n}.25 mmHg"),
        *("cuff", 100, "mmHg", KEPT),
    ),
}


@pytest.mark.parametrize("saved", ["as it is", "for windows"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_opens_with_its_rate_unit_and_losses(name, saved, save, load):
    text, channel, rate, unit, numbers = EXPORTS[name]
    values, reader = load(save(text if saved == "as it is" else text.replace("\n", "\r\n").encode("utf-16")), [channel])
    assert (reader.spec.rate, reader.spec.units) == (rate, (unit,))
    assert_array_equal(values[:, 0], in_place(numbers))


@given(
    st.sampled_from(sorted(EXPORTS)), st.integers(0, 400), st.integers(0, 30), st.text('019.,;\t\n"#:=-{e', max_size=6)
)
def test_a_damaged_export_is_read_or_refused(save, name, place, length, text):
    whole = EXPORTS[name][0][:1500]
    try:
        contents = list_contents(save(whole[:place] + text + whole[place + length :]))
    except InputError as refusal:
        assert refusal.remedy
    else:
        assert contents.channels or contents.events


def test_a_rate_that_contradicts_the_header_is_refused(save):
    with pytest.raises(InputError, match="states 100 Hz, which contradicts --rate 200"):
        open_signal(save(opensignals()), rate=200)


def test_times_of_arrival_show_the_turns_that_a_counter_cannot(save, load):
    numbers = [*range(2400), *range(2400 + 3 * 256 + 72, 6000)]
    assert_array_equal(load(save(openbci(numbers)), ["2"])[0][:, 0], in_place(numbers))


def test_a_counter_of_packets_is_not_used(save, load):
    values, reader = load(save(openbci(range(6000), lambda n: n // 2 % 100, 200)), ["2"])
    assert_array_equal(values[:, 0], in_place(range(6000)))
    assert any("counter does not rise steadily" in note for note in reader.notes)


def test_labchart_comments_are_events_on_the_signals_clock(save):
    path = save(labchart())
    with open_events(path) as reader:
        assert [(event["time_s"], event["label"]) for piece in reader for event in piece] == [
            (0.05, "drug on"),
            (pytest.approx(3.05), "drug on"),
        ]
    contents = list_contents(path)
    assert [channel.unit for channel in contents.channels] == ["mmHg", "mV"]
    assert (contents.events[0].count, contents.started) == (2, datetime(2023, 3, 15, 12))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (labchart_block(60, range(300, 400), "kPa"), "differs"),
        (labchart_block(-60, range(300, 400)), "nothing places"),
        (labchart_block(0, range(300, 400)).replace("ExcelDateTime", "Other"), "nothing places"),
        (labchart_block(1e7, range(300, 400)), "too long after"),
    ],
    ids=range(4),
)
def test_labchart_blocks_that_cannot_be_joined_are_chosen_by_part(second, message, save, drain):
    path = save(labchart_block(0, range(100)) + second)
    with pytest.raises(InputError, match=rf"(?s):110: .*{message}.*--part, from 1 to 2"):
        open_signal(path)
    for part, first in (("1", 0), ("2", 300)):
        with open_signal(path, part=part) as reader:
            assert_array_equal(drain(reader)[:, 0], np.arange(first, first + 100) + 0.25)


def test_empatica_files_are_told_by_their_names(tmp_path, load):
    start = "1560279825.000000"
    for name, text in {
        "ACC.csv": f"{start}, {start}, {start}\n32.000000, 32.000000, 32.000000\n64,0,-32\n0,16,0\n",
        "S2_EDA.csv": f"{start}\n4.000000\n0.5\n0.6\n",
        "TEMP.csv": f"{start}\n4.000000\n33.1\n33.2\n",
        "IBI.csv": f"{start}, IBI\n10.5,0.75\n11.5,1.0\n",
        "tags.csv": "1560279830.25\n1560279900.5\n",
    }.items():
        (tmp_path / name).write_text(text)
    values, reader = load(tmp_path / "ACC.csv")
    assert (values.tolist(), reader.spec.units) == ([[1, 0, -0.5], [0, 0.25, 0]], ("g",) * 3)
    assert reader.started == datetime(2019, 6, 11, 19, 3, 45, tzinfo=UTC)
    assert [load(tmp_path / name)[1].spec.units for name in ("S2_EDA.csv", "TEMP.csv")] == [("uS",), ("degC",)]
    with open_events(tmp_path / "IBI.csv") as beats, open_events(tmp_path / "tags.csv") as tags:
        assert list(beats.read()) == [{"time_s": 10.5, "ibi_s": 0.75}, {"time_s": 11.5, "ibi_s": 1.0}]
        assert (tags.read()["time_s"] - reader.first_time).tolist() == [5.25, 75.5]


def test_polar_heart_rates_are_a_signal_and_intervals_are_events(save, load):
    rows = "".join(f"2025-11-17T{clock(1000 * n + n % 3)};9{n}" + ";12,5" * (n > 1) + "\n" for n in range(9))
    values, reader = load(save("Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];\n" + rows))
    assert_array_equal(values[1:3], [[91, NAN, NAN], [92, 12.5, NAN]])
    assert reader.spec.rate == 1 and not any("cells" in note for note in reader.notes)
    contents = list_contents(save("Phone timestamp;RR-interval [ms]\n" + rows.replace(";12,5", "")))
    assert (contents.channels, contents.events[0].count, contents.events[0].fields) == ([], 9, ("RR-interval_ms",))


def test_a_damaged_reading_is_missing_but_chatter_is_no_sample(save, load):
    text = "g:9,ppg:9\n" + "ecg:1,ppg:2\n" * 9 + "Lead off!\necg:3pg:4\necg:nan,ppg:6\n"
    values, reader = load(save(text), rate=100)
    assert_array_equal(values, [[1, 2]] * 9 + [[NAN, NAN], [NAN, 6]])
    assert len(reader.notes) == 3


def test_readings_on_lines_of_their_own_are_not_mixed(save):
    with pytest.raises(InputError, match="several forms"):
        open_signal(save("ecg: 1\nppg: 2\n" * 20), rate=100)


@pytest.mark.parametrize("first", ["7\n", "140,7\n", "Starting...\n"])
def test_a_log_may_begin_and_end_within_a_line(first, save, drain):
    text = first + lines(lambda n: f"{6_034_000 + 4000 * n},{n}.25") + "84"
    with open_signal(save(text), time_unit="us") as reader:
        assert_array_equal(drain(reader)[:, 0], in_place(KEPT))


@pytest.mark.parametrize(
    ("name", "rate", "channel", "options", "column"),
    [
        ("opensignals_ecg.txt", 1000, "ECG", {"sep": "\t", "comment": "#", "header": None}, 5),
        ("openbci.txt", 250, "EXG Channel 7", {"comment": "%"}, 8),
        ("empatica_bvp.csv", 64, "BVP", {"skiprows": 1}, 0),
        ("polar_ppg.txt", 54.75, "ambient", {"sep": ";", "usecols": range(6)}, 5),
        ("arduino_ecg.csv", 256.2, "1", {}, 1),
    ],
)
def test_real_exports_equal_pandas(name, rate, channel, options, column, data, drain):
    path = data / "formats/text" / name
    with open_signal(path, [channel], time_unit="us" if "arduino" in name else None) as reader:
        assert_array_equal(drain(reader)[:, 0], pd.read_csv(path, **options).iloc[:, column])
    assert reader.spec.rate == pytest.approx(rate, rel=1e-4)


def test_a_real_labchart_export_keeps_its_blocks_apart(data, load):
    path = data / "formats/text/labchart.txt"
    rows = [line.split("\t") for line in path.read_text().splitlines() if line[0].isdigit()]
    values = load(path, ["Pressure"])[0][:, 0]
    there = np.flatnonzero(~np.isnan(values))
    assert_array_equal(values[there], [float(row[4]) for row in rows])
    # The second and the last block's headers say 15:57:43.126 and 17:06:25.651, the first's 15:34:45.691.
    assert_allclose(there[[6000, 30_000]] / 100, [1377.435, 5499.960], atol=0.006)
