"""Choosing a method by name, and compiling it ahead of a run."""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np
from numba.core import event

from estimator.methods.batch import Batch
from estimator.methods.dynamic.method import Dynamic
from estimator.methods.ekf import Ekf
from estimator.methods.epoch_cycle import Estimator
from estimator.methods.kalman import Kalman
from navcore import gst
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader, Settings, Station
from navcore.message.fitting import to_ephemeris
from navcore.orbits import orbit

_METHODS = {"ekf": (Kalman, Ekf), "batch": (Batch, Ekf), "dynamic": (Kalman, Dynamic)}


def make_estimator(header: RunHeader, speaks_for: Sequence[str] | None = None) -> Estimator:
    """The estimator that `header` asks for. It publishes for `speaks_for`, or for every satellite."""
    method, motion = _METHODS[header.settings.method]
    return Estimator(header, method(header, motion(header)), speaks_for)


class _FirstCompilation(event.Listener):
    told = False

    def on_start(self, _: event.Event) -> None:
        if not _FirstCompilation.told:
            _FirstCompilation.told = True
            logging.getLogger(__name__).info("Compiling, for about half a minute. Later runs start at once.")

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation() -> AbstractContextManager[object]:
    """If a kernel has to be compiled within this, one line in the log says so."""
    return event.install_listener("numba:compile", _FirstCompilation())


def warm_up(settings: Settings) -> None:
    """Load the method's kernels by running one satellite for a moment."""
    with announcing_compilation():
        start_ns, interval_ns = 2300 * gst.WEEK, settings.message_interval_s * gst.SECOND
        start_ns -= start_ns % interval_ns
        elements = np.zeros(orbit.SIZE)
        elements[[orbit.AXIS, orbit.INCLINATION]] = orbit.LENGTH_M
        ephemeris, station = to_ephemeris("E01", elements, start_ns), Station("", (6.4e6, 0.0, 0.0))
        estimator = make_estimator(RunHeader(start_ns, interval_ns, 2, (ephemeris,), (station,), settings))
        for sequence in range(2):
            time_ns = start_ns + sequence * interval_ns
            range_m = np.linalg.norm(ephemeris.position([time_ns]) - station.position_m, axis=1)
            ways = np.arange(2 if settings.whole_messages else 1)
            times_ns, sigma_m = np.full(len(ways), time_ns), np.ones(len(ways))
            estimator.step(
                Epoch(sequence, time_ns, times_ns, ways, 1 - ways, range_m * sigma_m, sigma_m, ways)
            )
