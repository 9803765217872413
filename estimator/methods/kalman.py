"""The extended Kalman filter that `ekf` and `dynamic` share.

The state is 15 values for each satellite, then the method's own shared states, then the biases.
A method says how a satellite moves and what a range sees of it. This module does the rest.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from estimator.broadcast.caution import cautioned
from estimator.broadcast.outlook import Outlook
from estimator.filtering import biases
from estimator.filtering.calibration import Calibration
from estimator.filtering.covariance import BLOCK, Covariance, Rows, Transition, add_noise
from estimator.filtering.integrity import Watch
from estimator.filtering.lone_passes import doubt_passes
from estimator.filtering.misfit import Misfit
from estimator.filtering.screening import FLOOR_M, screen
from estimator.methods.epoch_cycle import Estimator, first_guess
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias
from navcore.numerics.jit import kernel

_WIDEST_REOPENING_M = 30_000.0
_DRIFT_S = 4000.0  # an orbit that is so many metres off is as many metres in this time off in velocity
_BEND = 2.0
_BIASES: dict[str, Callable[[RunHeader, int], biases.Biases]] = {
    "link": biases.LinkBiases,
    "terminal": biases.TerminalBiases,
    "uncalibrated": Calibration,
}


class KalmanEstimator(Estimator):
    _BENDING_STATES: int
    """How many states at the start of a block have errors that bend a range."""

    _longest_step_ns = 30 * gst.SECOND
    """The most that one `_advance` is asked to bridge."""

    def __init__(self, header: RunHeader, speaks_for: Sequence[str] | None, shared_walks: Floats) -> None:
        """`shared_walks` is the variance that each of the method's shared states gains in a second."""
        super().__init__(header, speaks_for)
        count = len(self._satellites)
        self._tail = count * BLOCK
        self._first_bias = self._tail + len(shared_walks)
        self._biases = _BIASES[header.settings.biases](header, self._first_bias)
        self._tail_walks = np.concatenate([shared_walks, self._biases.walks()])

        size = self._tail + len(self._tail_walks)
        self.state = np.zeros(size)
        if header.settings.backend == "filterpy":
            from estimator.filtering.filterpy_reference import (
                FilterpyCovariance,  # slow to import: it brings matplotlib
            )

            self.covariance: Covariance = FilterpyCovariance(size)
        else:
            self.covariance = Covariance(size)
        self._watch, self._laser = Watch(count, size), biases.laser_ends(header)
        self._has_lasers = bool(self._laser.any())
        self._misfit = Misfit(header)
        self._bending_variance = np.zeros(count)
        self._make_room(len(self._ends))
        self._stored |= {"state": "state", "covariance.lower": "covariance.lower"}
        self._store_part("_biases", self._biases.STORED)
        self._store_part("_watch", Watch.STORED)
        self._store_part("_misfit", Misfit.STORED)

    @property
    def _blocks(self) -> Floats:
        return self.state[: self._tail].reshape(-1, BLOCK)

    @abstractmethod
    def _advance(self, time_ns: int, step_s: float) -> Transition:
        """Move the state on from `time_ns`, and return F and Q of that step."""

    @abstractmethod
    def _model(self, epoch: Epoch, dt_s: Floats, rows: Rows) -> None:
        """Fill in the unbiased ranges as `rows.innovation`, and their partials."""

    @abstractmethod
    def _roots(self, position_m: float, velocity_m_s: float) -> Floats:
        """For every satellite, rows whose outer products sum to the covariance of an orbit so far off."""

    @abstractmethod
    def _set_orbits(self, elements: Floats) -> None:
        """Put every satellite on an orbit whose toe is now."""

    @abstractmethod
    def _forecast(self, doubts: list[str], inflation: float) -> Outlook: ...

    def biases(self) -> list[Bias]:
        return self._biases.estimates(self.state, self.covariance.lower)

    def perturb(self, satellite: str, metres: float) -> None:
        self._blocks[self._satellites.index(satellite), 0] += metres

    def _outlook(self) -> Outlook:
        verdict = self._misfit.verdict(self.time_ns, self._biases.ground_sigma_m())
        for text in verdict.news:
            self._report(self.time_ns, "misfit", None, text)
        return cautioned(self._forecast(self._watch.doubts(), self._watch.inflation()), verdict)

    def _forget_tail(self) -> None:
        """Give the states after the satellites' their prior, in a covariance that is zero for them."""
        self.state[self._tail :] = 0.0
        self._biases.forget(self.covariance.lower)

    def _begin(self, extra_sigma_m: float = 0.0) -> None:
        """Start from the last upload, as it stands now."""
        elements, sigmas_m = first_guess(self.header, self.time_ns)
        self._set_orbits(elements)
        self._forget_all(sigmas_m + extra_sigma_m)

    def _forget_all(self, sigmas_m: Floats) -> None:
        self.covariance.lower[:] = 0.0
        roots = [self._roots(sigma_m, sigma_m / _DRIFT_S)[k] for k, sigma_m in enumerate(sigmas_m)]
        add_noise(self.covariance.lower, np.array(roots), np.zeros(0))
        self._forget_tail()
        for satellite in range(len(sigmas_m)):
            self._watch.start_over(satellite)

    def _make_room(self, ranges: int) -> None:
        self._rows = Rows(ranges)
        self._whitener, self._dt_s = np.empty(ranges * ranges), np.empty(ranges)
        self._z, self._rejected = np.empty(ranges), np.empty(ranges, dtype=bool)
        self._spare = np.empty((2, ranges))

    def _predict(self, time_ns: int) -> None:
        for from_ns in range(self.time_ns, time_ns, self._longest_step_ns):
            step_ns = min(time_ns - from_ns, self._longest_step_ns)
            self.covariance.predict(self._advance(from_ns, step_ns / gst.SECOND))

    def _absorb(self, epoch: Epoch) -> None:
        if len(epoch):
            self._update(epoch, self._linearise(epoch))

    def _linearise(self, epoch: Epoch) -> Rows:
        if len(epoch) > len(self._z):
            self._make_room(len(epoch))
        rows = self._rows
        rows.count = len(epoch)
        while added := self._biases.assign(epoch, self.state, self.covariance.lower, rows.tail_columns):
            self.state, self._watch.streaks = (
                np.pad(self.state, (0, added)),
                np.pad(self._watch.streaks, (0, added)),
            )
            self.covariance.grow(added)
        _seconds_after(epoch.time_ns, epoch.received_ns, self._dt_s)
        _block_traces(self.covariance.lower, self._BENDING_STATES, self._bending_variance)
        self._model(epoch, self._dt_s[: rows.count], rows)
        measured = epoch.receiver, epoch.transmitter, epoch.range_m, self._biases.noise_m(epoch)
        filled = rows.blocks, rows.innovation, rows.variance
        _innovations(*measured, self.state, self._bending_variance, rows.tail_columns, *filled)
        return rows

    def _update(self, epoch: Epoch, rows: Rows) -> None:
        whitener = self._whitener[: rows.count**2].reshape(rows.count, rows.count)
        innovation_covariance = self.covariance.innovation_covariance(rows)
        if self._has_lasers:
            is_laser, spreads = (
                self._laser[epoch.receiver] | self._laser[epoch.transmitter],
                innovation_covariance.diagonal(),
            )
            if doubt_passes(is_laser, rows, spreads, self.covariance.lower):
                innovation_covariance = self.covariance.innovation_covariance(rows)
        dropped = screen(
            innovation_covariance,
            rows.innovation,
            rows.variance,
            whitener,
            self._z,
            self._rejected,
            self._spare,
        )
        if dropped < 0:
            self._start_over(
                epoch.time_ns,
                math.sqrt(np.nan_to_num(self._bending_variance).max()),
                "the covariance broke down",
            )
            return
        self.covariance.update(rows, whitener, self.state)
        self._biases.learn(epoch, rows.tail_columns, self._z, self._spare[0])
        verdicts = rows.tail_columns, rows.innovation, self._z, self._rejected
        if self._watch.record(epoch.receiver, epoch.transmitter, *verdicts, self._tally):
            self._last_ground_ns = epoch.time_ns
        of_links, miss_m = self.header.settings.biases == "link", self._spare[0]
        _misses(epoch.sigma_m, *verdicts, of_links, self.state, miss_m)
        self._misfit.record(epoch, miss_m, self._z, self._rejected)
        if dropped:
            self._answer_rejections(epoch, rows)

    def _answer_rejections(self, epoch: Epoch, rows: Rows) -> None:
        watch, time_ns = self._watch, epoch.time_ns
        rejected = np.flatnonzero(self._rejected[: rows.count]).tolist()
        for k in rejected:
            self._report_rejection(
                time_ns, epoch.receiver[k], epoch.transmitter[k], rows.innovation[k], self._z[k]
            )

        for satellite in sorted(set(rows.blocks[rejected].ravel().tolist()) - {-1}):
            if watch.is_lost(satellite):
                miss_m = watch.miss_m(satellite)
                self._reopen(satellite, miss_m)
                self._report_reopening(time_ns, satellite, miss_m)
                if watch.is_epidemic(time_ns):
                    self._start_over(time_ns, miss_m, "too many orbits contradict their ranges")
        if watch.ground_disagrees():
            self._misfit.ground_disagreed()
            self._start_over(time_ns, watch.miss_m(-1), "the ground ranges contradict the constellation")

        for k in rejected:
            if self._laser[max(epoch.receiver[k], epoch.transmitter[k])]:
                continue
            for column in rows.tail_columns[k, 1 : biases.TERMS].tolist():
                if column >= 0 and watch.has_jumped(column, to_ground=rows.blocks[k].min() < 0):
                    self.covariance.lower[column, column] += min(3 * abs(rows.innovation[k]), 1e4) ** 2
                    watch.streaks[column] = 0
                    text = f"the bias of {self._biases.owner(column)} moved by {rows.innovation[k]:.2f} m"
                    self._report(time_ns, "bias-reset", int(rows.blocks[k].max()), text)

    def _reopen(self, satellite: int, miss_m: float) -> None:
        """Let an orbit be several times `miss_m` off, and have drifted that far in the last minute."""
        position_m = min(max(5 * miss_m, 3.0), _WIDEST_REOPENING_M)
        roots = np.zeros((len(self._satellites), BLOCK, BLOCK))
        roots[satellite] = self._roots(position_m, position_m / 60)[satellite]
        add_noise(self.covariance.lower, roots, np.zeros(0))
        self._biases.reopen(satellite, miss_m, self.covariance.lower)
        self._watch.streaks[:] = 0
        self._watch.start_over(satellite)

    def _start_over(self, time_ns: int, miss_m: float, why: str) -> None:
        """Forget all but the estimate. If that was tried of late, the estimate is no use either."""
        tried = self._watch.on_probation(time_ns)
        sigma_m = min(5 * self._watch.widen(time_ns, miss_m), _WIDEST_REOPENING_M)
        if tried:
            self._begin(sigma_m)
            self._misfit.started_over_again(time_ns)
        else:
            self._forget_all(np.full(len(self._satellites), sigma_m))
        self._report(time_ns, "reopened", None, why)


@kernel
def _seconds_after(origin_ns: int, times_ns: Ints, dt_s: Floats) -> None:
    for k in range(len(times_ns)):
        dt_s[k] = (times_ns[k] - origin_ns) / gst.SECOND


@kernel
def _block_traces(lower: Floats, states: int, traces: Floats) -> None:
    for satellite in range(len(traces)):
        traces[satellite] = 0.0
        for j in range(satellite * BLOCK, satellite * BLOCK + states):
            traces[satellite] += lower[j, j]


@kernel
def _innovations(
    receiver: Ints,
    transmitter: Ints,
    range_m: Floats,
    sigma_m: Floats,
    state: Floats,
    bending_variance: Floats,
    columns: Ints,
    blocks: Ints,
    innovation: Floats,
    variance: Floats,
) -> None:
    """Turn the modelled ranges in `innovation` into y, and fill in R."""
    for k in range(len(range_m)):
        modelled_m, spread = innovation[k], 0.0
        for end, index in enumerate((receiver[k], transmitter[k])):
            blocks[k, end] = index if index < len(bending_variance) else -1
            if index < len(bending_variance):
                spread += bending_variance[index]
        innovation[k] = range_m[k] - modelled_m
        for term in range(biases.TERMS):
            if columns[k, term] >= 0:
                innovation[k] -= state[columns[k, term]]
        # An orbit error σ bends the range by σ²/range, which the linear model does not know.
        variance[k] = sigma_m[k] ** 2 + (_BEND * spread / modelled_m) ** 2 + FLOOR_M**2


@kernel
def _misses(
    sigma_m: Floats,
    columns: Ints,
    innovation: Floats,
    z: Floats,
    rejected: Flags,
    of_links: bool,
    state: Floats,
    miss_m: Floats,
) -> None:
    """Each range's residual, with its link's own bias. An innovation would hold a vague orbit's error too."""
    for k in range(len(sigma_m)):
        miss_m[k] = innovation[k] if rejected[k] else z[k] * sigma_m[k]
        if of_links:
            miss_m[k] += state[columns[k, 1]]
