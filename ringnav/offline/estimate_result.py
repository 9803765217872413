"""The result of `estimate`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from navcore.constants import Floats
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.message.status import Bias, Event, Message
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.offline.filter_history import FilterHistory
from ringnav.offline.simulation import Columns
from ringnav.scoring.solutions import Estimated


@dataclass(frozen=True, repr=False)
class Estimate(Estimated):
    messages: list[Message]  # each with its `ephemeris` and `status`, in the order of transmission
    events: list[Event]
    biases: list[Bias]  # as they stood at the end
    summary: dict[str, Any]  # the content of summary.json
    folder: Path | None
    header: RunHeader = field(compare=False)
    truth: TabulatedOrbits | None = field(compare=False)
    _run_again: Callable[[], FilterHistory] = field(compare=False)
    _covariance: tuple[list[tuple[str, str]], Floats] = field(compare=False)

    @property
    def ephemerides(self) -> list[Ephemeris]:
        return [message.ephemeris for message in self.messages]

    @property
    def innovations(self) -> Columns:
        """A row for each range: time, receiver, transmitter, innovation_m, its sigma_m, and used.

        The first call of this or of `states` runs the estimator again.
        """
        return self._history.innovations

    @property
    def states(self) -> Columns:
        """A row for each parameter at each regular message: time, kind, owner, value and sigma."""
        return self._history.states

    def covariance(self) -> tuple[list[tuple[str, str]], Floats]:
        """At the end: each parameter's kind and owner, and the matrix in that order."""
        keys, matrix = self._covariance
        return list(keys), matrix.copy()

    @cached_property
    def _history(self) -> FilterHistory:
        return self._run_again()

    def __repr__(self) -> str:
        return f"<Estimate: {len(self.messages)} messages, {self.summary['start']} to {self.summary['end']}>"
