"""How far a satellite's terminal delays have moved since the start, between satellites and to the ground.

These are parameters only from when the integrity monitor suspects a change, until the ranges have shown that
there was none. The orbits' filter has the mean of the receiving and the transmitting delay's changes, or each
where links are one-way. The clocks' filter has half their difference.
"""

from typing import Any

import numpy as np

from estimator.filtering.parameters import END, NUMBER, OTHER, RATE, WALK, Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.models.term import OFFSET, RECEIVER, TRANSMITTER, Ranges, Term
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader

_PATHS = ("receive", "transmit", "mean", "ground")
RECEIVE, TRANSMIT, MEAN, GROUND = range(len(_PATHS))
DELAY_CHANGE = Kind("delay change", lambda ends, end, path: f"{ends[end]} {_PATHS[path]}")
DELAY_RATE = Kind("delay rate", DELAY_CHANGE.owner)

_LIFETIME_S, _KNOWN_M = 3 * 3600.0, 0.05
_RATE_LIFETIME_S = 1800.0


def number_of(end: Any, path: Any) -> Any:
    return end * len(_PATHS) + path


class DelayChanges(Term):
    kinds = (DELAY_CHANGE,)

    def __init__(self, header: RunHeader) -> None:
        super().__init__(header)
        self._sides = (MEAN, MEAN) if header.settings.whole_messages else (RECEIVE, TRANSMIT)
        self._paths = [*sorted(set(self._sides)), GROUND]
        self.count = 0

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        if self.count:
            grounded = ranges.high >= self._satellites
            for side, end in ((RECEIVER, ranges.epoch.receiver), (TRANSMITTER, ranges.epoch.transmitter)):
                numbers = number_of(end, np.where(grounded, GROUND, self._sides[side]))
                rows.add(table.find(DELAY_CHANGE, numbers), ranges.signatures[:, side, OFFSET])

    def inflate(self, table: Parameters, kind: Kind, end: int, sigma_m: float, walk: float) -> None:
        self.inflate_paths(table, end, self._paths, sigma_m, walk)

    def inflate_paths(
        self, table: Parameters, end: int, paths: list[int], sigma_m: float, walk: float
    ) -> None:
        owners = np.full(len(paths), end), np.array(paths)
        columns = table.add(DELAY_CHANGE, number_of(*owners), owners, 0.0, 0.0, _LIFETIME_S)
        table.inflate(columns, sigma_m**2)
        table.models[columns, WALK] = walk
        self.count = len(table.of_kind(DELAY_CHANGE))

    def inflate_rates(
        self, table: Parameters, end: int, sigma_m_s: float, paths: list[int] | None = None
    ) -> None:
        """Let the changes that were just inflated be the start of a ramp."""
        owners = np.full(len(paths or self._paths), end), np.array(paths or self._paths)
        rates = table.add(DELAY_RATE, number_of(*owners), owners, 0.0, 0.0, _RATE_LIFETIME_S)
        table.inflate(rates, sigma_m_s**2)
        table.entries[table.find(DELAY_CHANGE, number_of(*owners)), RATE] = rates

    def ramping(self, table: Parameters) -> Ints:
        """The satellites that have a rate which is over three σ from zero."""
        rates = table.of_kind(DELAY_RATE)
        return table.entries[rates[table.state[rates] ** 2 > 9 * table.lower[rates, rates]], END]

    def review(self, table: Parameters) -> None:
        """A change or a rate that is about zero after its lifetime did not happen."""
        if self.count and len(old := table.expired(DELAY_RATE)):
            table.use(DELAY_RATE, table.entries[old, NUMBER])
            if len(old := old[~np.isin(table.entries[old, END], self.ramping(table))]):
                table.constrain(old, np.full(len(old), 1e16))
                table.entries[table.find(DELAY_CHANGE, table.entries[old, NUMBER]), RATE] = -1
                table.retire(old)
        if self.count and len(old := table.expired(DELAY_CHANGE)):
            table.use(DELAY_CHANGE, table.entries[old, NUMBER])
            squares, variances = table.state[old] ** 2, table.lower[old, old]
            changed = table.entries[
                old[(squares > 9 * variances) | (variances > _KNOWN_M**2) | (table.entries[old, RATE] >= 0)],
                END,
            ]
            if len(old := old[~np.isin(table.entries[old, END], changed)]):
                table.constrain(old, np.full(len(old), 1e8))
                self.retire(table, old)

    def retire(self, table: Parameters, columns: Ints) -> None:
        rates = table.entries[columns, RATE]
        table.retire(np.append(columns, rates[rates >= 0]))
        self.count -= len(columns)

    def between_satellites_m(self, table: Parameters) -> tuple[Floats, Floats]:
        """Each satellite's largest change, and the σ of that."""
        change_m, sigma_m = np.zeros((2, self._satellites))
        for column in table.of_kind(DELAY_CHANGE).tolist() if self.count else ():
            end = table.entries[column, END]
            if table.entries[column, OTHER] != GROUND and abs(table.state[column]) >= abs(change_m[end]):
                change_m[end], sigma_m[end] = table.state[column], abs(table.lower[column, column]) ** 0.5
        return change_m, sigma_m
