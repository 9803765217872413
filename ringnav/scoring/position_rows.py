"""Tabulated positions and clocks as rows that are scored like messages, each at its own epoch alone.

Nothing is fitted, rounded or interpolated, so the figures are those of the table as it is.
"""

from collections.abc import Iterator

import numpy as np

from navcore.constants import Floats, Ints
from navcore.formats.position_table import PositionTable
from navcore.message.ephemeris import UNHEALTHY
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scoring.message_rows import ROW, TABULATED
from ringnav.scoring.spool import Rows

_EPOCHS_A_BATCH = 1000
_MOST_MISSING = 1_000_000  # epochs


def from_orbits(orbits: TabulatedOrbits) -> PositionTable:
    """With the clocks that are known at the orbits' epochs."""
    clock_s, sigma_m = np.full((2, *orbits.positions_m.shape[:2]), np.nan)
    for column, satellite in enumerate(orbits.satellites):
        if (clocks := orbits.clocks) and satellite in clocks.satellites:
            clock_s[:, column] = clocks.at(satellite, orbits.times_ns)
    return PositionTable(orbits.satellites, orbits.times_ns, orbits.positions_m, clock_s, sigma_m)


def usual_step_ns(table: PositionTable) -> int:
    return int(np.median(np.diff(table.times_ns))) if len(table.times_ns) > 1 else 0


def holds_relativity(table: PositionTable, truth: TabulatedOrbits) -> bool:
    """Whether the clocks have the periodic relativistic term, as a message's do and those of SP3 do not.

    No table says which, so the reading that is nearer to the truth is taken.
    """
    rows = slice(None, None, -(-len(table.times_ns) // _EPOCHS_A_BATCH))
    squares = []
    for relativity in (False, True):
        errors_s = np.ma.masked_invalid(table.clock_s[rows] - _true_clocks_s(table, truth, rows, relativity))
        errors_s -= errors_s.mean(axis=0)
        if len(table.satellites) > 1:
            errors_s -= errors_s.mean(axis=1, keepdims=True)
        squares.append((errors_s.filled(0.0) ** 2).sum())
    return bool(squares[1] < squares[0])


def _true_clocks_s(table: PositionTable, truth: TabulatedOrbits, rows: slice, relativity: bool) -> Floats:
    clocks_s = np.full_like(table.clock_s[rows], np.nan)
    for column, satellite in enumerate(table.satellites):
        if satellite in truth.satellites:
            clocks_s[:, column] = truth.clock(satellite, table.times_ns[rows], relativity)
    return clocks_s


def position_rows(table: PositionTable, truth: TabulatedOrbits, has_relativity: bool) -> Iterator[Rows]:
    """A position that is missing gets an unhealthy row, and so does each epoch of a gap."""
    count = len(table.satellites)
    for first in range(0, len(table.times_ns), _EPOCHS_A_BATCH):
        part = slice(first, first + _EPOCHS_A_BATCH)
        rows, clock_s = _blank_rows(table, table.times_ns[part]), table.clock_s[part]
        if truth.clocks and not has_relativity:
            periodic_s = _true_clocks_s(table, truth, part, True) - _true_clocks_s(table, truth, part, False)
            clock_s = clock_s + np.nan_to_num(periodic_s)
        rows["number"] = first * count + np.arange(len(rows))
        rows["parameters"][:, :3] = table.positions_m[part].reshape(-1, 3)
        rows["clock"][:, 0], rows["sisa_m"] = clock_s.ravel(), table.sigma_m[part].ravel()
        rows["health"][np.isfinite(rows["parameters"][:, 0])] = 0
        yield rows
    missing_ns = _missing_epochs_ns(table)
    for first in range(0, len(missing_ns), _EPOCHS_A_BATCH):
        yield _blank_rows(table, missing_ns[first : first + _EPOCHS_A_BATCH])


def _blank_rows(table: PositionTable, times_ns: Ints) -> Rows:
    rows = np.zeros(len(times_ns) * len(table.satellites), ROW)
    rows["satellite"] = np.tile(np.array(table.satellites, "S8"), len(times_ns))
    rows["sent_ns"] = rows["toe_ns"] = np.repeat(times_ns, len(table.satellites))
    rows["source"], rows["health"], rows["sisa_m"] = TABULATED, UNHEALTHY, np.nan
    return rows


def _missing_epochs_ns(table: PositionTable) -> Ints:
    """Where a step is longer than the usual one and than one of its neighbours."""
    steps_ns, step_ns = np.diff(table.times_ns), usual_step_ns(table)
    if len(steps_ns) < 2:
        return np.empty(0, np.int64)
    beside_ns = np.minimum(np.append(steps_ns[1:], steps_ns[-2]), np.append(steps_ns[1], steps_ns[:-1]))
    gaps = np.flatnonzero(steps_ns > 1.5 * np.maximum(beside_ns, step_ns))
    step_ns = max(step_ns, int(steps_ns[gaps].sum()) // _MOST_MISSING)
    spans = (table.times_ns[k] + np.arange(step_ns, steps_ns[k] - step_ns // 2, step_ns) for k in gaps)
    return np.concatenate([np.empty(0, np.int64), *spans])
