"""By how much the ranges are noisier than their `sigma_m` says, between satellites and to the ground."""

import math

import numpy as np

from estimator.filtering.parameters import Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import GATE, Screened
from estimator.models.term import Ranges, Term
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel

_RANGES_A_SATELLITE, _GROUND_RANGES = 4.0, 100.0  # how many the noise is learnt over
_MOST_FACTOR = 1e4
_DEAD_BAND = 1.5  # a factor up to this is what learning from few ranges gives by chance


class Noise(Term):
    lasting = False

    def __init__(self, header: RunHeader) -> None:
        super().__init__(header)
        self._classes = np.where(self._laser, 2, np.arange(len(self._ends)) >= self._satellites)
        self._remembered = np.array([_RANGES_A_SATELLITE * self._satellites, _GROUND_RANGES, np.inf])
        self.factors = np.ones(3)  # on the variance, as learnt. The last is the lasers'
        self.applied = np.ones(3)

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        _add_noise(ranges.epoch.sigma_m, ranges.high, self._classes, self.applied, rows.variance)

    def learn(self, rows: Rows, ranges: Ranges, screened: Screened, table: Parameters) -> None:
        tests = rows.variance, screened.w, screened.precision
        _learn(
            ranges.high, ranges.repeated, *tests, self._classes, self._remembered, self.factors, self.applied
        )


@kernel
def _add_noise(sigma_m: Floats, high: Ints, classes: Ints, factors: Floats, variance: Floats) -> None:
    for k in range(len(sigma_m)):
        variance[k] += sigma_m[k] ** 2 * factors[classes[high[k]]]


@kernel
def _learn(
    high: Ints,
    repeated: Flags,
    variance: Floats,
    w: Floats,
    precision: Floats,
    classes: Ints,
    remembered: Floats,
    factors: Floats,
    applied: Floats,
) -> None:
    """Each range counts by the share of its innovation that noise explains. A wrong one counts as 2 σ."""
    for k in range(len(high)):
        if repeated[k]:
            own, share, square = classes[high[k]], min(variance[k] * precision[k], 1.0), w[k] ** 2
            if square > GATE**2:
                share, square = 0.5, 4.0
            factor = factors[own] * math.exp(share * (square - 1) / remembered[own])
            factors[own] = min(max(factor, 1.0), _MOST_FACTOR)
            applied[own] = max(factors[own] / _DEAD_BAND, 1.0)
