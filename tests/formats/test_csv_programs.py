"""Tables as pandas, R, MATLAB and LabVIEW save them, and the positions of their columns."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import flowcore
from flowcore.core.errors import InputError
from flowcore.core.notes import DataLoss

TIMES = np.arange(60) / 250
VALUES = np.stack([np.arange(60) % 7 + 90.5, np.arange(60) % 5 - 2.25], axis=1)
FRAME = pd.DataFrame(VALUES, columns=["abp", "ecg"])
LVM = (
    "LabVIEW Measurement\t\nMulti_Headings\tNo\nDate\t2024/03/04\nTime\t09:00:00\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\t\nDate\t2024/03/05\t2024/03/05\t\nTime\t10:20:30.1250000000000000001\t10:20:30\t\n"
    "Y_Unit_Label\tmmHg\tmV\t\nDelta_X\t0.004000\t0.004000\t\n***End_of_Header***\t\t\t\nX_Value\tabp\tecg\tComment\n"
)


def lines(head, row):
    fields = (
        {"n": n + 1, "t": t, "a": a, "b": b, "ms": 4 * n, "clock": f"10:20:{30 + t:06.3f}"}
        for n, (t, (a, b)) in enumerate(zip(TIMES.tolist(), VALUES.tolist(), strict=True))
    )
    return head + "".join(row.format(**each) + "\n" for each in fields)


@pytest.mark.parametrize(
    "text",
    [
        FRAME.assign(time_s=TIMES).to_csv(),
        FRAME.assign(time_s=TIMES).to_string(),
        FRAME.set_index(TIMES).to_csv(),
        FRAME.set_index(pd.to_timedelta(4 * np.arange(60), "ms")).to_csv(),
        lines('"","time","abp","ecg"\n', '"{n}",{t},{a},{b}'),
        lines('"time" "abp" "ecg"\n', '"{n}" {t} {a} {b}'),
        lines("Time,abp,ecg\n", "{t:g} sec,{a},{b}"),
        lines("rel_time_s,abp,ecg\n", "{t},{a},{b}"),
        lines("timestamp abp ecg\n", "2024-03-05 {clock} {a} {b}"),
        lines("# time_s, abp, ecg\n", "{t} {a} {b}"),
        lines(LVM, "{t:f}\t{a}\t{b}"),
        lines(LVM, "\t{a}\t{b}").replace(".", ","),
    ],
    ids=range(12),
)
def test_a_programs_table_gives_the_clean_result(save, load, text):
    values, reader = load(save(text))
    assert (reader.spec.rate, reader.spec.names) == (250, ("abp", "ecg"))
    assert_array_equal(values, VALUES)


def test_labview_states_units_and_a_start_and_its_segments_are_refused(save, load):
    text = lines(LVM, "\t{a}\t{b}")
    _, reader = load(save(text))
    assert reader.spec.units == ("mmHg", "mV") and reader.started == datetime(2024, 3, 5, 10, 20, 30, 125_000)
    with pytest.raises(InputError, match="several segments"):
        load(save(text.replace("\tNo", "\tYes") + text[text.index("Channels") :]))


def test_aligned_names_may_hold_spaces(save, load):
    values, _ = load(save(lines("Time (s)  Left arm (mmHg)  Lead II\n", "{t:8.3f} {a:12} {b:12}")), ["Left arm"])
    assert_array_equal(values, VALUES[:, :1])


@pytest.mark.parametrize("index", [True, False])
def test_the_numbers_that_pandas_gives_for_names_are_no_sample(save, load, index):
    assert_array_equal(load(save(pd.DataFrame(VALUES).to_csv(index=index)), rate=250)[0], VALUES)


def test_dashes_for_units_are_no_sample(save, load):
    assert_array_equal(load(save(lines("abp,ecg\n-,-\n", "{a},{b}")), rate=250)[0], VALUES)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_unread_cells_of_any_length_are_passed_over(save, load, delimiter):
    rows = [["-" * (n % 2) + "1" * (1 + n % 19), str(n), "2" * (1 + n % 23)] for n in range(99)]
    path = save("\n".join(map(delimiter.join, [["a", "b", "c"], *rows])))
    assert_array_equal(load(path, ["b"], 250)[0][:, 0], np.arange(99))


def test_a_cosine_keeps_its_first_sample(save, load):
    text = "".join(f"{t:g},{np.cos(t):.9g}\n" for t in TIMES)
    assert text.startswith("0,1\n") and len(load(save(text))[0]) == 60


@pytest.mark.parametrize("channel", [0, 1])
def test_a_total_under_an_untimed_table_is_no_sample(save, load, channel):
    text = lines("abp,ecg\n", "{a},{b}").replace("91.5", "ERR", 1) + "\nTotal samples,60\n"
    values, reader = load(save(text), [FRAME.columns[channel]], 250)
    assert_array_equal(values[2:, 0], VALUES[2:, channel])
    assert not channel or any("'Total samples' begins a footer" in note for note in reader.notes)


def test_a_few_seconds_under_a_clock_of_whole_seconds_give_their_rate(save, load):
    values, reader = load(save("time,x\n" + "".join(f"10:20:{10 + n // 250},{n}\n" for n in range(90, 1400))))
    assert reader.spec.rate == 250
    assert_array_equal(values[:, 0], np.arange(90, 1400))


@pytest.mark.parametrize(
    ("head", "row", "first"),
    [
        ("time_s,a,b\n", "{t},{a},{b}", 1),
        ("time,a,b\n", "{clock},{a},{b}", 1),
        ("", "{t},{a},{b}", 1),
        ("", "{clock},{a},{b}", 2),
        ("Date,Time,a,b\n", "2024-03-05,{clock},{a},{b}", 2),
        (",time_s,a,b\n", "{n},{t},{a},{b}", 2),
        ("unix_ms,a,b\n", "1709634030{ms:03},{a},{b}", 2),
        ("Phone timestamp;sensor timestamp [ns];a;b\n", "2024-03-05T{clock};{ms}000000;{a};{b}", 2),
        ("S_Timestamp_CAL\tS_Timestamp_Unix_CAL\ta\tb\nms\tms\tmV\tmV\n", "{ms}\t1709634030{ms:03}\t{a}\t{b}", 2),
        ("Interval=\t0.004 s\nChannelTitle=\ta\tb\n", "{t}\t{a}\t{b}", 2),
        ("S_Timestamp_FormattedUnix_CAL,a,b\nyyyy/mm/dd hh:mm:ss.000,mV,mV\n", "2024/03/05 {clock},{a},{b}", 2),
        ("10:20:30.000 -> time_ms,a,b\n", "{clock} -> {ms},{a},{b}", 2),
        ("", "{clock} -> {a} {b}", 3),
    ],
)
def test_positions_pass_over_only_the_column_named_as_the_time(cli, save, load, head, row, first):
    path = save(lines(head, row))
    assert_array_equal(load(path, [str(first + 1), str(first)])[0], VALUES[:, ::-1])
    assert json.loads(cli("info", path, "--json").stdout)["positions"] == [first, first + 1]
    assert json.loads(cli("info", f"{path}#{first + 1}", "--json").stdout)["positions"] == [first + 1]
    if first > 1:
        with pytest.raises(InputError, match=rf"(?s)position 1 holds no channel.*are at {first} "):
            load(path, ["1"])


def test_a_lone_channel_is_also_the_first(save, load):
    assert_array_equal(load(save(lines("", "{clock} -> {a}")), ["1"])[0], VALUES[:, :1])


def test_info_finds_names_as_the_readers_do(cli, save):
    path = save(lines("time_s,abp_mmHg,ecg\n", "{t},{a},{b}"))
    assert "1  abp      mmHg" in cli("info", f"{path}#ABP_mmHg").stdout
    path = save("time_s,sbp_mmHg,hr\n" + "".join(f"{n**2.5},120,60\n" for n in range(30)))
    assert json.loads(cli("info", f"{path}#sbp", "--json").stdout)["events"][0]["fields"] == ["sbp_mmHg"]


@pytest.mark.parametrize(
    ("earlier", "last", "is_kept"),
    [("512", "498", True), ("512", "49", False), ("1.25", "11.50", True), ("1.25", "111.5", False), ("5", "", False)],
)
def test_a_logs_unended_line_is_kept_if_it_has_all_its_digits(save, load, earlier, last, is_kept):
    values, reader = load(save(f"a:1,b:{earlier}\r\n" * 9 + f"a:1,b:{last}"), rate=10)
    assert len(values) == 9 + is_kept and any(isinstance(note, DataLoss) for note in reader.notes) != is_kept


def test_a_table_that_ends_within_a_row_warns(save):
    with pytest.warns(UserWarning, match="last line is cut short"):
        flowcore.read(save(lines("time_s,a,b\n", "{t},{a},{b}") + "0.24,9"))


def test_an_array_of_an_archive_can_be_named_as_a_channel(tmp_path):
    np.savez(tmp_path / "a.npz", time_s=TIMES, abp_mmHg=VALUES[:, 0], ecg=VALUES[:, 1])
    assert_array_equal(flowcore.read(tmp_path / "a.npz", "ABP").values, VALUES[:, :1])


def test_agreement_takes_a_sheet(cli):
    with pd.ExcelWriter("pairs.xlsx") as book:
        for name, error in (("first", 1), ("second", 4)):
            readings = {"device_sbp": VALUES[:, 0] + error, "reference_sbp": VALUES[:, 0]}
            pd.DataFrame(readings).to_excel(book, sheet_name=name, index=False)
    assert "--part" in cli("agreement", "pairs.xlsx").output
    assert "+4.00 ± 0.00" in cli("agreement", "pairs.xlsx", "--part", "second").output
