import openpyxl

from flowcore.agreement.paired import read_pairs


def test_paired_readings_come_from_a_sheet(tmp_path):
    workbook = openpyxl.Workbook()
    for row in [["subject", "device_sbp", "reference_sbp"], [1, 120, 118.5], [2, 131, 135], ["Mean", 125, 126]]:
        workbook.active.append(row)
    workbook.save(tmp_path / "book.xlsx")
    (pairs,) = read_pairs(tmp_path / "book.xlsx", [], [])
    assert (pairs.device.tolist(), pairs.reference.tolist(), pairs.subjects) == ([120, 131], [118.5, 135], 2)
