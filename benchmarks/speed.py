"""Ours beside filterpy, BLAS, Orekit, SciPy and NumPy, on the same input, with a check that they agree.

The two sides take turns, so that a change in the machine's pace meets both. A time is a median.
"""

import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import pdist

import ringnav
from benchmarks import inputs
from benchmarks.peers.filterpy_filter import FilterpyEkf
from benchmarks.peers.numpy_ranges import NumpyRanges
from benchmarks.peers.scipy_fit import ScipyFit
from benchmarks.verdicts import show
from estimator.methods.elements import positions
from estimator.methods.gauss_newton import COMMON, GaussNewton, Ranges
from estimator.methods.selection import make_estimator
from estimator.models.links import LINK_SIGMA_M
from estimator.models.motion import first_guess
from navcore import gst
from navcore.constants import Floats
from navcore.earth import frames
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.range_model import broadcast_ranges, make_points, true_ranges
from navcore.measurement.rangelog import RangeLog
from navcore.orbits import orbit

_TURN = 40  # epochs


def _time_s(work: Callable[..., object], *arguments: Any) -> float:
    started_s = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started_s


def _turns(items: Sequence[Any]) -> Iterable[Sequence[Any]]:
    return (items[first : first + _TURN] for first in range(0, len(items), _TURN))


def _compare(ours_s: Iterable[float], peer: str, peer_s: Iterable[float], **bounds: float) -> None:
    ours, theirs = median(ours_s), median(peer_s)
    show("ringnav", 1e3 * ours, "ms")
    show(peer, 1e3 * theirs, "ms")
    show("  times faster", theirs / ours, **bounds)


def _points(header: RunHeader) -> Floats:
    return make_points(len(header.satellites), np.array([each.position_m for each in header.stations]))


def ekf_epoch() -> None:
    """28 ranges. Ours is the whole step, with the range model and the integrity monitor."""
    simulator, epochs = inputs.simulated(4)
    ours, peer = make_estimator(simulator.header, ["E01"]), FilterpyEkf(simulator.header)
    ours.step(epochs[0]), peer.bare_step_s(epochs.pop(0))
    size = len(ours.method.orbits.table.state)
    gain_root, covariance = np.random.default_rng(0).normal(size=(28, size)).T, np.zeros((size, size)).T
    dsyrk = partial(blas.dsyrk, -1.0, gain_root, 1.0, covariance, overwrite_c=True)
    ours_s, peer_s, floor_s = [], [], []
    for turn in _turns(epochs):
        ours_s += [_time_s(ours.step, epoch) for epoch in turn]
        floor_s += [_time_s(dsyrk) for _ in turn]
        peer_s += map(peer.bare_step_s, turn)
    _compare(ours_s, "filterpy's predict and update", peer_s, least=10, goal=25)
    show(f"one rank-28 dsyrk of {size} states", 1e3 * median(floor_s), "ms")
    show("  times that floor", median(ours_s) / median(floor_s), most=10, goal=3)
    (_, values, _), (_, theirs, sigmas) = ours.states(), peer.estimator.states()
    apart = np.abs(values - theirs) / sigmas
    show("largest difference of the two states after 4 h", apart.max(), "σ", most=1e-3)


def whole_estimate() -> None:
    """A day's CSV to a run folder: RINEX, log, summary and report."""
    simulator, epochs = inputs.simulated(1)
    peer, peer_s, command_s, call_s = FilterpyEkf(simulator.header), [], [], []
    with tempfile.TemporaryDirectory() as name:
        arguments = inputs.estimate_arguments(folder := Path(name), hours=24)
        files = folder / "ranges.csv", folder / "initial.rnx", folder / "stations.csv"
        call = partial(ringnav.estimate, *files, out=folder / "out", force=True)
        count = call().summary["epochs"]
        for turn in _turns(epochs):
            command_s.append(_time_s(inputs.ringnav, *arguments) / count)
            call_s.append(_time_s(call) / count)
            peer_s += map(peer.bare_step_s, turn)
        _compare(command_s, "filterpy's predict and update", peer_s, least=4, goal=10)
        show("ringnav without Python's start and the imports", 1e3 * median(call_s), "ms")
        show("  times faster", median(peer_s) / median(call_s))

        files = [file.parent / "short" / file.name for file in files]
        inputs.estimate_arguments(folder / "short", hours=1)
        ours, theirs = (
            np.array([e.position(e.transmit_ns) for e in ringnav.estimate(*files, backend=name).ephemerides])
            for name in ("structured", "filterpy")
        )
    # An estimate that differs in its last bits may be rounded to other bits of the message.
    show("largest difference of an hour's messages", 1e3 * np.abs(ours - theirs).max(), "mm", most=30)


def dynamic_epoch() -> None:
    """The ring's ranges alone, as Orekit's stations would need Earth orientation files."""
    from benchmarks.peers.orekit_filter import OrekitFilter

    simulator, epochs = inputs.simulated(8, "dynamic", {"stations": []})
    header = simulator.header
    ours = make_estimator(header, ["E01"])
    states = ours.method.orbits.table.blocks()[:, :6]
    peer = OrekitFilter(header.start_ns, header.interval_ns / gst.SECOND, states, sigma_m=300)
    ours_s, peer_s = [], []
    for turn in _turns(epochs):
        ours_s += [_time_s(ours.step, epoch) for epoch in turn]
        peer_s += [_time_s(peer.step, measurement) for measurement in list(map(peer.measurement, turn))]
    half = len(epochs) // 2  # by then, Java has compiled its code
    _compare(ours_s[half:], "Orekit's estimationStep", peer_s[half:], least=5, goal=15)

    # The ring sees the constellation's shape alone, and two-body orbits follow that to about a metre.
    apart_m = pdist(ours.method.orbits.table.blocks()[:, :3]) - pdist(peer.positions_m())
    show("RMS difference of the 276 distances, from 300 m off", np.sqrt(np.mean(apart_m**2)), "m", most=3)
    last = epochs[-1]
    true = np.array([simulator.truth.states(name, [last.time_ns])[0] for name in header.satellites])
    celestial = frames.to_celestial(frames.view_at(frames.Sky(header.start_ns), last.time_ns), true)
    in_orbit = np.zeros(len(last), dtype=bool)
    ranges_m = true_ranges(true[last.receiver, :3], true[last.transmitter], in_orbit, True)
    apart_m = np.abs(ranges_m - peer.modelled_m(last, celestial))
    show("largest difference of the two range models", 1e3 * apart_m.max(), "mm", most=0.1)


def _arc(header: RunHeader, epochs: list[Epoch]) -> tuple[Floats, Ranges]:
    """The first guess for a toe in the middle, and the ranges with 5 cm added to their σ."""
    log, toe_ns = RangeLog.from_epochs(header, epochs), (epochs[0].time_ns + epochs[-1].time_ns) // 2
    dt_s, sigma_m = (log.time_ns - toe_ns) / gst.SECOND, np.hypot(log.sigma_m, 0.05)
    ranges = Ranges(dt_s, log.receiver, log.transmitter, log.link, log.range_m, sigma_m)
    return first_guess(header, toe_ns)[0], ranges


def batch_fit() -> None:
    """One 2 h arc from 300 m off. Ours includes its outlier tests."""
    simulator, epochs = inputs.simulated(4, "batch")
    header, damping_m = simulator.header, 30_000.0
    elements, ranges = _arc(header, epochs[:240])
    guess = np.append(elements, np.zeros(COMMON))
    peer = ScipyFit(_points(header), guess, ranges, damping_m)
    answers = {}

    def fit(who: str) -> None:
        if who == "ours":
            answers[who], used = guess.copy(), np.ones(len(ranges.dt_s), dtype=bool)
            solver = GaussNewton(_points(header), len(elements), True, damping_m, LINK_SIGMA_M)
            solver.fit(answers[who], ranges, used, tolerance=1e-4)
        else:
            answers[who] = peer(who)

    rounds = [[_time_s(fit, who) for who in ("ours", "ours", "trf", "lm")] for _ in range(5)]
    _, ours_s, trf_s, lm_s = zip(*rounds, strict=True)
    peer_s, method = min((trf_s, "trf"), (lm_s, "lm"), key=lambda pair: median(pair[0]))
    _compare(ours_s, f"least_squares, by the faster of its methods ({method})", peer_s, least=10, goal=30)
    ours_m, peer_m = (
        np.array(
            [positions(answers[who][:-COMMON].reshape(elements.shape), dt_s) for dt_s in (-3600.0, 3600.0)]
        )
        for who in ("ours", method)
    )
    show(
        "largest difference in position, at the arc's ends", 1e3 * np.abs(ours_m - peer_m).max(), "mm", most=1
    )

    sliding = make_estimator(header, ["E01"])
    steps_s = [_time_s(sliding.step, epoch) for epoch in epochs]
    show("ringnav's sliding window, from one message to the next", 1e3 * sum(steps_s[240:]) / 24, "ms")


def range_model() -> None:
    """One epoch's ranges, as in the filters, and 2 h of them, as in `batch`."""
    # Once it has freed so large a block, glibc keeps freed memory. Else NumPy's time is mostly page faults.
    np.empty(30_000_000, np.uint8)
    simulator, epochs = inputs.simulated(2)
    points, satellites = _points(simulator.header), len(simulator.header.satellites)
    for span, calls in ((epochs[:1], 200), (epochs, 5)):
        elements, ranges = _arc(simulator.header, span)
        links = ranges.dt_s, ranges.receiver, ranges.transmitter
        ranges_m, partials = np.empty(len(ranges.dt_s)), np.zeros((len(ranges.dt_s), 2, orbit.SIZE))
        ours = partial(broadcast_ranges, elements, *links, True, points, ranges_m, partials)
        peer = partial(NumpyRanges(satellites, points[satellites:], *links), elements)
        ours_s, peer_s = [], []
        for _ in range(10):
            ours_s += [_time_s(ours) for _ in range(calls)]
            peer_s += [_time_s(peer) for _ in range(calls)]
        _compare(ours_s, f"NumPy, for {len(ranges_m)} ranges", peer_s, least=5, goal=20)
        peer_m, peer_partials = peer()
        show("largest difference of the ranges", 1e3 * np.abs(ranges_m - peer_m).max(), "mm", most=0.1)
        show("largest difference of the partials", np.abs(partials - peer_partials).max(), most=1e-9)


PARTS = (ekf_epoch, whole_estimate, batch_fit, range_model, dynamic_epoch)
