"""The true clocks of a run: a built-in fleet of masers and rubidium clocks, and the steps of faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.orbits.clocks import TabulatedClocks
from sim_feed.draws import Draws, to_normal
from sim_feed.plan.faults import ClockFault, ClockJump

_STEP_NS = 5 * gst.MINUTE
_MARGIN_NS = 3 * gst.HOUR  # past the run's end, for an upload
_ROWS_AT_ONCE = 2000
_LARGEST_OFFSET_S = 0.005
_REVOLUTION_S = 50_680.0


class _Kind(NamedTuple):
    white: float  # the Allan deviation at 1 s of white frequency noise
    walk: float  # of the frequency, in 1/√s
    frequency: float  # the largest offset
    drift: float  # the largest, in a day
    wave_s: float  # what the temperature and the Earth's flattening add in each revolution


_MASER = _Kind(8e-13, 7e-17, 1e-11, 2e-15, 4e-11)
_RUBIDIUM = _Kind(2e-12, 5e-16, 2e-10, 1e-13, 1e-10)


def built_in_clocks(
    satellites: Sequence[str], start_ns: int, end_ns: int, rubidium_share: float, seed: int
) -> TabulatedClocks:
    """A longer run only adds rows."""
    count, step_s = len(satellites), _STEP_NS / gst.SECOND
    rank, *signed, turn = Draws(seed, "clocks", (5, count)).first_row()
    offset, frequency, drift = 2 * np.array(signed) - 1
    rubidium = rank.argsort().argsort() < round(rubidium_share * count)
    kind = _Kind(*np.where(rubidium[:, None], _RUBIDIUM, _MASER).T)

    times_ns = np.arange(start_ns - _STEP_NS, end_ns + _MARGIN_NS, _STEP_NS)
    offsets_s, noise = np.empty((len(times_ns), count)), Draws(seed, "clock noise", (2, count, 2))
    phase_s, rate = _LARGEST_OFFSET_S * offset, kind.frequency * frequency
    for first in range(0, len(times_ns), _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(times_ns)))
        white, walk = to_normal(noise.uniform(rows)).swapaxes(0, 1) * step_s**0.5
        rates = rate + np.cumsum(kind.walk * walk + kind.drift * drift * step_s / 86_400, axis=0)
        phases_s = phase_s + np.cumsum(rates * step_s + kind.white * white, axis=0)
        turns = rows[:, None] * step_s / _REVOLUTION_S + turn
        offsets_s[rows], phase_s, rate = (
            phases_s + kind.wave_s * np.sin(2 * np.pi * turns),
            phases_s[-1],
            rates[-1],
        )
    return TabulatedClocks(tuple(satellites), times_ns, offsets_s)


class Step(NamedTuple):
    satellite: str
    time_ns: int
    phase_s: float
    frequency: float


@dataclass(frozen=True, eq=False)
class SteppedClocks(TabulatedClocks):
    """`offsets_s` holds the undisturbed clocks. Only `at` gives the true ones."""

    steps: tuple[Step, ...]

    def at(self, satellite: str, times_ns: Ints) -> Floats:
        offsets_s = super().at(satellite, times_ns)
        for step in self.steps:
            if step.satellite == satellite:
                since_s = (np.asarray(times_ns) - step.time_ns) / gst.SECOND
                offsets_s += np.where(since_s > 0, step.phase_s + step.frequency * since_s, 0.0)
        return offsets_s


def add_steps(clocks: TabulatedClocks, faults: Sequence[ClockFault], start_ns: int) -> TabulatedClocks:
    steps = tuple(
        Step(
            fault.satellite,
            start_ns + fault.start_ns,
            *((fault.size_m / LIGHT_SPEED, 0.0) if isinstance(fault, ClockJump) else (0.0, fault.size)),
        )
        for fault in faults
    )
    return (
        SteppedClocks(clocks.satellites, clocks.times_ns, clocks.offsets_s, steps, breaks=clocks.breaks)
        if steps
        else clocks
    )
