"""What a user's method is, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from navcore.constants import Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader


@dataclass(frozen=True, eq=False)
class Prediction:
    """Where a method expects one satellite at the n times that it was asked for."""

    position_m: ArrayLike
    """Of the centre of mass, Earth-fixed, with shape (n, 3)."""
    sigma_m: ArrayLike = 0.1
    """The σ of a user's range error: one value, or n. It becomes the SISA, and infinity is unhealthy."""
    clock_s: ArrayLike | None = None
    """The clock less GST, as `Ephemeris.clock` gives it, with shape (n,). Needed if clocks are estimated."""


class Method(Protocol):
    """It is made with the run's header. The same epochs must give the same predictions, to the bit.

    With `snapshot() -> bytes` and `restore(state: bytes)`, a restarted process goes on from a checkpoint.
    Without them it goes through the run's epochs again.
    """

    def update(self, epoch: Epoch) -> object:
        """Take in the ranges up to `epoch.time_ns`. There may be none."""

    def predict(self, satellite: str, times_ns: Ints) -> Prediction:
        """The times lie between the latest epoch and the next message. This must change nothing."""


MethodClass = Callable[[RunHeader], Method]
