"""`batch`: the paper's Gauss-Newton fit over a sliding window, and over a single arc.

Two hours of ranges cannot tell a fault or a delay from an orbit. So an `ekf` runs beside the fit, under the
integrity monitor. It rejects wrong ranges, takes the lasting biases off the others, and bounds the error.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.filtering.covariance import products
from estimator.filtering.screening import GATE
from estimator.integrity.alarms import SETTLING_RANGES
from estimator.integrity.findings import Log
from estimator.integrity.solution import LIMB_SINE, Solution, sisa_m
from estimator.methods.elements import positions, roughness, with_toe_moved
from estimator.methods.gauss_newton import COMMON, GaussNewton, NoFit, Ranges
from estimator.methods.kalman import Kalman
from estimator.methods.method import Innovations
from estimator.models.filter import Tested
from estimator.models.links import GSR, LINK_SIGMA_M
from estimator.models.motion import Motion, first_guess
from estimator.models.term import laser_ends
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.range_model import make_points
from navcore.message.ephemeris import Ephemeris
from navcore.message.fitting import to_ephemeris

# What the 15 parameters miss of a real orbit, for the newest range and for one two hours old. It grows
# with the cube of the age, since a message needs the window's end to fit and not its start.
_FRESH_ERROR_M, _AGED_ERROR_M = 0.005, 0.15
# What they miss of a longer arc is no noise, and bends the fit. So σ grows with the cube of the arc.
_LONGEST_FITTING_S, _MOST_WIDENING = 3 * 3600.0, 5.0
_DAMPING_M, _ARC_DAMPING_M = 1000.0, 30_000.0
_GROUND_SHARE = 0.3  # the model error is mostly along the track, which a range to the ground hardly sees
_ARC_PASSES = 2
_UNCHECKED_SIGMAS, _UNCHECKED_M = 3.0, 0.5  # an innovation beyond those σ and of this size is its own σ
_STALE_M = 0.3  # a change of a station's parameters
_UNSEEN = 1e-2  # a position σ above this share of the damping comes from the damping, not from ranges
_TIME, _RECEIVER, _TRANSMITTER, _LINK = range(4)


def _table(epochs: Sequence[Epoch]) -> tuple[Ints, Floats]:
    """The ranges of `epochs`, one to a column: their time, ends and link, then their value and σ."""
    tags = [np.array([e.received_ns, e.receiver, e.transmitter, e.link]) for e in epochs]
    values = [np.array([e.range_m, e.sigma_m]) for e in epochs]
    return np.hstack([np.zeros((4, 0), np.int64), *tags]), np.hstack([np.zeros((2, 0)), *values])


def _with_model_error(sigma_m: Floats, error_m: float | Floats, tags: Ints, elements: Floats) -> Floats:
    ends = np.minimum(tags[_RECEIVER:_LINK], len(elements))
    rough = np.append(roughness(elements), 0.0)[ends].max(axis=0)
    share = np.where(ends.max(axis=0) == len(elements), _GROUND_SHARE, 1.0)
    return np.sqrt(sigma_m**2 + (error_m * rough * share) ** 2)


def _shortcomings(ranges: Ranges, used: Flags | slice, variances: Floats, damping_m: float) -> list[str]:
    """For each satellite, why a fit does not determine it, or ""."""
    ends = np.concatenate([ranges.receiver[used], ranges.transmitter[used]])
    counts = np.bincount(ends, minlength=len(variances))
    reasons = []
    for count, variance in zip(counts.tolist(), variances.sum(axis=1).tolist(), strict=False):
        if count < SETTLING_RANGES:
            reasons.append("too few ranges")
        elif not variance < (_UNSEEN * damping_m) ** 2:
            reasons.append("the geometry is rank-deficient")
        else:
            reasons.append("")
    return reasons


class Batch(Kalman):
    def __init__(self, header: RunHeader, motion: Motion) -> None:
        super().__init__(header, motion)
        points = make_points(self._satellites, np.array([station.position_m for station in header.stations]))
        light_time = header.settings.range_model == "light-time"
        self._solver = GaussNewton(
            points, self._satellites, light_time, _DAMPING_M, LINK_SIGMA_M, laser_ends(header)
        )
        self.stations_m = self.orbits.stations.totals(self.orbits.table, self.orbits.table.state)
        self.tags, self.values = _table([])
        self.new_tags, self.new_values = _table(
            []
        )  # since the last message, so that the window is not copied

    def _keep(self, tested: Tested, first_lasting: int) -> None:
        """The lasting biases are those from before the update, so that no range is corrected by itself."""
        table, constraint, epoch = self.orbits.table, self.monitor.orbits.constraint, tested.ranges.epoch
        rows, kept = tested.rows.part(slice(None), first_lasting), ~tested.screened.rejected
        state, grounded = constraint.likeliest_state(table), tested.ranges.high >= self._satellites
        range_m = epoch.range_m - products(state[None], *rows.sparse, rows.count)[:, 0]
        # While the stations' parameters are loose, the filter can hardly check a ground range. The fit holds
        # them fixed, so one that is far from that solution could move the whole constellation.
        moved_m = products((state - table.state)[None], *tested.rows.sparse, rows.count)[:, 0]
        squares = (rows.innovation - moved_m) ** 2 * grounded
        if squares.max() > LINK_SIGMA_M**2 * GATE**2:
            expected = tested.screened.sigma_m**2 + constraint.changes(table, tested.rows)
            squares *= squares > _UNCHECKED_SIGMAS**2 * expected
        unchecked = epoch.sigma_m**2 + (squares / _UNCHECKED_M) ** 2
        sigma_m = np.sqrt(np.where(grounded, unchecked, rows.variance) + constraint.spread(table, rows))
        tags = np.array([epoch.received_ns, epoch.receiver, epoch.transmitter, epoch.link])
        self.new_tags = np.concatenate([self.new_tags, tags.compress(kept, axis=1)], axis=1)
        self.new_values = np.concatenate(
            [self.new_values, np.array([range_m, sigma_m]).compress(kept, axis=1)], axis=1
        )

    def _window(self) -> tuple[Ints, Floats]:
        if not self.new_tags.size:
            return self.tags, self.values
        return np.hstack([self.tags, self.new_tags]), np.hstack([self.values, self.new_values])

    def _drop(self, which: Callable[[Ints], Flags]) -> None:
        tags, values = self._window()
        kept = ~which(tags)
        self.tags, self.values = tags.compress(kept, axis=1), values.compress(kept, axis=1)
        self.new_tags, self.new_values = self.new_tags[:, :0], self.new_values[:, :0]

    def update(self, epoch: Epoch, log: Log) -> Innovations | None:
        innovations = super().update(epoch, log)
        # An orbit that has changed is no longer that of its earlier ranges.
        if self._disturbed and len(changed := np.flatnonzero(self.monitor.moved(epoch.time_ns))):
            self._drop(lambda tags: np.isin(tags[_RECEIVER], changed) | np.isin(tags[_TRANSMITTER], changed))
        return innovations

    def go_on_air(self, log: Log) -> Solution:
        filtered, first_ns = super().go_on_air(log), log.time_ns - self._header.settings.window_s * gst.SECOND
        # A station's ranges were corrected by what was then known of it. If that has changed, they are wrong.
        table = self.orbits.table
        known_m = self.orbits.stations.totals(table, self.monitor.orbits.constraint.likeliest_state(table))
        changed = np.linalg.norm(known_m - self.stations_m, axis=1) > _STALE_M
        self.stations_m[changed] = known_m[changed]
        self._drop(
            lambda tags: (tags[_TIME] < first_ns) | changed[tags[_RECEIVER]] | changed[tags[_TRANSMITTER]]
        )
        return self._fitted(filtered)

    def solution(self) -> Solution:
        return self._fitted(super().solution())

    def digested(self) -> list[Floats]:
        return [*super().digested(), self.values.sum(axis=1)]

    def perturb(self, satellite: int, metres: float) -> None:
        super().perturb(satellite, metres)
        self.values[0, (self.tags[_RECEIVER:_LINK] == satellite).any(axis=0)] += metres

    def _fitted(self, filtered: Solution) -> Solution:
        time_ns = self.orbits.table.time_ns
        interval_s, (tags, values) = self._header.settings.message_interval_s, self._window()
        # A toe in the middle of the ranges keeps the normal matrix as well conditioned as it can be.
        toe_ns = (time_ns + int(tags[_TIME].min(initial=time_ns))) // 2
        now_s, age = (time_ns - toe_ns) / gst.SECOND, (time_ns - tags[_TIME]) / (2 * gst.HOUR)
        guess = filtered.elements(list(range(self._satellites)), -now_s)
        model_error_m = np.sqrt(_FRESH_ERROR_M**2 + (_AGED_ERROR_M * age * age * age) ** 2)
        sigma_m = _with_model_error(values[1], model_error_m, tags, guess)
        received_ns, receiver, transmitter, link = tags
        ranges = Ranges((received_ns - toe_ns) / gst.SECOND, receiver, transmitter, link, values[0], sigma_m)
        unknowns = np.append(guess, np.zeros(COMMON))
        self._solver.link_variance = max(self.orbits.links.sigma_m(GSR), LINK_SIGMA_M) ** 2
        try:
            self._solver.refine(unknowns, ranges, tolerance=1.0)
        except NoFit as failure:
            return replace(filtered, doubts=[doubt or str(failure) for doubt in filtered.doubts])

        elements = unknowns[:-COMMON].reshape(guess.shape)
        variances = self._solver.variances(unknowns, now_s + interval_s)
        widening = min(max(2 * now_s / _LONGEST_FITTING_S, 1.0) ** 3, _MOST_WIDENING)
        fitted_m = widening * np.sqrt(self.monitor.orbits.rejections.variance_factor * variances)
        # The fit is no further off than the filter, and the distance between the two.
        places_m, guessed_m = (
            np.array([positions(each, now_s + ahead_s) for ahead_s in (0, interval_s)])
            for each in (elements, guess)
        )
        apart_m = places_m - guessed_m
        radial_m = np.sum(apart_m * places_m, axis=2) / np.linalg.norm(places_m, axis=2)
        seen_m = (np.abs(radial_m) + LIMB_SINE * np.linalg.norm(apart_m, axis=2)).max(axis=0)
        bounded_m = np.hypot(filtered.sisa_m, seen_m / 2)
        own_m = np.hypot(fitted_m[:, 0], filtered.clocks.sigma_m if filtered.clocks else 0.0)
        if clocks := filtered.clocks:
            shared_m = float(np.sqrt(np.mean(radial_m**2))) / 2
            filtered = replace(
                filtered,
                clocks=replace(clocks, time_sigma_m=math.hypot(clocks.time_sigma_m or 0.0, shared_m)),
            )
        shortcomings = _shortcomings(ranges, slice(None), variances, _DAMPING_M)
        return replace(
            filtered,
            positions_m=places_m[0],
            sigma_m=fitted_m,
            sisa_m=np.maximum(sisa_m(own_m, fitted_m[:, 1]), bounded_m),
            doubts=[a or b for a, b in zip(shortcomings, filtered.doubts, strict=True)],
            elements=lambda satellites, dt_s: with_toe_moved(elements[satellites], now_s + dt_s),
        )


@dataclass(frozen=True)
class Arc:
    """One fit of one arc."""

    ephemerides: tuple[Ephemeris, ...]  # not rounded, with toe in the middle of the arc
    reason: str  # why the fit is not to be trusted, or ""
    iterations: int
    residual_rms_m: float


def fit_arc(
    header: RunHeader,
    epochs: Iterable[Epoch],
    *,
    model_sigma_m: float = 0.05,
    unit_weights: bool = False,
    biases: bool = True,
) -> Arc:
    """Fit all satellites to all of `epochs`, from the header's first guess.

    `model_sigma_m` is what the 15 parameters miss of the orbits over this arc. Without `biases`, the
    ranges are taken to have none. `unit_weights` is the paper's Q = I for error-free ranges: no
    biases, and no range is rejected.
    """
    tags, (range_m, sigma_m) = _table(list(epochs))
    received_ns, receiver, transmitter, link = tags
    times_ns = received_ns if len(range_m) else np.array([header.start_ns])
    toe_ns = (int(times_ns[0]) + int(times_ns[-1])) // (2 * gst.MINUTE) * gst.MINUTE
    guess = first_guess(header, toe_ns)[0]
    sigma_m = (
        np.full_like(sigma_m, 0.05)
        if unit_weights
        else _with_model_error(sigma_m, model_sigma_m, tags, guess)
    )
    ranges = Ranges((received_ns - toe_ns) / gst.SECOND, receiver, transmitter, link, range_m, sigma_m)

    unknowns, used = np.append(guess, np.zeros(COMMON)), np.ones(len(range_m), dtype=bool)
    points = make_points(len(guess), np.array([station.position_m for station in header.stations]))
    light_time = header.settings.range_model == "light-time"
    link_sigma_m = LINK_SIGMA_M if biases and not unit_weights else 0.0
    solver = GaussNewton(points, len(guess), light_time, _ARC_DAMPING_M, link_sigma_m, laser_ends(header))
    iterations = 0
    try:
        # Each pass starts from the last, so that nothing is left of the pull to the first guess.
        for _ in range(_ARC_PASSES):
            solver.fit(unknowns, ranges, used, tolerance=1e-4, reject=not unit_weights)
            iterations += solver.iterations
    except NoFit as failure:
        elements, reason = guess, str(failure)
    else:
        elements = unknowns[:-COMMON].reshape(guess.shape)
        variances = solver.variances(unknowns, 0.0)
        reasons = zip(header.satellites, _shortcomings(ranges, used, variances, _ARC_DAMPING_M), strict=True)
        reason = next((f"{satellite}: {text}" for satellite, text in reasons if text), "")
    ephemerides = [
        to_ephemeris(name, row, toe_ns) for name, row in zip(header.satellites, elements, strict=True)
    ]
    rms_m = float(np.sqrt(np.sum(solver.residual_m[used] ** 2) / max(used.sum(), 1)))
    return Arc(tuple(ephemerides), reason, iterations, rms_m)
