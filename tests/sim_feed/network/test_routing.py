"""Who hears what and when, against arithmetic by hand and against a plain search for the earliest arrival."""

import math
from dataclasses import replace

import numpy as np
import pytest

from navcore import gst
from navcore.measurement.epoch import Epoch
from navcore.measurement.network import BATCH_BITS, RANGE_BITS, Network
from sim_feed.network.routing import Router
from sim_feed.plan.timeline import Incident
from tests.simulated import epochs_of, simulate

LIGHT_S = 0.2


@pytest.fixture(scope="module")
def simulator():
    return simulate(hours=0.5)


def few(simulator, count, **network):
    header = simulator.header
    return replace(header, initial=header.initial[:count], stations=(), network=Network(**network))


def epoch_with(header, sequence, links=()):
    """`links` are the seconds before the epoch, the receiver and the transmitter of each range."""
    time_ns = header.start_ns + sequence * header.interval_ns
    before_s, receiver, transmitter = np.array(links, np.int64).reshape(-1, 3).T.copy()
    ones = np.ones(len(before_s))
    return Epoch(
        sequence, time_ns, time_ns - before_s * gst.SECOND, receiver, transmitter, ones, ones, receiver
    )


def plan_file(folder, contacts):
    """Each contact is its start and stop in seconds, two nodes, and bytes a second."""
    (path := folder / "plan.ionrc").write_text(
        "".join("a contact +{} +{} {} {} {}\n".format(*c) for c in contacts)
    )
    return str(path)


def heard_over(header, count, links=lambda sequence: (), outages=()):
    router = Router(header, outages)
    return np.array([router.route(epoch_with(header, k, links(k))).hearing.heard for k in range(count)])


def earliest_heard(contacts, satellites, epochs, delay_s):
    """Every batch on its own, passed on until nothing changes, at a rate without limit."""
    heard = np.zeros((epochs, satellites, satellites), int)
    for owner in range(satellites):
        for batch in range(epochs):
            at_s, before = {owner: 30.0 * batch}, None
            while at_s != before:
                before = dict(at_s)
                for start_s, stop_s, sender, listener in contacts:
                    if (leaves_s := max(at_s.get(sender, math.inf), start_s)) < stop_s:
                        at_s[listener] = min(at_s.get(listener, math.inf), leaves_s + delay_s)
            for listener, time_s in at_s.items():
                heard[math.ceil(time_s / 30) :, listener, owner] += 1
    return heard


def test_a_plan_brings_every_batch_at_the_earliest_time_that_it_allows(simulator, tmp_path):
    random = np.random.default_rng(3)
    starts, lengths = random.integers(0, 900, 120).tolist(), random.integers(1, 60, 120).tolist()
    contacts = [(s, s + n, *random.permutation(6)[:2].tolist()) for s, n in zip(starts, lengths, strict=True)]
    plan = plan_file(tmp_path, [(start, stop, a + 1, b + 1, 10**10) for start, stop, a, b in contacts])
    heard = heard_over(few(simulator, 6, contacts=plan, hop_ns=7_030_000_000), 32)
    assert np.array_equal(heard, earliest_heard(contacts, 6, 32, 7.03 + LIGHT_S))
    assert 20 < heard[-1].min() < 31


def test_the_ring_s_links_carry_data_both_ways_until_the_next_epoch(simulator):
    header, epochs = (
        replace(simulator.header, network=Network(hop_ns=11 * gst.SECOND)),
        epochs_of(simulator)[:12],
    )
    contacts = [
        (30 * epoch.sequence, 30 * epoch.sequence + 30, *way)
        for epoch in epochs
        for pair in zip(epoch.receiver.tolist(), epoch.transmitter.tolist(), strict=True)
        if max(pair) < 24  # stations carry no data
        for way in (pair, pair[::-1])
    ]
    router = Router(header)
    heard = [router.route(epoch).hearing.heard for epoch in epochs]
    assert np.array_equal(heard, earliest_heard(contacts, 24, 12, 11 + LIGHT_S))


def test_a_slot_s_contact_ends_when_either_end_turns_to_its_next_partner(simulator):
    def links(sequence):  # eight in a circle, who turn from one neighbour to the other every 10 s
        return [(s, k, (k + 1) % 8) for s, first in ((20, 1), (10, 0), (0, 0)) for k in range(first, 8, 2)]

    assert heard_over(few(simulator, 8), 2, links)[1, :, 0].tolist() == [2, 1, 1, 1, 0, 0, 1, 1]


def test_a_batch_takes_its_size_over_the_rate_and_goes_on_where_a_contact_cut_it(simulator, tmp_path):
    size_bytes = (BATCH_BITS + 3 * RANGE_BITS) // 8
    assert size_bytes == 56
    plan = plan_file(tmp_path, [(0, 50, 1, 2, 1), (200, 206, 1, 2, 1), (0, 1, 2, 1, 1)])
    heard = heard_over(few(simulator, 2, contacts=plan), 9, lambda sequence: [(0, 0, 1)] * 3)
    assert heard[:, 1, 0].tolist() == [0] * 7 + [1, 1]  # 56 s of contact, 1 s of hop and the light time


def test_a_rate_that_is_too_low_passes_what_it_can_carry(simulator):
    bits = BATCH_BITS + RANGE_BITS
    heard = heard_over(few(simulator, 2, rate_bps=bits / 60), 101, lambda sequence: [(0, 0, 1), (0, 1, 0)])
    assert heard[-1].tolist() == [[101, 49], [49, 101]]


@pytest.mark.parametrize(("rate_bps", "warned"), [(6, True), (7, False)])
def test_a_rate_that_is_too_low_is_named_once_with_the_rate_that_is_needed(
    simulator, caplog, rate_bps, warned
):
    heard_over(
        few(simulator, 2, rate_bps=rate_bps), 100, lambda sequence: [(0, 0, 1), (0, 1, 0)] * (sequence > 20)
    )
    assert ["at least 7 bit/s" in message for message in caplog.messages] == [True] * warned


def test_lost_batches_are_sent_again_at_a_cost(simulator):
    def sent(loss, seed=0):
        router = Router(replace(simulator.header, network=Network(loss=loss, seed=seed)))
        hearings = [router.route(epoch).hearing for epoch in epochs_of(simulator)]
        assert hearings[-1].settled >= len(hearings) - 4
        return sum(hearing.sent_bits for hearing in hearings)

    assert sent(0.2) / sent(0.0) == pytest.approx(1 / 0.8, abs=0.03)
    assert sent(0.2) == sent(0.2) != sent(0.2, seed=1)


@pytest.mark.parametrize(("kind", "among"), [("split", 49), ("terminals", 10)])
def test_an_outage_cuts_a_plan_s_contacts_and_the_backlog_flows_after_it(simulator, tmp_path, kind, among):
    mesh = [(0, 9000, a, b, 10**4) for a in range(1, 5) for b in range(1, 5) if a != b]
    header = few(simulator, 4, contacts=plan_file(tmp_path, mesh))
    span_ns = (header.start_ns + minutes * gst.MINUTE for minutes in (5, 25))
    router = Router(header, [Incident(kind, *span_ns, ("E03", "E04"), "")])
    hearings = [router.route(epoch_with(header, k)).hearing for k in range(52)]
    assert hearings[49].heard[2].tolist() == [10, 10, 50, among]
    assert hearings[49].part.tolist() == [0, 0, 2, 2 if kind == "split" else 3]
    assert (hearings[49].settled, hearings[49].agreed.tolist()) == (10, [49, 49, among, among])
    assert (hearings[51].settled, hearings[51].part.tolist()) == (51, [0] * 4)


def test_batches_past_their_lifetime_are_not_forwarded(simulator):
    header = few(simulator, 2, lifetime_ns=5 * gst.MINUTE)
    router = Router(header)
    hearings = [router.route(epoch_with(header, k, [(0, 0, 1)] * (k >= 40))).hearing for k in range(42)]
    assert hearings[40].settled == 30
    assert hearings[41].sent_bits == 2 * 10 * BATCH_BITS + RANGE_BITS
