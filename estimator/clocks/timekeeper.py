"""The clock filter: dual one-way ranges go in, and clock-free ranges come out for the orbit's method.

With no ground only differences of clocks are seen, and the common time follows their weighted ensemble.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.linalg import blas

from estimator.broadcast.outlook import ClockOutlook
from estimator.clocks import dual_links, measuring, states
from estimator.clocks.adoption import ANY_TIME_M, adopt
from estimator.clocks.dual_links import WAITING
from estimator.clocks.states import FREQUENCY_WALK, WHITE_FREQUENCY, WIDE_M, WIDE_M_S
from estimator.clocks.watch import FREQUENCY, MISSES, PAIRS, SETTLING, SUM_CHANGES, ClockWatch
from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader

Report = Callable[[int | None, str], None]
"""Logs that a satellite's clock, or for None the common time, was reopened, and why."""

# For each choice of biases: the σ of half the difference of an end's delays, and its walk in an hour.
_DELAYS_M = {"link": (0.02, 0.002), "terminal": (0.02, 0.002), "uncalibrated": (2.0, 0.004)}
_UPLOAD_TIME_FACTOR = 10.0  # the upload's time may be this many times as far off as one of its clocks
_UPLOAD_FREQUENCY_M_S = 3e-4
_FLOOR_M = 0.003  # for the part of the links' biases that lasts
_ORBIT_DRIFT_S = 2000.0  # an orbit that is so many metres off is as many metres in this time off in velocity
_LESSON_NS, _REDUCTION_NS = 5 * gst.MINUTE, gst.HOUR


class Timekeeper:
    STORED: ClassVar = {
        "clocks.state": "state",
        "clocks.covariance": "covariance",
        "clocks.common": "_common",
        "clocks.time_ns": "_time_ns",
        "clocks.unknown": "_unknown",
        "clocks.names": "_names",
        "clocks.slots": "_slots",
        "clocks.scatter": "_scatter",
        "clocks.speed_sigmas": "_speed_sigmas",
        "clocks.waiting_whole": "_waiting_whole",
        "clocks.waiting_real": "_waiting_real",
        "clocks.reopened": "_reopened",
        **{name: f"_watch.{attribute}" for name, attribute in ClockWatch.STORED.items()},
    }

    def __init__(self, header: RunHeader, orbit_sigmas_m: Floats, report: Report) -> None:
        self._report, self._time_ns, settings = report, header.start_ns, header.settings
        self._count, self._stations, ends = len(header.initial), len(header.stations), len(header.ends)
        self._light_time, count = settings.range_model == "light-time", self._count
        self._watch = ClockWatch(count)
        self._speed_sigmas = orbit_sigmas_m / _ORBIT_DRIFT_S
        self._names, self._slots = np.full((2, ends, ends), -1), np.full((ends, 4), -1)
        self._scatter = np.array([measuring.LINK_SIGMA_M**2])
        self._waiting_whole, self._waiting_real = np.zeros((4, 0), np.int64), np.zeros((2, 0))
        self._reopened = np.zeros(count, dtype=bool)  # since the last message

        delay_m, walk_m = _DELAYS_M[settings.biases]
        delays = self._stations + (0 if settings.biases == "link" else 2 * count)
        self._walks = np.full(delays, walk_m**2 / 3600)
        self._unknown = np.array([not upload.has_clock for upload in header.initial])
        readings_s = np.array(
            [e.clock(header.start_ns + np.arange(2) * gst.SECOND, False) for e in header.initial]
        )
        self.state = np.zeros(2 * count + delays + ends)
        self.state[: 2 * count] = LIGHT_SPEED * np.append(readings_s[:, 0], np.diff(readings_s))
        ages_s = np.array([header.start_ns - upload.toe_ns for upload in header.initial]) / gst.SECOND
        # An upload is made to hold for some hours about its toe.
        aged_m = _UPLOAD_FREQUENCY_M_S / 10 * np.maximum(np.abs(ages_s) - 7200, 0)
        sigmas = (
            np.where(self._unknown, WIDE_M, np.hypot(settings.initial_clock_sigma_m, aged_m)),
            np.where(self._unknown, WIDE_M_S, _UPLOAD_FREQUENCY_M_S),
            np.full(delays, delay_m),
            np.full(ends, measuring.LINK_SIGMA_M),
        )
        self.covariance = np.diag(np.concatenate(sigmas) ** 2)
        self._common = np.diag([(_UPLOAD_TIME_FACTOR * settings.initial_clock_sigma_m) ** 2, 0.0])
        self._roots = np.empty((0, 0))

    def reduce(self, epoch: Epoch, points: Floats) -> Epoch:
        """The epoch with one clock-free range for each pair. `points` are the ends, by the orbits."""
        before_ns, self._time_ns = self._time_ns, epoch.time_ns
        dt_s = (epoch.time_ns - before_ns) / gst.SECOND
        states.predict(self.state, self.covariance, self._common, self._watch.noise, self._walks, dt_s)
        if epoch.time_ns // _LESSON_NS > before_ns // _LESSON_NS:
            self._watch.learn()
        if epoch.time_ns // _REDUCTION_NS > before_ns // _REDUCTION_NS:
            states.set_common_aside(self.covariance, self._common, self._count)

        whole = np.array([epoch.received_ns, epoch.receiver, epoch.transmitter, epoch.link])
        real = np.array([epoch.range_m, epoch.sigma_m])
        two_way = np.zeros(len(epoch), dtype=bool) if epoch.two_way is None else epoch.two_way
        if held := self._waiting_whole.shape[1]:
            whole, real = np.hstack([self._waiting_whole, whole]), np.hstack([self._waiting_real, real])
            two_way = np.append(np.zeros(held, dtype=bool), two_way)
        twins, slot_of, verdicts, sources = np.empty((4, len(two_way)), np.int64)
        if dual_links.find_twins(whole, two_way, epoch.time_ns, twins) or held:
            self._waiting_whole, self._waiting_real = (
                t.compress(twins == WAITING, axis=1) for t in (whole, real)
            )

        compared, misses = np.empty((2, 4, len(twins)))
        dual_links.compare_with_orbits(
            whole, real, epoch.time_ns, points, self._count, self._light_time, compared
        )
        if self._common[0, 0] or self._unknown.any():
            adopt(whole, compared, twins, self.state, self.covariance, self._common, self._unknown)
        links = whole, twins, epoch.sequence, self._count, self._names
        while not measuring.assign_slots(
            *links, self._slots, self._scatter, self.state, self.covariance, slot_of
        ):
            self._add_slots()
        if len(self._roots) <= len(twins) or self._roots.shape[1] != len(self.state):
            self._roots = np.empty((len(twins) + 1, len(self.state)))

        before, out_whole, out_real = self.state.copy(), np.empty_like(whole), np.empty_like(real)
        given = whole, real, compared, twins, slot_of, self._slots, self._stations, self._speed_sigmas
        filled = self.state, self.covariance, self._roots, verdicts, misses, out_whole, out_real, sources
        done, made = measuring.measure(*given, self._common[0, 0], *filled)
        roots = self._roots[:done]
        if done:  # BLAS reads by columns, so it is handed the transposes
            blas.dgemm(-1.0, roots.T, roots.T, 1.0, self.covariance.T, trans_b=True, overwrite_c=True)
        if self._watch.record(whole, verdicts, misses, roots, self.state - before, dt_s):
            self._answer_trouble()

        return _as_epoch(epoch, out_whole[:, :made], out_real[:, :made], sources[:made] - held)

    def _add_slots(self) -> None:
        added = len(self._slots) // 2 + 1
        self._slots = np.pad(self._slots, ((0, added), (0, 0)), constant_values=-1)
        self.state, self.covariance = np.pad(self.state, (0, added)), np.pad(self.covariance, (0, added))
        np.fill_diagonal(self.covariance[-added:, -added:], measuring.LINK_SIGMA_M**2)

    def _answer_trouble(self) -> None:
        watch = self._watch
        if watch.has_jumped(-1):
            self._report(None, f"the ground's time keeps missing ours by {watch.miss_m(-1):.2f} m")
            self._common += np.diag([ANY_TIME_M**2, _UPLOAD_FREQUENCY_M_S**2])
            watch.start_over(-1)
        # The worst first, since its partners have missed by its fault.
        for satellite in sorted(filter(watch.has_jumped, range(self._count)), key=watch.miss_m, reverse=True):
            if watch.has_jumped(satellite):
                self._answer_jump(satellite)
        if (drifter := watch.worst_drifter()) is not None:
            self._report(drifter, "its clock keeps running off its prediction")
            self._reopen(drifter, 0.01)
            watch.distrust(drifter)

    def _answer_jump(self, satellite: int) -> None:
        """A delay that jumps moves the half sum as much as the half difference. A clock does not."""
        miss_m, sums = self._watch.miss_m(satellite), self._watch.sums[satellite]
        share = sums[SUM_CHANGES] / sums[MISSES] if len(self._walks) > self._stations else 0.0
        if not share < 1 / 3:  # or it is not known, and both may have
            own = 2 * self._count + self._stations + satellite + np.array([0, self._count])
            self.covariance[own, own] += min(3 * miss_m, WIDE_M) ** 2
            self._watch.usual_sums_m[satellite] = self._watch.usual_sums_m[:, satellite] = np.nan
        if 1 / 2 < share < 2:
            self._report(satellite, f"a terminal's delay has moved by {2 * miss_m:.2f} m")
            self._watch.start_over(satellite)
        else:
            self._report(satellite, f"its clock keeps missing by {miss_m:.2f} m")
            self._reopen(satellite, min(miss_m / 10, WIDE_M_S))

    def _reopen(self, satellite: int, frequency_sigma: float) -> None:
        count, weights = self._count, self._watch.noise**-1.5
        # Until it was found out, the ensemble took a share of its change for all the others' opposite one.
        share = weights[satellite] / max(weights.sum() - weights[satellite], weights[satellite])
        self.state[count : 2 * count] += share * self._watch.sums[satellite, FREQUENCY]
        states.detach(self.covariance, satellite, WIDE_M**2)
        self.covariance[count + satellite, count + satellite] += frequency_sigma**2
        self._unknown[satellite] = self._reopened[satellite] = True
        self._watch.start_over(satellite)

    def outlook(self, ahead_s: float, orbit_sigmas_m: Floats) -> ClockOutlook:
        """The clocks now, and their uncertainty `ahead_s` from now. `orbit_sigmas_m` is the orbits' own."""
        count, watch = self._count, self._watch
        self._speed_sigmas = np.nan_to_num(orbit_sigmas_m, nan=1e4, posinf=1e4) / _ORBIT_DRIFT_S
        (phases, mixed), (_, rates) = (
            self.covariance[: 2 * count, : 2 * count].reshape(2, count, 2, count).swapaxes(1, 2)
        )
        later = phases + ahead_s * (mixed + mixed.T + ahead_s * rates)
        later += np.diag(
            watch.noise * (WHITE_FREQUENCY * ahead_s + watch.noise * FREQUENCY_WALK * ahead_s**3 / 3)
        )
        doubts = [
            doubt or ("its clock has jumped" if jumped else "")
            for doubt, jumped in zip(watch.doubts(), self._reopened.tolist(), strict=True)
        ]
        # A receiver's own clock takes up what the satellites in service have in common.
        serving = (watch.counts[:-1, SETTLING] == 0) & (watch.counts[:-1, PAIRS] > 0)
        serving = serving if serving.any() else ~self._unknown | self._unknown.all()
        weights = serving / serving.sum()
        shared = later @ weights
        variances = np.maximum(later.diagonal() - 2 * shared + weights @ shared, 0.0)
        ahead = np.array([1.0, ahead_s])
        time_variance = abs(weights @ shared) + ahead @ self._common @ ahead
        time_variance = ANY_TIME_M**2 if self._unknown.all() else time_variance
        watch.counts[:, PAIRS], self._reopened[:] = 0, False
        return ClockOutlook(
            phase_m=self.state[:count].copy(),
            frequency_m_s=self.state[count : 2 * count].copy(),
            sigma_m=np.sqrt(max(watch.consistency[0], 1.0) * variances + _FLOOR_M**2),
            time_sigma_m=float(time_variance**0.5),
            doubts=doubts,
        )


def _as_epoch(given: Epoch, whole: Ints, real: Floats, sources: Ints) -> Epoch:
    """`sources` are the rows of `given` behind the ranges, and negative for one that has waited."""
    (received_ns, receiver, transmitter, link), (range_m, sigma_m) = whole, real
    two_way = laser = None
    if given.two_way is not None:
        rows = np.maximum(sources, 0)
        two_way = given.two_way[rows] & (sources >= 0)
        laser = None if given.laser is None else given.laser[rows] * two_way[:, None]
    ends = receiver, transmitter
    return Epoch(given.sequence, given.time_ns, received_ns, *ends, range_m, sigma_m, link, two_way, laser)
