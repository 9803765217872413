"""What every method promises of its messages, over the built-in constellation."""

import functools
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from estimator.methods.batch import fit_arc
from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import METHODS
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial
from tests.simulated import NO_ERRORS, epochs_of, simulate

every_method = pytest.mark.parametrize("method", METHODS)
BOUND_M = {"ekf": 0.12, "batch": 0.22, "dynamic": 0.04}


@functools.cache
def across_the_week(method):
    changes = {
        "start": "2025-01-04T19:00:00",
        "errors.first_guess_m": 300,
        "estimator.message_interval": "1m",
    }
    return run_trial(load_scenario(hours=6, method=method, changes=changes))


@every_method
def test_it_converges_from_300_m_and_is_as_good_in_the_next_week(method):
    trial = across_the_week(method)
    assert trial.summary["ageing_upload"]["sisre_orb_m"] > 100
    for span in (("4h", "5h"), ("5h", "6h")):
        figures = trial.figures(*span)
        assert figures.sisre_orb_m < BOUND_M[method]
        assert figures.availability == 1
    assert 2348 * gst.WEEK in {ephemeris.toe_ns for ephemeris in trial.ephemerides}


@every_method
def test_messages_have_what_receivers_need(method):
    by_satellite = defaultdict(list)
    for message in across_the_week(method).messages:
        by_satellite[message.ephemeris.satellite].append(message.ephemeris)
        assert message.ephemeris.healthy == (not message.status.reason)
    for messages in by_satellite.values():
        assert not messages[0].healthy
        for before, after in pairwise(messages):
            assert after.transmit_ns - before.transmit_ns == gst.MINUTE
            assert before.toe_ns < after.toe_ns < after.transmit_ns
            assert after.toe_ns % gst.MINUTE == 0
            assert after.iodnav == (before.iodnav + 1) % 1024
            assert not after.healthy or 0 < after.sisa_m < 2.2


@every_method
def test_a_replica_restored_from_a_peer_agrees_to_the_bit(method):
    changes = {
        "estimator.method": method,
        "faults": [{"kind": "wrong-ranges"}],
        "constellation.walker.count": 12,
    }
    simulator = simulate(changes, hours=1)
    whole, peer, late = (make_estimator(simulator.header, names) for names in (None, ["E01"], ["E07"]))
    for epoch in epochs_of(simulator):
        if epoch.sequence == 64:
            late.restore(peer.snapshot())
        expected = [m for m in whole.step(epoch).messages if m.ephemeris.satellite == "E07"]
        peer.step(epoch)
        if epoch.sequence >= 64:
            assert late.step(epoch).messages == expected
    assert whole.snapshot() == peer.snapshot() == late.snapshot()
    peer.perturb("E03", 0.001)
    assert peer.digest() != whole.digest()


def test_a_state_of_another_run_or_a_cut_one_is_refused():
    estimator = make_estimator(simulate(hours=0.1).header)
    other = make_estimator(simulate(hours=0.1, method="dynamic").header)
    with pytest.raises(RingnavError, match="another run"):
        estimator.restore(other.snapshot())
    with pytest.raises(RingnavError, match="damaged"):
        estimator.restore(estimator.snapshot()[:-10])


def test_the_bits_do_not_depend_on_which_kernels_were_loaded_first():
    program = """
import sys
from estimator.methods.selection import warm_up
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial
scenario = load_scenario(hours=0.5, method="dynamic", changes={"constellation.walker.count": 8})
if sys.argv[1] == "estimator":
    warm_up(scenario.settings())
print(run_trial(scenario).messages[-1])
"""
    results = {
        subprocess.check_output([sys.executable, "-c", program, first])
        for first in ("estimator", "simulator")
    }
    assert len(results) == 1


def test_more_links_at_once_than_satellites_get_more_states():
    simulator, other = simulate(hours=2, seed=0), simulate(hours=2, seed=1)
    estimator = make_estimator(simulator.header)
    for ours, theirs in zip(epochs_of(simulator), epochs_of(other), strict=True):
        theirs = replace(theirs, link=theirs.link + 10**12)
        names = ("received_ns", "receiver", "transmitter", "range_m", "sigma_m", "link")
        output = estimator.step(
            replace(ours, **{n: np.append(getattr(ours, n), getattr(theirs, n)) for n in names})
        )
        assert not [event for event in output.events if event.kind == "rejected"]
    assert [kind for kind, _ in estimator.states()[0]].count("link bias") == 2 * 28


def test_a_bare_kepler_orbit_will_do_as_first_guess():
    simulator = simulate({"estimator.initial_sigma_m": 1000}, hours=2)
    bare = dict.fromkeys(("delta_n", "omega_dot", "idot", "cuc", "cus", "crc", "crs", "cic", "cis"), 0.0)
    estimator = make_estimator(
        replace(simulator.header, initial=tuple(replace(e, **bare) for e in simulator.header.initial))
    )
    outputs = [estimator.step(epoch) for epoch in epochs_of(simulator)]
    assert {event.kind for output in outputs for event in output.events} <= {"healthy", "unhealthy"}
    for message in [m for output in outputs for m in output.messages][-24:]:
        ephemeris = message.ephemeris
        true_m = simulator.truth.states(ephemeris.satellite, [ephemeris.transmit_ns])[0, :3]
        assert ephemeris.healthy
        assert np.linalg.norm(ephemeris.position(ephemeris.transmit_ns) - true_m) < 3


@pytest.mark.parametrize("method", ["ekf", "dynamic"])
def test_terminal_biases_are_recovered(method):
    changes = {"errors.bias_owner": "terminal", "estimator.biases": "terminal", "errors.bias_signed": True}
    trial = run_trial(load_scenario(hours=4, method=method, changes=changes))
    exact = simulate(NO_ERRORS, hours=4)
    estimated, biased, ends = (
        {bias.owner: bias.value_m for bias in trial.biases},
        trial.simulator.epoch(400),
        exact.header.ends,
    )
    true_m = (biased.range_m - exact.epoch(400).range_m)[:24]
    pairs = zip(biased.receiver[:24], biased.transmitter[:24], strict=True)
    found_m = [
        estimated[f"{ends[to]} receive"] + estimated[f"{ends[origin]} transmit"] for to, origin in pairs
    ]
    assert np.std(true_m) > 0.03
    assert np.std(found_m - true_m) < 0.005


def test_one_arc_is_fitted_from_300_m():
    simulator = simulate({"errors.first_guess_m": 300, **NO_ERRORS}, hours=1)
    arc = fit_arc(simulator.header, epochs_of(simulator), unit_weights=True)
    assert (arc.reason, arc.residual_rms_m < 0.001) == ("", True)
    for ephemeris in arc.ephemerides:
        true_m = simulator.truth.states(ephemeris.satellite, [ephemeris.toe_ns])[0, :3]
        assert np.linalg.norm(ephemeris.position(ephemeris.toe_ns) - true_m) < 0.1


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"hours": 0.05}, "too few ranges"),
        ({"hours": 2, "outages": ["0s+2h"]}, "rank-deficient"),
    ],
)
def test_a_batch_that_cannot_be_trusted_says_why(options, reason):
    trial = run_trial(load_scenario(method="batch", **options))
    assert not any(ephemeris.healthy for ephemeris in trial.ephemerides)
    assert reason in trial.messages[-1].status.reason
    assert reason in fit_arc(trial.simulator.header, epochs_of(trial.simulator)).reason


def test_nonsense_gives_no_healthy_batch_and_no_arc():
    nonsense = {"faults": [{"kind": "wrong-ranges", "share": 1, "size_m": [1e4, 1e6]}]}
    trial = run_trial(load_scenario(method="batch", hours=0.9, changes=nonsense))
    assert {message.status.reason for message in trial.messages[:24]} == {"too few ranges"}
    assert not any(ephemeris.healthy for ephemeris in trial.ephemerides)
    assert "converge" in fit_arc(trial.simulator.header, epochs_of(trial.simulator)).reason


@every_method
def test_reading_an_estimator_or_its_copy_changes_no_later_message_by_a_bit(method):
    faults = [
        {"kind": "wrong-ranges"},
        {"kind": "clock-jump", "start": "22m", "satellite": "E05"},
        {"kind": "station-delay", "start": "31m", "station": "NEMEA", "size_m": 3},
    ]
    changes = {"constellation.walker.count": 12, "estimator.clocks": "estimated", "faults": faults}
    simulator, random = simulate(changes, hours=0.9, method=method), np.random.default_rng(0)
    plain, read, silent = (make_estimator(simulator.header) for _ in range(3))
    epochs = epochs_of(simulator)
    for epoch, later in pairwise(epochs):
        assert read.step(epoch) == plain.step(epoch)
        silent.update(epoch)
        if random.random() < 0.3:
            assert read.health() == read.solution().reasons(6.0)
            read.solution().elements([0, 1], -60.0), read.states(), read.biases(), read.copy().step(later)
    assert read.snapshot() == plain.snapshot() == silent.snapshot()
