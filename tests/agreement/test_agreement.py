import json
from pathlib import Path

import numpy as np
import pytest

from flowcore.agreement import agreement, size_warnings
from flowcore.agreement.bland_altman import Comparison, bland_altman_figure


def results(folder="out/agreement"):
    return json.loads(Path(folder, "agreement.json").read_text(encoding="utf-8"))["results"]


def of_errors(errors):
    return agreement(123.3 + np.array(errors, float), np.full(len(errors), 123.3))


def test_garcias_table_gives_the_recomputed_figures_and_is_too_small(cli, data):
    printed = cli("agreement", data / "cuff" / "garcia_table1.csv").stdout
    for figure in ("+0.56 ± 4.19", "76/100/100", "+1.24 ± 7.75", "52/80/92", "Too few subjects", "25 subjects"):
        assert figure in printed
    assert [(each["bhs_grade"], each["iso_criterion_1"]) for each in results().values()] == [("A", True), ("B", True)]
    assert Path("out/agreement/bland_altman.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("counts", "grade"),
    [
        ((60, 25, 10, 5), "A"),
        ((59, 26, 10, 5), "B"),
        ((60, 25, 9, 6), "B"),
        ((40, 25, 20, 15), "C"),
        ((90, 0, 0, 16), "D"),
    ],
)
def test_bhs_grades_need_all_three_shares(counts, grade):
    assert of_errors(np.repeat([5, -10, 15, 16], counts)).bhs_grade == grade


@pytest.mark.parametrize(("size", "grade"), [(5, "A"), (5.1, "B"), (6.1, "C"), (7.1, "D")])
def test_ieee_grades_follow_the_mean_absolute_error(size, grade):
    assert of_errors([size, -size]).ieee_grade == grade


@pytest.mark.parametrize(("errors", "met"), [([-3, 5, 13], True), ([-5.1, -5.1], False), ([-8.1, 0, 8.1], False)])
def test_iso_criterion_1_limits_the_mean_and_the_sd(errors, met):
    assert of_errors(errors).iso_criterion_1 == met


def test_each_standards_size_is_held_against_subjects_and_pairs():
    assert size_warnings(85, 255) == []
    assert "ISO" in size_warnings(85, 254)[0] and "BHS" not in size_warnings(85, 254)[0]
    assert "IEEE 1708" in size_warnings(10, 1000)[0]
    assert "not known" in size_warnings(None, 1000)[0]


def test_the_plot_shows_differences_against_means_with_the_limits():
    device, reference = np.array([110.0, 124, 138]), np.array([110.0, 120, 130])
    [axes] = bland_altman_figure([Comparison("$x", device, reference, agreement(device, reference))]).axes
    assert axes.lines[0].get_xydata().tolist() == [[110, 0], [122, 4], [134, 8]]
    assert [line.get_ydata()[0] for line in axes.lines[2:]] == pytest.approx([4 - 7.84, 4, 4 + 7.84])


def test_a_spreadsheets_table_with_kilopascals_holes_and_a_mean_row(cli):
    rows = ["Patient ID;Ref SYS (kPa);SYS", "anna;16,0;122", "Anna;16,0;118", "bo;16,0;123", "cy;;130", "Mean;16,0;123"]
    Path("t.csv").write_text("\r\n".join(rows), encoding="utf-16")
    printed = cli("agreement", "t.csv").stdout
    systolic = results()["systolic"]
    assert (systolic["pairs"], systolic["subjects"]) == (3, 2)
    assert systolic["mean_error_mmHg"] == pytest.approx(121 - 120.01, abs=0.001)
    assert all(words in printed for words in ("lack one of the two", "left out as summaries", "taken as mmHg"))


def test_columns_that_could_be_either_must_be_named_and_results_are_kept(cli):
    Path("t.csv").write_text("omron_sbp,ours_sbp\n120,122\n130,134\n")
    result = cli("agreement", "t.csv")
    assert result.exit_code == 2 and "--pair" in result.stderr and "omron_sbp, ours_sbp" in result.stderr
    arguments = ["agreement", "t.csv", "--pair", "ours_sbp,omron_sbp", "--out", "here"]
    assert "No column names the subject" in cli(*arguments).stdout
    assert results("here")["ours_sbp"]["mean_error_mmHg"] == 3
    assert cli(*arguments).exit_code == 2 and cli(*arguments, "--overwrite").exit_code == 0
