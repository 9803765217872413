"""The delays of the terminals: a range has its receiver's and its transmitter's.

A range that went both ways sees only the mean of an end's two. Where the delays are uncalibrated, this term
learns how fast they drift, and whether a satellite has the same ones towards the ground, others, or none.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimator.filtering.parameters import END, KIND, NUMBER, OTHER, WALK, Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import Screened
from estimator.models import delay_changes, stations
from estimator.models.common_biases import COMMON_BIAS
from estimator.models.delay_changes import DELAY_CHANGE, MEAN
from estimator.models.term import Ranges, Term, sums_as_biases
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias

SIDES = ("receive", "transmit", "mean")


def _with_side(ends: Sequence[str], end: int, side: int) -> str:
    return f"{ends[end]} {SIDES[side]}"


TERMINAL, GROUND_TERMINAL = Kind("terminal delay", _with_side), Kind("ground terminal delay", _with_side)
OWN, SHARED, NONE = range(3)  # what delay a satellite has towards the ground
CALIBRATED_SIGMA_M, UNCALIBRATED_SIGMA_M = 0.03, 5.0
REVIEW_NS = 30 * gst.MINUTE

_LEAST_DRIFT, _FIRST_DRIFT, _MOST_DRIFT = (np.array([0.001, 0.002, 0.2]) ** 2 / 3600).tolist()  # m²/s
_FEW_TERMINALS = 20
_TIED_M = 0.001


class Terminals(Term):
    def __init__(self, header: RunHeader) -> None:
        super().__init__(header)
        self._uncalibrated, self._dual = (
            header.settings.biases == "uncalibrated",
            header.settings.whole_messages,
        )
        self._variance = (UNCALIBRATED_SIGMA_M if self._uncalibrated else CALIBRATED_SIGMA_M) ** 2
        self.ground_delays = np.full(len(SIDES), OWN if self._uncalibrated else NONE)
        self._place = 0  # of this term in the latest rows
        self.drift = _FIRST_DRIFT
        self.sums = np.zeros((2, len(self._ends) * len(SIDES)))  # of each terminal's w and w², by its number
        self.reviewed = header.start_ns // REVIEW_NS

    def _numbers(self, ranges: Ranges) -> tuple[Ints, Ints, Ints]:
        """For the receivers and then the transmitters: their ends, sides and delays towards the ground."""
        epoch = ranges.epoch
        both_ways = self._dual | (False if epoch.two_way is None else epoch.two_way)
        ends = np.array([epoch.receiver, epoch.transmitter])
        sides = np.where(both_ways, MEAN, np.zeros_like(ends) + np.array([[0], [1]]))
        looks_down = (ranges.high >= self._satellites) & (ends < self._satellites)
        delays = np.where(looks_down, self.ground_delays[sides], SHARED)
        delays[:, self._laser[ranges.high]] = NONE
        return ends.ravel(), sides.ravel(), delays.ravel()

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        ends, sides, delays = self._numbers(ranges)
        numbers, model = ends * len(SIDES) + sides, (self._variance, self.drift)
        columns = table.add(TERMINAL, np.where(delays == SHARED, numbers, -1), (ends, sides), *model)
        if (own := delays == OWN).any():
            columns[own] = table.add(GROUND_TERMINAL, numbers[own], (ends[own], sides[own]), *model)
        self._place = rows.terms
        rows.add(columns[: rows.count])
        rows.add(columns[rows.count :])

    def learn(self, rows: Rows, ranges: Ranges, screened: Screened, table: Parameters) -> None:
        if not self._uncalibrated:
            return
        columns = rows.tail_columns[: rows.count, self._place : self._place + 2]
        used = (columns >= 0) & ~screened.rejected[:, None]
        numbers, w = table.entries[columns[used], NUMBER], screened.w[used.nonzero()[0]]
        for row, power in zip(self.sums, (w, w * w), strict=True):
            row += np.bincount(numbers, power, len(row))

    def review(self, table: Parameters) -> None:
        if self._uncalibrated and table.time_ns // REVIEW_NS > self.reviewed:
            self.reviewed = table.time_ns // REVIEW_NS
            self._learn_drift(table)
            for side in np.flatnonzero(self.ground_delays == OWN).tolist():
                self._choose_ground_delay(side, table)

    def _learn_drift(self, table: Parameters) -> None:
        """The innovations of a terminal whose estimate lags behind its delay keep one sign."""
        sums, squares = self.sums[:, self.sums[1] > 0]
        slope = np.sum(np.minimum(sums**2 / squares, 9.0) - 1) / max(len(sums), _FEW_TERMINALS)
        self.drift = float(np.clip(self.drift * math.exp(min(slope, 2.0)), _LEAST_DRIFT, _MOST_DRIFT))
        table.models[table.of_kind(TERMINAL, GROUND_TERMINAL), WALK], self.sums[:] = self.drift, 0.0

    def _choose_ground_delay(self, side: int, table: Parameters) -> None:
        """Take satellites to have the same delay towards the ground, or none, once that is clear."""
        own = table.of_kind(GROUND_TERMINAL)
        if len(own := own[table.entries[own, OTHER] == side]) < 2:
            return
        eye, twins, spread_m = np.eye(len(own)), table.find(TERMINAL, table.entries[own, NUMBER]), 0.0
        models = {NONE: (own, eye)}
        if twins.min() >= 0:
            models[SHARED], spread_m = (
                (np.append(own, twins), np.hstack([eye, -eye])),
                table.state[twins].std(),
            )
        odds = {name: self._evidence_of_zero(table, *model) for name, model in models.items()}
        best = max(odds, key=lambda name: odds[name])
        # Where the delays are small, both may fit. Then wait until the choice is clear, or does not matter.
        clear = odds[best] - min(odds.values()) > 10 or spread_m < 0.05 or odds[best] > 4 * len(own)
        if odds[best] > 10 and clear:
            table.constrain(models[best][0], np.full(len(own), _TIED_M**-2), models[best][1])
            table.retire(own)
            self.ground_delays[side] = best

    def _evidence_of_zero(self, table: Parameters, columns: Ints, mix: Floats) -> float:
        """The log of the odds that `mix` times those delays is zero, and not free (Savage and Dickey)."""
        value, covariance = mix @ table.state[columns], mix @ table.rows_of(columns)[:, columns] @ mix.T
        narrowing = np.log(self._variance * np.sum(mix**2, axis=1)).sum() - np.linalg.slogdet(covariance)[1]
        return float(narrowing - value @ np.linalg.solve(covariance, value)) / 2

    def biases(self, table: Parameters) -> list[Bias]:
        """Each terminal's delay as it is now, with what the integrity monitor has found of it."""
        columns = table.of_kind(TERMINAL, GROUND_TERMINAL)
        columns = columns[np.lexsort(table.entries[columns][:, [OTHER, KIND, END]].T)]
        kind, end, side = table.entries[columns][:, [KIND, END, OTHER]].T
        down, is_station = kind == GROUND_TERMINAL.code, end >= self._satellites
        mix, each = np.zeros((len(columns), len(table.state) + 1)), np.arange(len(columns))  # −1 is the last
        mix[each, columns] = 1.0
        mix[
            each,
            table.find(
                DELAY_CHANGE, delay_changes.number_of(end, np.where(down, delay_changes.GROUND, side))
            ),
        ] = 1.0
        mix[each, table.find(stations.DELAY, end)] = 1.0
        mix[each, table.find(COMMON_BIAS, is_station.astype(np.int64))] = np.where(is_station, 1.0, 0.5)
        if self._uncalibrated and len(columns):
            table = self._with_datum(table, mix[:, :-1], ~down & ~is_station, down, side)
        owners = []
        for k in each.tolist():
            name = self._ends[end[k]] + " ground" * int(down[k])
            several = not (down[k] or is_station[k]) or np.sum((kind == kind[k]) & (end == end[k])) > 1
            owners.append(f"{name} {SIDES[side[k]]}" if several else name)
        return sums_as_biases(table, owners, mix[:, :-1])

    def _with_datum(self, table: Parameters, mix: Floats, up: Ints, down: Ints, side: Ints) -> Parameters:
        """Ranges see only sums of delays. So the satellites' receivers and transmitters are given the same
        mean, and their own terminals for the ground a mean of zero.
        """
        sums = [up * np.array([1.0, -1.0, 0.0])[side], *(down & (side == k) for k in range(len(SIDES)))]
        used, table = np.flatnonzero(mix.any(axis=0)), table.copy()
        table.constrain(used, np.full(len(sums), _TIED_M**-2), np.array(sums) @ mix[:, used])
        return table
