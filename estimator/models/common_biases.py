"""One bias that all inter-satellite links share, and one for all radio links to the ground."""

import numpy as np

from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.models.term import Ranges, Term, sums_as_biases
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias

COMMON_NAMES = ("all inter-satellite links", "all ground links")
COMMON_BIAS = Kind("common bias", lambda _, __, ground: COMMON_NAMES[ground])
COMMON_SIGMA_M = 0.10

_WALK = 0.002**2 / 3600  # m²/s


class CommonBiases(Term):
    lasting = False

    def __init__(self, header: RunHeader, table: Parameters) -> None:
        super().__init__(header)
        both = np.arange(2)
        self._columns = table.add(COMMON_BIAS, both, (np.full(2, -1), both), COMMON_SIGMA_M**2, _WALK)
        self._by_end = np.repeat(self._columns, [self._satellites, len(header.stations)])
        self._by_end[self._laser] = -1  # a laser is calibrated

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        rows.add(self._by_end[ranges.high])

    def biases(self, table: Parameters) -> list[Bias]:
        return sums_as_biases(table, COMMON_NAMES, np.eye(len(table.state))[self._columns])
