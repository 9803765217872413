import json
import os
from dataclasses import replace

import pytest

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias, Event
from ringnav.results import run_folder
from ringnav.results.endpoints import write_endpoints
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
