"""The live page in a real browser."""

import os
import re
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from navcore import gst
from navcore.message.status import Event
from tests.browser import HOSTILE, chromium, expect, fits_its_window, opened, took_markup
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


def test_ctrl_c_is_no_error_and_the_summary_counts_the_epochs_and_each_stations_outage(browser, run):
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
    assert labels == [f"{name} (live)" for name in names]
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
