"""`--biases uncalibrated`: terminals with metres of unknown delay, and errors of unknown size.

`delay_states` has the model. This module learns what it was not told: how widely pairs and links
scatter, how fast the delays drift, whether the ranges are noisier than they claim, and which delay a
satellite has towards the ground.
"""

import math
from typing import ClassVar

import numpy as np

from estimator.filtering import delay_states as table
from estimator.filtering.biases import OWN_SIGMA_M, TERMS, Biases
from estimator.filtering.covariance import forget
from estimator.filtering.delay_states import END, KIND, NOISE_FACTOR, OF_LINKS, OF_PAIRS, OTHER
from estimator.filtering.priors import evidence_of_zero, fade, pull_to_zero, rows_of
from estimator.filtering.screening import FLOOR_M, GATE
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias
from navcore.numerics.jit import kernel

DELAY_SIGMA_M = 5.0
SCATTER = "scatter of "
"""What starts the owner of a learnt σ among the estimates."""

_FIRST_SCATTER_M = 0.10  # wide, so that the start is honest
_LEAST_PAIR_M = (0.003, 0.01)
_PAIRS_ASSUMED = 6  # the ground's few pairs are taken to scatter as the ring's do, with so much weight
_PAIR_LIFE_NS = 30 * gst.DAY
_LEAST_DRIFT, _FIRST_DRIFT, _MOST_DRIFT = np.array([0.001, 0.002, 0.2]) ** 2 / 3600  # m²/s
_RANGES_A_SATELLITE, _GROUND_RANGES = 4.0, 100.0  # how many the noise is learnt over
_MOST_NOISE_FACTOR = 1e4
_REVIEW_NS = 30 * gst.MINUTE
_GROWTH = 8  # states at a time
_FEW_TERMINALS = 20
_SMALL_JUMP_M = 0.1  # one that passes the gate
_TIED_M = 0.001
_SIDES = ("receive", "transmit", "mean")


class Calibration(Biases):
    STORED: ClassVar = {
        "_biases.slots": "slots",
        "_biases.priors": "priors",
        "_biases.learnt": "learnt",
        "_biases.drift": "drift",
        "_biases.ground_delays": "ground_delays",
        "_biases.misses": "misses",
        "_biases.time_ns": "time_ns",
    }

    def __init__(self, header: RunHeader, first: int) -> None:
        super().__init__(header, first)
        self._dual = header.settings.clocks == "estimated"
        self.slots = np.zeros((0, 5), dtype=np.int64)
        self.priors = np.zeros(0)  # the variance that each state was given
        self.learnt = np.array([[_FIRST_SCATTER_M**2] * 2, [_FIRST_SCATTER_M**2] * 2, [1.0, 1.0]])
        self.drift = float(_FIRST_DRIFT)
        self.ground_delays = np.full(len(_SIDES), table.OWN)
        self.misses = np.zeros((2, 0))  # for each terminal, the sums of z and z² since the last review
        self.time_ns = header.start_ns
        self._sequence, self._carried_on = -1, np.zeros(0, dtype=bool)  # an epoch's ranges of older links

    def forget(self, lower: Floats) -> None:
        self.slots[:], self.misses[:], self.ground_delays[:] = table.FREE, 0.0, table.OWN
        self.drift = float(_FIRST_DRIFT)

    def _of_kind(self, *kinds: int) -> Ints:
        return np.flatnonzero(np.isin(self.slots[:, KIND], kinds))

    def assign(self, epoch: Epoch, state: Floats, lower: Floats, columns: Ints) -> int:
        if epoch.time_ns > self.time_ns:
            step_s = (epoch.time_ns - self.time_ns) / gst.SECOND
            table.walk(
                self.slots, self.priors, self.drift * step_s, table.LINK_WALK * step_s, self._first, lower
            )
            if reviews := epoch.time_ns // _REVIEW_NS - self.time_ns // _REVIEW_NS:
                self._review(state, lower, reviews * _REVIEW_NS)
            self.time_ns = epoch.time_ns
        if epoch.sequence != self._sequence:
            self._sequence, self._carried_on = epoch.sequence, np.zeros(len(epoch), dtype=bool)
        both_ways = np.full(len(epoch), self._dual) | (False if epoch.two_way is None else epoch.two_way)
        ranges = epoch.link, epoch.receiver, epoch.transmitter, both_ways, epoch.sequence
        model = self._satellites, self._laser, self.ground_delays, DELAY_SIGMA_M**2
        memory = self.slots, self.priors, self.learnt, self._first
        if table.assign_states(*ranges, *model, *memory, state, lower, columns, self._carried_on):
            return 0
        self.slots = np.pad(self.slots, ((0, _GROWTH), (0, 0)), constant_values=table.FREE)
        self.priors = np.pad(self.priors, (0, _GROWTH))
        self.misses = np.pad(self.misses, ((0, 0), (0, _GROWTH)))
        return _GROWTH

    def noise_m(self, epoch: Epoch) -> Floats:
        factors = np.repeat(self.learnt[NOISE_FACTOR], [self._satellites, len(self._ends) - self._satellites])
        factors[self._laser] = 1.0
        return epoch.sigma_m * np.sqrt(factors)[np.maximum(epoch.receiver, epoch.transmitter)]

    def learn(self, epoch: Epoch, columns: Ints, z: Floats, precision: Floats) -> None:
        # A link's later ranges are free of its bias, and so tell of the noise.
        high = np.maximum(epoch.receiver, epoch.transmitter)
        ranges = high, self._satellites, self._carried_on & ~self._laser[high], self.noise_m(epoch)
        _learn_noise(*ranges, z, precision, self.learnt[NOISE_FACTOR])
        _sum_misses(columns[: len(epoch)], z, self._first, self.misses)

    def reopen(self, satellite: int, miss_m: float, lower: Floats) -> None:
        """A jump in a satellite's delays can look like one in its orbit."""
        terminals = self._of_kind(table.TERMINAL, table.GROUND_TERMINAL)
        own = self._first + terminals[self.slots[terminals, END] == satellite]
        lower[own, own] += min(3 * miss_m, DELAY_SIGMA_M) ** 2

    def lasting_m(self, epoch: Epoch, columns: Ints, state: Floats, lower: Floats) -> Floats:
        """What its terminals and its pair add to each range that was just assigned, and the σ of that."""
        found_m = np.empty((2, len(epoch)))
        table.sum_lasting(self.slots, self._first, columns, state, lower, found_m)
        return found_m

    def ground_sigma_m(self) -> float:
        return max(math.sqrt(self.learnt[OF_LINKS].max()), OWN_SIGMA_M)

    def _review(self, state: Floats, lower: Floats, elapsed_ns: int) -> None:
        self._learn_drift(lower)
        for side in np.flatnonzero(self.ground_delays == table.OWN).tolist():
            self._choose_ground_delay(side, state, lower)
        self._learn_pairs(state, lower, math.exp(-elapsed_ns / _PAIR_LIFE_NS))

    def _learn_drift(self, lower: Floats) -> None:
        """The ranges of a terminal whose estimate lags behind its delay keep missing to one side."""
        terminals = self._of_kind(table.TERMINAL, table.GROUND_TERMINAL)
        used = terminals[self.misses[1, terminals] > 0]
        leanings = self.misses[0, used] ** 2 / self.misses[1, used]  # each is χ² with one degree of freedom
        slope = np.sum(np.minimum(leanings, 9.0) - 1) / max(len(used), _FEW_TERMINALS)
        self.drift = float(np.clip(self.drift * math.exp(min(slope, 2.0)), _LEAST_DRIFT, _MOST_DRIFT))
        jumped = self._first + used[leanings > 16]
        lower[jumped, jumped] += _SMALL_JUMP_M**2
        self.misses[:] = 0.0

    def _learn_pairs(self, state: Floats, lower: Floats, kept: float) -> None:
        """MacKay's step to the likeliest scatter of the pairs, which then becomes the prior of all."""
        pairs = self._of_kind(table.PAIR)
        states, grounded = self._first + pairs, self.slots[pairs, OTHER] >= self._satellites
        squares, seen = state[states] ** 2, np.maximum(1 - lower.diagonal()[states] / self.priors[pairs], 0.0)
        scatter = self.learnt[OF_PAIRS]
        for ground, least_m in enumerate(_LEAST_PAIR_M):
            these = grounded == ground
            total = squares[these].sum() + _PAIRS_ASSUMED * scatter[0]
            likeliest = max(total / (seen[these].sum() + _PAIRS_ASSUMED), least_m**2)
            if abs(math.log(likeliest / scatter[ground])) > 0.15:
                scatter[ground] = likeliest
        wanted = scatter[grounded.astype(int)]
        if (changed := np.flatnonzero(wanted != self.priors[pairs])).size:
            precision = 1 / wanted[changed] - 1 / self.priors[pairs[changed]]
            pull_to_zero(state, lower, states[changed], np.eye(len(changed)), precision)
        self.priors[pairs] = wanted
        fade(state, lower, states, kept, wanted)

    def _terminals(self, kind: int, side: int) -> dict[int, int]:
        """The state of each end that has such a terminal."""
        found = np.flatnonzero((self.slots[:, KIND] == kind) & (self.slots[:, OTHER] == side))
        return dict(zip(self.slots[found, END].tolist(), (self._first + found).tolist(), strict=True))

    def _choose_ground_delay(self, side: int, state: Floats, lower: Floats) -> None:
        """Take satellites to have their ring's delay towards the ground, or none, once that is clear."""
        down, ring = self._terminals(table.GROUND_TERMINAL, side), self._terminals(table.TERMINAL, side)
        if len(down) < 2:
            return
        own, eye = np.array(list(down.values())), np.eye(len(down))
        models = {table.NONE: (own, eye)}
        spread_m = 0.0
        if down.keys() <= ring.keys():
            twins = np.array([ring[end] for end in down])
            models[table.SHARED] = np.append(own, twins), np.hstack([eye, -eye])
            spread_m = state[twins].std()
        odds = {
            name: evidence_of_zero(state, lower, *model, DELAY_SIGMA_M**2) for name, model in models.items()
        }
        best = max(odds, key=lambda name: odds[name])
        # Where the delays are small, both may fit. Then wait until the choice is clear, or does not matter.
        clear = odds[best] - min(odds.values()) > 10 or spread_m < 0.05 or odds[best] > 4 * len(down)
        if odds[best] > 10 and clear:
            pull_to_zero(state, lower, *models[best], np.full(len(down), _TIED_M**-2))
            self.ground_delays[side], self.slots[own - self._first] = best, table.FREE
            for column in own.tolist():
                forget(lower, column, 0.0)

    def owner(self, column: int) -> str:
        kind, end, side = self.slots[column - self._first, KIND : OTHER + 1].tolist()
        name = self._ends[end] + (" ground" if kind == table.GROUND_TERMINAL else "")
        sides = np.count_nonzero((self.slots[:, KIND] == kind) & (self.slots[:, END] == end))
        in_ring = kind == table.TERMINAL and end < self._satellites
        return f"{name} {_SIDES[side]}" if in_ring or sides > 1 else name

    def estimates(self, state: Floats, lower: Floats) -> list[Bias]:
        """Ranges see only sums of delays. So the satellites' receivers and transmitters are given the same
        mean, and their own terminals for the ground a mean of zero.
        """
        slots = self._of_kind(table.TERMINAL, table.GROUND_TERMINAL)
        slots = slots[np.lexsort(self.slots[slots, KIND : OTHER + 1].T[[2, 0, 1]])]
        kind, end, side = self.slots[slots, KIND : OTHER + 1].T
        states, in_ring = self._first + slots, (kind == table.TERMINAL) & (end < self._satellites)
        sums = [in_ring * np.array([1.0, -1.0, 0.0])[side]]
        sums += [(kind == table.GROUND_TERMINAL) & (side == each) for each in range(len(_SIDES))]
        values_m, block = state[states], np.tril(rows_of(lower, states)[:, states])
        pull_to_zero(values_m, block, np.arange(len(states)), np.array(sums), np.full(len(sums), _TIED_M**-2))
        found = zip(states.tolist(), values_m.tolist(), np.sqrt(block.diagonal()).tolist(), strict=True)
        return [Bias(self.owner(column), *estimate) for column, *estimate in found] + self._scatters(lower)

    def _scatters(self, lower: Floats) -> list[Bias]:
        pairs, found = self._of_kind(table.PAIR), []
        seen = 1 - lower.diagonal()[self._first + pairs] / self.priors[pairs]
        for ground, where in enumerate(("", "ground ")):
            if (these := (self.slots[pairs, OTHER] >= self._satellites) == ground).any():
                counts = {"pairs": np.sum(seen[these] ** 2), "links": 2 * table.LINKS_REMEMBERED[ground]}
                for row, (what, count) in zip((OF_PAIRS, OF_LINKS), counts.items(), strict=True):
                    sigma_m = math.sqrt(self.learnt[row, ground])
                    found.append(Bias(SCATTER + where + what, sigma_m, sigma_m / math.sqrt(1 + 2 * count)))
        return found


@kernel
def _learn_noise(
    high: Ints,
    satellites: int,
    telling: Flags,
    noise_m: Floats,
    z: Floats,
    precision: Floats,
    factors: Floats,
) -> None:
    """Each range counts by the share of its miss that noise explains. A wrong one counts as 2 σ."""
    for k in range(len(high)):
        if telling[k]:
            ground = 1 if high[k] >= satellites else 0
            share, square = min((noise_m[k] ** 2 + FLOOR_M**2) * precision[k], 1.0), z[k] ** 2
            if square > GATE**2:
                share, square = 0.5, 4.0
            remembered = _GROUND_RANGES if ground else _RANGES_A_SATELLITE * satellites
            factor = factors[ground] * math.exp(share * (square - 1) / remembered)
            factors[ground] = min(max(factor, 1.0), _MOST_NOISE_FACTOR)


@kernel
def _sum_misses(columns: Ints, z: Floats, first: int, misses: Floats) -> None:
    for k in range(len(columns)):
        for column in columns[k, 1:TERMS]:
            if column >= 0 and abs(z[k]) <= GATE:
                misses[0, column - first] += z[k]
                misses[1, column - first] += z[k] ** 2
