"""Gross faults, which have their ranges rejected.

Each end has a CUSUM of the log odds that it is faulty, against the rejected ranges being wrong by themselves.
A link counts once, however long it keeps failing. An end is suspect once those odds pass the risk that is
allowed, and faulty once they are even.
"""

import math

import numpy as np

from estimator.filtering.screening import GATE
from estimator.filtering.stateful import Stateful
from estimator.integrity.alarms import CONSTELLATION, GROUND, SETTLING_RANGES, Alarm
from estimator.integrity.hypotheses import EXPOSED, FAULT_RATE, RISK, WRONG_RANGES
from estimator.models.filter import Tested
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

_PERSISTENT, _INFLATED = 3, -1  # of a link's streak of rejections
_RANGES_REMEMBERED, _MOST_WRONG = 2000.0, 0.2
_EVIDENCE, _LARGEST_M, _BLAMED, _GAIN, _IN_RING = range(5)
_WRONG_SHARE, _NIS, _WRONG_SHARE_BEFORE = range(3)


class Rejections(Stateful):
    def __init__(self, header: RunHeader) -> None:
        self._satellites, ends = len(header.initial), len(header.ends)
        self._faulty = -math.log(FAULT_RATE * header.interval_ns / gst.HOUR)  # which outweighs the prior
        self._suspect = self._faulty + math.log(RISK)
        self.ends = np.zeros((ends + 1, 5))  # the last row is the ground's
        self.links = np.full((ends, ends, 2), -1)  # each pair's label, and its streak
        self.means = np.array([0.0, 1.0, 0.0])

    @property
    def variance_factor(self) -> float:
        """By how much the normalised innovations squared (NIS) show the covariance to be too small."""
        return max(self.means.item(_NIS), 1.0)

    def suspicion_m(self) -> Floats:
        """For each satellite that is suspect, its largest rejected innovation."""
        own = self.ends[: self._satellites]
        return own[:, _LARGEST_M] * (own[:, _EVIDENCE] > self._suspect)

    def record(self, tested: Tested) -> list[Alarm]:
        """The alarms of this epoch. Their evidence is spent."""
        epoch, screened = tested.ranges.epoch, tested.screened
        verdicts = tested.rows.innovation, screened.w, screened.rejected
        _count(
            epoch.receiver,
            epoch.transmitter,
            epoch.link,
            *verdicts,
            self._satellites,
            self.ends,
            self.links,
            self.means,
        )
        if not (screened.rejections and (alarms := self._alarms())):
            return []
        self.means[_WRONG_SHARE] = self.means[_WRONG_SHARE_BEFORE]
        return alarms

    def _alarms(self) -> list[Alarm]:
        evidence, alarms, count = self.ends[:, _EVIDENCE], [], self._satellites
        faulty = evidence > self._faulty
        if np.count_nonzero(faulty[:count] & (self.ends[:count, _BLAMED] == 0)) > max(count / 3, 2):
            size_m = float(np.median(self.ends[:count][faulty[:count], _LARGEST_M]))
            self.forget(slice(None))
            return [Alarm(CONSTELLATION, size_m)]
        if faulty[-1] and np.count_nonzero(evidence[count:-1]) > 1:
            alarms.append(Alarm(GROUND, float(self.ends[-1, _LARGEST_M])))
            self.forget(slice(count, None))
        while evidence[end := int(evidence[:-1].argmax())] > self._faulty:
            alarms.append(Alarm(end, float(self.ends[end, _LARGEST_M])))
            # Its partners' ranges were rejected by its fault.
            partners = (self.links[end, :, 1] > 0) | (self.links[:, end, 1] > 0)
            evidence[:-1][partners] = np.maximum(evidence[:-1][partners] - _weight(self.means), 0.0)
            evidence[-1] *= end < count
            self.forget(end)
            self.ends[end, _BLAMED] = SETTLING_RANGES
        return alarms

    def forget(self, ends: int | slice) -> None:
        self.ends[ends, :_BLAMED], self.links[ends, :, 1], self.links[:, ends, 1] = 0.0, 0, 0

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
def _weight(means: Floats) -> float:
    """The log of how much likelier a rejection is if one of its ends is faulty."""
    return math.log(EXPOSED / min(max(means[_WRONG_SHARE], WRONG_RANGES), _MOST_WRONG))


@kernel
def _count(
    receiver: Ints,
    transmitter: Ints,
    link: Ints,
    innovation: Floats,
    w: Floats,
    rejected: Flags,
    satellites: int,
    ends: Floats,
    links: Ints,
    means: Floats,
) -> None:
    weight, passing, ground = _weight(means), math.log(1 - EXPOSED), len(ends) - 1
    ends[:, _GAIN], ends[:, _IN_RING], means[_WRONG_SHARE_BEFORE] = 0.0, 0.0, means[_WRONG_SHARE]
    for k in range(len(w)):
        if not rejected[k] and max(receiver[k], transmitter[k]) < satellites:
            ends[receiver[k], _IN_RING] = ends[transmitter[k], _IN_RING] = 1.0
    for k in range(len(w)):
        low, high = min(receiver[k], transmitter[k]), max(receiver[k], transmitter[k])
        own, blamed = links[receiver[k], transmitter[k]], (ends[low, _BLAMED] > 0, ends[high, _BLAMED] > 0)
        if own[0] != link[k]:
            own[0], own[1] = link[k], 0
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
