"""`ringnav report` of several runs: the ranking, what differs, and whose outage is shaded."""

import json
import re
import shutil
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from navcore import gst
from navcore.errors import RingnavError
from ringnav.report.finished_run import read_results
from ringnav.report.folders import report_on
from ringnav.report.picture import write_picture
from ringnav.report.several import write_comparison
from tests.reports import content, first_chart, texts

SCENARIO = """
duration = "1h"
constellation = { walker = { count = 12 } }
estimator = { clocks = "estimated", antenna = "nominal" }
"""


@pytest.fixture(scope="module")
def run(cli, tmp_path_factory):
    base = tmp_path_factory.mktemp("compared")
    (base / "clocks.toml").write_text(SCENARIO)
    result = cli("run", base / "clocks.toml", "--nodes", 1, "--out", base / "a")
    assert result.returncode == 0, result.stderr
    return read_results(base / "a")


@pytest.fixture
def beside(run, tmp_path):
    """Compares the run with one whose summary has these changes."""

    def compare(**changes):
        other = replace(run, folder=Path("b"), summary=run.summary | changes)
        write_comparison(tmp_path / "both.html", [run, other])
        return tmp_path / "both.html"

    return compare


def lead(report):
    return texts(report, '<p class="lead">(.*?)</p>')[0]


def differences(report):
    rows = re.findall("<tr><td>(.*?)</td></tr>", content(report).partition("What differs")[2])
    return {name: cells for name, *cells in (row.split("</td><td>") for row in rows)}


def later(time, seconds):
    return gst.isoformat(gst.instant(time) + seconds * gst.SECOND)


def test_runs_with_clocks_are_ranked_and_drawn_by_sisre(run, beside):
    summary = run.summary
    report = beside(sisre_orb_m=summary["sisre_orb_m"] / 2, sisre_m=6 * summary["sisre_m"])
    assert re.match(r"a \(ekf\) did best, with [\d.]+ c?m SiSRE,", lead(report))
    minutes, drawn_m = first_chart(report)["a (ekf)"]
    np.testing.assert_allclose(drawn_m, run.tally.scored.curves.over_time.rms("sisre"), rtol=1e-3)
    assert np.isfinite(drawn_m[minutes >= 30]).all()
    seldom = beside(sisre_m=summary["sisre_m"] / 2, fix_availability=summary["fix_availability"] / 2)
    assert lead(seldom).startswith("a (ekf) did best")
    assert lead(beside(sisre_m=1.01 * summary["sisre_m"])).startswith("a (ekf) and b (ekf) are tied")


def test_an_end_that_differs_by_one_epoch_is_like_for_like(run, beside):
    def ending(seconds):
        return beside(**{key: later(run.summary[key], seconds) for key in ("end", "scored_to")})

    assert "not like for like" not in content(report := ending(-30)) and differences(report) == {}
    assert "not like for like" in content(report := ending(-900))
    assert list(differences(report)) == ["length"]


def test_only_what_differed_and_happened_is_listed_and_a_shade_says_whose_it_is(run, beside, tmp_path):
    start, scenario = run.summary["start"], deepcopy(run.summary["scenario"])
    scenario["errors"] |= {"ground_sigma_m": 0.25, "delay_m": 3}
    scenario["faults"] = [{"kind": "manoeuvre", "start": "5h", "satellite": "E05"}]
    never = {
        "label": "manoeuvre E05",
        "start_ns": run.start_ns + 5 * gst.HOUR,
        "end_ns": run.start_ns + 5 * gst.HOUR,
    }
    outage = {"label": "NEMEA (live)", "start": later(start, 600), "end": later(start, 1800)}
    report = beside(scenario=scenario, faults=[never], outages=[outage])
    assert differences(report) == {
        "outages": ["none", "NEMEA (live): for 20 min from 10 min"],
        "ground range noise": ["0.05 m", "0.25 m"],
        "terminal delays": ["0 m", "3 m"],
    }
    [shape] = json.loads(texts(report, '<script type="application/json">(.*?)</script>')[0])["layout"][
        "shapes"
    ]
    assert (shape["name"], shape["x0"], shape["x1"]) == ("outage of NEMEA (live), in b (ekf)", 10, 30)
    write_picture(
        tmp_path / "both.svg",
        [run, replace(run, folder=Path("b"), summary=run.summary | {"outages": [outage]})],
    )
    assert f">{shape['name']}<" in (tmp_path / "both.svg").read_text()


def test_another_runs_report_is_replaced_only_by_force(run, tmp_path):
    other = shutil.copytree(run.folder, tmp_path / "other")
    before = (page := other / "report.html").read_bytes()
    for folders in ([run.folder], [other, run.folder]):
        with pytest.raises(RingnavError, match=r"is the report of other: .*--force"):
            report_on(folders, page, None)
    assert page.read_bytes() == before
    assert report_on([other], page, None) == report_on([run.folder], page, None, force=True) == [page]
    assert texts(page, "<h1>(.*?)</h1>") == ["ringnav run: a"]
