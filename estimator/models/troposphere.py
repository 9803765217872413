"""`--troposphere estimated`: a standard atmosphere, and each station's wet zenith delay as a parameter."""

from dataclasses import replace

import numpy as np

from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.models.term import Ranges, Term, ends_then
from navcore.constants import Floats
from navcore.measurement.epoch import Epoch
from navcore.measurement.troposphere import slant_delays

WET_DELAY = Kind("wet zenith delay")  # less the standard atmosphere's

_SIGMA_M = 0.15
_WALK = 0.01**2 / 3600  # m²/s


class Troposphere(Term):
    def _slant(self, epoch: Epoch, points: Floats) -> tuple[Floats, Floats]:
        """The standard delays and the wet mapping function. A laser range brings its own atmosphere."""
        count, is_radio = self._satellites, ~self._laser[np.maximum(epoch.receiver, epoch.transmitter)]
        on_ground = is_radio & (epoch.receiver >= count), is_radio & (epoch.transmitter >= count)
        return slant_delays(ends_then(epoch, points, count), *on_ground)

    def corrected(self, epoch: Epoch, table: Parameters, points: Floats) -> Epoch:
        return replace(epoch, range_m=epoch.range_m - self._slant(epoch, points)[0])

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        mapping = self._slant(ranges.epoch, ranges.points)[1]
        stations = np.where(mapping > 0, ranges.high, -1)
        rows.add(table.add(WET_DELAY, stations, (stations, stations), _SIGMA_M**2, _WALK), mapping)
