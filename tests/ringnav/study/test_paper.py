import csv
import json
import re

import numpy as np
import pytest
from matplotlib.image import imread

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.products.sp3 import read_sp3
from ringnav.report import paper_tables
from ringnav.report.folders import report_on
from ringnav.study.arcs import cut_arcs
from ringnav.study.paper import study_paper, table_figures
from tests.simulated import REAL_DAY


def test_the_published_rows_are_those_of_the_paper(data):
    text = (data.parent / "paper.txt").read_text()
    printed = re.findall(r"^(\d) h\t(?:50\t1\t(None|\[1, 10\])\t)?([\d.\t]+)$", text, re.MULTILINE)
    errors = {"": "none", "None": "noise", "[1, 10]": "noise and bias"}
    assert [(row.arc_h, row.errors, row.rmse_cm) for row in paper_tables.ROWS] == [
        (int(hours), errors[bias], tuple(map(float, values.split()))) for hours, bias, values in printed
    ]


# The paper's third row prints 9.42 cm where its own columns give 9.75.
@pytest.mark.parametrize("row", paper_tables.ROWS[:2] + paper_tables.ROWS[3:])
def test_our_definition_gives_the_papers_sisre_from_its_own_columns(row):
    satellites_cm = np.outer([0.5, 1, 1.5], row.rmse_cm[:3])
    assert table_figures(satellites_cm) == pytest.approx(row.rmse_cm, abs=0.015)


def test_arcs_skip_the_years_between_files_and_keep_each_days_satellites(data):
    orbits = read_sp3([data / "orbits/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", data / REAL_DAY])
    arcs = cut_arcs(orbits, int(orbits.times_ns[0]), int(orbits.times_ns[-1]), 12 * gst.HOUR)
    assert [gst.isoformat(arc.times_ns[0])[:13] for arc in arcs] == [
        *("2020-06-25T00", "2022-10-07T00", "2022-10-07T12")
    ]
    assert ["E34" in arc.orbits.satellites for arc in arcs] == [False, True, True]


def test_real_orbits_give_no_row_above_twice_the_papers(data, tmp_path, monkeypatch):
    monkeypatch.setattr("ringnav.study.paper.draw_plots", lambda folder, result: None)
    result, _ = study_paper([data / REAL_DAY], 6, 0, tmp_path, force=False, workers=1)
    assert [row["arcs"] for row in result["tables"]] == [6, 3, 2] * 6
    assert max(row["ratio"] for row in result["tables"]) < 2
    curves = {
        name: dict(zip(c["minutes"], c["total_m"], strict=True)) for name, c in result["curves"].items()
    }
    assert max(curves["1a"].values()) < 1e-3
    for point in paper_tables.POINTS[:5]:
        assert point.low_m / 3 < curves[point.figure][point.minutes] < point.high_m * 3


def test_the_command_prints_and_writes_ours_beside_the_papers(cli, tmp_path):
    done = cli("study", "paper", "--hours", 3, "--workers", 1, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Arcs: 30 of 30" in done.stderr and "Warning" not in done.stderr
    assert "The rows of 2 and 3 h rest on one arc each" in done.stdout
    result = json.loads((tmp_path / "paper.json").read_text())
    assert (result["format"], result["version"]) == ("ringnav paper study", 1)
    rows = list(csv.DictReader((tmp_path / "tables.csv").read_text().splitlines()))
    assert len(rows) == 18
    for row, paper in zip(rows, paper_tables.ROWS, strict=True):
        assert row["failed_arcs"] == "0"
        assert re.search(rf"{float(row['sisre_orb_m']) * 100:.2f} +\({paper.rmse_cm[3]:.2f}\)", done.stdout)

    sisre_m = {(r["stations"], r["errors"], r["arc_h"]): float(r["sisre_orb_m"]) for r in rows}
    assert sisre_m["4", "none", "1"] < sisre_m["4", "none", "3"]
    assert 10 * sisre_m["4", "none", "1"] < sisre_m["4", "noise", "1"] < sisre_m["3", "noise", "1"]
    curves = list(csv.DictReader((tmp_path / "curves.csv").read_text().splitlines()))
    assert {row["figure"] for row in curves} == {number + panel for number in "1234" for panel in "ab"}
    for name in ("tables", "figure1", "figure2", "figure3", "figure4"):
        assert np.ptp(imread(tmp_path / f"{name}.png")[..., :3], axis=2).max() > 0.5

    report = (tmp_path / "report.html").read_text()
    assert report.count("<figure>") == 9
    for row, paper in zip(rows, paper_tables.ROWS, strict=True):
        assert f'{float(row["sisre_orb_m"]) * 100:.2f}<span class="soft"> ({paper.rmse_cm[3]:.2f})' in report
    [again] = report_on([tmp_path], tmp_path / "again.html", None)
    assert again.read_text() == report


def test_too_few_hours_and_an_earlier_result_are_refused(tmp_path):
    with pytest.raises(RingnavError, match="at least 3 h"):
        study_paper([], 2, 0, tmp_path, force=False, workers=1)
    (tmp_path / "paper.json").write_text("earlier")
    with pytest.raises(RingnavError, match=r"already holds paper\.json"):
        study_paper([], 3, 0, tmp_path, force=False, workers=1)
