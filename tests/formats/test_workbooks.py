import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from flowcore.core.errors import InputError
from flowcore.formats import open_events, open_signal

NAN = np.nan
START = datetime(2024, 2, 1, 23, 59, 59, 992_000)
TRUTH = [[80.5, -1], [0.1 + 0.7, NAN], [NAN, 1e-20], [79, 4], [78, 5]]


def rows(time=lambda step: step / 250):
    cells = [[time(step), *(None if value != value else value for value in row)] for step, row in enumerate(TRUTH)]
    return [["time_s", "abp (mmHg)", "ecg\n[µV]"], *cells]


@pytest.fixture
def book(tmp_path):
    def write(**sheets):
        workbook = openpyxl.Workbook()
        for name, cells in sheets.items():
            sheet = workbook.create_sheet(name)
            for row in cells:
                sheet.append(row)
        workbook.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in member for member in members.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member.replace(old, new))
    return path


SHEETS = {
    "plain": rows(),
    "titled and indented": [[], [], [None, "Bed 4"], [], *([None, *row] for row in rows())],
    "numbers as text": [[cell if cell is None else str(cell) for cell in row] for row in rows()],
    "dates": rows(lambda step: START + timedelta(milliseconds=4 * step)),
    "times of day": rows(lambda step: (START + timedelta(milliseconds=4 * step)).time()),
    "durations": rows(lambda step: timedelta(hours=30, milliseconds=4 * step)),
}


@pytest.mark.parametrize("form", SHEETS)
def test_a_sheet_gives_the_clean_result(form, book, load):
    values, reader = load(book(data=SHEETS[form]))
    assert_array_equal(values, TRUTH)
    assert (reader.spec.rate, reader.spec.names, reader.spec.units) == (250, ("abp", "ecg"), ("mmHg", "µV"))
    assert (reader.format, reader.started) == ("workbook", START if form == "dates" else None)


def test_among_several_tables_the_sheet_is_asked_for(book):
    path = book(about=[["Notes"]], waves=rows(), cuff=[[], ["time_s", "ok", "id"], [30, True, "a"], [20, False, 7]])
    with pytest.raises(InputError, match=r"--part: 3 \(waves\), 4 \(cuff\)"):
        open_signal(path)
    with pytest.raises(InputError, match="did you mean 'waves'"):
        open_signal(path, part="wave")
    with open_signal(path, part="3") as reader:
        assert reader.spec.rate == 250
    with pytest.raises(InputError, match=r"book\.xlsx:4: the time goes back"):
        open_events(path, part="Cuff")


def test_formulas_give_their_saved_results(book, load):
    path = book(data=[["time_s", "x"], [0, 1], [0.5, "=B2*3"], [1, 5]])
    values, reader = load(path)
    assert np.isnan(values[1, 0]) and "without their results" in reader.notes[0]
    assert load(edited(path, b"</f><v />", b"</f><v>3</v>"))[0][:, 0].tolist() == [1, 3, 5]


@pytest.mark.parametrize("corner", [b"XFD1048576", b"CA1048576"])
def test_a_small_file_that_claims_a_vast_sheet_is_refused(corner, book):
    with pytest.raises(InputError, match=r"needs more than|limit exceeded"):
        open_signal(edited(book(data=rows()), b"C6", corner))


def test_a_workbook_that_unpacks_too_far_is_refused(book, monkeypatch):
    monkeypatch.setattr("flowcore.formats.tables.workbook.MOST_UNPACKED", 1 << 20)
    with pytest.raises(InputError, match="unpacks to 2 MiB"):
        open_signal(edited(book(data=rows()), b"<sheetData>", b"<sheetData>" + b" " * (1 << 20)))


def test_other_archives_and_damaged_workbooks_are_refused(book, save):
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        open_signal(save(book(data=rows()).read_bytes()[:999]))
    with zipfile.ZipFile(path := save(""), "w") as archive:
        archive.writestr("BVP.csv", "1\n")
    with pytest.raises(InputError, match="zip archive, not a workbook"):
        open_signal(path)
