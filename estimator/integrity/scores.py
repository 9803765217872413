"""Small and slow faults, which pass the gate.

Such a fault leaves its signature A in the innovations y of many epochs. With each of three memories:

    s ← λ s + Aᵀ S⁻¹ y,      V ← λ² V + Aᵀ S⁻¹ A,      sᵀ V⁻¹ s is χ² in a sound filter
"""

import math

import numpy as np

from estimator.filtering.screening import GATE
from estimator.filtering.stateful import Stateful
from estimator.integrity import hypotheses
from estimator.integrity.alarms import GROUND, TERMINALS, Alarm
from estimator.integrity.hypotheses import RISK, Test
from estimator.models.filter import Tested
from estimator.models.term import OFFSET, SIDES, SIGNATURE, WHOLE
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import inline, kernel

MEMORIES_S = np.array([120.0, 1200.0, 10_800.0])

_FAULT_AGE_NS = gst.HOUR  # at most, for weighing a link's ranges
_HARMLESS_M = 0.005  # real orbits and clocks leave their models by this much
_NO_INFORMATION = 1e-12  # 1/m²
_BEYOND_SHIFT = 2  # the statistic of an offset that no shift explains, after those of `Test`
_OF_SATELLITES, _OF_STATIONS = 3, 4  # the thresholds of their sums follow those of the statistics
_TELLING_APART = -2 * math.log(RISK)  # in χ²


class Scores(Stateful):
    """The owners of its statistics are the ends, then the time tags, and then all stations together."""

    def __init__(self, header: RunHeader, of_clocks: bool) -> None:
        self._satellites, stations, owners = len(header.initial), len(header.stations), len(header.ends) + 2
        tests = 2 * gst.HOUR / header.interval_ns * owners * len(MEMORIES_S) * 3
        self._thresholds = np.array(
            [
                *(hypotheses.threshold(degrees, tests) for degrees in (3, 1, 1)),
                # Neighbours share their ranges, which doubles the variance of the satellites' sum.
                math.inf if of_clocks else 2 * hypotheses.threshold(-(-self._satellites // 2), tests),
                hypotheses.threshold(SIGNATURE * stations, tests) if stations > 1 else math.inf,
            ]
        )
        self._squares = np.zeros((owners, len(MEMORIES_S), 3))
        self.links = np.full((owners - 2, owners - 2, 3), -1)  # each pair's label, its ranges and first time
        self.scores = np.zeros((owners, len(MEMORIES_S), SIGNATURE))
        self.information = np.zeros((owners, len(MEMORIES_S), SIGNATURE, SIGNATURE))
        self.offsets = np.zeros(
            (2, owners)
        )  # the plain sums of the offsets' s and V, for whoever resets them
        self.time_ns = header.start_ns

    def record(self, tested: Tested, link_variances: Floats, variance_factor: float) -> list[Alarm]:
        """`link_variances` are of the biases that take up a lasting fault: in space, and to the ground."""
        epoch, rows, count = tested.ranges.epoch, tested.rows, self._satellites
        step_s, self.time_ns = (epoch.time_ns - self.time_ns) / gst.SECOND, epoch.time_ns
        ends = epoch.receiver, epoch.transmitter
        shares = _shares_left(
            *ends, epoch.link, self.time_ns, rows.variance, link_variances, count, self.links
        )
        seen = tested.ranges.signatures, shares, tested.screened.whitener, rows.innovation
        _accumulate(*ends, *seen, step_s, self.scores, self.information, self.offsets)
        failed, memory = _test(
            self.scores, self.information, variance_factor, self._thresholds, count, self._squares
        )
        if failed < 0:
            return []
        span_s = float(MEMORIES_S[memory])
        if failed == _OF_SATELLITES:
            size_m = float(np.median([self._size_m(k, memory, True) for k in range(count)]))
            return [Alarm(TERMINALS, size_m, span_s=span_s, gross=False)]
        if failed == _OF_STATIONS:
            size_m = max(self._size_m(k, memory, False) for k in range(count, len(self.links)))
            return [Alarm(GROUND, size_m, span_s=span_s, gross=False)]
        return self._alarms(memory)

    def _size_m(self, owner: int, memory: int, beyond_shift: bool) -> float:
        information, squares = self.information[owner, memory], self._squares[owner, memory]
        variance = squares.max() / information[OFFSET, OFFSET] if squares.any() else 0.0
        if beyond_shift and squares.any():
            variance = max(variance, squares[_BEYOND_SHIFT] * np.linalg.pinv(information)[OFFSET, OFFSET])
        return math.sqrt(variance)

    def _alarms(self, memory: int) -> list[Alarm]:
        """The likeliest fault, and all others that the innovations cannot tell from it."""
        excess, alarms = self._squares[:, memory] - self._thresholds[:_OF_SATELLITES], []
        best, tags, all_stations = excess.max(axis=1).argmax(), len(self.links), len(self.links) + 1
        alike = excess > max(excess.max() - _TELLING_APART, -_TELLING_APART / 2)
        alike[best] |= excess[best] > -_TELLING_APART
        alike[all_stations] &= best == all_stations  # one station's fault shows in that of all, but less
        owners = np.flatnonzero(alike.any(axis=1)).tolist()
        for owner in owners:
            size_m = self._size_m(owner, memory, alike[owner, _BEYOND_SHIFT])
            tests = tuple(Test) if alike[owner, Test.OFFSET.value :].any() else (Test.SHIFT,)
            if size_m > _HARMLESS_M or owner == tags:
                end = GROUND if owner == all_stations else owner
                alarms.append(Alarm(end, size_m, tests, float(MEMORIES_S[memory]), False))
        for owner in owners:
            self.forget(owner)
        return alarms

    def forget(self, owners: int | slice) -> None:
        self.scores[owners], self.information[owners] = 0.0, 0.0
        if isinstance(owners, int) and owners >= self._satellites:  # a station has a share in that of all
            self.scores[-1], self.information[-1] = 0.0, 0.0


@kernel
def _shares_left(
    receiver: Ints,
    transmitter: Ints,
    link: Ints,
    time_ns: int,
    noise: Floats,
    link_variances: Floats,
    satellites: int,
    links: Ints,
) -> Floats:
    """How much of a lasting fault each range shows. A link's bias takes up one that came before the link."""
    shares = np.empty(len(link))
    for k in range(len(link)):
        own = links[receiver[k], transmitter[k]]
        if own[0] != link[k]:
            own[0], own[1], own[2] = link[k], 0, time_ns
        left = noise[k] / (
            noise[k] + own[1] * link_variances[int(max(receiver[k], transmitter[k]) >= satellites)]
        )
        shares[k] = left + (1 - left) * min((time_ns - own[2]) / _FAULT_AGE_NS, 1.0)
        own[1] += 1
    return shares


@kernel
def _accumulate(
    receiver: Ints,
    transmitter: Ints,
    signatures: Floats,
    shares: Floats,
    whitener: Floats,
    innovation: Floats,
    step_s: float,
    scores: Floats,
    information: Floats,
    offsets: Floats,
) -> None:
    count, owners = len(receiver), len(scores)
    precision, weighted = np.zeros((count, count)), np.zeros(count)  # the lower half of S⁻¹, and S⁻¹ y
    for i in range(count):
        row, white = whitener[i], 0.0
        for k in range(i + 1):
            white += row[k] * innovation[k]
        for k in range(i + 1):
            weighted[k] += row[k] * white
            target, factor = precision[k], row[k]
            for j in range(k + 1):
                target[j] += factor * row[j]

    # Each owner's rows are chained, so that only the pairs of rows that share one are visited.
    score, product = np.zeros((owners, SIGNATURE)), np.zeros((owners, SIGNATURE, SIGNATURE))
    last, before = np.full(owners, -1), np.empty(count * SIDES, np.int64)
    for k in range(count):
        for side, owner in enumerate((receiver[k], transmitter[k], owners - 2, owners - 1)):
            own, share, first = signatures[k, side], 1.0 if side == WHOLE else shares[k], _first_axis(side)
            if own[OFFSET] == 0.0:
                continue
            before[k * SIDES + side] = last[owner]
            last[owner] = other = k * SIDES + side
            for a in range(first, SIGNATURE):
                score[owner, a] += share * own[a] * weighted[k]
            while other >= 0:
                j, others = other // SIDES, signatures[other // SIDES, other % SIDES]
                weight = (
                    precision[k, j] * share * (1.0 if side == WHOLE else shares[j]) / (2 if j == k else 1)
                )
                for a in range(first, SIGNATURE):
                    for b in range(first, a + 1):
                        product[owner, a, b] += weight * (own[a] * others[b] + own[b] * others[a])
                other = before[other]

    for memory in range(len(MEMORIES_S)):
        fading = math.exp(-step_s / MEMORIES_S[memory])
        for owner in range(owners):
            s, v = scores[owner, memory], information[owner, memory]
            for a in range(SIGNATURE):
                s[a] = fading * s[a] + score[owner, a]
                for b in range(a + 1):
                    v[a, b] = v[b, a] = fading * fading * v[a, b] + product[owner, a, b]
    for owner in range(owners):
        offsets[0, owner] += score[owner, OFFSET]
        offsets[1, owner] += product[owner, OFFSET, OFFSET]


@inline
def _first_axis(side: int) -> int:
    return OFFSET if side >= WHOLE else 0


@inline
def _fill_squares(s: Floats, v: Floats, scale: float, factor: Floats, white: Floats, squares: Floats) -> None:
    """The three statistics of one score, by Cholesky's method."""
    for a in range(SIGNATURE):
        # A direction that the ranges have hardly seen is not tested.
        pivot, white[a] = v[a, a] + 1e-4 * v[OFFSET, OFFSET], s[a]
        for b in range(a):
            factor[a, b] = v[a, b]
            for c in range(b):
                factor[a, b] -= factor[a, c] * factor[b, c]
            factor[a, b] /= factor[b, b]
            pivot, white[a] = pivot - factor[a, b] ** 2, white[a] - factor[a, b] * white[b]
        factor[a, a] = math.sqrt(pivot)
        white[a] /= factor[a, a]
    squares[0] = (white[0] ** 2 + white[1] ** 2 + white[2] ** 2) / scale
    squares[1], squares[_BEYOND_SHIFT] = (
        s[OFFSET] ** 2 / v[OFFSET, OFFSET] / scale,
        white[OFFSET] ** 2 / scale,
    )


@kernel
def _test(
    scores: Floats, information: Floats, scale: float, thresholds: Floats, satellites: int, squares: Floats
) -> tuple[int, int]:
    """Fill in the statistics. Returns a threshold that is passed, or −1, and in which memory.

    A sum comes before a single statistic, and no one end can make it large.
    """
    factor, white, failed, worst = np.empty((SIGNATURE, SIGNATURE)), np.empty(SIGNATURE), (-1, 0), 0.0
    for memory in range(scores.shape[1]):
        offsets = beyond = of_stations = 0.0
        for owner in range(len(scores)):
            own = squares[owner, memory]
            own[0] = own[1] = own[_BEYOND_SHIFT] = 0.0
            if information[owner, memory, OFFSET, OFFSET] > _NO_INFORMATION:
                _fill_squares(scores[owner, memory], information[owner, memory], scale, factor, white, own)
            for statistic in range(len(own)):
                if own[statistic] - thresholds[statistic] > worst:
                    failed, worst = (statistic, memory), own[statistic] - thresholds[statistic]
            if owner < satellites:
                offsets, beyond = offsets + min(own[1], GATE**2), beyond + min(own[_BEYOND_SHIFT], GATE**2)
            elif owner < len(scores) - 2:
                of_stations += min(own[0] + own[_BEYOND_SHIFT], GATE**2)
        if max(offsets, beyond) > thresholds[_OF_SATELLITES]:
            failed, worst = (_OF_SATELLITES, memory), math.inf
        elif of_stations > thresholds[_OF_STATIONS]:
            failed, worst = (_OF_STATIONS, memory), math.inf
    return failed
