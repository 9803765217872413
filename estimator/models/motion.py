"""What a filter asks of a method: how an orbit moves, and what a range and a user see of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from estimator.filtering.covariance import Transition
from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.stateful import Stateful
from navcore import gst
from navcore.constants import Floats
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.range_model import make_points
from navcore.orbits import orbit

Elements = Callable[[list[int], float], Floats]
"""The elements of some satellites, for a toe so many seconds from now."""

NEVER = -1


@dataclass(frozen=True)
class Forecast:
    """How each satellite's place at the next message depends on the parameters."""

    rows: Rows  # for each satellite: radial, along-track and cross-track
    coming_variance: Floats  # what the process noise adds until then: radial and horizontal
    span_s: float  # how long after transmission a message is to hold
    # With uploaded Earth orientation parameters: those rows in the celestial frame, and an allowance.
    celestial_rows: Rows | None = None
    turn_m: float = 0.0


class Motion(Stateful, ABC):
    block: ClassVar[tuple[Kind, ...]]  # of each satellite's 15 parameters
    bending: ClassVar[int]  # how many at the start of a block have errors that bend a range
    # Forces that the model misses pull steadily at the stations' coordinates. This is the σ of what each
    # second adds to the right-hand side of their normal equations, in 1/m.
    pull: ClassVar = 0.0

    def __init__(self, header: RunHeader) -> None:
        self._header, self._satellites = header, len(header.initial)
        self._light_time = header.settings.range_model == "light-time"
        self._points = make_points(self._satellites, np.array([s.position_m for s in header.stations]))
        self._longest_step_ns = 30 * gst.SECOND

    @abstractmethod
    def begin(self, table: Parameters, elements: Floats) -> None:
        """Put a new table's satellites on orbits whose toe is now, and add the parameters that they share."""

    @abstractmethod
    def roots(self, table: Parameters, position_m: float, velocity_m_s: float, forces: float) -> Floats:
        """For every satellite, rows whose outer products sum to the covariance of an orbit so far off.

        `forces` is the share of their prior σ by which the forces may be off.
        """

    @abstractmethod
    def move(self, state: Floats, time_ns: int, step_s: float) -> Transition:
        """Move `state` on from `time_ns`, and return F and Q of that step."""

    @abstractmethod
    def locate(self, state: Floats, time_ns: int) -> Floats:
        """Every end, as `range_model.one_way` takes it."""

    @abstractmethod
    def model(self, table: Parameters, epoch: Epoch, dt_s: Floats, rows: Rows) -> None:
        """Fill in the plain ranges as `rows.innovation`, and their partials."""

    @abstractmethod
    def forecast(self, table: Parameters, last_ground_ns: int) -> Forecast: ...

    @abstractmethod
    def elements(self, state: Floats, time_ns: int) -> Elements: ...

    def predict(self, table: Parameters, time_ns: int) -> None:
        while table.time_ns < time_ns:
            self.advance(table, min(time_ns, table.time_ns + self._longest_step_ns))

    def advance(self, table: Parameters, time_ns: int) -> None:
        """Move the table on by one step."""
        from_ns = table.time_ns
        table.predict(time_ns, lambda state: self.move(state, from_ns, (time_ns - from_ns) / gst.SECOND))

    def inflate_frame(self, table: Parameters) -> None:
        """Doubt what ties the orbits to the Earth, if the method has parameters for that."""

    def before_first_ground(self, table: Parameters) -> None:
        """Ground ranges are about to come, and none has been accepted yet."""


def first_guess(header: RunHeader, toe_ns: int) -> tuple[Floats, Floats]:
    """Each satellite's elements for `toe_ns` by the last upload, and how far off they may be in metres."""
    elements = np.array([orbit.to_elements(each.parameters, each.toe_ns) for each in header.initial])
    ages_s = np.array([(toe_ns - each.toe_ns) / gst.SECOND for each in header.initial])
    for row, age_s in zip(elements, ages_s, strict=True):
        orbit.move_toe(row, age_s)
    # A broadcast orbit is some 20 m off after 4 h, and a kilometre after a day.
    hours = np.abs(ages_s) / 3600
    return elements, header.settings.initial_sigma_m + np.minimum(5 * hours**2, 100 * hours)


def axis_rows(satellites: int) -> Rows:
    """Three empty rows for each satellite."""
    rows = Rows(3 * satellites, 3)
    rows.blocks[:, 0] = np.arange(rows.count) // 3
    return rows
