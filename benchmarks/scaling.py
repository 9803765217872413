"""Larger constellations: time for an epoch, memory and accuracy, over the built-in truth."""

import multiprocessing
import time
import tracemalloc

import numpy as np

from benchmarks import inputs
from benchmarks.verdicts import show
from estimator.methods.selection import make_estimator, warm_up
from navcore import gst
from navcore.measurement.header import METHODS
from ringnav.study.trial import Trial

_SIZES = {24: 3, 60: 6, 120: 6, 240: 12}  # satellites, and their planes
_HOURS, _SCORED_FROM = 5, "4h"
_TRACED_EPOCHS = 260  # enough to fill the window of `batch`
_LARGEST = 359  # that a scenario can name


def _measure(method: str, count: int, planes: int) -> tuple[float, float, float, float]:
    """Mean seconds an epoch with a message for every satellite, megabytes, SiSRE_orb and availability."""
    walker = {"constellation.walker.count": count, "constellation.walker.planes": planes}
    simulator, epochs = inputs.simulated(_HOURS, method, walker)
    warm_up(simulator.header.settings)
    estimator, messages, times_s = make_estimator(simulator.header), [], []
    for epoch in epochs:
        started_s = time.perf_counter()
        messages += estimator.step(epoch).messages
        times_s.append(time.perf_counter() - started_s)
    figures = Trial(simulator, messages, [], []).figures(_SCORED_FROM)

    tracemalloc.start()
    estimator = make_estimator(simulator.header, ["E01"])
    for epoch in epochs[: _TRACED_EPOCHS if method == "batch" else 11]:
        estimator.step(epoch)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    return float(np.mean(times_s[240:])), peak_mb, figures.sisre_orb_m or np.nan, figures.availability or 0.0


def _method(method: str) -> None:
    times_s = []
    for count, planes in _SIZES.items():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            time_s, peak_mb, sisre_m, availability = pool.apply(_measure, (method, count, planes))
        what = f"{count} satellites: {peak_mb:.0f} MB, {100 * sisre_m:.1f} cm, {availability:.1%} available"
        show(what, 1e3 * time_s, "ms")
        times_s.append(time_s)
    logs = np.log([list(_SIZES), times_s])
    show("exponent, over all sizes", np.polyfit(*logs, 1)[0])
    show("exponent, between the largest two", last := np.polyfit(*logs[:, -2:], 1)[0])
    # A message's work is more than an epoch's, but may take until the next message.
    largest = max(_SIZES) * (30 / times_s[-1]) ** (1 / last)
    show("satellites at which an epoch would take its 30 s, by that exponent", round(largest, -2))


def largest() -> None:
    """The largest constellation that has names, measured and not extrapolated."""
    for method in METHODS:
        walker = {"constellation.walker.count": _LARGEST, "constellation.walker.planes": 12}
        simulator, epochs = inputs.simulated(2.25 if method == "batch" else 0.25, method, walker)
        estimator = make_estimator(simulator.header)
        for epoch in epochs[:-20]:
            estimator.step(epoch)
        started_s = time.perf_counter()
        for epoch in epochs[-20:]:
            estimator.step(epoch)
        load = (time.perf_counter() - started_s) / (20 * simulator.header.interval_ns / gst.SECOND)
        show(f"share of one core that {method} needs for {_LARGEST} satellites in real time", 100 * load, "%")


def ekf() -> None:
    _method("ekf")


def dynamic() -> None:
    _method("dynamic")


def batch() -> None:
    _method("batch")


PARTS = (ekf, dynamic, batch, largest)
