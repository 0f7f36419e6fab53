import gzip
import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flowcore.core.errors import InputError
from flowcore.formats import open_events, open_signal
from flowcore.formats.text import file as text_file

NAN = np.nan
HEADER = "time_s,abp_mmHg,ecg_µV\n"
BODY = "0.000,80.5,-1\n0.004,81.25,\n0.008,,1500.5\n0.012,79,4\n0.016,78,5\n"
CLEAN = HEADER + BODY
TRUTH = [[80.5, -1], [81.25, NAN], [NAN, 1500.5], [79, 4], [78, 5]]

CLOCK_PARTS = [":", "/", "\n12:00:01", "\n01/02/2024", " -> ", "a:1"]

FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "time (s)  abp (mmHg) ecg (µV)\n"
    + BODY.replace(",,", ",NA,").replace(",\n", ",NA\n").replace(",", " \t  "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN).replace(".", ","),
    "thousands": CLEAN.replace("1500.5", '"1,500.5"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "zeros after power loss": CLEAN + "\0" * 500,
    "gzip": gzip.compress(CLEAN.encode()),
    "titles": 'Bed 4, "left arm\n2024\nRate,250\n\n' + CLEAN,
    "comments": "# logger 2\n" + CLEAN.replace("0.012", "# paused, 1, 2, 3\n0.012"),
    "commented header": "# " + CLEAN,
    "unit row": "time,abp,ecg\ns,mmHg,µV\n" + BODY,
    "bracketed units": "Time [s],abp (mmHg),ecg[µV]\n" + BODY,
    "row of dashes": HEADER + ",-,-\n" + BODY,
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "footer": CLEAN + "\nMean,79.7,377\nEnd of export\n",
    "repeated header": CLEAN.replace("0.012", HEADER + "0.012"),
    "spelt absence": CLEAN.replace(",,", ",#N/A,").replace(",\n", ",null\n"),
    "milliseconds": CLEAN.replace("time_s", "Time (ms)").replace("\n0.0", "\n"),
    "excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    **{page: CLEAN.encode(page) for page in ("cp437", "cp850", "mac_roman")},
    **{page: CLEAN.replace("µ", "μ").encode(page) for page in ("cp1253", "shift_jis", "gbk", "euc_kr", "big5")},
    "physionet": "'Elapsed time','abp','ecg'\n'hh:mm:ss.mmm','mmHg','µV'\n"
    + re.sub(r"(?m)^[^,]+", r"'0:0\g<0>'", BODY),
    "time last": re.sub(r"(?m)^([^,]*),(.*)$", r"\2,\1", CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_saved_another_way_gives_the_clean_result(form, save, load):
    values, reader = load(save(FORMS[form]))
    assert_array_equal(values, TRUTH)
    assert (reader.spec.rate, reader.spec.names, reader.spec.units) == (250, ("abp", "ecg"), ("mmHg", "µV"))


def test_without_a_header_an_even_first_column_is_the_time(save, load):
    values, reader = load(save(BODY))
    assert_array_equal(values, TRUTH)
    assert (reader.spec.rate, reader.spec.names) == (250, ("ch1", "ch2"))


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x\n1\n\n3\n\n\n", [[1], [NAN], [3]]),
        ('x\n""\nNA\n3\n#N/A\n5\n', [[NAN], [NAN], [3], [NAN], [5]]),
        ("x\n1,5\n2,25\n", [[1.5], [2.25]]),
        ("5\n3\n4\n", [[5], [3], [4]]),
        ("a,b\n,\n,2\n\n3,4\n,\n5,6\nend\n", [[NAN, NAN], [NAN, 2], [3, 4], [NAN, NAN], [5, 6]]),
        ("a,b\nERR,2\n3,4\n5,6\n7,8\n", [[NAN, 2], [3, 4], [5, 6], [7, 8]]),
        ("time_s,x\n0,1\n,2\n0.02,3\n0.03,4\n0.04,5\n", [[1], [2], [3], [4], [5]]),
        ("time_s,1,2\n0,5,6\n0.01,7,8\n", [[5, 6], [7, 8]]),
        ("time_s,x\n", np.empty((0, 1))),
    ],
)
def test_every_sample_keeps_its_place(text, truth, save, load):
    assert_array_equal(load(save(text), rate=100)[0], truth)


def test_text_among_numbers_is_missing_and_noted(save, load):
    values, reader = load(save(CLEAN.replace("79", "ERR")))
    assert np.isnan(values[3, 0])
    assert any("table.csv:5: 'ERR'" in note for note in reader.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ":1: the file is empty"),
        (bytes(range(256)) * 10, "binary file"),
        (HEADER + "1" * (3 << 20), ":2: the line is longer"),
        ("prose\n" * 1000 + CLEAN, "no table of numbers"),
        ("a,b\n5,2\n3,4\n", "--rate"),
        ("1,65\n1,72\n1,61\n", "decimal comma"),
        ("time_s,x\n0,000,1,5\n0,004,1,6\n", ":2: 4 cells in a table of 2"),
        (CLEAN.replace("79", '"1,234"'), ":5: in '1,234'"),
        (CLEAN.replace("0.012", "0.002"), ":5: the time goes back"),
        (CLEAN.replace("0.012", "0.0x2"), ":5: '0.0x2' is not a time"),
        (CLEAN.replace("0.000", "ca. 0"), ":2: 'ca. 0' is not a time"),
        (CLEAN + "1e9,1,1\n", ":7: .* above the limit"),
        ("time,x\n0,1\n4,2\n8,3\n", "state no unit"),
        ("time,x\nearly,1\nlate,2\n", "not numbers"),
        (gzip.compress(CLEAN.encode())[:-8] + bytes(8), "damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_bad_or_ambiguous_file_is_refused_with_its_cause(content, message, save, load):
    with pytest.raises(InputError, match=message) as refusal:
        load(save(content))
    assert "table.csv:" in refusal.value.cause and refusal.value.remedy


def test_a_truncated_gzip_gives_its_whole_rows(save, load):
    text = "time_s,x\n" + "".join(f"{row / 100},{row}\n" for row in range(20_000))
    packed = gzip.compress(text.encode())
    values, reader = load(save(packed[: len(packed) // 2]))
    assert len(values) > 8000
    assert_array_equal(values[:, 0], np.arange(len(values)))
    assert any("cut short" in note for note in reader.notes)


@pytest.mark.parametrize("size", [8, 9, 13, 64])
def test_chunks_may_end_anywhere(size, save, monkeypatch):
    monkeypatch.setattr(text_file, "_CHUNK_BYTES", size)
    monkeypatch.setattr("flowcore.formats.tables.table._HEAD_BYTES", 40)
    text = "time_s,note\r\n0,a\r\n1,b\r\n2,c\r\n3,d\r\n4,e\r\n5,f\r\n6,g\r\n7,h\r\n8,i\r\n"
    text += "".join(f'{row},"é\r\n""{row}"""\r\n' for row in range(9, 30))
    with open_events(save(text.encode("utf-16"))) as reader:
        notes = [event["note"] for piece in reader for event in piece]
    assert notes == [*"abcdefghi", *(f'é\n"{row}"' for row in range(9, 30))]


@given(st.lists(st.from_regex(r"[-+]?[0-9]{1,21}(\.[0-9]{0,25})?([eE][-+]?[0-9]{1,3})?", fullmatch=True), min_size=1))
def test_numbers_are_rounded_as_python_rounds_them(save, load, numbers):
    values, _ = load(save("x\n" + "\n".join(numbers)), rate=1)
    assert values.tobytes() == np.array([float(number) for number in numbers]).tobytes()


def test_long_numbers_are_rounded_as_python_rounds_them(save, load):
    random = np.random.default_rng(0)
    pairs = zip(random.integers(2**53, 10**19, 50_000, np.uint64), random.integers(-345, 300, 50_000), strict=True)
    numbers = [f"{digits}e{power}" for digits, power in pairs] + ["9007199254740993", "4503599627370497.5"]
    # Halfway between two doubles, and one digit to each side.
    numbers += [f"{whole}.{tail}" for whole in range(2**52, 2**52 + 99) for tail in (5, 499, 501)]
    numbers += ["1.7976931348623158e308", "1.7976931348623159e308", "2.2250738585072011e-308", "0.99999999999999999"]
    assert_array_equal(load(save("x\n" + "\n".join(numbers)), rate=1)[0][:, 0], list(map(float, numbers)))


@settings(max_examples=300)
@given(
    st.sampled_from(["", HEADER, CLEAN]),
    st.lists(
        st.sampled_from([*'019,,;. \t\n\n\r"#-ex(', "time", "1e999", "1e-320", "NA", "true", "0.02,", *CLOCK_PARTS])
    ),
    st.sampled_from([None, 250.0]),
)
def test_any_text_is_read_or_refused(save, start, tokens, rate):
    path = save(start + "".join(tokens))
    with suppress(InputError), open_signal(path, rate=rate) as reader:
        list(reader)
    with suppress(InputError), open_events(path) as events:
        list(events)


def test_memory_does_not_grow_with_the_file(save, monkeypatch):
    def submit_and_wait(pool, *job, submit=ThreadPoolExecutor.submit):
        (future := submit(pool, *job)).result()
        return future

    # The parsing threads then always run as far ahead as they may.
    monkeypatch.setattr(ThreadPoolExecutor, "submit", submit_and_wait)
    peaks = []
    for rows in (400_000, 1_600_000):
        path = save("a,b\n" + "1.512345678901,2.123456789012\n" * rows)
        tracemalloc.start()
        with open_signal(path, rate=1) as reader:
            assert sum(map(len, reader)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("piezo/probe_85.csv.gz", 1000),
        ("formats/text/bidmc_07_Signals.csv", 125),
        ("cuff/a_ads1115_01_p01.csv.gz", 240),
    ],
)
def test_real_tables_equal_pandas(name, rate, data, load):
    values, reader = load(data / name)
    assert reader.spec.rate == rate
    assert_array_equal(values, pd.read_csv(data / name).to_numpy()[:, 1:])
