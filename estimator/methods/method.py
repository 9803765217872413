"""What an estimator asks of a method."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from estimator.filtering.parameters import Parameters
from estimator.filtering.stateful import Stateful
from estimator.integrity.findings import Log
from estimator.integrity.solution import Solution
from navcore.constants import Flags, Floats
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias


class Innovations(NamedTuple):
    """What became of an epoch's ranges. With clocks, each is the half sum of a pair."""

    ranges: Epoch
    innovation_m: Floats
    sigma_m: Floats  # of the innovation
    w: Floats  # its test value, which is a standard normal variable if the model is right
    rejected: Flags
    constrained_m: Floats | None = (
        None  # against the estimate that is broadcast, if that is far from the filter's
    )


class Method(Stateful, ABC):
    def __init__(self, header: RunHeader) -> None:
        self._header, self._satellites = header, len(header.initial)

    @abstractmethod
    def update(self, epoch: Epoch, log: Log) -> Innovations | None:
        """Move on to the epoch's time, and take in its ranges. None if there were none."""

    @abstractmethod
    def solution(self) -> Solution:
        """It changes nothing."""

    def go_on_air(self, log: Log) -> Solution:
        """The solution for the regular messages that are now due."""
        return self.solution()

    def departures_m(self) -> Floats:
        """How far the worst user's range by the newest solution is from that by the one on the air."""
        return np.zeros(self._satellites)

    def is_disturbed(self) -> bool:
        """Whether the last `update` may have widened a SISA or raised a doubt."""
        return False

    def digested(self) -> list[np.ndarray]:
        """What replicas compare."""
        return [np.asarray(value) for *_, value in self.stored()]

    def tables(self) -> list[Parameters]:
        """Copies of its parameters, as they go into a solution."""
        return []

    def biases(self) -> list[Bias]:
        return []

    def perturb(self, satellite: int, metres: float) -> None:
        """Displace one satellite in this replica alone, to rehearse a replica that diverges."""
