"""Detecting and identifying faults that begin in flight, from one filter's innovations.

A gross fault has its ranges rejected. So each end has a CUSUM of the log odds that it is faulty, against the
rejected ranges being wrong by themselves. A link counts once, however long it keeps failing.

A small or slow fault passes the gate, and leaves its signature A in the innovations y of many epochs:

    s ← λ s + Aᵀ S⁻¹ y,      V ← λ² V + Aᵀ S⁻¹ A,      sᵀ V⁻¹ s is χ² in a sound filter
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.filtering.screening import GATE
from estimator.filtering.stateful import Stateful
from estimator.integrity import hypotheses
from estimator.integrity.hypotheses import EXPOSED, FAULT_RATE, RISK, WRONG_RANGES, Test
from estimator.models.filter import Tested
from estimator.models.term import OFFSET, SIGNATURE, WHOLE
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import inline, kernel

MEMORIES_S = np.array([120.0, 1200.0, 10_800.0])
SUDDEN_S = 60.0  # within which a gross fault is taken to have grown
SETTLING_RANGES = 30  # that have to pass before an end that was blamed counts as sound
# In place of an end: several stations, many satellites at once, and the terminals of many satellites.
WHOLE_ALARMS = 3
TERMINALS, CONSTELLATION, GROUND = range(-WHOLE_ALARMS, 0)

_FAULT_AGE_NS = gst.HOUR  # at most, for weighing a link's ranges
_HARMLESS_M = 0.005  # real orbits and clocks leave their models by this much
_NO_INFORMATION = 1e-12  # 1/m²
_PERSISTENT, _INFLATED = 3, -1  # of a link's streak of rejections
_RANGES_REMEMBERED, _MOST_WRONG = 2000.0, 0.2
_EVIDENCE, _LARGEST_M, _BLAMED, _GAIN, _IN_RING = range(5)
_WRONG_SHARE, _NIS = range(2)
_BEYOND_SHIFT = 2  # the statistic of an offset that no shift explains, after those of `Test`
_TELLING_APART = -2 * math.log(RISK)  # in χ²


@dataclass(frozen=True)
class Alarm:
    end: int  # or the number of ends, for the whole system
    tests: tuple[Test, ...]  # of the likeliest fault, and of those that cannot be told from it
    size_m: float  # as the ranges see it
    span_s: float  # over which it has shown
    gross: bool


class Detector(Stateful):
    def __init__(self, header: RunHeader, of_clocks: bool) -> None:
        self._satellites, ends = len(header.initial), len(header.ends)
        epochs_an_hour = gst.HOUR / header.interval_ns
        self._faulty = -math.log(FAULT_RATE / epochs_an_hour)  # the evidence that outweighs the prior
        self._suspect = self._faulty + math.log(RISK)
        tests = 2 * epochs_an_hour * (ends + 1) * len(MEMORIES_S) * 3
        self._thresholds = np.array([hypotheses.threshold(degrees, tests) for degrees in (3, 1, 1)])
        # For the sum of all satellites' statistics. Neighbours share ranges, which doubles its variance.
        count = self._satellites
        self._of_all = math.inf if of_clocks else 2 * hypotheses.threshold(-(-count // 2), tests)
        stations = len(header.stations)
        self._of_stations = hypotheses.threshold(SIGNATURE * stations, tests) if stations > 1 else math.inf
        self._ratios, self._latest = np.zeros((ends + 2, len(MEMORIES_S), 3)), np.zeros((2, ends + 2))
        self.ends = np.zeros((ends + 1, 5))  # the last row is the ground's
        self.links = np.full((ends, ends, 4), -1)  # each pair's label and streak, its ranges and first time
        self.means = np.array([0.0, 1.0])
        self.scores = np.zeros((ends + 2, len(MEMORIES_S), SIGNATURE))
        self.information = np.zeros((ends + 2, len(MEMORIES_S), SIGNATURE, SIGNATURE))
        self.time_ns = header.start_ns

    @property
    def variance_factor(self) -> float:
        """By how much the innovations show the covariance to be too small."""
        return max(float(self.means[_NIS]), 1.0)

    @property
    def latest_offsets(self) -> Floats:
        """Each end's score of an offset in the epoch just recorded, and the variance of that."""
        return self._latest

    def suspicion_m(self) -> Floats:
        """For each end that may be faulty at more than the risk allowed, its largest rejected innovation."""
        return np.where(self.ends[:-1, _EVIDENCE] > self._suspect, self.ends[:-1, _LARGEST_M], 0.0)

    def record(self, tested: Tested, link_variances: Floats) -> list[Alarm]:
        """The alarms of this epoch. Their evidence is spent.

        `link_variances` are of the biases that take up a lasting fault: in space, and to the ground.
        """
        epoch, screened, wrong_share = tested.ranges.epoch, tested.screened, self.means[_WRONG_SHARE]
        ends, innovation = (epoch.receiver, epoch.transmitter), tested.rows.innovation
        given = epoch.link, epoch.time_ns, tested.rows.variance, link_variances, self._satellites
        shares = _shares_left(*ends, *given, self.links)
        memory = self.ends, self.links, self.means
        _count(*ends, innovation, screened.w, screened.rejected, self._satellites, *memory)
        step_s, self.time_ns = (epoch.time_ns - self.time_ns) / gst.SECOND, epoch.time_ns
        memory = self.scores, self.information, self._latest
        _accumulate(*ends, tested.ranges.signatures, shares, screened.whitener, innovation, step_s, *memory)
        worst = _test(self.scores, self.information, self._thresholds * self.variance_factor, self._ratios)
        if screened.rejections and (alarms := self._gross()):
            self.means[_WRONG_SHARE] = wrong_share
            return alarms
        memory, of_all = _summed(self._ratios[: self._satellites], self._thresholds, False)
        if of_all > self._of_all:
            size_m = float(np.median([self._size_m(k, memory, True) for k in range(self._satellites)]))
            return [Alarm(TERMINALS, tuple(Test), size_m, float(MEMORIES_S[memory]), False)]
        memory, of_stations = _summed(self._ratios[self._satellites : -2], self._thresholds, True)
        if of_stations > self._of_stations:
            size_m = max(
                self._size_m(k, memory, False) for k in range(self._satellites, len(self._ratios) - 2)
            )
            return [Alarm(GROUND, tuple(Test), size_m, float(MEMORIES_S[memory]), False)]
        return self._gradual() if worst > 1 else []

    def _size_m(self, end: int, memory: int, beyond_shift: bool) -> float:
        information, squares = self.information[end, memory], self._ratios[end, memory] * self._thresholds
        variance = squares.max() / information[OFFSET, OFFSET] if squares.any() else 0.0
        if beyond_shift:
            variance = max(variance, squares[_BEYOND_SHIFT] * np.linalg.pinv(information)[OFFSET, OFFSET])
        return math.sqrt(variance)

    def _gross(self) -> list[Alarm]:
        evidence, alarms, count = self.ends[:, _EVIDENCE], [], self._satellites
        every, faulty = tuple(Test), evidence > self._faulty
        if np.count_nonzero(faulty[:count] & (self.ends[:count, _BLAMED] == 0)) > max(count / 3, 2):
            size_m = float(np.median(self.ends[:count][faulty[:count], _LARGEST_M]))
            self.forget(slice(None))
            return [Alarm(CONSTELLATION, every, size_m, SUDDEN_S, True)]
        if faulty[-1] and np.count_nonzero(evidence[count:-1]) > 1:
            alarms.append(Alarm(GROUND, every, float(self.ends[-1, _LARGEST_M]), SUDDEN_S, True))
            self.forget(slice(count, None))
        while evidence[end := int(evidence[:-1].argmax())] > self._faulty:
            alarms.append(Alarm(end, every, float(self.ends[end, _LARGEST_M]), SUDDEN_S, True))
            # Its partners' ranges were rejected by its fault.
            partners = (self.links[end, :, 1] > 0) | (self.links[:, end, 1] > 0)
            evidence[:-1][partners] = np.maximum(evidence[:-1][partners] - _weight(self.means), 0.0)
            evidence[-1] *= end < count
            self.forget(end)
            self.ends[end, _BLAMED] = SETTLING_RANGES
        return alarms

    def _gradual(self) -> list[Alarm]:
        """The likeliest fault, and all others that the innovations cannot tell from it."""
        best = np.unravel_index(self._ratios.argmax(), self._ratios.shape)
        excess = (self._ratios[:, best[1]] - 1) * self._thresholds
        alike = excess > max(excess[best[0], best[2]] - _TELLING_APART, -_TELLING_APART / 2)
        alike[best[0]] |= excess[best[0]] > -_TELLING_APART
        alike[-1] &= best[0] == len(alike) - 1  # one station's fault shows in that of all, but less
        alarms = []
        for end in np.flatnonzero(alike.any(axis=1)).tolist():
            size_m = self._size_m(end, int(best[1]), alike[end, _BEYOND_SHIFT])
            tests = (Test.SHIFT, Test.OFFSET) if alike[end, Test.OFFSET.value :].any() else (Test.SHIFT,)
            if size_m > _HARMLESS_M or end == len(alike) - 2:
                alarms.append(
                    Alarm(
                        GROUND if end == len(alike) - 1 else end,
                        tests,
                        size_m,
                        float(MEMORIES_S[best[1]]),
                        False,
                    )
                )
            self.scores[end], self.information[end] = 0.0, 0.0
        return alarms

    def forget(self, ends: int | slice) -> None:
        self.ends[ends, :_BLAMED], self.scores[ends], self.information[ends] = 0.0, 0.0, 0.0
        if isinstance(ends, int) and ends >= self._satellites:  # a station's share of all stations' score
            self.scores[-1], self.information[-1] = 0.0, 0.0
        self.links[ends, :, 1], self.links[:, ends, 1] = 0, 0

    def failing_links(self, tested: Tested) -> list[int]:
        """The rows whose link alone keeps failing. They count as answered."""
        epoch, found = tested.ranges.epoch, []
        for k in np.flatnonzero(tested.screened.rejected).tolist():
            ends = epoch.receiver[k], epoch.transmitter[k]
            if self.links[ends][1] >= _PERSISTENT and not self.ends[ends, _BLAMED].any():
                self.links[ends][1] = _INFLATED
                found.append(k)
        return found


@kernel
def _summed(ratios: Floats, thresholds: Floats, with_shifts: bool) -> tuple[int, float]:
    """The memory in which the ends' statistics sum up to most, and that sum. No one end can make it large."""
    best, largest = 0, 0.0
    for memory in range(ratios.shape[1]):
        for statistic in (_BEYOND_SHIFT, _BEYOND_SHIFT if with_shifts else 1):
            total = 0.0
            for end in range(len(ratios)):
                square = ratios[end, memory, statistic] * thresholds[statistic]
                total += min(square + with_shifts * ratios[end, memory, 0] * thresholds[0], GATE**2)
            if total > largest:
                best, largest = memory, total
    return best, largest


@kernel
def _weight(means: Floats) -> float:
    """The log of how much likelier a rejection is if one of its ends is faulty."""
    return math.log(EXPOSED / min(max(means[_WRONG_SHARE], WRONG_RANGES), _MOST_WRONG))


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
            own[0], own[1], own[2], own[3] = link[k], 0, 0, time_ns
        left = noise[k] / (
            noise[k] + own[2] * link_variances[int(max(receiver[k], transmitter[k]) >= satellites)]
        )
        shares[k] = left + (1 - left) * min((time_ns - own[3]) / _FAULT_AGE_NS, 1.0)
        own[2] += 1
    return shares


@kernel
def _count(
    receiver: Ints,
    transmitter: Ints,
    innovation: Floats,
    w: Floats,
    rejected: Flags,
    satellites: int,
    ends: Floats,
    links: Ints,
    means: Floats,
) -> None:
    weight, passing, ground = _weight(means), math.log(1 - EXPOSED), len(ends) - 1
    ends[:, _GAIN], ends[:, _IN_RING] = 0.0, 0.0
    for k in range(len(w)):
        if not rejected[k] and max(receiver[k], transmitter[k]) < satellites:
            ends[receiver[k], _IN_RING] = ends[transmitter[k], _IN_RING] = 1.0
    for k in range(len(w)):
        low, high = min(receiver[k], transmitter[k]), max(receiver[k], transmitter[k])
        own, blamed = links[receiver[k], transmitter[k]], (ends[low, _BLAMED] > 0, ends[high, _BLAMED] > 0)
        if rejected[k]:
            own[1] = max(own[1], 0) + 1
            gain = weight if own[1] == 1 or blamed[0] or blamed[1] else 0.0
            if own[1] == _PERSISTENT:  # so it was no wrong range, however common those are
                gain = max(gain, math.log(EXPOSED / WRONG_RANGES) - weight)
        else:
            gain, own[1] = (0.0 if own[1] == _INFLATED else passing), min(own[1], 0)
            means[_NIS] += (min(w[k] ** 2, GATE**2) - means[_NIS]) / _RANGES_REMEMBERED
        if not (blamed[0] or blamed[1]):
            means[_WRONG_SHARE] += ((own[1] == 1) - means[_WRONG_SHARE]) / _RANGES_REMEMBERED

        # An end that is blamed explains a rejection. A ground range says little of a satellite with others.
        for_low = not (blamed[1] and not blamed[0]) and (high < satellites or not ends[low, _IN_RING])
        for_high = not (blamed[0] and not blamed[1])
        for end, telling in (
            (low, for_low),
            (high, for_high),
            (ground, high >= satellites and not (blamed[0] or blamed[1])),
        ):
            if telling:
                ends[end, _GAIN] += gain
                if rejected[k]:
                    ends[end, _LARGEST_M] = max(ends[end, _LARGEST_M], abs(innovation[k]))
                else:
                    ends[end, _BLAMED] = max(ends[end, _BLAMED] - 1, 0.0)
    for end in range(len(ends)):
        ends[end, _EVIDENCE] = max(ends[end, _EVIDENCE] + ends[end, _GAIN], 0.0)
        if ends[end, _EVIDENCE] == 0:
            ends[end, _LARGEST_M] = 0.0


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
    latest: Floats,
) -> None:
    count, owners = len(receiver), len(scores)
    columns, white, whitened = whitener.T.copy(), np.zeros(count), np.zeros((owners, SIGNATURE, count))
    first = np.full((owners, SIGNATURE), count)  # of the values that are not zero
    for k in range(count):
        for i in range(k, count):
            white[i] += columns[k, i] * innovation[k]
        for side, owner in enumerate((receiver[k], transmitter[k], owners - 2, owners - 1)):
            for axis in range(OFFSET if side >= WHOLE else 0, SIGNATURE):
                factor = signatures[k, side, axis] * (1.0 if side == WHOLE else shares[k])
                if factor != 0.0:
                    target, first[owner, axis] = whitened[owner, axis], min(first[owner, axis], k)
                    for i in range(k, count):
                        target[i] += factor * columns[k, i]
    fading = np.exp(-step_s / MEMORIES_S)
    for owner in range(owners):
        for a in range(SIGNATURE):
            score = _dot(whitened[owner, a], white, first[owner, a])
            for memory in range(len(fading)):
                scores[owner, memory, a] = fading[memory] * scores[owner, memory, a] + score
            for b in range(a + 1):
                product = _dot(whitened[owner, a], whitened[owner, b], max(first[owner, a], first[owner, b]))
                for memory in range(len(fading)):
                    own = information[owner, memory]
                    own[a, b] = own[b, a] = fading[memory] ** 2 * own[a, b] + product
            latest[0, owner], latest[1, owner] = score, product  # the offset's come last


@inline
def _dot(left: Floats, right: Floats, first: int) -> float:
    total = 0.0
    for i in range(first, len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _test(scores: Floats, information: Floats, thresholds: Floats, ratios: Floats) -> float:
    """Each statistic over its threshold, by Cholesky's method. Returns the largest."""
    factor, white, worst = np.empty((SIGNATURE, SIGNATURE)), np.empty(SIGNATURE), 0.0
    for owner in range(len(scores)):
        for memory in range(scores.shape[1]):
            s, v, out = scores[owner, memory], information[owner, memory], ratios[owner, memory]
            out[:] = 0.0
            if not v[OFFSET, OFFSET] > _NO_INFORMATION:
                continue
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
            out[0] = (white[0] ** 2 + white[1] ** 2 + white[2] ** 2) / thresholds[0]
            out[1] = s[OFFSET] ** 2 / v[OFFSET, OFFSET] / thresholds[1]
            out[_BEYOND_SHIFT] = white[OFFSET] ** 2 / thresholds[_BEYOND_SHIFT]
            worst = max(worst, out[0], out[1], out[_BEYOND_SHIFT])
    return worst
