"""`--terminal-offset`: radio ranges run between link terminals, and not between centres of mass."""

from dataclasses import replace

import numpy as np

from estimator.filtering.parameters import Parameters
from estimator.models.term import Term, ends_then
from navcore.constants import Floats
from navcore.measurement.antenna import sun_positions
from navcore.measurement.epoch import Epoch
from navcore.measurement.terminal_offset import terminal_terms_m


class TerminalOffset(Term):
    def corrected(self, epoch: Epoch, table: Parameters, points: Floats) -> Epoch:
        ends, count = ends_then(epoch, points, self._satellites), self._satellites
        terms_m = terminal_terms_m(
            ends,
            epoch.receiver >= count,
            epoch.transmitter >= count,
            sun_positions(epoch.received_ns),
            self._header.settings.terminal_offset_m,
        )
        is_radio = ~self._laser[np.maximum(epoch.receiver, epoch.transmitter)]
        return replace(epoch, range_m=epoch.range_m - terms_m * is_radio)
