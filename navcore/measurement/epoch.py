"""An epoch of ranges, as an estimator is given it."""

from dataclasses import dataclass, replace
from typing import Any, Self

from navcore.constants import Flags, Floats, Ints
from navcore.measurement.network import Hearing

COLUMNS = ("received_ns", "receiver", "transmitter", "range_m", "sigma_m", "link")
OPTIONAL_COLUMNS = ("two_way", "laser")

# What a laser range brings with it: the atmosphere's delay at the zenith (m), the temperature (K), the
# telescope's Earth-fixed offset from the header's station (m), and the reflector on the body's axes (m).
LASER_SIZE = 8
ZENITH_DELAY, TEMPERATURE, TELESCOPE, REFLECTOR = 0, 1, 2, 5


@dataclass(frozen=True, slots=True, eq=False)
class Epoch:
    """The ranges received after the previous epoch, up to and including `time_ns`. There may be none.

    The arrays are contiguous, with one entry for each range.
    """

    sequence: int
    time_ns: int
    received_ns: Ints
    receiver: Ints  # index into `RunHeader.ends`
    transmitter: Ints
    range_m: Floats
    sigma_m: Floats  # of the noise alone
    link: Ints  # not negative; ranges with the same value share a bias
    two_way: Flags | None = None  # half a round trip from the receiver, free of clocks. None if no row is
    laser: Floats | None = None  # shape (n, LASER_SIZE), with zeros for radio ranges. None if all are those
    hearing: Hearing | None = None  # where a data network carries the ranges

    def __len__(self) -> int:
        return len(self.range_m)

    def rows(self, kept: Ints | Flags | slice) -> Self:
        columns = {name: getattr(self, name)[kept] for name in COLUMNS}
        return replace(self, **columns, **used_columns(self, kept))


def used_columns(table: Any, kept: Ints | Flags | slice) -> dict[str, Any]:
    """Those rows of the optional columns of an epoch or a log, with None for a column that says nothing."""
    columns = dict.fromkeys(OPTIONAL_COLUMNS)
    for name in OPTIONAL_COLUMNS:
        if (column := getattr(table, name)) is not None and (rows := column[kept]).any():
            columns[name] = rows
    return columns
