"""Misleading messages and times to alert, on messages whose errors are set by hand."""

from dataclasses import replace

import pytest

import ringnav
from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import UNHEALTHY
from navcore.message.status import Event
from ringnav.scoring import long_spans
from ringnav.scoring.alert_times import Injected, fault_entries
from ringnav.scoring.long_spans import RunIntegrity
from ringnav.scoring.message_rows import ROW, to_rows
from ringnav.scoring.spool import Spool
from tests.broadcasts import NOON
from tests.ringnav.scoring.test_clocks import FLEET, TICK_M, TRUTH, fast

RIGHT = [replace(message, sisa_m=0.1) for message in FLEET]
JUMP = round(30 / TICK_M)


def at(seconds, ticks=0, number=0, **changes):
    return fast(RIGHT[number], ticks, transmit_ns=NOON + seconds * gst.SECOND, **changes)


def scored(*messages, **options):
    return ringnav.score([*RIGHT, *messages, at(3600, number=23)], TRUTH, antenna=None, **options)


def judged(interval_s, *messages):
    spool = Spool(ROW)
    spool.add(to_rows([*RIGHT, *messages]))
    header = RunHeader(NOON, interval_s * gst.SECOND, 1, tuple(RIGHT), ())
    integrity = RunIntegrity(header, header.satellites)
    integrity.finish(spool, TRUTH, (NOON, NOON + 5 * gst.MINUTE))
    return integrity


def test_one_clocks_jump_is_not_charged_to_the_other_satellites():
    score = scored(at(600, JUMP), at(900), skip="0")
    others = [figures for name, figures in score["by_satellite"].items() if name != "E01"]
    assert all(each["within_3_sisa"] == 1 and each["sisre_m"] < 1e-3 for each in others)
    assert score["misleading"] == score["integrity"]["beyond_bound"] == 1
    assert (score["worst_m"], score["worst_ratio"]) == pytest.approx((30, 300), rel=1e-3)
    assert score["integrity"]["healthy_messages"] == 27


@pytest.mark.parametrize(("alert_s", "misleading"), [(630, 0), (660, 0), (690, 1)])
def test_an_alert_ends_a_wrong_message_at_once_and_has_two_epochs_to_do_so(alert_s, misleading):
    score = scored(at(600, JUMP), at(alert_s, JUMP, health=UNHEALTHY, sisa_m=None))
    assert (score["misleading"], score["integrity"]["longest_beyond_s"]) == (misleading, alert_s - 600)


@pytest.mark.parametrize(("ticks", "misleading"), [(23, 0), (24, 1)])
def test_the_bound_is_at_4_17_sisa(ticks, misleading):
    assert 23 * TICK_M < 0.417 < 24 * TICK_M
    assert scored(at(600, ticks))["misleading"] == misleading


@pytest.mark.parametrize("samples", [24 * 7, 36_000])
def test_the_time_to_alert_runs_on_through_a_row_of_wrong_messages(monkeypatch, samples):
    monkeypatch.setattr(long_spans, "_PIECE_SAMPLES", samples)
    integrity = scored(*(at(600 + 60 * k, JUMP) for k in range(5)), at(900))["integrity"]
    assert [integrity[key] for key in ("beyond_bound", "misleading", "longest_beyond_s")] == [5, 4, 300]


def test_the_start_is_judged_unless_it_is_skipped_on_purpose():
    early = at(60, JUMP), at(600)
    assert (scored(*early)["misleading"], scored(*early, skip="20m")["misleading"]) == (1, 0)


def test_where_nothing_promises_an_accuracy_nothing_passes():
    score = ringnav.score([replace(message, health=UNHEALTHY) for message in RIGHT], TRUTH)
    assert (score["misleading"], score["worst_m"], score["worst_ratio"]) == (0, None, None)
    assert score["availability"] == 0
    score = ringnav.score([replace(message, sisa_m=0.0) for message in RIGHT], TRUTH)
    assert (score["misleading"], score["worst_m"], score["worst_ratio"]) == (None, None, None)


@pytest.mark.parametrize(("alert_s", "misleading"), [(69, 0), (72, 1)])
def test_epochs_of_3_s_are_judged_at_each_epoch(alert_s, misleading):
    integrity = judged(3, at(63, JUMP), at(alert_s, health=UNHEALTHY))
    assert (integrity.misleading, integrity.longest_s) == (misleading, alert_s - 63)
    assert integrity.stanford.sum() == 23 * 101 + alert_s // 3


def test_each_fault_gets_what_followed_from_it():
    def fault(kind, subject, seconds):
        return Injected(kind, kind, [subject], NOON + seconds * gst.SECOND)

    integrity = judged(
        3,
        *(
            at(63, JUMP),
            at(66, health=UNHEALTHY),
            at(90, number=1, health=UNHEALTHY),
            at(270, JUMP, number=3),
        ),
    )
    faults = [fault("jump", "E01", 60), fault("burn", "E02", 61), fault("small", "E03", 62)]
    faults += [fault("kill", "relay", 62), fault("delay", "NEMEA", 200)]
    finding = Event(NOON + 66 * gst.SECOND, "finding", "E01", "", "clock", 30.0)
    keys = "time_to_alert_s", "unhealthy_after_s", "found_after_s", "never_alerted", "misleading"
    assert {e["kind"]: [e[key] for key in keys] for e in fault_entries(integrity, faults, [finding])} == {
        "jump": [3, 6, 6, False, 0],
        "burn": [0, 29, None, False, 0],
        "small": [None, None, None, False, 0],
        "delay": [33, None, None, True, 1],
    }
