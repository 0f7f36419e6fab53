import subprocess
import sys
from pathlib import Path

import pytest

from flowcore.core.errors import InputError
from flowcore.core.labels import read_label
from flowcore.formats import open_events, open_signal, split_address

TABLE = "time_s,probe_V,ABP (mmHg),abp_kPa,Lead II,remark\n0,1,2,3,4,a\n0.5,1,2,3,4,b\n"


def test_an_address_splits_at_the_sign_that_follows_the_file(tmp_path):
    odd = tmp_path / "take#2.csv"
    odd.touch()
    assert split_address("a.csv#x, y") == (Path("a.csv"), ("x", "y"))
    assert split_address("absent#3.csv") == (Path("absent#3.csv"), ())
    assert split_address(str(odd)) == (odd, ())
    assert split_address(f"{odd}#lead #1") == (odd, ("lead #1",))


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        ("ABP (mmHg)", "ABP", "mmHg"),
        ("ABP[mmHg]", "ABP", "mmHg"),
        ("pwv_m_s", "pwv", "m/s"),
        ("aix_pct", "aix", "%"),
        ("area_V.s", "area", "V*s"),
        ("acc_x_m_s2", "acc_x", "m/s^2"),
        ("acc_x_g", "acc_x", "g"),
        ("lead_A_mV", "lead_A", "mV"),
        *((label, label, "") for label in ("acc_m", "lead_A", "lead_V", "ch_g", "bp_min", "x[0]", "P (left)")),
    ],
)
def test_units_are_taken_from_labels(label, name, unit):
    assert (read_label(label).name, read_label(label).unit) == (name, unit)


def test_channels_match_exactly_loosely_or_by_position(save, load):
    values, _ = load(save(TABLE), ["probe_V", "PROBE", " lead ii", "ABP", "abp_mmHg", "3"])
    assert values[0].tolist() == [1, 1, 4, 2, 2, 3]
    assert load(save(TABLE))[1].spec.names == ("probe", "ABP", "abp", "Lead II")


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ("prob", r"did you mean 'probe_V'.*ABP \(mmHg\)"),
        ("probe_mV", "no channel"),
        ("Abp", "2 channels match"),
        ("remark", "no numbers"),
        ("9", "no channel"),
    ],
)
def test_an_unusable_channel_is_refused(channel, message, save):
    with pytest.raises(InputError, match=message):
        open_signal(save(TABLE), [channel])


def test_a_missing_file_lists_its_neighbours(tmp_path):
    for name in ("case1.csv", "other.hea", "notes.pdf"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=r"did you mean 'case1.csv'.*: case1.csv, other.hea$"):
        open_signal(tmp_path / "case.csv")
    with pytest.raises(InputError, match="folder"):
        open_signal(tmp_path)


def test_events_have_typed_fields_and_keep_their_times(save):
    path = save("Time (ms);SBP (mmHg);status;ok\n1500;120,5;good;TRUE\n1500;;;false\n9000;99;low;true\n")
    with open_events(path) as reader:
        assert reader.spec.fields == {"SBP_mmHg": float, "status": str, "ok": bool}
        events = reader.read()
        assert (events["time_s"].tolist(), events.until, reader.read()) == ([1.5, 1.5, 9], 9, None)
    with open_events(path, ["sbp_mmHg"]) as reader:
        reader.skip(2)
        assert list(reader.read()) == [{"time_s": 9, "sbp_mmHg": 99}]


def test_a_field_that_is_first_filled_far_down_keeps_its_text(save):
    with open_events(save("time_s,remark\n" + "1,\n" * 2000 + "2,flushed\n")) as reader:
        assert list(reader)[-1]["remark"][-1] == "flushed"


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b\n1,2\n", "no column of times"), ("time_s,a\n2,1\n1,1\n", ":3: "), ("time_s,a\n1,1\n,2\n", ":3: ")],
)
def test_events_need_times_in_order(text, message, save):
    with pytest.raises(InputError, match=message), open_events(save(text)) as reader:
        list(reader)


def test_reading_a_table_imports_neither_pandas_nor_wfdb(save):
    script = (
        "import pathlib, sys; from flowcore.formats import open_signal;"
        "list(open_signal(pathlib.Path(sys.argv[1]))); sys.exit(bool({'pandas', 'wfdb'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", script, save(TABLE)], check=True)
