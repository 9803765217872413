"""Which of a satellite's samples in a table follow each other with no gap and no break between."""

from collections.abc import Mapping, Sequence

import numpy as np

from navcore import gst
from navcore.constants import Flags, Ints

Breaks = Mapping[str, tuple[int, ...]]
"""For a satellite, the times of the samples that do not continue the ones before: a burn, or a jump."""

_OWN_STEPS = 9
_LONGEST_OWN_STEP_NS = 30 * gst.MINUTE


def stretches(
    satellites: Sequence[str], times_ns: Ints, known: Flags, breaks: Breaks, fewest: int
) -> dict[str, list[slice | Ints]]:
    """For each satellite, the runs of `fewest` or more rows within which one may interpolate."""
    regular = _regular_steps(times_ns)
    found: dict[str, list[slice | Ints]] = {}
    for column, satellite in enumerate(satellites):
        its = np.flatnonzero(known[:, column])
        cuts = np.flatnonzero(~_joined(times_ns, regular, its, breaks.get(satellite, ()))) + 1
        found[satellite] = [
            slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows  # a slice spares a copy
            for rows in np.split(its, cuts)
            if len(rows) >= fewest
        ]
    return found


def _regular_steps(times_ns: Ints) -> Flags:
    """For each step of a table, whether it is regular: as short as the two before it, or the two after."""
    steps = np.diff(times_ns)
    if len(steps) < 2:
        return np.ones(len(steps), bool)
    pairs = np.minimum(steps[:-1], steps[1:])
    before, after = np.append([0, steps[0]], pairs[:-1]), np.append(pairs[1:], [steps[-1], 0])
    return np.asarray(steps <= 1.5 * np.maximum(before, after))


def _joined(times_ns: Ints, regular: Flags, rows: Ints, breaks_ns: Sequence[int]) -> Flags:
    """For each step between the `rows` that a satellite has, whether one may interpolate across it."""
    steps = np.diff(times_ns[rows])
    if not len(steps):
        return np.zeros(0, bool)
    passable = (np.diff(rows) == 1) & regular[rows[:-1]]
    # In a table of files of unlike sampling, a satellite skips rows, but it does so evenly.
    runs = np.cumsum(np.append(0, np.abs(np.diff(steps)) > np.minimum(steps[1:] // 10, gst.SECOND)))
    passable |= (np.bincount(runs)[runs] >= _OWN_STEPS) & (steps <= _LONGEST_OWN_STEP_NS)
    broken = np.searchsorted(times_ns[rows], np.array(breaks_ns, np.int64)) - 1
    passable[broken[(broken >= 0) & (broken < len(steps))]] = False
    return passable
