"""The live page in a real browser."""

import os
import re
import signal
import subprocess
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from ground_relay.collecting.state import Node, Score
from navcore import gst
from navcore.message.status import Event, Status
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
from tests.live import RINGNAV, entries, live, summary_of
from tests.web_server import relay_state, served


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def run(browser, tmp_path_factory):
    with live(tmp_path_factory.mktemp("run"), "run", "--hours", 48, "--speed", 200, "--nodes", 2) as run:
        run.reach(1)
        yield run


def test_the_page_follows_a_run_and_its_switches_stop_the_ground_ranges(browser, run):
    address = run.endpoints["web"] + "/"
    with opened(browser, address) as page:
        expect(page.locator("#satellites tbody tr")).to_have_count(24)
        expect(page.locator("#globe .satellite")).to_have_count(24)
        expect(page.locator("#globe .ring")).to_have_count(24)
        expect(page.locator("#globe .ground")).to_have_count(4)
        expect(page.locator("#healthy")).to_have_text("24 of 24")
        expect(page.locator("#satellites tbody tr").nth(4).locator("td")).to_contain_text(
            ["E05", "healthy", "alive", re.compile(r"\d c?m")]
        )
        expect(page.locator("#scores .legendtext")).to_have_text(["ringnav", "last upload, ageing"])

        page.get_by_role("switch", name="PAPEETE").uncheck()
        expect(page.locator("#ground-ranges")).to_have_text("3")
        assert run.health()["stations_off"] == ["PAPEETE"]
        for name in ("TROMSO", "NEMEA", "TENERIFE"):
            page.get_by_role("switch", name=name).uncheck()
        expect(page.locator("#ground-ranges")).to_have_text("0")
        expect(page.locator("#globe .ground")).to_have_count(0)
        expect(page.locator("#events")).to_contain_text("PAPEETE is switched off")
        expect(page.locator("#scores .shapelayer path").first).to_be_attached()
        last = entries(run.folder, "epoch")[-1]
        assert len(last["receiver"]) == 24 and max(last["receiver"] + last["transmitter"]) < 24

        page.get_by_role("button", name="All on").click()
        expect(page.locator("#ground-ranges")).to_have_text("4")
        expect(page.get_by_role("switch", name="NEMEA")).to_be_checked()
        assert page.errors == []
        assert all(url.startswith(address) for url in page.requested)


def test_the_page_says_when_the_relay_is_away_and_goes_on_after_its_restart(browser, run):
    with opened(browser, run.endpoints["web"]) as page:
        expect(page.locator("#connection")).to_contain_text("Live")
        page.context.set_offline(True)
        expect(page.locator("#connection")).to_contain_text("No answer")
        page.context.set_offline(False)
        os.kill(run.pid("relay"), signal.SIGKILL)
        expect(page.locator("#events")).to_contain_text("goes on from its log")
        expect(page.locator("#connection")).to_contain_text("Live")


def test_ctrl_c_is_no_error_and_the_summary_counts_the_epochs_and_the_spans_of_stations_away(browser, run):
    """It ends the run that the tests above share."""
    before_ns = gst.instant(run.health()["time"])
    names = ["TROMSO", "NEMEA", "TENERIFE", "PAPEETE"]
    with opened(browser, run.endpoints["web"]) as page:
        for left, name in zip((3, 2, 1, 0, 1, 2, 3, 4), 2 * names, strict=True):
            page.get_by_role("switch", name=name).click()
            expect(page.locator("#ground-ranges")).to_have_text(str(left))
        run.process.send_signal(signal.SIGINT)
        expect(page.locator("#connection")).to_have_text("The run was stopped")
        run.finish()
    summary, report = summary_of(run.folder), (run.folder / "report.html").read_text()
    labels = [outage["label"] for outage in summary["outages"] if gst.instant(outage["start"]) > before_ns]
    away = [names[:1], names[:2], names[:3], ["all stations"], names[1:], names[2:], names[3:]]
    assert labels == [f"{', '.join(stations)} (live)" for stations in away]
    assert report.count("<h3>Outage of") == len(summary["outages"])
    assert (summary["epochs"], summary["complete"]) == (len(entries(run.folder, "epoch")), False)


def test_the_page_shows_the_clocks_and_then_that_the_run_has_ended(browser, tmp_path):
    """With no end to its input, the run waits for the browser however slow that is."""
    assert (
        subprocess.run([*RINGNAV, "simulate", "navigate", "--hours", "0.2", "--out", tmp_path]).returncode
        == 0
    )
    given = (
        "--initial",
        tmp_path / "initial.rnx",
        "--stations",
        tmp_path / "stations.csv",
        "--clocks",
        "estimated",
    )
    with live(tmp_path / "out", "run", "--ranges", "-", *given, "--nodes", 1, stdin=subprocess.PIPE) as run:
        run.process.stdin.write((tmp_path / "ranges.csv").read_text())
        run.process.stdin.flush()
        run.reach(11)
        with opened(browser, run.endpoints["web"]) as page:
            expect(page.locator("#sigma-time")).to_have_text(re.compile(r"\d [cmk]?m"))
            expect(page.locator("#progress")).to_be_hidden()
            assert run.finish().returncode == 0
            expect(page.locator("#connection")).to_have_text("The run has ended")
            with page.expect_event("requestfailed", lambda request: request.url.endswith("page-view")):
                pass
            expect(page.locator("#connection")).to_have_text("The run has ended")
            assert page.locator("#connection.bad, .stale").count() == 0
            expect(page.locator("#notice")).to_contain_text(
                f"The results are in {run.folder}. Open report.html"
            )


class _OtherSite(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()

    def log_message(self, *arguments):
        pass


def test_another_site_cannot_work_the_switches_or_read_the_view(browser):
    attempts = """async (relay) => {
        const post = { method: "POST", body: '{"action": "start"}' };
        const json = { headers: { "Content-Type": "application/json" } };
        const tries = [post, { ...post, ...json }, { ...post, ...json, mode: "no-cors" }];
        const answers = [...tries.map((init) => fetch(`${relay}/outage`, init)), fetch(`${relay}/page-view`)];
        return (await Promise.allSettled(answers)).map((answer) => answer.status);
    }"""
    with served(relay_state()) as relay, ThreadingHTTPServer(("127.0.0.1", 0), _OtherSite) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        with opened(browser, f"http://127.0.0.1:{other.server_port}/") as page:
            assert page.evaluate(attempts, relay.url) == 4 * ["rejected"]
            assert relay.commands == []
            page.goto(relay.url + "/health")
            assert page.evaluate(attempts, relay.url) == 4 * ["fulfilled"]
            assert relay.commands == [("start", [])]
        other.shutdown()


def test_names_stay_text_and_a_token_opens_the_switches_on_a_dark_phone(browser, monkeypatch):
    monkeypatch.setenv("RINGNAV_WEB_TOKEN", "sesame")
    state = relay_state(station=HOSTILE, scores=3)
    state.about["scenario"] = {"name": HOSTILE}
    state.events.append(Event(state.time_ns, HOSTILE, HOSTILE, HOSTILE))
    phone = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}
    with served(state) as relay, opened(browser, relay.url, **phone) as page:
        for part in ("#about", "#stations", "#events"):
            expect(page.locator(part)).to_contain_text(HOSTILE)
        expect(page.locator("#scores .legendtext").first).to_be_visible()
        assert not took_markup(page) and fits_its_window(page) and page.errors == []

        page.get_by_role("switch").click()
        expect(page.get_by_role("alert")).to_contain_text("token")
        expect(page.get_by_role("switch")).to_be_checked()
        page.get_by_label("Token").fill("sesame")
        page.get_by_role("switch").click()
        expect(page.locator("#stations")).to_contain_text("off from the next epoch")
        assert relay.commands == [("start", [HOSTILE])]


def test_the_page_opens_calmly_explains_its_terms_and_shows_injected_faults(browser):
    state = relay_state(scores=1)
    state.feed_connected, now_ns = True, state.time_ns
    state.latest = {e.satellite: replace(e, health=3) for e in state.run.header.initial}
    state.about["faults"] = [
        {"label": "dropout E12", "start_ns": now_ns, "end_ns": now_ns + gst.HOUR},
        {"label": "manoeuvre E05", "start_ns": now_ns + gst.HOUR, "end_ns": now_ns + gst.HOUR},
    ]
    state.nodes["E01"] = Node(list(state.latest), connected=True)
    state.events.extend(
        Event(now_ns, kind, "E01", f"E01 is {kind}") for kind in ("lost", "back", "lost", "back")
    )
    with served(state) as relay, opened(browser, relay.url) as page:
        expect(page.locator("#notice")).to_contain_text("Starting up: 24 of 24")
        assert page.locator("#satellites .bad, #globe .bad, #healthy.warn").count() == 0
        assert {"SiSRE", "SISA", "IODnav"} <= set(page.locator("#terms dt").all_inner_texts())
        expect(page.locator("#faults")).to_contain_text("dropout E12")
        expect(page.locator("#scores .legendtext").last).to_have_text("injected fault")
        expect(page.locator("#events li")).to_contain_text(["dropout E12", "back", "lost", "back", "lost"])
        assert "manoeuvre" not in page.locator("main").inner_text()

        state.been_healthy.add("E01")
        expect(page.locator("#satellites tbody tr").first.locator(".bad")).to_have_text("unhealthy")
        assert page.errors == []


def test_the_chart_and_the_table_are_legible_at_every_width_from_the_first_point_on(browser):
    state = relay_state(scores=1)
    state.scores[0] = state.scores[0]._replace(upload_m=None)
    state.run = replace(
        state.run,
        header=replace(state.run.header, settings=replace(state.run.header.settings, clocks="estimated")),
    )
    state.latest = {e.satellite: replace(e, health=3, iodnav=1023) for e in state.run.header.initial}
    state.been_healthy = set(state.latest)
    state.status = dict.fromkeys(state.latest, Status("", 0.01, 0.05, 1200, 1000, 0.0123, 10.8, 0.0, "", ()))
    with served(state) as relay, opened(browser, relay.url) as page:
        chart, ticks = page.locator("#scores"), page.locator("#scores g.ytick")
        expect(ticks.nth(1)).to_be_attached()
        assert overlaps(page, "#scores .ytick text") == []
        state.scores.append(
            Score(state.time_ns + gst.HOUR, 0.05, 2000.0, position_m=0.042, fix_availability=0.55)
        )
        expect(page.locator(".tile", has_text="position error")).to_have_text(
            re.compile("4.20 cm.*55 % have a fix")
        )
        expect(ticks.last).to_have_text("1 km")
        assert "5.00 cm" in hover_text(chart, 0.93) and "1.00 h" in hover_text(chart, 0.93)
        for width_px in WIDTHS_PX:
            resize(page, width_px)
            assert overlaps(page, ".modebar-btn", ".legend") == [] and fits_its_window(page)
            hidden_px = page.locator("#rows .scroll").evaluate("box => box.scrollWidth - box.clientWidth")
            assert hidden_px == 0 or width_px < 1000

        chart.evaluate("chart => Plotly.relayout(chart, { 'yaxis.range': [-1.31, -1.29] })")
        state.scores.append(Score(state.time_ns + 2 * gst.HOUR, 0.05, 3000.0))
        page.wait_for_function("() => document.getElementById('scores').data[0].x.length === 3")
        expect(ticks.filter(has_text=re.compile("^5 cm$"))).to_have_count(1)
        assert ticks.count() >= 3 and overlaps(page, "#scores .ytick text") == [] and page.errors == []


def test_a_switch_that_did_not_reach_the_relay_springs_back_and_its_error_goes_on_reconnecting(browser):
    state = relay_state()
    state.feed_connected = True
    with served(state) as relay, opened(browser, relay.url) as page:
        expect(page.get_by_role("switch")).to_be_checked()
        page.context.set_offline(True)
        expect(page.locator("#connection")).to_contain_text("No answer")
        page.get_by_role("switch").click()
        expect(page.get_by_role("alert")).to_contain_text("did not reach the relay")
        expect(page.get_by_role("switch")).to_be_checked()
        page.context.set_offline(False)
        expect(page.locator("#connection")).to_contain_text("Live")
        assert page.locator("#refusal").inner_text() == "" and relay.commands == []
