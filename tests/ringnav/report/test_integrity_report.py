"""Findings, alerts and misleading messages in the summary, its text, the report and the live page."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from navcore import gst
from navcore.measurement.header import RunHeader, Settings
from navcore.message.ephemeris import UNHEALTHY
from navcore.message.status import FINDING, Event, Message, Status
from navcore.wire.payloads import ephemeris_body, record_body
from ringnav.report.closing import complete
from ringnav.results.summary import Tally, build_summary
from ringnav.results.terminal_text import summary_text
from ringnav.scoring.alert_times import Injected
from tests.broadcasts import NOON
from tests.browser import HOSTILE, chromium, expect, opened, took_markup
from tests.reports import content, row, tiles
from tests.ringnav.scoring.test_integrity import JUMP, RIGHT, TRUTH, at
from tests.web_server import relay_state, served

HEADER = RunHeader(NOON, 30 * gst.SECOND, 120, tuple(RIGHT), (), Settings(clocks="estimated"))
STATUS = Status("", 0.1, 0.1, 10, 0, 0.01, 1.0, 0.0, "", ())
FOUND = [
    Event(NOON + seconds * gst.SECOND, FINDING, "E01", f"E01's clock seems {size_m} m off", "clock", size_m)
    for seconds, size_m in ((720, 29.0), (900, 30.0))
]


@pytest.fixture(scope="module")
def tally():
    tally = Tally()
    for message in (*RIGHT, at(600, JUMP)):
        tally.add_message(Message(message, STATUS))
    tally.add_message(Message(at(720, health=UNHEALTHY), replace(STATUS, reason="its clock", alert=True)))
    for event in FOUND:
        tally.add_event(event)
    return tally


@pytest.fixture(scope="module")
def summary(tally):
    jump = Injected("clock-jump", "clock-jump E01", ["E01"], NOON + 600 * gst.SECOND)
    return build_summary(
        "estimate",
        HEADER,
        tally,
        truth=TRUTH,
        injected=[jump],
        inputs={"ranges": "r.csv", "initial": "i.rnx"},
        truth_files=[],
    )


def test_the_summary_lists_every_finding_and_its_text_gives_the_latest(summary):
    integrity, text = summary["integrity"], summary_text(summary)
    assert (summary["misleading"], integrity["misleading"], integrity["alerts"]) == (1, 1, 1)
    assert [(each["fault"], each["size"]) for each in integrity["findings"]] == [("clock", 29), ("clock", 30)]
    assert [integrity["faults"][0][key] for key in ("time_to_alert_s", "found_after_s")] == [120, 120]
    assert "seems 30.0 m off" in text and "seems 29.0 m off" not in text
    assert "1 of 25 healthy messages" in text and "Time to alert for clock-jump E01: 120 s" in text


def test_without_truth_the_findings_stand_and_nothing_counts_as_judged(tally):
    summary = build_summary("run", HEADER, tally)
    assert summary["misleading"] is summary["integrity"]["misleading"] is None
    assert "seems 30.0 m off" in summary_text(summary) and "misleading" not in summary_text(summary)


def test_the_report_draws_the_jump_beyond_the_bound_and_on_its_own_clock(summary, tally, tmp_path):
    complete(tmp_path, summary, tally)
    path = tmp_path / "report.html"
    pattern = '<figcaption>(Stanford|Clock error of).*?<script type="application/json">(.*?)</script>'
    figures = {name: json.loads(text)["data"] for name, text in re.findall(pattern, content(path))}
    heat = figures["Stanford"][0]
    sisa, error = np.nonzero(counts := np.array(heat["customdata"]))
    beyond = np.array(heat["x"])[error] > 4.17 * np.array(heat["y"])[sisa + 1]
    assert counts[sisa, error][beyond].tolist() == [4] and counts.sum() == 23 * 120 + 24
    peaks_m = {
        trace["name"]: max(filter(None, trace["y"]), key=abs, default=0)
        for trace in figures["Clock error of"]
    }
    assert peaks_m.pop("E01") == pytest.approx(30, rel=1e-2) and max(map(abs, peaks_m.values())) < 1e-3
    assert tiles(path)["misleading, of 25 healthy messages"] == "1"
    assert row(path, "2024-02-03 12:10:00")[:3] == ["clock-jump E01", "120 s", "1"]


def test_the_live_page_shows_the_alerts_the_worst_error_and_each_finding_as_text():
    state = relay_state(scores=2)
    state.scores[0], state.scores[1] = (
        s._replace(worst_ratio=r) for s, r in zip(state.scores, (9.0, 1.2), strict=True)
    )
    header = state.run.header
    alert = replace(header.initial[0], health=UNHEALTHY, transmit_ns=header.start_ns + 30 * gst.SECOND)
    state.apply("ephemeris", {"ephemeris": ephemeris_body(alert)})
    for event in (*FOUND, replace(FOUND[0], subject="NEMEA", text=HOSTILE)):
        state.apply("event", record_body(event))
    with served(state) as server, chromium() as browser, opened(browser, server.url) as page:
        expect(page.locator("#integrity")).to_contain_text(
            "1 alert. The worst healthy error is 1.2 SISA now, and 9.0"
        )
        expect(page.locator("#findings p")).to_contain_text([HOSTILE, "seems 30.0 m off"])
        assert page.locator("#findings p").count() == 2 and not took_markup(page) and page.errors == []
