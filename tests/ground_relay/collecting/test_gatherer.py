from collections import Counter

import pytest

from ground_relay.collecting.gatherer import Gatherer
from ground_relay.collecting.state import Node, RelayState
from navcore.message.scales import ORBIT_FIELDS
from navcore.wire import transport
from navcore.wire.envelope import Dropped
from navcore.wire.payloads import OPEN_ENDED
from tests import wired


class Bench:
    def __init__(self, external=(), **changes):
        self.state = RelayState()
        self.state.apply("header", wired.checked("header", wired.header(external=list(external), **changes)))
        self.state.nodes = {name: Node([name], connected=True) for name in wired.SATELLITES}
        self.gatherer = Gatherer(self.state.run, self.state, Counter())

    def add(self, *reports):
        """What goes on record as a result: (topic, satellite, IODnav) of each message."""
        for report in reports:
            self.gatherer.add(report)
        released = []
        for _, entries in self.gatherer.release():
            for topic, body in entries:
                self.state.apply(topic, body)
                if "ephemeris" in body:
                    released.append((topic, body["ephemeris"]["satellite"], body["ephemeris"]["iodnav"]))
        return released


def test_a_message_waits_for_its_peers_and_all_leave_in_order():
    bench = Bench()
    assert bench.add(wired.report("E03", 0), wired.report("E03", 10), wired.report("E01", 0)) == []
    assert bench.add(wired.report("E02", 0)) == [("ephemeris", name, 0) for name in wired.SATELLITES]


def test_a_replica_that_is_away_delays_nobody_and_is_checked_when_it_returns():
    bench = Bench()
    bench.state.nodes["E03"].connected = False
    assert len(bench.add(*(wired.report(node, k) for k in (0, 10) for node in ("E01", "E02")))) == 4
    late = bench.add(wired.report("E03", 0), wired.report("E03", 10, digest="other"))
    assert late == [("ephemeris", "E03", 0), ("withheld", "E03", 10)]
    assert (bench.state.events[-1].kind, bench.state.events[-1].subject) == ("diverged", "E03")


def test_a_silent_replica_is_waited_for_once_and_named(monkeypatch):
    now_s = 0.0
    monkeypatch.setattr(transport.time, "monotonic", lambda: now_s)
    bench = Bench()
    assert bench.add(wired.report("E01", 0), wired.report("E02", 0)) == []
    now_s += 5
    assert len(bench.add()) == 2
    assert [(event.kind, event.subject) for event in bench.state.events] == [("stalled", "E03")]
    assert len(bench.add(wired.report("E01", 10), wired.report("E02", 10))) == 2
    assert len(bench.add(wired.report("E03", 0), wired.report("E03", 10))) == 2
    assert bench.add(wired.report("E01", 20), wired.report("E02", 20)) == []


def test_the_first_replica_to_reach_a_restarted_relay_does_not_count_as_a_majority():
    bench = Bench()
    bench.state.nodes["E02"].connected = bench.state.nodes["E03"].connected = False
    assert bench.add(wired.report("E01", 0, digest="other")) == []


@pytest.mark.parametrize(
    ("report", "reason"),
    [
        (wired.report("E01", 10), "duplicate"),
        (wired.report("E01", 0), "late"),
        (wired.report("E01", 30, previous=20), "early"),
        (wired.report("E01", 20, run="r2"), "other-run"),
        (wired.report("E09", 20), "unknown-sender"),
        (wired.report("E01", 40), "malformed"),
        (wired.report("E01", 21), "malformed"),
        (wired.report("E01", 20, replica=None), "malformed"),
        (wired.report("E01", 20, messages=[{"ephemeris": wired.ephemeris("E02", 20)}]), "malformed"),
    ],
)
def test_a_report_out_of_place_is_dropped_and_does_not_block_the_right_one(report, reason):
    bench = Bench()
    bench.add(*(wired.report(node, k) for k in (0, 10) for node in wired.SATELLITES))
    with pytest.raises(Dropped, match=reason):
        bench.add(report)
    assert len(bench.add(*(wired.report(node, 20) for node in wired.SATELLITES))) == 3


def from_device(**changes):
    return wired.report("E03", 0, replica=None, messages=[{"ephemeris": wired.ephemeris("E03", **changes)}])


def test_a_device_is_served_at_once_on_the_bits_of_the_broadcast():
    bench = Bench(external=["E03"])
    assert bench.add(wired.report("E01", 0), from_device(crc=1.01, sisa_m=0.505)) == [("ephemeris", "E03", 0)]
    served = bench.state.latest["E03"]
    assert (served.crc, served.sisa_m) == (1.0, 0.52)
    assert served.m0 == round(0.5 / ORBIT_FIELDS["m0"].unit) * ORBIT_FIELDS["m0"].unit


def test_clock_terms_are_served_on_their_bits():
    bench, toc_ns = Bench(external=["E03"]), wired.START_NS
    counts = {"af0": (1e7 + 0.4, -34), "af1": (-7.6, -46), "af2": (3.2, -59), "bgd_e5a_s": (-9.9, -32)}
    bench.add(from_device(toc_ns=toc_ns, **{name: n * 2.0**bit for name, (n, bit) in counts.items()}))
    e = bench.state.latest["E03"]
    assert (e.af0 * 2**34, e.af1 * 2**46, e.af2 * 2**59, e.bgd_e5a_s * 2**32) == (1e7, -8, 3, -10)
    assert e.toc_ns == toc_ns


@pytest.mark.parametrize(
    "changes",
    [
        *({"crc": 1024.0}, {"e": -0.1}, {"m0": 1e308}, {"toe_ns": wired.START_NS}, {"transmit_ns": None}),
        *({"af0": 0.0625}, {"af1": -2e-8}, {"af2": 1e-16}, {"bgd_e5b_s": 2e-7}),
        *({"toc_ns": wired.START_NS + 1}, {"toc_ns": wired.START_NS - 86_400 * 10**9}),
    ],
    ids=str,
)
def test_a_message_that_no_receiver_could_use_is_withheld(changes):
    bench = Bench(external=["E03"])
    assert bench.add(from_device(**changes)) == [("withheld", "E03", 0)]
    assert bench.state.events[-1].kind == "unusable"


def alert(node, sequence):
    ephemeris = wired.ephemeris(node, sequence, toe_ns=wired.START_NS, health=16, sisa_m=None, iodnav=512)
    return wired.report(node, sequence, replica=None, messages=[{"ephemeris": ephemeris}])


@pytest.mark.parametrize("pace", [{"speed": 1.0}, {"epoch_count": OPEN_ENDED}], ids=["paced", "live ranges"])
def test_an_alert_passes_a_vote_that_is_open_and_stays_the_latest(pace):
    bench = Bench(**pace)
    assert bench.add(wired.report("E01", 0), alert("E01", 1)) == [("ephemeris", "E01", 512)]
    assert bench.state.nodes["E01"].recorded == 0  # so a relay that dies now is sent both again
    late = bench.add(wired.report("E02", 0), wired.report("E03", 0))
    assert late == [("ephemeris", name, 0) for name in wired.SATELLITES]
    assert not bench.state.latest["E01"].healthy and bench.state.nodes["E01"].recorded == 2


def test_an_alert_that_is_sent_again_after_a_restart_is_recorded_once_and_loses_no_message():
    bench = Bench(speed=1.0)
    bench.add(wired.report("E01", 0), alert("E01", 1))
    bench.gatherer = Gatherer(bench.state.run, bench.state, Counter())
    again = bench.add(wired.report("E01", 0), alert("E01", 1), wired.report("E02", 0), wired.report("E03", 0))
    assert again == [("ephemeris", name, 0) for name in wired.SATELLITES]


def test_at_max_an_alert_keeps_its_place_in_the_record():
    bench = Bench()
    assert bench.add(wired.report("E01", 0), alert("E01", 1)) == []
    assert bench.add(wired.report("E02", 0), wired.report("E03", 0))[-1] == ("ephemeris", "E01", 512)


def test_a_diverged_replicas_alert_passes_while_its_regular_message_is_withheld():
    bench = Bench(speed=1.0)
    bench.add(wired.report("E01", 0), wired.report("E02", 0))
    assert bench.add(wired.report("E03", 0, digest="other"), alert("E03", 1))[-2:] == [
        ("withheld", "E03", 0),
        ("ephemeris", "E03", 512),
    ]


def test_a_device_may_alert_too():
    assert Bench(external=["E03"]).add(from_device(), alert("E03", 1))[-1] == ("ephemeris", "E03", 512)
