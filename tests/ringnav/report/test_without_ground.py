"""Messages with clocks through a long loss of the ground, from the summary to the picture."""

import json
import re

import numpy as np
import pytest

import ringnav
from navcore import gst, progress
from ringnav.commands.stages import showing_stages
from ringnav.report.folders import report_on
from ringnav.results.terminal_text import length_text, percent_text
from tests.browser import chromium, hover_text, opened
from tests.live import entries, summary_of
from tests.reports import content, first_chart, headings, row, texts, tiles

SCENARIO = """
duration = "9h"
outages = [{ start = "5h" }]
constellation = { truth = "realistic", walker = { count = 12 } }
estimator = { method = "dynamic", clocks = "estimated", antenna = "nominal", earth = "auto" }
"""


@pytest.fixture(scope="module")
def run(cli, tmp_path_factory):
    base = tmp_path_factory.mktemp("lost")
    (base / "lost.toml").write_text(SCENARIO)
    result = cli("run", base / "lost.toml", "--nodes", 1, "--out", base / "out")
    assert result.returncode == 0, result.stderr
    return base / "out", result.stdout


def test_the_run_lies_between_the_eop_error_and_having_no_ranges(run):
    folder, text = run
    summary = summary_of(folder)
    lost, (outage,) = summary["without_ground"], summary["outages"]
    assert abs(gst.instant(lost["lost"]) - gst.instant(outage["start"])) <= gst.MINUTE
    assert lost["sisre_m"] == pytest.approx(outage["during"]["sisre_m"], rel=0.01)
    coasting_m = lost["no_ranges"]["sisre_orb_m"]
    assert (
        0
        < lost["floor_sisre_orb_m"]
        < lost["sisre_orb_m"]
        < coasting_m
        < summary["ageing_upload"]["sisre_orb_m"] / 10
    )
    assert "with no ranges" in text and "(EOP)" in text and "Time offset" in text


def test_the_report_shows_the_clocks_and_the_baseline_and_writes_them_again(run, tmp_path):
    report, summary = run[0] / "report.html", summary_of(run[0])
    assert "Orbit and clock together" in headings(report)
    shown = [tiles(report)[name] for name in ("SiSRE", "clock", "time offset", "position")]
    assert shown == [
        length_text(summary[f"{key}_m"]) for key in ("sisre", "clock", "time_offset", "position")
    ]
    coasting_m = summary["without_ground"]["no_ranges"]["sisre_orb_m"]
    assert row(report, "with no ranges")[2] == length_text(coasting_m)
    hours, drawn_m = first_chart(report)["with no ranges"]
    assert np.isnan(drawn_m[hours < 4.9]).all()
    assert np.mean(drawn_m[hours >= 5] ** 2) ** 0.5 == pytest.approx(coasting_m, rel=0.02)
    report_on([run[0]], tmp_path / "again.html", tmp_path / "errors.png")
    assert content(tmp_path / "again.html") == content(report)


def test_with_twelve_satellites_the_verdict_says_how_seldom_there_is_a_fix_and_the_maps_say_where(run):
    report, summary = run[0] / "report.html", summary_of(run[0])
    share = percent_text(summary["fix_availability"])
    assert summary["availability"] > 0.99 and 0.3 < summary["fix_availability"] < 0.8
    assert f"had a fix at {share} of places and times" in texts(report, '<p class="lead">(.*?)</p>')[0]
    assert tiles(report)["fix availability"] == share and f"fix availability of {share}" in run[1]
    assert tiles(report)["vertical error, 95 %"] == length_text(summary["vertical_95_m"])
    [site] = ringnav.score(run[0], site="45,15")["sites"]
    with chromium() as browser, opened(browser, report.as_uri(), offline=True) as page:
        page.wait_for_selector("body.drawn")
        charts = page.locator("section", has_text="The user on the ground").locator(".chart")
        cells = charts.first.evaluate("chart => chart.data[0]")
        weights = np.cos(np.radians(cells["y"]))
        assert np.average(np.mean(cells["z"], axis=1), weights=weights) == pytest.approx(
            100 * summary["fix_availability"], abs=4
        )
        place = 195 / 360, 45 / 180
        shown = re.fullmatch(r"latitude 45°, longitude 15°: ([\d.]+) %", hover_text(charts.first, *place))
        assert float(shown[1]) == pytest.approx(100 * site["fix_availability"], abs=3)
        shown = re.fullmatch(r".*: ([\d.]+) cm", hover_text(charts.last, *place))
        assert float(shown[1]) == pytest.approx(100 * site["vertical_95_m"], rel=0.25)
        assert charts.first.locator(".js-line").count() > 20
        assert page.errors == [] and page.requested == [report.as_uri()]


def test_score_of_the_folder_knows_its_antennas_and_agrees_with_the_summary(run):
    score, summary = ringnav.score(run[0]), summary_of(run[0])
    for key in ("sisre_m", "sisre_orb_m", "clock_m", "position_m", "worst_user_m", "within_3_sisa"):
        assert score[key] == pytest.approx(summary[key], rel=0.03)
    assert summary["sigma_time_m"] == entries(run[0], "status")[-1]["status"]["sigma_time_m"]
    assert json.dumps(score, allow_nan=False)


def test_only_a_long_stage_tells_of_its_progress(capsys):
    with showing_stages():
        for days in (2, 30):
            assert list(progress.counted("Scoring", days, gst.DAY)) == list(range(days))
    assert capsys.readouterr().err.splitlines()[0] == "Scoring: day 1 of 30"
