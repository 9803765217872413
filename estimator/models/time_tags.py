"""An offset that all time tags share: a tag less the true time.

It is a parameter only once the integrity monitor has found one. Its estimate is then taken off the tags.
"""

from dataclasses import replace

import numpy as np

from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.models.term import OFFSET, WHOLE, Ranges, Term
from navcore import gst
from navcore.constants import Floats
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader

TIME_TAGS = Kind("time tag offset")  # in seconds

_KEY = np.zeros(1, np.int64)


class TimeTags(Term):
    kinds = (TIME_TAGS,)
    lasting = False

    def __init__(self, header: RunHeader) -> None:
        super().__init__(header)
        self.column = -1

    def offset_s(self, table: Parameters) -> float:
        return float(table.state[self.column]) if self.column >= 0 else 0.0

    def corrected(self, epoch: Epoch, table: Parameters, points: Floats) -> Epoch:
        if self.column < 0:
            return epoch
        return replace(epoch, received_ns=epoch.received_ns - round(self.offset_s(table) * gst.SECOND))

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        if self.column >= 0:
            partials = ranges.signatures[:, WHOLE, OFFSET]
            rows.add(np.full(rows.count, self.column), partials)
            rows.innovation[: rows.count] += partials * self.offset_s(table)  # it is in the tags already

    def inflate(self, table: Parameters, kind: Kind, end: int, sigma_m: float, walk: float) -> None:
        columns = table.add(TIME_TAGS, _KEY, (_KEY - 1, _KEY), 0.0)
        table.inflate(columns, sigma_m**2)
        self.column = int(columns[0])
