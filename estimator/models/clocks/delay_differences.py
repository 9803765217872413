"""Half the difference of an end's receiving and transmitting delays, which looks exactly like its clock.

Each station has one. Where terminals have biases, so has each satellite, and one more towards the ground.
"""

import numpy as np

from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.models.term import Ranges, Term
from navcore.measurement.header import RunHeader

DIFFERENCE, GROUND_DIFFERENCE = Kind("delay difference"), Kind("ground delay difference")

# For each choice of biases: its σ, and its random walk in an hour.
_SIZES_M = {"link": (0.02, 0.002), "terminal": (0.02, 0.002), "uncalibrated": (2.0, 0.004)}


class DelayDifferences(Term):
    def __init__(self, header: RunHeader, table: Parameters) -> None:
        super().__init__(header)
        sigma_m, walk_m = _SIZES_M[header.settings.biases]
        each, model = np.arange(len(self._ends)), (sigma_m**2, walk_m**2 / 3600)
        self._of_satellites, is_satellite = header.settings.biases != "link", each < self._satellites
        owned = np.where(~self._laser & (self._of_satellites | ~is_satellite), each, -1)
        self._columns = table.add(DIFFERENCE, owned, (each, each), *model)
        self._ground_columns = table.add(
            GROUND_DIFFERENCE, np.where(is_satellite, owned, -1), (each, each), *model
        )

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        rows.add(self._columns[ranges.high], -1.0)
        if self._of_satellites:
            low = ranges.epoch.receiver
            rows.add(self._columns[low])
            rows.add(np.where(ranges.high >= self._satellites, self._ground_columns[low], -1))
