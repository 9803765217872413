"""From two-way and laser ranges, and stations that move with the tide, to plain one-way ranges.

The terms are computed on the estimator's own orbits, and hardly depend on them: an orbit that is 300 m
off moves a ground range's terms by under a millimetre, and those between satellites by a centimetre.
"""

from dataclasses import replace

from estimator.filtering.parameters import Parameters
from estimator.models.term import Term, ends_then
from navcore.constants import Floats
from navcore.measurement.epoch import Epoch
from navcore.measurement.full_range import full_ranges, has_terms


class RoundTrips(Term):
    def corrected(self, epoch: Epoch, table: Parameters, points: Floats) -> Epoch:
        """`two_way` stays, as those rows hold no clock."""
        if not has_terms(epoch, self._header.settings):
            return epoch
        ends = ends_then(epoch, points, self._satellites)
        terms_m = full_ranges(epoch, ends, self._satellites, self._header.settings)[1]
        return replace(epoch, range_m=epoch.range_m - terms_m, laser=None)
