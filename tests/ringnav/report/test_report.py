"""report.html, as `run`, `estimate`, `replay` and `report` write it."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import ringnav
from navcore import gst
from navcore.errors import RingnavError
from ringnav.offline.simulation_files import write_simulation
from ringnav.report.folders import report_on
from ringnav.results.terminal_text import length_text, percent_text
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from tests.browser import (
    HOSTILE,
    WIDTHS_PX,
    chromium,
    expect,
    fits_its_window,
    hover_text,
    opened,
    overlaps,
    resize,
    took_markup,
)
from tests.live import assert_one_line, entries, messages_in, summary_of
from tests.reports import content, first_chart, headings, row, texts, tiles

STATION, FOLDER = "<SCRIPT>&LT;", "<img src=x onerror=window.hacked=1>"
# The filter turns unhealthy within the outage, and recovers after it.
SCENARIO = f"""
name = '{HOSTILE}'
seed = 7
duration = "3h"
stations = ["TROMSO", "TENERIFE", "PAPEETE", {{ name = "{STATION}", lat_deg = 37.85, lon_deg = 22.62 }}]
outages = [
  {{ start = "30m", length = "100m" }},
  {{ start = "160m", length = "10m", stations = ["{STATION}"] }},
]
faults = [{{ kind = "wrong-ranges", start = "10m", length = "10m" }}]
"""
WITH_TRUTH = [
    "Error over time",
    "Error by satellite",
    "Radial, along-track and cross-track",
    "Error against SISA",
    "Error against the age of a message",
]
ALWAYS = ["Integrity", "Residuals", "Health and stated accuracy", "Estimated biases", "Outages and faults"]
PHONE = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}


@pytest.fixture(scope="module")
def run(cli, tmp_path_factory):
    base = tmp_path_factory.mktemp("report")
    (base / "names.toml").write_text(SCENARIO)
    result = cli("run", base / "names.toml", "--nodes", 1, "--out", base / FOLDER)
    assert result.returncode == 0, result.stderr
    return base / FOLDER


@pytest.fixture(scope="module")
def without_truth(tmp_path_factory):
    base, scenario = tmp_path_factory.mktemp("own"), load_scenario(hours=0.5)
    write_simulation(scenario, build_simulator(scenario), "csv", base, False)
    files = (base / name for name in ("ranges.csv", "initial.rnx", "stations.csv"))
    return ringnav.estimate(*files, biases="terminal", out=base / "own").folder


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def assert_draws_alone(page, path):
    page.wait_for_selector("body.drawn")
    assert page.locator("figure").count() == page.locator("figure:has(.main-svg .trace, .hm)").count() > 0
    assert page.errors == [] and page.requested == [path.as_uri()]
    assert fits_its_window(page) and not took_markup(page)


def test_the_report_draws_on_a_phone_with_no_network_and_names_stay_text(browser, run, tmp_path):
    alone = Path(shutil.copy(run / "report.html", tmp_path))
    with opened(browser, alone.as_uri(), offline=True, **PHONE) as page:
        assert_draws_alone(page, alone)
        assert page.locator("h1").inner_text() == page.title() == f"ringnav run: {FOLDER}"
        assert f"Outage of {STATION} for 10 min" in page.locator(".findings").inner_text()
        assert HOSTILE in page.locator("section").last.inner_text()
        [owner] = (bias["owner"] for bias in summary_of(run)["biases"] if STATION in bias["owner"])
        biases = page.locator("section", has_text="Estimated biases").locator(".chart")
        biases.evaluate("chart => Plotly.relayout(chart, { 'xaxis.dtick': 1 })")
        assert owner in biases.locator(".xtick").all_text_contents()


def test_toolbars_cover_nothing_and_axes_and_hovers_give_each_length_one_unit(browser, run):
    length = r"[\d.]+ (mm|cm|m|km)"
    with opened(browser, (run / "report.html").as_uri()) as page:
        page.wait_for_selector("body.drawn")
        for width_px in WIDTHS_PX:
            resize(page, width_px)
            assert overlaps(page, ".modebar-btn", ".legend, .colorbar, .nsewdrag") == []
        assert overlaps(page, ".ytick text") == []

        errors, heat_map = (page.locator(".chart").nth(k) for k in (0, 1))
        assert re.match(rf"[\d.]+ h \| all satellites : {length} \|", hover_text(errors, 0.95))
        assert re.fullmatch(rf"E\d\d at [\d.]+ h: {length}", hover_text(heat_map, 0.95))
        powers = heat_map.evaluate(
            "chart => [chart.data[0].zmax, Math.max(...chart.data[0].z.flat().map((z) => z ?? -9))]"
        )
        assert powers[0] >= powers[1] - 0.01
        dots = page.locator("figure", has_text="Each message").locator(".chart")
        dots.evaluate("chart => Plotly.Fx.hover(chart, [{ curveNumber: 0, pointNumber: 0 }])")
        expect(dots.locator(".hovertext")).to_have_text(re.compile(rf"^E\d\d: {length}, SISA {length}$"))

        errors.scroll_into_view_if_needed()
        box, before = (
            errors.locator(".nsewdrag").bounding_box(),
            errors.locator("g.ytick").all_text_contents(),
        )
        page.mouse.move(box["x"] + 50, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 300, box["y"] + 125, steps=2)
        page.mouse.up()
        expect(errors.locator("g.ytick")).not_to_have_text(before)
        expect(errors.locator("g.ytick").nth(2)).to_have_text(re.compile(length))
        assert overlaps(page, ".ytick text") == [] and page.errors == []


def test_the_verdict_comes_first_and_its_figures_are_the_summarys(run):
    report, summary = run / "report.html", summary_of(run)
    assert headings(report) == ["Verdict", *WITH_TRUTH, *ALWAYS, "To repeat this run"]
    assert tiles(report) == {
        f"misleading, of {summary['integrity']['healthy_messages']} healthy messages": str(
            summary["misleading"]
        ),
        "worst healthy error": length_text(summary["worst_m"]),
        "worst error over SISA": f"{summary['worst_ratio']:.1f}",
        "alerts": str(summary["integrity"]["alerts"]),
        "findings": str(len(summary["integrity"]["findings"])),
        "SiSRE_orb": length_text(summary["sisre_orb_m"]),
        "availability": percent_text(summary["availability"]),
        "worst user, RMS": length_text(summary["worst_user_m"]),
        "median SISA": length_text(summary["median_sisa_m"]),
        "within 3 SISA": percent_text(summary["within_3_sisa"]),
    }
    for label, figures in {
        "ekf": summary,
        "last upload, ageing": summary["ageing_upload"],
        "E05": summary["by_satellite"]["E05"],
        "during": summary["outages"][0]["during"],
    }.items():
        total, *components = (
            length_text(figures[f"{k}_m"]) for k in ("sisre_orb", "radial", "along", "cross")
        )
        assert row(report, label) == [total, percent_text(figures["availability"]), *components]
    findings = texts(report, '<li><b class="(?:bad|warn)">.</b>(.*?)</li>')
    sent = [entry["ephemeris"] for entry in entries(run, "ephemeris")]
    scored = [
        message["health"] for message in sent if message["transmit_ns"] >= gst.instant(summary["scored_from"])
    ]
    assert 0 < np.count_nonzero(scored) < summary["unhealthy_messages"]
    assert findings[0].startswith(f"{np.count_nonzero(scored)} of {len(scored)} messages in the scored span")
    assert findings[0].endswith(f"{next(iter(summary['scored_unhealthy_reasons']))}.")
    assert findings[1].startswith(f"Ranges rejected: {summary['rejected_ranges']},")


def test_the_plotted_errors_come_to_the_summarys_and_unhealthy_messages_fill_the_gap(run):
    curves, summary = first_chart(run / "report.html"), summary_of(run)
    hours, upload_m = curves["last upload, ageing"]
    pooled_m = np.mean(upload_m[hours >= 1.5] ** 2) ** 0.5
    assert pooled_m == pytest.approx(summary["ageing_upload"]["sisre_orb_m"], rel=0.01)
    own_m, flagged_m = curves["all satellites"][1], curves["sent as unhealthy"][1]
    pooled_m = np.mean(own_m[(hours > 2.66) & (hours < 2.8)] ** 2) ** 0.5
    assert pooled_m == pytest.approx(summary["outages"][1]["during"]["sisre_orb_m"], rel=0.01)
    gap = np.isnan(own_m) & (hours > 0.5)
    assert gap.any() and np.isfinite(flagged_m[gap]).all() and np.isnan(flagged_m[hours < 1]).all()


def test_report_writes_the_same_page_again(cli, run, without_truth, tmp_path):
    result = cli("report", run, "--out", tmp_path / "again.html")
    assert (result.returncode, result.stderr) == (0, "")
    assert content(tmp_path / "again.html") == content(run / "report.html")
    report_on([without_truth / "summary.json"], tmp_path / "again.html", None)
    assert content(tmp_path / "again.html") == content(without_truth / "report.html")


@pytest.mark.parametrize("kind", ["run", "without_truth"])
def test_the_command_and_scenario_that_it_prints_repeat_the_run(cli, request, kind, tmp_path):
    folder = request.getfixturevalue(kind)
    [command] = texts(folder / "report.html", "<pre>(.*?)</pre>")
    for scenario in texts(folder / "report.html", '<pre id="scenario">(.*?)</pre>'):
        (tmp_path / "scenario.toml").write_text(scenario)
    result = cli(*shlex.split(command)[1:], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    [again] = tmp_path.rglob("ephemeris.rnx")
    assert messages_in(again.parent) == messages_in(folder)
    assert summary_of(again.parent).get("scenario") == summary_of(folder).get("scenario")


def test_without_truth_it_shows_what_needs_none(without_truth):
    report, summary = without_truth / "report.html", summary_of(without_truth)
    assert headings(report) == ["Verdict", *ALWAYS, "To repeat this run"]
    assert tiles(report)["residuals, RMS"] == length_text(summary["residual_rms_m"])
    assert "SiSRE_orb" not in content(report)


def test_a_replays_report_gives_its_verdict_and_a_log_alone_will_do(cli, run, tmp_path):
    assert cli("replay", run, "--to", "20m", "--nodes", 1, "--out", tmp_path).returncode == 0
    assert any("identical" in text for text in texts(tmp_path / "report.html", "<li>(.*?)</li>"))
    shown = tiles(tmp_path / "report.html")
    (tmp_path / "summary.json").unlink()
    (tmp_path / "report.html").unlink()
    assert tiles(*report_on([tmp_path], None, None)) == shown


def test_several_folders_give_a_comparison_and_a_picture(browser, run, without_truth, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report_on([run, without_truth], None, Path("errors.png"))
    report, label = tmp_path / "comparison.html", f"{FOLDER} (ekf)"
    assert row(report, label)[0] == length_text(summary_of(run)["sisre_orb_m"])
    assert row(report, "own (ekf)")[0] == "-"
    assert row(report, "estimated biases") == ["link", "terminal"]
    np.testing.assert_equal(first_chart(report)[label], first_chart(run / "report.html")["all satellites"])
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")
    with opened(browser, report.as_uri(), offline=True) as page:
        assert_draws_alone(page, report)
        assert page.locator(".legendtext").first.text_content() == label


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("run.mcap", lambda _: b"", "run.mcap"),
        ("summary.json", lambda data: data[:200], "summary.json line .*not JSON"),
        ("summary.json", lambda data: data.replace(b'"version": 1', b'"version": 9'), "version 9"),
        ("summary.json", lambda data: data.replace(b'"settings"', b'"other"'), "not as ringnav wrote it"),
    ],
)
def test_a_damaged_folder_is_refused_and_keeps_its_report(without_truth, tmp_path, name, damage, cause):
    folder = shutil.copytree(without_truth, tmp_path / "copy")
    (folder / name).write_bytes(damage((folder / name).read_bytes()))
    with pytest.raises(RingnavError, match=cause):
        report_on([folder], None, None)
    assert content(folder / "report.html") == content(without_truth / "report.html")


def test_a_bad_folder_or_output_gives_one_line_and_no_file_is_harmed(cli, without_truth, tmp_path):
    assert_one_line(cli("report", tmp_path / "absent"), "absent", "neither a run's folder nor a file")
    (own := tmp_path / "index.html").write_text("mine")
    for out, plot, cause in (
        (own, None, "would be overwritten"),
        (tmp_path, None, "ends in .html"),
        (None, tmp_path / "errors.gif", "must end in .png"),
        (None, tmp_path / "errors.png", "no folder has a truth.npz"),
    ):
        with pytest.raises(RingnavError, match=cause):
            report_on([without_truth], out, plot)
    assert list(tmp_path.iterdir()) == [own] and own.read_text() == "mine"
