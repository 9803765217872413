import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.filtering.covariance import Rows
from estimator.filtering.filterpy_reference import dense_jacobian, dense_transition
from estimator.filtering.screening import screen
from estimator.methods import hill
from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.constants import EARTH_RATE
from navcore.orbits import orbit
from tests.orbits import elements_of, random_ephemeris
from tests.simulated import epochs_of, simulate

FILTERS = ["ekf", "dynamic"]


def run(changes, hours):
    simulator = simulate(changes, hours=hours)
    estimator = make_estimator(simulator.header)
    return estimator, [estimator.step(epoch) for epoch in epochs_of(simulator)]


def difference(one, other):
    """The largest in the state or the covariance, in units of σ."""
    sigmas = np.sqrt(other.covariance.lower.diagonal())
    in_covariance = (one.covariance.lower - other.covariance.lower) / np.outer(sigmas, sigmas)
    return max(np.abs((one.state - other.state) / sigmas).max(), np.abs(in_covariance).max())


@pytest.mark.parametrize(
    ("method", "biases", "count"),
    [("ekf", "link", 24), ("ekf", "terminal", 9), ("dynamic", "link", 9), ("dynamic", "terminal", 9)],
)
def test_the_structured_update_equals_filterpy(method, biases, count):
    changes = {
        "estimator.method": method,
        "estimator.biases": biases,
        "errors.bias_owner": biases,
        "errors.first_guess_m": 300,
        "constellation.walker.count": count,
        "faults": [{"kind": "wrong-ranges"}, {"kind": "lost-ranges"}],
    }
    simulator = simulate(changes, hours=0.75)
    dense_header = simulate(changes | {"estimator.backend": "filterpy"}, hours=0.75).header
    ours = make_estimator(simulator.header)
    stepwise, free, nudged = (make_estimator(dense_header) for _ in range(3))
    assert type(free.covariance).__module__ == "estimator.filtering.filterpy_reference"
    nudged.covariance.lower[::2] = np.nextafter(nudged.covariance.lower[::2], 0)

    events = []
    for epoch in epochs_of(simulator):
        stepwise.restore(ours.snapshot())
        events += ours.step(epoch).events
        for reference in (stepwise, free, nudged):
            reference.step(epoch)
        assert difference(ours, stepwise) < 1e-6
    assert any(event.kind == "rejected" for event in events)
    # Left to run, filterpy's dense products round enough to part it from a copy of itself that began one
    # bit away, by up to 1e-3 σ. Nothing can be asked to come closer to it than that copy does.
    assert difference(ours, free) < min(5 * difference(nudged, free), 2e-3)
    sigmas = np.sqrt(ours.covariance.lower.diagonal())
    assert np.linalg.eigvalsh(ours.covariance.full() / np.outer(sigmas, sigmas))[0] > 0


def test_the_default_ekf_has_390_states():
    assert len(make_estimator(simulate(hours=0.1).header).state) == 24 * 15 + 28 + 2


@pytest.mark.parametrize("method", FILTERS)
def test_an_epoch_without_a_message_allocates_no_array(method):
    simulator = simulate({"estimator.method": method}, hours=0.5)
    estimator, peaks = make_estimator(simulator.header, ["E01"]), []
    first, *later = epochs_of(simulator)
    estimator.step(first)  # compiling is slow while memory is traced
    for epoch in later:
        tracemalloc.start()
        estimator.step(epoch)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Python's own objects come to a kilobyte, and one vector of the state to three.
    assert np.median(peaks) < estimator.state.nbytes / 2


def steps_for(method, estimator):
    """A change of each orbit and orientation state that moves a satellite by about a metre."""
    block = [1.0] * 15 if method == "ekf" else [1.0] * 3 + [0.03] * 3 + [1e6] * 9
    return np.concatenate([np.tile(block, 3), np.ones(6 * (method == "dynamic"))]), estimator.state.copy()


@pytest.mark.parametrize("method", FILTERS)
def test_the_transition_matches_finite_differences(method):
    estimator, _ = run({"estimator.method": method, "constellation.walker.count": 3}, 0.1)
    steps, start = steps_for(method, estimator)

    def advanced(change):
        estimator.state[:] = start + change
        return estimator._advance(estimator.time_ns, 30.0), estimator.state[: len(steps)].copy()

    analytic = dense_transition(advanced(0.0)[0], len(start))[0][: len(steps), : len(steps)]
    for k, step in enumerate(steps):
        change = np.eye(len(start))[k] * step
        # F takes an empirical force at mid-step, though it turns by up to 0.007 rad over the step.
        numeric = (advanced(change)[1] - advanced(-change)[1]) / 2
        assert analytic[:, k] * step / steps == pytest.approx(
            numeric / steps, abs=1e-3 if step == 1e6 else 2e-7
        )


@pytest.mark.parametrize("method", FILTERS)
def test_the_measurement_partials_match_finite_differences_off_the_grid(method):
    simulator = simulate({"estimator.method": method, "constellation.walker.count": 3}, hours=0.1)
    estimator, epoch = make_estimator(simulator.header), simulator.epoch(0)
    epoch.received_ns[::2] -= 17 * gst.SECOND
    steps, start = steps_for(method, estimator)

    def modelled(change):
        estimator.state[:] = start + change
        rows = Rows(len(epoch))
        estimator._model(epoch, (epoch.received_ns - epoch.time_ns) / gst.SECOND, rows)
        return rows.innovation

    analytic = dense_jacobian(estimator._linearise(epoch), len(start))
    assert epoch.transmitter.max() >= 3, "a ground range must be among them"
    for k, step in enumerate(steps):
        if step < 1e6:  # over part of an epoch, the empirical forces are left out of H
            change = np.eye(len(start))[k] * step
            orientation_rate = k >= 48
            numeric = (modelled(change) - modelled(-change)) / 2
            assert analytic[:, k] * step == pytest.approx(numeric, abs=1e-4 if orientation_rate else 1e-5)


@given(st.integers(0, 10**6), st.integers(0, 14))
def test_a_kick_moves_the_satellite_as_hill_says(seed, kick):
    elements, change = elements_of(random_ephemeris(seed)), np.empty((1, 1, 15))
    hill.element_changes(elements[None], hill.KICKS[kick : kick + 1], np.ones(1), change)
    dt_s = np.array([0.0, 1000.0, 6000.0])
    before, after = (orbit.trajectory(row, dt_s) for row in (elements, elements + change[0, 0]))
    for k, (r, v) in enumerate(before.reshape(-1, 2, 3)):
        normal = np.cross(r, v + np.cross([0, 0, EARTH_RATE], r))
        axes = np.array([axis / np.linalg.norm(axis) for axis in (r, np.cross(normal, r), normal)])
        expected = hill.response(hill.KICKS[kick], 1.23971e-4 * dt_s[k])
        assert axes @ (after[k, :3] - r) == pytest.approx(expected, abs=5e-3)
    assert hill.response(hill.KICKS[kick], 0.0) == pytest.approx(np.eye(15)[kick, :3], abs=1e-12)


def test_a_range_is_judged_against_the_others_and_not_by_its_own_size():
    # All share an error of 1 m, so the odd one out is the one with no innovation at all.
    covariance, innovation = 1 + 1e-4 * np.eye(5), np.array([1.0, 1.0, 0.0, 1.0, 1.0])
    whitener, z, rejected = np.empty((5, 5)), np.empty(5), np.empty(5, dtype=bool)
    assert (
        screen(covariance.copy(), innovation, np.full(5, 1e-4), whitener, z, rejected, np.empty((2, 5))) == 1
    )
    assert rejected.tolist() == [False, False, True, False, False]
    kept = np.ix_(~rejected, ~rejected)
    assert whitener[kept] == pytest.approx(np.linalg.inv(np.linalg.cholesky(covariance[kept])))
