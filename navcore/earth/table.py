"""Earth orientation parameters (EOP) by day: the uploaded prediction, or the measured values."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints

_COLUMNS = ("pole_x", "pole_y", "ut1_minus_gst_s")
_MOST = (1e-4, 1e-4, 1e3)  # thirty times the pole's wobble, and centuries of leap seconds


@dataclass(frozen=True, slots=True)
class EarthTable:
    """Rows are a day apart. As the IERS's, they hold the zonal tides and not those of a day or less.

    A row's time may be off by the leap seconds since the first, which costs a millimetre of orbit at most.
    """

    first_ns: int
    measured_until_ns: int  # later rows are predicted
    pole_x: tuple[float, ...]  # rad
    pole_y: tuple[float, ...]
    ut1_minus_gst_s: tuple[float, ...]  # which has no leaps

    @classmethod
    def of(cls, first_ns: int, measured_until_ns: int, rows: Floats) -> Self:
        x, y, ut1_s = map(tuple, rows.T.tolist())
        return cls(first_ns, measured_until_ns, x, y, ut1_s)

    @property
    def rows(self) -> Floats:
        """The pole's x and y and UT1 − GST, shape (days, 3)."""
        return np.array([self.pole_x, self.pole_y, self.ut1_minus_gst_s]).T

    @property
    def times_ns(self) -> Ints:
        return self.first_ns + gst.DAY * np.arange(len(self.pole_x))

    @property
    def last_ns(self) -> int:
        return self.first_ns + gst.DAY * (len(self.pole_x) - 1)

    def between(self, first_ns: int, last_ns: int) -> Self:
        """The rows from `first_ns` to `last_ns`, both included. There may be none."""
        first = max(-((self.first_ns - first_ns) // gst.DAY), 0)
        rows = slice(first, max((last_ns - self.first_ns) // gst.DAY + 1, 0))
        x, y, ut1_s = self.pole_x[rows], self.pole_y[rows], self.ut1_minus_gst_s[rows]
        first_ns = self.first_ns + first * gst.DAY
        return type(self)(
            first_ns, min(self.measured_until_ns, first_ns + (len(x) - 1) * gst.DAY), x, y, ut1_s
        )

    def body(self) -> dict[str, Any]:
        """As a run header carries it."""
        return asdict(self)

    @classmethod
    def from_body(cls, body: dict[str, Any]) -> Self:
        """Raises ValueError, TypeError or KeyError for a map that is no table."""
        x, y, ut1_s = (tuple(map(float, body[name])) for name in _COLUMNS)
        if not len(x) == len(y) == len(ut1_s) > 0:
            raise ValueError("the Earth orientation parameters (EOP) have columns of unequal length")
        table = cls(int(body["first_ns"]), int(body["measured_until_ns"]), x, y, ut1_s)
        if not (np.abs(table.rows) < _MOST).all():
            raise ValueError("the Earth orientation parameters (EOP) have impossible values")
        if not 0 <= table.first_ns < 2**62 or abs(table.measured_until_ns) >= 2**62:
            raise ValueError("the Earth orientation parameters (EOP) have impossible times")
        return table
