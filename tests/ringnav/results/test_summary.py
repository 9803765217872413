import json
import os
from dataclasses import replace

import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader, Settings, Station
from navcore.message.status import Bias, Event, Message, Status
from ringnav.results import run_folder
from ringnav.results.endpoints import write_endpoints
from ringnav.results.outage_figures import MOST_SCORED, Outages
from ringnav.results.summary import OutageSpan, Tally, build_summary
from ringnav.results.terminal_text import summary_text
from tests.broadcasts import NOON, broadcast, orbits_of

TRUE = broadcast(transmit_ns=NOON)
HEADER = RunHeader(NOON, 30 * gst.SECOND, 361, (replace(TRUE, m0=TRUE.m0 + 1e-6),), ())
OUTAGE = OutageSpan("\x1b[2J[red]NEMEA", NOON + gst.HOUR, NOON + 2 * gst.HOUR)


@pytest.fixture(scope="module")
def summary():
    """Of 3 h, in which the message is 3 m off along its track for the second hour."""
    off = replace(TRUE, m0=TRUE.m0 + 1e-7, transmit_ns=OUTAGE.start_ns)
    tally = Tally([TRUE, off, replace(TRUE, transmit_ns=OUTAGE.end_ns)])
    tally.add_event(Event(NOON, "rejected", "E05", ""))
    biases = [Bias("E05<NEMEA", 0.04, 0.01)]
    return build_summary("run", HEADER, tally, truth=orbits_of(TRUE), outages=[OUTAGE], biases=biases, seed=3)


def test_an_outage_has_figures_before_during_and_after(summary):
    (outage,) = summary["outages"]
    along_m = [outage[phase]["along_m"] for phase in ("before", "during", "after")]
    assert along_m == pytest.approx([0, 2.96, 0], abs=0.03)
    assert summary["ageing_upload"]["along_m"] == pytest.approx(29.6, abs=0.03)
    assert (summary["rejected_by_satellite"], summary["seed"]) == ({"E05": 1}, 3)


def test_the_table_sets_the_run_beside_the_ageing_upload_in_plain_text(summary):
    text = summary_text(summary)
    (ageing,) = (line.split() for line in text.splitlines() if line.startswith("last upload"))
    assert (float(ageing[5]), ageing[6], ageing[-2]) == (pytest.approx(29.6, abs=0.03), "m", "100.0")
    assert "Outage of ?[2J[red]NEMEA" in text and "during" in text


def test_overlapping_outages_become_the_spans_by_which_stations_were_away():
    def span(names, first, last, live=False):
        return OutageSpan("", NOON + first * gst.MINUTE, NOON + last * gst.MINUTE, tuple(names), live)

    staggered = [span(name, k, 60 + k, live=True) for k, name in enumerate("ABC")]
    planned = [span("ABC", 100, 130), span("A", 110, 120, live=True), span("B", 125, 140)]
    links = OutageSpan("the ring terminals of E05", NOON + 30 * gst.MINUTE, NOON + 40 * gst.MINUTE)
    outages = Outages([*planned, links, *staggered], 3, NOON + 3 * gst.HOUR)
    assert [(o["label"], o["start"][11:16], o["end"][11:16]) for o in outages.entries(None)] == [
        ("A (live)", "12:00", "12:01"),
        ("A, B (live)", "12:01", "12:02"),
        ("all stations (live)", "12:02", "13:00"),
        ("the ring terminals of E05", "12:30", "12:40"),
        ("B, C (live)", "13:00", "13:01"),
        ("C (live)", "13:01", "13:02"),
        ("all stations", "13:40", "14:10"),
        ("B", "14:10", "14:20"),
    ]
    # The time after the blackout does not end because its stations return one by one.
    assert (NOON + gst.HOUR, NOON + 100 * gst.MINUTE - 1) in outages.spans


def test_of_thousands_of_outages_all_are_listed_and_the_longest_are_scored():
    brief = [OutageSpan("NEMEA", NOON + k * gst.SECOND, NOON + (k + 1) * gst.SECOND) for k in range(5000)]
    summary = build_summary("run", HEADER, Tally([TRUE]), truth=orbits_of(TRUE), outages=[*brief, OUTAGE])
    scored = {outage["label"]: outage for outage in summary["outages"] if "during" in outage}
    assert (len(summary["outages"]), sum("during" in o for o in summary["outages"])) == (5001, MOST_SCORED)
    assert scored[OUTAGE.label]["during"]["availability"] == 1
    text = summary_text(summary)
    assert len(text.splitlines()) < 70 and "[red]NEMEA" in text and "the longest of 5001 outages" in text


def residual_rms_m(first_ranges):
    """Of ten rounds of three satellites. In the sixth, E02's residuals are 10 m, and as large as expected."""
    tally, usual = Tally(), Status("", 0.01, 0.05, 20, 0, 0.02, 1.0, 0.0, "", ())
    for k in range(10):
        for name in ("E01", "E02", "E03"):
            message = replace(TRUE, satellite=name, transmit_ns=NOON + k * 5 * gst.MINUTE)
            status = replace(usual, residual_rms_m=10.0) if (k, name) == (5, "E02") else usual
            if first_ranges and name == "E03" and k <= 5:
                message, status = replace(message, health=16), replace(usual, reason="new", used=3 * (k == 5))
            tally.add_message(Message(message, status))
    return build_summary("run", HEADER, tally)["residual_rms_m"]


def test_large_residuals_count_unless_a_satellites_first_ranges_made_them():
    assert residual_rms_m(first_ranges=True) == pytest.approx(0.02)
    assert residual_rms_m(first_ranges=False) == pytest.approx(10 / 30**0.5, rel=1e-3)


def test_it_says_for_how_long_the_upload_was_the_better_and_why():
    header = replace(HEADER, initial=(replace(TRUE, m0=TRUE.m0 + 1e-8),))
    tally = Tally([replace(TRUE, m0=TRUE.m0 + 1e-7), replace(TRUE, transmit_ns=NOON + 2 * gst.HOUR)])
    summary = build_summary("run", header, tally, truth=orbits_of(TRUE))
    assert summary["upload_ahead_until"] == "2024-02-03T13:59:30"
    assert "For the first 119 min the last upload is the better" in summary_text(summary)
    assert "upload_ahead_until" not in build_summary("run", header, Tally([TRUE]), truth=orbits_of(TRUE))


def test_an_upload_of_the_centre_of_mass_is_not_held_against_the_antenna():
    header = replace(HEADER, initial=(TRUE,), antenna_m=((0.0, 0.0, 0.8),))
    summary = build_summary("run", header, Tally([TRUE]), truth=orbits_of(TRUE))
    assert (summary["radial_m"], summary["ageing_upload"]["radial_m"]) == pytest.approx((0.8, 0), abs=1e-3)


def test_the_calibration_and_a_misfit_are_told():
    header = replace(
        HEADER, stations=(Station("NEW NORCIA", (6.4e6, 0, 0)),), settings=Settings(biases="uncalibrated")
    )
    found = {"E05 receive": 2.5, "E06 receive": -1.5, "NEW NORCIA": 0.3, "scatter of links": 0.04}
    tally = Tally()
    tally.add_event(Event(NOON, "misfit", "", "the ranges scatter too much"))
    summary = build_summary("run", header, tally, biases=[Bias(*entry, 0.01) for entry in found.items()])
    assert [bias["owner"] for bias in summary["biases"]] == list(found)[:3]
    assert summary_text(summary).splitlines()[2:] == [
        "Model error: the ranges scatter too much",
        "Delays of the receiving terminals (2): -1.50 m to 2.50 m, median σ 1.00 cm",
        "Delays of the stations (1): 30.00 cm to 30.00 cm, median σ 1.00 cm",
        "Estimated scatter: of links 4.00 cm ± 1.00 cm",
    ]


def test_a_device_that_sends_no_orbit_at_all_is_unavailable():
    summary = build_summary("run", HEADER, Tally([replace(TRUE, sqrt_a=0.0)]), truth=orbits_of(TRUE))
    assert summary["availability"] == 0 and json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize("epochs", [0, 1, 2])
def test_a_run_that_stopped_at_once_still_has_a_summary(tmp_path, epochs):
    summary = build_summary("run", HEADER, Tally(), epochs=epochs, truth=orbits_of(TRUE), outages=[OUTAGE])
    run_folder.write_summary(tmp_path, summary)
    assert run_folder.read_summary(tmp_path) == summary
    assert summary["sisre_orb_m"] is None and "stopped early" in summary_text(summary)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps({"format": "ringnav summary", "version": 2}), "install a newer one"),
        ('{"format": "ringnav summary",\n', "line 2: not JSON"),
        ("[]", "not a summary that ringnav wrote"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(4),
)
def test_a_summary_that_cannot_be_read_is_refused(tmp_path, text, cause):
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(RingnavError, match=cause):
        run_folder.read_summary(tmp_path)


def test_force_removes_earlier_results_and_nothing_else(tmp_path):
    for name in ("ephemeris.rnx", "report.html", "notes.txt"):
        (tmp_path / name).write_text("old")
    with pytest.raises(RingnavError, match=r"already holds ephemeris\.rnx"):
        run_folder.prepare(tmp_path)
    with pytest.raises(RingnavError, match="is an input and would be overwritten"):
        run_folder.prepare(tmp_path, force=True, inputs=[tmp_path / "ephemeris.rnx"])
    assert [path.name for path in run_folder.prepare(tmp_path, force=True).iterdir()] == ["notes.txt"]


def test_force_spares_a_run_that_is_going(tmp_path):
    write_endpoints(tmp_path, dict.fromkeys(("feed", "stream"), "tcp://127.0.0.1:1"), {"feed": os.getpid()})
    with pytest.raises(RingnavError, match="a run is going"):
        run_folder.prepare(tmp_path, force=True)


def test_without_a_name_each_run_gets_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [str(run_folder.prepare(None)) for _ in range(2)] == ["runs/001", "runs/002"]
