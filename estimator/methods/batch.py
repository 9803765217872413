"""`batch`: the paper's Gauss-Newton fit over a sliding window, and over a single arc."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimator.broadcast.caution import cautioned
from estimator.broadcast.outlook import Outlook
from estimator.filtering.biases import COMMON, COMMON_NAMES, OWN_SIGMA_M, TERMS, laser_ends
from estimator.filtering.integrity import SETTLING_RANGES, Watch
from estimator.filtering.misfit import Misfit
from estimator.methods.calibrator import Calibrator
from estimator.methods.elements import locate_all, position_variances, positions, roughness, with_toe_moved
from estimator.methods.epoch_cycle import Estimator, first_guess
from estimator.methods.gauss_newton import GaussNewton, NoFit, Ranges
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.range_model import make_points
from navcore.message.ephemeris import Ephemeris
from navcore.message.fitting import to_ephemeris
from navcore.message.status import Bias
from navcore.orbits import orbit

# What the 15 parameters miss of a real orbit, for the newest range and for one two hours old. It grows
# with the cube of the age, since a message needs the window's end to fit and not its start.
_FRESH_MISFIT_M, _AGED_MISFIT_M = 0.005, 0.15
# What they miss of a longer arc is no noise, and bends the fit. So σ grows with the cube of the arc.
_LONGEST_FITTING_S, _MOST_WIDENING = 3 * 3600.0, 5.0
_DAMPING_M, _ARC_DAMPING_M = 1000.0, 30_000.0
_GROUND_SHARE = 0.3  # the misfit is mostly along the track, which a range to the ground hardly sees
_ARC_PASSES = 2
_SURPRISING_M = 0.5  # for a ground range in a new direction
_REGROWN_RANGES = 120  # half an hour. In a shorter arc, a wrong range can pass for a change of orbit
_UNSEEN = 1e-2  # a position σ above this share of the damping comes from the damping, not from ranges
_TIME, _RECEIVER, _TRANSMITTER, _LINK = range(4)


def _table(epochs: Sequence[Epoch]) -> tuple[Ints, Floats]:
    """The ranges of `epochs`, one to a column: their time, ends and link, then their value and σ."""
    whole = [np.array([e.received_ns, e.receiver, e.transmitter, e.link]) for e in epochs]
    real = [np.array([e.range_m, e.sigma_m]) for e in epochs]
    return np.hstack([np.zeros((4, 0), np.int64), *whole]), np.hstack([np.zeros((2, 0)), *real])


def _with_misfit(sigma_m: Floats, misfit_m: float | Floats, whole: Ints, elements: Floats) -> Floats:
    ends = np.minimum(whole[_RECEIVER:_LINK], len(elements))
    rough = np.append(roughness(elements), 0.0)[ends].max(axis=0)
    share = np.where(ends.max(axis=0) == len(elements), _GROUND_SHARE, 1.0)
    return np.sqrt(sigma_m**2 + (misfit_m * rough * share) ** 2)


def _shortcomings(ranges: Ranges, used: Flags, variances: Floats, damping_m: float) -> list[str]:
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


class Batch(Estimator):
    def __init__(self, header: RunHeader, speaks_for: Sequence[str] | None = None) -> None:
        super().__init__(header, speaks_for)
        count = len(self._satellites)
        self._solver = GaussNewton(
            self._points, count, self._light_time, _DAMPING_M, OWN_SIGMA_M, laser_ends(header)
        )
        self._unknowns = np.append(first_guess(header, header.start_ns)[0], np.zeros(COMMON))
        self._last_sound = self._elements.copy()  # what a satellite that is settling starts from
        self._covariance = self._no_knowledge()
        self._toe_ns = header.start_ns
        self._whole, self._real = _table([])
        self._used = np.zeros(0, dtype=bool)  # of the ranges that a fit has seen; newer ones follow them
        self._watch = Watch(count, 0)
        self._stored |= {
            "_unknowns": "_unknowns",
            "_last_sound": "_last_sound",
            "_covariance": "_covariance",
            "_toe_ns": "_toe_ns",
            "_whole": "_whole",
            "_real": "_real",
            "_used": "_used",
        }
        self._store_part("_watch", Watch.STORED)
        self._misfit, self._calibrator = Misfit(header), None
        self._store_part("_misfit", Misfit.STORED)
        if header.settings.biases == "uncalibrated":
            self._calibrator = Calibrator(header, speaks_for)
            self._store_part("_calibrator", self._calibrator.stored)

    @property
    def _elements(self) -> Floats:
        return self._unknowns[:-COMMON].reshape(-1, orbit.SIZE)

    def _no_knowledge(self) -> Floats:
        return np.diag([_ARC_DAMPING_M**2] * self._elements.size + [0.01] * COMMON)

    def biases(self) -> list[Bias]:
        if self._calibrator:
            return self._calibrator.biases()
        values = zip(
            COMMON_NAMES, self._unknowns[-COMMON:], self._covariance.diagonal()[-COMMON:], strict=True
        )
        return [Bias(name, float(value), float(variance**0.5)) for name, value, variance in values]

    def perturb(self, satellite: str, metres: float) -> None:
        # A displaced first guess would be fitted away, so displace the satellite's ranges.
        index = self._satellites.index(satellite)
        self._real[0, (self._whole[_RECEIVER] == index) | (self._whole[_TRANSMITTER] == index)] += metres

    def _predict(self, time_ns: int) -> None:
        """The elements hold for the whole window."""

    def _locate(self, points: Floats) -> None:
        elements = np.where(self._watch.settling[:, None] > 0, self._last_sound, self._elements)
        locate_all(elements, (self.time_ns - self._toe_ns) / gst.SECOND, points)

    def _absorb(self, epoch: Epoch) -> None:
        if self._calibrator:
            epoch, events = self._calibrator.calibrated(epoch)
            self._events += events
        whole, real = _table([epoch])
        self._whole, self._real = np.hstack([self._whole, whole]), np.hstack([self._real, real])

    def _keep(self, kept: Flags) -> None:
        self._whole, self._real = self._whole.compress(kept, axis=1), self._real.compress(kept, axis=1)
        self._used = self._used[kept[: len(self._used)]]

    def _ranges(self) -> Ranges:
        age = (self.time_ns - self._whole[_TIME]) / (2 * gst.HOUR)
        misfit_m = np.sqrt(_FRESH_MISFIT_M**2 + (_AGED_MISFIT_M * age * age * age) ** 2)
        sigma_m = _with_misfit(self._real[1], misfit_m, self._whole, self._elements)
        dt_s = (self._whole[_TIME] - self._toe_ns) / gst.SECOND
        _, receiver, transmitter, link = self._whole
        return Ranges(dt_s, receiver, transmitter, link, self._real[0], sigma_m)

    def _fit(self) -> str:
        """Fit the window, from the last fit. If this one fails, the last one stands as the next guess."""
        unknowns = self._unknowns.copy()
        try:
            self._solver.fit(unknowns, self._ranges(), self._used, tolerance=1.0)
        except NoFit as failure:
            self._used[:] = True
            return str(failure)
        self._unknowns = unknowns
        return ""

    def _outlook(self) -> Outlook:
        if not self._calibrator:
            outlook, verdict = self._refit(), self._misfit.verdict(self.time_ns, OWN_SIGMA_M)
            for text in verdict.news:
                self._report(self.time_ns, "misfit", None, text)
            return cautioned(outlook, verdict)
        self._solver.link_variance = self._calibrator.link_scatter_m() ** 2
        outlook, events = self._calibrator.vouched(self._refit())
        self._events += events
        return outlook

    def _refit(self) -> Outlook:
        settings, window_ns = self.header.settings, self.header.settings.window_s * gst.SECOND
        self._keep(self._whole[_TIME] >= self.time_ns - window_ns)
        first_new = len(self._used)
        expected = self._solver.expected(self._unknowns, self._covariance, self._ranges().since(first_new))
        self._used = np.append(self._used, expected)
        self._distrust_lone_ranges(first_new)

        # A toe in the middle of the ranges keeps the normal matrix as well conditioned as it can be.
        toe_ns = (self.time_ns + int(self._whole[_TIME].min(initial=self.time_ns))) // 2
        # A short arc's last fit may have swallowed a wrong range, so it neither judges ranges nor is kept.
        settling = self._watch.settling > 0
        self._used |= np.isin(self._whole[_RECEIVER:_LINK], np.flatnonzero(settling)).any(axis=0)
        start = np.where(settling[:, None], self._last_sound, self._elements)
        self._elements[:] = self._last_sound = with_toe_moved(start, (toe_ns - self._toe_ns) / gst.SECOND)
        self._toe_ns = toe_ns
        failure = self._fit()
        if not failure and self._judge(first_new):
            failure = self._fit()
        self._covariance = self._no_knowledge() if failure else self._solver.covariance()

        elements, now_s = self._elements, (self.time_ns - toe_ns) / gst.SECOND
        variances = position_variances(elements, self._covariance, now_s + settings.message_interval_s)
        shortcomings = _shortcomings(self._ranges(), self._used, variances, _DAMPING_M)
        widening = min(max(2 * now_s / _LONGEST_FITTING_S, 1.0) ** 3, _MOST_WIDENING)
        return Outlook(
            positions_m=positions(elements, now_s),
            sigma_m=widening * self._watch.inflation() * np.sqrt(variances),
            doubts=[failure or a or b for a, b in zip(shortcomings, self._watch.doubts(), strict=True)],
            span_s=settings.message_interval_s,
            elements=lambda satellites, dt_s: with_toe_moved(elements[satellites], now_s + dt_s),
        )

    def _distrust_lone_ranges(self, first_new: int) -> None:
        """Nothing checks a new ground link's only range, and it could move the whole constellation."""
        to_ground = np.flatnonzero(self._whole[_RECEIVER:_LINK].max(axis=0) >= len(self._satellites))
        _, first, counts = np.unique(self._whole[_LINK, to_ground], return_index=True, return_counts=True)
        lone = to_ground[first[counts == 1]]
        lone = lone[(lone >= first_new) & self._used[lone]]
        surprise_m = self._solver.residual_m[lone - first_new]
        self._real[1, lone] = np.hypot(self._real[1, lone], surprise_m**2 / _SURPRISING_M)

    def _judge(self, first_new: int) -> bool:
        """Count and log the new ranges. True if a satellite has changed orbit, and its past was dropped."""
        new, count, lost = slice(first_new, None), len(self._satellites), []
        times_ns, receiver, transmitter, link = self._whole[:, new]
        rejected, residual_m = ~self._used[new], self._solver.residual_m[new]
        z = self._solver.normalised(self._ranges())[new]
        range_m, sigma_m = self._real[:, new]
        judged = Epoch(0, self.time_ns, times_ns, receiver, transmitter, range_m, sigma_m, link)
        self._misfit.record(judged, residual_m, z, rejected)
        settled = np.flatnonzero(self._watch.settling == 0).tolist()
        no_biases = np.full((len(z), TERMS), -1)
        # The watch must be asked after each rejection, as a filter would ask it.
        for first, end in pairwise(sorted({0, *(np.flatnonzero(rejected) + 1).tolist(), len(z)})):
            part = slice(first, end)
            verdicts = residual_m[part], z[part], rejected[part]
            self._watch.record(receiver[part], transmitter[part], no_biases[part], *verdicts, self._tally)
            if rejected[k := end - 1]:
                self._report_rejection(int(times_ns[k]), receiver[k], transmitter[k], residual_m[k], z[k])
                for satellite in (int(receiver[k]), int(transmitter[k])):
                    if satellite in settled and satellite not in lost and self._watch.is_lost(satellite):
                        self._report_reopening(self.time_ns, satellite, self._watch.miss_m(satellite))
                        self._watch.start_over(satellite)
                        lost.append(satellite)
        grounded = ~rejected & (np.maximum(receiver, transmitter) >= count)
        self._last_ground_ns = int(times_ns[grounded].max(initial=self._last_ground_ns))

        for satellite in lost:
            self._watch.start_over(satellite, _REGROWN_RANGES)
            self._elements[satellite] = self._last_sound[satellite]
            self._keep((self._whole[_RECEIVER:_LINK] != satellite).all(axis=0))
        return bool(lost)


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
    whole, (range_m, sigma_m) = _table(list(epochs))
    received_ns, receiver, transmitter, link = whole
    times_ns = received_ns if len(range_m) else np.array([header.start_ns])
    toe_ns = (int(times_ns[0]) + int(times_ns[-1])) // (2 * gst.MINUTE) * gst.MINUTE
    guess = first_guess(header, toe_ns)[0]
    sigma_m = (
        np.full_like(sigma_m, 0.05) if unit_weights else _with_misfit(sigma_m, model_sigma_m, whole, guess)
    )
    ranges = Ranges((received_ns - toe_ns) / gst.SECOND, receiver, transmitter, link, range_m, sigma_m)

    unknowns, used = np.append(guess, np.zeros(COMMON)), np.ones(len(range_m), dtype=bool)
    points = make_points(len(guess), np.array([station.position_m for station in header.stations]))
    light_time = header.settings.range_model == "light-time"
    link_sigma_m = OWN_SIGMA_M if biases and not unit_weights else 0.0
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
        variances = position_variances(elements, solver.covariance(), 0.0)
        reasons = zip(header.satellites, _shortcomings(ranges, used, variances, _ARC_DAMPING_M), strict=True)
        reason = next((f"{satellite}: {text}" for satellite, text in reasons if text), "")
    ephemerides = [
        to_ephemeris(name, row, toe_ns) for name, row in zip(header.satellites, elements, strict=True)
    ]
    rms_m = float(np.sqrt(np.sum(solver.residual_m[used] ** 2) / max(used.sum(), 1)))
    return Arc(tuple(ephemerides), reason, iterations, rms_m)
