"""Choosing a method by name, and compiling it ahead of a run."""

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np
from numba.core import event

from estimator.methods.batch import Batch
from estimator.methods.custom.adapter import Custom, Uploaded
from estimator.methods.custom.checkpoints import CustomEstimator
from estimator.methods.custom.interface import MethodClass
from estimator.methods.custom.loading import load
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


def make_estimator(
    header: RunHeader, speaks_for: Sequence[str] | None = None, own_method: MethodClass | None = None
) -> Estimator:
    """The estimator that `header` asks for. It publishes for `speaks_for`, or for every satellite.

    `own_method` is the class of a user's method, for a caller that holds it.
    """
    if maker := own_method or load(header.settings.method):
        return CustomEstimator(header, Custom(header, maker), speaks_for)
    method, motion = _METHODS[header.settings.method]
    return Estimator(header, method(header, motion(header)), speaks_for)


class _FirstCompilation(event.Listener):
    told = False

    def on_start(self, _: event.Event) -> None:
        if not _FirstCompilation.told:
            _FirstCompilation.told = True
            logging.getLogger(__name__).info("Compiling, for about a minute. Later runs start at once.")

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation() -> AbstractContextManager[object]:
    """If a kernel has to be compiled within this, one line in the log says so."""
    return event.install_listener("numba:compile", _FirstCompilation())


def warm_up(settings: Settings) -> None:
    """Load the method's kernels by running one satellite for a moment. A user's class is loaded, not run."""
    stand_in = Uploaded if load(settings.method) else None
    with announcing_compilation():
        start_ns, interval_ns = 2300 * gst.WEEK, settings.message_interval_s * gst.SECOND
        start_ns -= start_ns % interval_ns
        elements = np.zeros(orbit.SIZE)
        elements[[orbit.AXIS, orbit.INCLINATION]] = orbit.LENGTH_M
        ephemeris, station = to_ephemeris("E01", elements, start_ns), Station("", (6.4e6, 0.0, 0.0))
        header = RunHeader(start_ns, interval_ns, 2, (ephemeris,), (station,), settings)
        estimator = make_estimator(header, own_method=stand_in)
        for sequence in range(2):
            time_ns = start_ns + sequence * interval_ns
            range_m = np.linalg.norm(ephemeris.position([time_ns]) - station.position_m, axis=1)
            ways = np.arange(2 if settings.whole_messages else 1)
            times_ns, sigma_m = np.full(len(ways), time_ns), np.ones(len(ways))
            estimator.step(
                Epoch(sequence, time_ns, times_ns, ways, 1 - ways, range_m * sigma_m, sigma_m, ways)
            )
