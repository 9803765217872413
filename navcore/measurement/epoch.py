"""An epoch of ranges, as an estimator is given it."""

from dataclasses import dataclass

from navcore.constants import Floats, Ints


@dataclass(frozen=True, slots=True, eq=False)
class Epoch:
    """The ranges received after the previous epoch, up to and including `time_ns`. There may be none.

    The arrays are contiguous int64 or float64, with one entry for each range.
    """

    sequence: int
    time_ns: int
    received_ns: Ints
    receiver: Ints  # index into `RunHeader.ends`
    transmitter: Ints
    range_m: Floats
    sigma_m: Floats  # of the noise alone
    link: Ints  # not negative; ranges with the same value share a bias

    def __len__(self) -> int:
        return len(self.range_m)
