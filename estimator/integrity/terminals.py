"""Telling a terminal's delay from its satellite's orbit and clock.

A change of one delay moves half the sum of a dual link as much as half the difference. The first can be told
from the orbit in time. The second looks exactly like the clock, and only their coming together tells it.
"""

import math

import numpy as np

from estimator.filtering.parameters import END
from estimator.filtering.stateful import Stateful
from estimator.integrity.findings import Findings, Log
from estimator.integrity.guard import MARGIN, Standing
from estimator.integrity.hypotheses import CLOCK, ORBIT, TERMINAL
from estimator.models.delay_changes import DELAY_CHANGE, MEAN, number_of
from estimator.models.filter import Filter
from navcore.constants import Flags, Floats
from navcore.measurement.header import RunHeader


def difference_column(clocks: Filter, satellite: int) -> int:
    """Of the change of half the difference of a satellite's delays, or −1."""
    return int(clocks.table.find(DELAY_CHANGE, np.array([number_of(satellite, MEAN)]))[0])


class Terminals(Stateful):
    def __init__(self, header: RunHeader) -> None:
        self._names = header.satellites
        self.drifting = np.zeros(len(self._names), dtype=bool)  # a change may have gone into its clock
        self.untold_m = np.zeros(len(self._names))  # the size of an alarm whose cause is still open

    def sigmas_m(self, orbits: Filter, clocks: Filter) -> Floats:
        """What each clock may be off by for this reason. If most delays have moved, any may have."""
        if not (orbits.delay_changes.count or clocks.delay_changes.count):
            return np.zeros(len(self._names))
        moved_m = np.abs(orbits.delay_changes.between_satellites_m(orbits.table)[0]) * self.drifting
        return np.sqrt(
            (moved_m / 2) ** 2 + np.median(moved_m) ** 2 + self._unexplained_m(orbits, clocks) ** 2
        )

    def _unexplained_m(self, orbits: Filter, clocks: Filter) -> Floats:
        """By how much the half difference has moved further than the half sum allows."""
        sums_m, sum_sigmas_m = orbits.delay_changes.between_satellites_m(orbits.table)
        differences_m, sigmas_m = clocks.delay_changes.between_satellites_m(clocks.table)
        return np.maximum(np.abs(differences_m) - 2 * np.abs(sums_m) - 3 * (sum_sigmas_m + sigmas_m), 0.0)

    def name_faults(
        self, orbits: Filter, quiet: Flags, standing: Standing, findings: Findings, log: Log
    ) -> None:
        """The satellites that are `quiet` have had no alarm for long enough for the filter to have told."""
        if not (orbits.delay_changes.count or np.count_nonzero(self.untold_m)):
            return
        changes_m, sigmas_m = orbits.delay_changes.between_satellites_m(orbits.table)
        for k in np.flatnonzero(quiet & (self.untold_m > 0) | self.drifting).tolist():
            name, size_m, change_m = self._names[k], self.untold_m[k], abs(changes_m[k])
            # One that was excluded has been told of. Another's SISA may be wide by the very fault.
            is_owed = standing.suspended[k] and 0 < size_m < math.inf
            least_m = min(standing.bounds_m[k], size_m if is_owed else math.inf) / MARGIN
            is_over = quiet[k] and standing.settling[k] == 0
            if change_m > max(5 * sigmas_m[k], least_m):
                text = f"{name}'s terminal delays seem to have moved by {changes_m[k]:.2f} m"
                findings.tell(log, TERMINAL, k, changes_m[k], text)
            elif is_owed and change_m + 3 * sigmas_m[k] > size_m / 2:
                is_over = False  # it may yet turn out to be a delay
            elif is_owed and is_over:
                text = f"{name} seems to have left its predicted orbit: its ranges were {size_m:.2f} m off"
                findings.tell(log, ORBIT, k, size_m, text, anew=True)
            if is_over:
                self.untold_m[k], standing.suspended[k] = 0.0, False

    def give_to_clocks(
        self, orbits: Filter, clocks: Filter, quiet: Flags, findings: Findings, log: Log
    ) -> None:
        """What was taken for a change of the delays, and is too large for one, was the clock's."""
        table = clocks.table
        for k in np.flatnonzero(quiet & (self._unexplained_m(orbits, clocks) > 0)).tolist():
            column, changes = difference_column(clocks, k), table.of_kind(DELAY_CHANGE)
            text = f"{self._names[k]}'s clock seems to have jumped by {table.state[column]:.2f} m"
            findings.tell(log, CLOCK, k, table.state[column], text, anew=True)
            table.add_copy(k, column)
            clocks.delay_changes.retire(table, changes[table.entries[changes, END] == k])
            self.drifting[k] = True
