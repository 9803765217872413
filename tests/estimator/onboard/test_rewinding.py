"""The contract of the data network, against an estimator that begins anew for every message."""

from dataclasses import replace

import numpy as np
import pytest

from estimator.methods.epoch_cycle import Estimator
from estimator.methods.selection import make_estimator
from estimator.onboard.rewinding import Rewinding
from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.network import Network
from sim_feed.network.routing import Router
from tests.simulated import epochs_of, simulate

NINE = {"constellation.walker.count": 9}
CLOCKS = {"estimator.clocks": "estimated", "links.skew": "1s"}
APART = ["E01", "E04", "E07", "E08"]


def routed(changes, hours, split=None, **network):
    outages = [{"start": split[0], "length": split[1], "split": APART}] if split else []
    simulator = simulate(NINE | changes | {"outages": outages}, hours)
    header = replace(simulator.header, network=Network(**{"hop_ns": 20 * gst.SECOND} | network))
    router = Router(header)
    return header, [router.route(epoch) for epoch in epochs_of(simulator)]


def batches_heard(header, epochs, satellite):
    """After each epoch, the set of (epoch, owner) that the satellite has ever been brought."""
    heard, before = set(), np.zeros(len(header.initial), int)
    for epoch in epochs:
        now, oldest = (
            epoch.hearing.heard[satellite],
            header.network.oldest(epoch.sequence, header.interval_ns),
        )
        heard |= {
            (k, owner) for owner in range(len(now)) for k in range(max(before[owner], oldest), now[owner])
        }
        before = now
        yield set(heard)


def unheard(epoch, heard, count):
    ends = zip(epoch.receiver.tolist(), epoch.transmitter.tolist(), strict=True)
    return np.array([(epoch.sequence, r if r < count else t) not in heard for r, t in ends], bool)


def reference(header, epochs, name):
    """Each regular message from a new estimator, given the ranges that the satellite had heard by then."""
    count = len(header.initial)
    for last, heard in enumerate(batches_heard(header, epochs, header.satellites.index(name))):
        if last % 10 == 0:
            estimator = make_estimator(header, [name])
            for epoch in epochs[: last + 1]:
                output = estimator.step(replace(epoch, hearing=None).rows(~unheard(epoch, heard, count)))
            yield from output.messages


def regular(replica, epochs, name):
    messages = (message for epoch in epochs for message in replica.step(epoch).messages)
    return [m for m in messages if m.ephemeris.satellite == name and not m.status.alert]


@pytest.mark.parametrize(
    ("changes", "network"),
    [
        ({"estimator.method": "ekf"}, {"loss": 0.3}),
        ({"estimator.method": "batch", "estimator.window": "20m"} | CLOCKS, {}),
        ({"estimator.method": "dynamic"} | CLOCKS, {"rate_bps": 150}),
        ({"estimator.method": "ekf"} | CLOCKS, {"lifetime_ns": 12 * gst.MINUTE}),
    ],
)
def test_a_message_is_that_of_an_estimator_given_the_ranges_heard_by_then(changes, network):
    header, epochs = routed(changes, 1.0, ("12m", "28m"), **network)
    expected = list(reference(header, epochs, "E04"))
    assert len(expected) == 12
    assert regular(Rewinding(header, ["E04"]), epochs, "E04") == expected
    assert regular(Rewinding(header, ["E02", "E04", "E07"]), epochs, "E04") == expected
    assert regular(make_estimator(header, ["E04"]), epochs, "E04")[-1] != expected[-1]


def test_a_range_that_a_satellite_cannot_have_heard_changes_nothing():
    header, epochs = routed(CLOCKS, 0.6, ("10m", "1h"))
    apart = [header.satellites.index(name) for name in APART]

    def spoilt(epoch):
        ours = np.isin(epoch.receiver, apart) | np.isin(epoch.transmitter, apart)
        return replace(epoch, range_m=epoch.range_m + 0.05 * (~ours & (epoch.sequence >= 20)))

    for name, same in (("E04", True), ("E02", False)):
        sound, other = (regular(Rewinding(header, [name]), e, name) for e in (epochs, map(spoilt, epochs)))
        assert (sound == other) == same


def test_the_replicas_of_a_part_agree_and_after_it_all_are_as_if_they_had_heard_at_once():
    header, epochs = routed({}, 1.0, ("10m", "35m"))
    replicas = {name: Rewinding(header, [name]) for name in ("E01", "E04", "E02", "E03")}
    plain, digests, ballots = make_estimator(header), {}, {}
    for epoch in epochs:
        plain.step(epoch)
        digests[epoch.sequence + 1] = plain.digest()
        for replica in replicas.values():
            replica.step(epoch)
        if epoch.sequence in (80, 110):
            ballots[epoch.sequence] = [replica.ballot()[:2] for replica in replicas.values()]
    assert ballots[80][0] == ballots[80][1] != ballots[80][2] == ballots[80][3]
    assert int(ballots[80][0][1].partition("-")[0]) > 70
    settled = epochs[110].hearing.settled
    assert settled > 100
    assert {digest for digest, _ in ballots[110]} == {digests[settled]}


@pytest.mark.parametrize(
    ("fault", "changes"),
    [
        ({"kind": "clock-jump", "size_m": 10}, {"estimator.clocks": "estimated"}),
        ({"kind": "orbit-jump", "offset_m": [10, 0, 0]}, {}),
    ],
)
def test_an_alert_needs_no_remote_range_and_is_one_epoch_late_at_most(fault, changes):
    faults = [fault | {"satellite": "E04", "start": "51m"}]
    header, epochs = routed(changes | {"links.plan": "tdma", "faults": faults}, 0.91)
    assert epochs[103].hearing.settled < 102

    def alerts(replica):
        return [epoch.sequence for epoch in epochs for m in replica.step(epoch).messages if m.status.alert]

    (at_once,), (late,) = alerts(make_estimator(header, ["E04"])), alerts(Rewinding(header, ["E04"]))
    assert 102 <= late <= at_once + 1


def test_each_event_is_told_once_and_health_follows_the_messages_that_were_sent():
    faults = [{"kind": "wrong-ranges", "start": "30m", "length": "10m", "share": 0.05, "size_m": [5e4, 1e5]}]
    header, epochs = routed({"faults": faults, "errors.first_guess_m": 1}, 1.0)
    plain, replica = make_estimator(header), Rewinding(header)
    expected = [event for epoch in epochs for event in plain.step(epoch).events if event.kind == "rejected"]
    outputs = [replica.step(epoch) for epoch in epochs]
    told = [event for output in outputs for event in output.events]
    assert expected and sorted(map(str, expected)) == sorted(str(e) for e in told if e.kind == "rejected")
    sent = [m.ephemeris for output in outputs for m in output.messages if m.ephemeris.satellite == "E05"]
    turns = [
        b.transmit_ns for a, b in zip([None, *sent], sent, strict=False) if bool(a and a.healthy) != b.healthy
    ]
    assert turns and turns == [e.time_ns for e in told if e.subject == "E05" and e.kind.endswith("healthy")]


@pytest.mark.parametrize("lifetime_ns", [gst.DAY, 10 * gst.MINUTE])
def test_a_snapshot_within_a_partition_goes_on_to_the_bit(lifetime_ns):
    header, epochs = routed(CLOCKS, 0.9, ("10m", "30m"), lifetime_ns=lifetime_ns)
    first, second = (Rewinding(header, ["E02", "E04"]) for _ in range(2))
    for epoch in epochs[:71]:
        first.step(epoch)
    second.restore(first.snapshot())
    assert [second.step(epoch) for epoch in epochs[71:]] == [first.step(epoch) for epoch in epochs[71:]]
    with pytest.raises(RingnavError, match="other satellites"):
        Rewinding(header, ["E03"]).restore(first.snapshot())


def test_a_long_partition_costs_as_much_for_each_message_and_its_memory_stops_growing(monkeypatch):
    header, epochs = routed({}, 4.0, ("10m", "9h"), lifetime_ns=80 * gst.MINUTE)
    replica, steps, sizes, step = Rewinding(header, ["E04"]), [0] * 4, [], Estimator._update

    def counted(self, *arguments, **keywords):
        steps[epoch.sequence // 120] += 1
        return step(self, *arguments, **keywords)

    monkeypatch.setattr(Estimator, "_update", counted)
    for epoch in epochs:
        replica.step(epoch)
        sizes += [len(replica.snapshot())] if epoch.sequence % 10 == 0 else []
    assert 120 < min(steps) <= max(steps) < 4 * 120
    assert max(sizes[36:]) < 1.02 * max(sizes[24:36])
