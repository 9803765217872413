"""Telling a clock that has jumped from wrong ranges, and learning how noisy each clock is.

A jump of phase fails the gate with every partner. A small step of frequency passes it, and shows as
corrections that keep one sign. In a sound filter they are white, and sum up as their variances say: so
the same sums, over each 5 minutes, tell whether the clock's noise was taken too low or too high.
"""

from typing import ClassVar

import numpy as np

from estimator.clocks.dual_links import RECEIVER, TRANSMITTER
from estimator.clocks.measuring import HALF_SUM, MISS, NO_VERDICT, NORMALISED, PASSED, UNPAIRED
from estimator.filtering.integrity import SETTLING_RANGES
from navcore.constants import Floats, Ints
from navcore.numerics.jit import kernel

# Counts, for each satellite and then for the ground: rejections in a row, their one partner or _SEVERAL,
# lone ranges in a row, the pairs still to pass, and those that have since the last message.
_STREAK, _PARTNER, _LONE, SETTLING, PAIRS = range(5)
_SEVERAL = -1
# Sums, for each satellite: of its corrections and their variance, fading and over the 5 minutes; of its
# frequency's corrections; and over the streak, of the misses and of the changes in the half sums.
_FADING, _FADING_VARIANCE, _SUM, _SUM_VARIANCE, FREQUENCY, MISSES, SUM_CHANGES = range(7)

_PHASE_MEMORY_S, _FREQUENCY_MEMORY_S = 300.0, 1200.0
_DRIFT_GATE = 6.0
_JUMP_STREAK, _GROUND_STREAK, _LONE_PARTNER_FACTOR = 4, 6, 3
_LONE_STREAK = 4
_FIRST_NOISE, _NOISE_LIMITS = 3.0, (0.5, 3000.0)  # in masers
_FASTEST_LEARNING, _SLOWEST_LEARNING = 0.3, 0.04
_CONSISTENCY_PAIRS = 2000


class ClockWatch:
    STORED: ClassVar = {
        "clocks.counts": "counts",
        "clocks.sums": "sums",
        "clocks.noise": "noise",
        "clocks.usual_sums_m": "usual_sums_m",
        "clocks.consistency": "consistency",
        "clocks.lessons": "lessons",
    }

    def __init__(self, satellites: int) -> None:
        self.counts = np.zeros((satellites + 1, 5), dtype=np.int64)
        self.counts[:, SETTLING] = SETTLING_RANGES
        self.sums = np.zeros((satellites + 1, 7))
        self.noise = np.full(satellites, _FIRST_NOISE)
        self.usual_sums_m = np.full(
            (satellites, satellites), np.nan
        )  # each pair's last half sum, less its model
        self.consistency = np.ones(1)  # the running mean of z²
        self.lessons = 0

    def record(
        self, whole: Ints, verdicts: Ints, misses: Floats, roots: Floats, change: Floats, dt_s: float
    ) -> bool:
        """Take in an epoch, which moved the states by `change`. True if a clock or the time is in trouble."""
        _count(whole, verdicts, misses, self.counts, self.sums, self.usual_sums_m, self.consistency)
        return _add_corrections(roots, change, dt_s, self.counts, self.sums)

    def has_jumped(self, row: int) -> bool:
        """Of a satellite, or for −1 of the constellation's time against the ground's."""
        least = _GROUND_STREAK if row < 0 else _JUMP_STREAK
        alone = self.counts[row, _PARTNER] != _SEVERAL
        return bool(self.counts[row, _STREAK] >= least * (_LONE_PARTNER_FACTOR if alone else 1))

    def miss_m(self, row: int) -> float:
        return float(self.sums[row, MISSES] / max(self.counts[row, _STREAK], 1))

    def worst_drifter(self) -> int | None:
        squares = self.sums[:-1, _FADING] ** 2 / (self.sums[:-1, _FADING_VARIANCE] + 1e-12)
        squares[self.counts[:-1, SETTLING] > 0] = 0.0
        return int(squares.argmax()) if squares.max() > _DRIFT_GATE**2 else None

    def start_over(self, row: int) -> None:
        """Forget what a clock has caused, once it has been reopened."""
        self.counts[row, _STREAK], self.counts[row, SETTLING], self.sums[row] = 0, SETTLING_RANGES, 0.0
        partners = self.counts[:, _PARTNER]
        self.counts[partners >= len(self.noise) if row < 0 else partners == row, _STREAK] = 0

    def distrust(self, satellite: int) -> None:
        """A clock that is far noisier than we took it for would otherwise be reopened for ever."""
        self.noise[satellite] = min(2 * self.noise[satellite], _NOISE_LIMITS[1])
        self.sums[:, _FADING] = 0.0  # its neighbours were pulled along

    def learn(self) -> None:
        sums, self.lessons = self.sums[:-1], self.lessons + 1
        surprise = np.minimum(sums[:, _SUM] ** 2 / (sums[:, _SUM_VARIANCE] + 1e-12), 9.0) - 1
        telling = (self.counts[:-1, SETTLING] == 0) & (sums[:, _SUM_VARIANCE] > 0)
        rate = max(_FASTEST_LEARNING / (1 + self.lessons / 12), _SLOWEST_LEARNING)
        self.noise = np.clip(self.noise * np.exp(rate * surprise * telling), *_NOISE_LIMITS)
        sums[:, _SUM] = sums[:, _SUM_VARIANCE] = 0.0

    def doubts(self) -> list[str]:
        """For each satellite, why its clock is not to be trusted, or ""."""
        doubts = []
        for streak, _, lone, settling, _ in self.counts[:-1].tolist():
            if streak >= 2:
                doubts.append("its latest ranges contradict its clock")
            elif lone >= _LONE_STREAK:
                doubts.append("its links have lost one direction, so its clock is not seen")
            else:
                doubts.append("the clock has not settled yet" if settling else "")
        return doubts


@kernel
def _count(
    whole: Ints,
    verdicts: Ints,
    misses: Floats,
    counts: Ints,
    sums: Floats,
    usual_m: Floats,
    consistency: Floats,
) -> None:
    ground = len(counts) - 1
    for k in range(whole.shape[1]):
        if verdicts[k] == NO_VERDICT:
            continue
        low, high = whole[RECEIVER, k], whole[TRANSMITTER, k]
        for end, partner in ((low, high), (high, low)):
            row = min(end, ground)
            own = counts[row]
            own[_LONE] = own[_LONE] + 1 if verdicts[k] == UNPAIRED else 0
            if verdicts[k] == PASSED:
                own[SETTLING], own[PAIRS] = max(own[SETTLING] - 1, 0), own[PAIRS] + 1
                # A ground link is too noisy to clear a satellite of what the ring says.
                if partner < ground or own[_PARTNER] == partner:
                    own[_STREAK] = 0
            elif verdicts[k] != UNPAIRED:
                if not own[_STREAK]:
                    own[_PARTNER], sums[row, MISSES], sums[row, SUM_CHANGES] = partner, 0.0, 0.0
                own[_PARTNER] = partner if own[_PARTNER] == partner else _SEVERAL
                own[_STREAK] += 1
                sums[row, MISSES] += abs(misses[MISS, k])
                if high < ground:
                    sums[row, SUM_CHANGES] += abs(misses[HALF_SUM, k] - usual_m[low, high])
        if verdicts[k] == PASSED:
            consistency[0] += (misses[NORMALISED, k] ** 2 - consistency[0]) / _CONSISTENCY_PAIRS
            if high < ground:
                usual_m[low, high] = misses[HALF_SUM, k]


@kernel
def _add_corrections(roots: Floats, change: Floats, dt_s: float, counts: Ints, sums: Floats) -> bool:
    """Each clock's correction counts against the settled clocks' mean: the common time is no clock's own."""
    count, settled, phase_m, frequency = len(counts) - 1, 0, 0.0, 0.0
    fading, slower = np.exp(-dt_s / _PHASE_MEMORY_S), np.exp(-dt_s / _FREQUENCY_MEMORY_S)
    for k in range(count):
        sums[k, _FADING_VARIANCE] *= fading * fading
        if not counts[k, SETTLING]:
            settled, phase_m, frequency = settled + 1, phase_m + change[k], frequency + change[count + k]
    share = 1 / max(settled, 1)
    for root in roots:
        mean = 0.0
        for k in range(count):
            mean += 0.0 if counts[k, SETTLING] else share * root[k]
        for k in range(count):
            if not counts[k, SETTLING]:
                sums[k, _FADING_VARIANCE] += (root[k] - mean) ** 2
                sums[k, _SUM_VARIANCE] += (root[k] - mean) ** 2
    trouble = counts[count, _STREAK] >= _GROUND_STREAK
    for k in range(count):
        own = sums[k]
        if not counts[k, SETTLING]:
            own[_FADING] = fading * own[_FADING] + change[k] - share * phase_m
            own[_SUM] += change[k] - share * phase_m
            own[FREQUENCY] = slower * own[FREQUENCY] + change[count + k] - share * frequency
        trouble |= counts[k, _STREAK] >= _JUMP_STREAK
        trouble |= own[_FADING] ** 2 > _DRIFT_GATE**2 * (own[_FADING_VARIANCE] + 1e-12)
    return trouble
