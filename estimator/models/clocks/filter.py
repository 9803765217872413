"""The filter of the clocks: dual one-way ranges go in, and clock-free ranges come out for the orbits.

With no ground only differences of clocks are seen, and the common time follows their weighted ensemble.
"""

import numpy as np

from estimator.filtering.covariance import variances
from estimator.filtering.parameters import Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import FLOOR_M
from estimator.models import stations
from estimator.models.clocks import dual_links
from estimator.models.clocks.delay_differences import DelayDifferences
from estimator.models.clocks.dual_links import (
    DIFFERENCE,
    HIGH_DRIFT_S,
    HIGH_S,
    LINK,
    LOW_DRIFT_S,
    LOW_S,
    NOISE,
    RANGE,
    RECEIVER,
    SIGMA,
    SOURCE,
    SUM,
    TIME,
    TRANSMITTER,
    TWO_WAY,
    WAITING,
    as_columns,
)
from estimator.models.clocks.time_scale import TimeScale
from estimator.models.delay_changes import DelayChanges
from estimator.models.filter import Filter
from estimator.models.links import Links, Scatter
from estimator.models.motion import NEVER, first_guess
from estimator.models.term import ALL_STATIONS, OFFSET, SIDES, SIGNATURE, Ranges, Terms
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

ORBIT_DRIFT_S = 2000.0  # an orbit that is so many metres off is as many metres in this time off in velocity

_LINK_SIGMA_M = 0.021  # half the difference of two biases of 3 cm
_LONE_WIDENING = 9.0  # a predicted clock's error stays the same over many ranges
_USEFUL_LONE_M = 1.0
_LESSON_NS = 5 * gst.MINUTE
_FASTEST_LEARNING, _SLOWEST_LEARNING = 0.3, 0.04


class ClockFilter(Filter):
    def __init__(self, header: RunHeader) -> None:
        self._count, self._rows, ends = len(header.initial), Rows(0), len(header.ends)
        self._header, self._has_lone = header, False
        self._light_time = header.settings.range_model == "light-time"
        self.table = Parameters(header.start_ns)
        self.time_scale = TimeScale(header, self.table)
        self.terms = Terms(
            links=Links(header, Scatter(_LINK_SIGMA_M, 0.003, 200), Scatter(_LINK_SIGMA_M, _LINK_SIGMA_M)),
            differences=DelayDifferences(header, self.table),
            stations=stations.Stations(header, stations.CLOCK),
            delay_changes=DelayChanges(header),
        )
        self.speed_sigmas = np.zeros(ends)  # of the orbits' velocities
        self.speed_sigmas[: self._count] = first_guess(header, header.start_ns)[1] / ORBIT_DRIFT_S
        self.names = np.full((2, ends, ends), -1)
        self.waiting_tags, self.waiting_values = np.zeros((4, 0), np.int64), np.zeros((2, 0))
        self.paired_ns, self.lone = np.full(ends, NEVER), np.zeros(ends, np.int64)  # lone ranges since then
        self.lessons = 0

    @property
    def has_lone(self) -> bool:
        """Whether the latest epoch had a range with no twin."""
        return self._has_lone

    def started_over(self) -> "ClockFilter":
        """A filter that knows nothing of any clock."""
        fresh, count = ClockFilter(self._header), self._count
        fresh.table.time_ns = self.table.time_ns
        for satellite in range(count):
            fresh.time_scale.inflate(fresh.table, satellite, np.inf, np.inf)
        return fresh

    def predict(self, time_ns: int, scores: Floats) -> None:
        """`scores` are each end's sum of weighted innovations, and its variance. They are reset when used."""
        if time_ns // _LESSON_NS > self.table.time_ns // _LESSON_NS:
            self._learn_noise(scores)
        self.time_scale.predict(self.table, time_ns)

    def _learn_noise(self, scores: Floats) -> None:
        """Each clock's innovations of 5 minutes sum up as their variances say, if its noise is right."""
        (sums, information), self.lessons = scores[:, : self._count], self.lessons + 1
        excess = (np.minimum(sums**2 / (information + 1e-12), 9.0) - 1) * (information > 0)
        rate = max(_FASTEST_LEARNING / (1 + self.lessons / 12), _SLOWEST_LEARNING)
        self.time_scale.scale_noise(self.table, np.exp(rate * excess))
        scores[:] = 0.0

    def linearise(self, epoch: Epoch, points: Floats, noise_factors: Floats) -> tuple[Ranges, Rows, Epoch]:
        """Half the difference of each pair with its row of H, and the epoch's ranges with no clocks.

        `noise_factors` are on the variance of the noise, between satellites and to the ground.
        """
        self.review()
        tags = np.array([epoch.received_ns, epoch.receiver, epoch.transmitter, epoch.link])
        values = np.array([epoch.range_m, epoch.sigma_m])
        two_way = np.zeros(len(epoch), dtype=bool) if epoch.two_way is None else epoch.two_way
        if held := self.waiting_tags.shape[1]:
            tags, values = np.hstack([self.waiting_tags, tags]), np.hstack([self.waiting_values, values])
            two_way = np.append(np.zeros(held, dtype=bool), two_way)
        twins, compared = np.empty(len(two_way), np.int64), np.empty((4, len(two_way)))
        if dual_links.find_twins(tags, two_way, epoch.time_ns, twins) or held:
            self.waiting_tags = tags.compress(twins == WAITING, axis=1)
            self.waiting_values = values.compress(twins == WAITING, axis=1)
        dual_links.compare_with_orbits(
            tags, values, epoch.time_ns, points, self._count, self._light_time, compared
        )
        pairs, parts, paired = dual_links.combine(
            tags, values, compared, twins, epoch.sequence, self.names, self.speed_sigmas
        )
        if self.time_scale.has_unknowns():
            self.time_scale.adopt(self.table, pairs[:, :paired], parts)

        count, high = pairs.shape[1], pairs[TRANSMITTER]
        rows = self._rows = self._rows.emptied(count)
        rows.reserve(4)
        filled = rows.tail_columns, rows.tail_partials, rows.innovation, rows.variance
        signatures = _clock_rows(pairs, parts, self.table.state, self._count, noise_factors, *filled)
        halves = Epoch(
            epoch.sequence,
            epoch.time_ns,
            pairs[TIME],
            pairs[RECEIVER],
            high,
            parts[DIFFERENCE],
            parts[NOISE],
            pairs[LINK],
        )
        ranges = Ranges(halves, points, signatures, high, np.empty(count, np.bool_))
        self.add_terms(rows, ranges)
        _note_pairs(pairs, paired, epoch.time_ns, self.paired_ns, self.lone)
        free_tags, free_values = _half_sums(
            pairs, parts, tags, self.table.state, self.table.lower, self._count
        )
        self._has_lone = paired < count
        if paired < count:
            useful = self._correct_lone(rows, paired, free_tags, free_values)
            free_tags, free_values = free_tags.compress(useful, axis=1), free_values.compress(useful, axis=1)
            rows.count, ranges = paired, ranges.part(slice(paired))
        free_two_way = None
        if epoch.two_way is not None:
            tags[LINK] = 2 * (tags[LINK] % 2**62)
            free_tags = np.hstack([free_tags, tags.compress(twins == TWO_WAY, axis=1)])
            free_two_way = np.arange(free_tags.shape[1]) >= free_values.shape[1]
            free_values = np.hstack([free_values, values.compress(twins == TWO_WAY, axis=1)])
        free = Epoch(epoch.sequence, epoch.time_ns, *as_columns(free_tags, free_values), free_two_way)
        return ranges, rows, free

    def _correct_lone(self, rows: Rows, paired: int, tags: Ints, values: Floats) -> np.ndarray:
        """Take the predicted clocks off the ranges that have no twin. Returns which of all are useful."""
        lone, spread = slice(paired, rows.count), variances(self.table.lower, *rows.sparse, rows.count)
        spread += self.time_scale.common[0, 0] * (tags[RECEIVER : TRANSMITTER + 1].max(axis=0) >= self._count)
        spread[:paired] = 0.0
        values[RANGE, lone] += np.sign(tags[TRANSMITTER, lone] - tags[RECEIVER, lone]) * rows.innovation[lone]
        values[SIGMA] = np.sqrt(values[SIGMA] ** 2 + _LONE_WIDENING * np.abs(spread))
        return spread < _USEFUL_LONE_M**2


@kernel
def _clock_rows(
    pairs: Ints,
    parts: Floats,
    state: Floats,
    count: int,
    noise_factors: Floats,
    columns: Ints,
    partials: Floats,
    innovation: Floats,
    variance: Floats,
) -> Floats:
    """The low end's clock less the high end's. Returns the signatures."""
    signatures = np.zeros((pairs.shape[1], SIDES, SIGNATURE))
    for k in range(pairs.shape[1]):
        factor = noise_factors[int(pairs[TRANSMITTER, k] >= count)]
        innovation[k], variance[k] = parts[DIFFERENCE, k], FLOOR_M**2 + factor * parts[NOISE, k] ** 2
        for side, sign, dt_s in ((0, 1.0, parts[LOW_S, k]), (1, -1.0, parts[HIGH_S, k])):
            end, signatures[k, side, OFFSET] = pairs[RECEIVER + side, k], sign
            if end < count:
                columns[k, 2 * side], columns[k, 2 * side + 1] = end, count + end
                partials[k, 2 * side], partials[k, 2 * side + 1] = sign, sign * dt_s
                innovation[k] -= sign * (state[end] + dt_s * state[count + end])
            else:
                signatures[k, ALL_STATIONS, OFFSET] = 1.0
    return signatures


@kernel
def _note_pairs(pairs: Ints, paired: int, time_ns: int, paired_ns: Ints, lone: Ints) -> None:
    for k in range(pairs.shape[1] - 1, -1, -1):
        for end in (pairs[RECEIVER, k], pairs[TRANSMITTER, k]):
            lone[end] = 0 if k < paired else lone[end] + 1
            if k < paired:
                paired_ns[end] = time_ns


@kernel
def _half_sums(
    pairs: Ints, parts: Floats, tags: Ints, state: Floats, lower: Floats, count: int
) -> tuple[Ints, Floats]:
    """A half sum keeps what each clock has drifted between its two uses, and that is taken off."""
    free_tags, free_values = np.empty((4, pairs.shape[1]), np.int64), np.empty((2, pairs.shape[1]))
    for k in range(pairs.shape[1]):
        for row in range(LINK):
            free_tags[row, k] = tags[row, pairs[SOURCE, k]]
        free_tags[LINK, k], range_m, variance = 2 * pairs[LINK, k] + 1, parts[SUM, k], parts[NOISE, k] ** 2
        for end, drift_s in (
            (pairs[RECEIVER, k], parts[LOW_DRIFT_S, k]),
            (pairs[TRANSMITTER, k], parts[HIGH_DRIFT_S, k]),
        ):
            if end < count:
                range_m -= drift_s * state[count + end]
                variance += drift_s**2 * lower[count + end, count + end]
        free_values[RANGE, k], free_values[SIGMA, k] = range_m, variance**0.5
    return free_tags, free_values
