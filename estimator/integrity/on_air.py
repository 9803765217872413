"""The messages on the air, held against the newest solution."""

import math

import numpy as np

from estimator.filtering.stateful import Stateful
from estimator.integrity.hypotheses import BOUND
from estimator.integrity.solution import LIMB_SINE, MARGIN, Solution
from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.numerics.jit import kernel
from navcore.numerics.vector import dot, plus, put, take, unit

_SIGMAS = 3.0  # of the newest solution, that have to fit between it and the old message's bound


class Departure(Stateful):
    """How far the estimate has moved from the one that is on the air, as the worst user sees it."""

    def __init__(self, satellites: int) -> None:
        self.orbits = np.zeros((satellites, 6))  # the sum of the corrections to position and velocity
        self.clocks = np.zeros((2, satellites))  # the phase and the frequency on the air
        self.range_m = np.zeros(satellites)

    def restart(self, solution: Solution) -> None:
        self.orbits[:], self.range_m[:] = 0.0, 0.0
        if solution.clocks:
            self.clocks[:] = solution.clocks.phase_m, solution.clocks.frequency_m_s

    def follow(
        self, before: Floats, after: Floats, step_s: float, phases_m: Floats, bounds_m: Floats
    ) -> bool:
        """`step_s` have passed, and then the satellites' points were corrected. `phases_m` may be empty.

        True if a satellite has moved by more than the SISA behind its bound.
        """
        return _follow(before, after, step_s, phases_m, bounds_m, self.orbits, self.clocks, self.range_m)


class OnAir(Stateful):
    """What each satellite's last message promised, and the reasons for ill health that no method knows."""

    def __init__(self, header: RunHeader) -> None:
        self._header, count, settings = header, len(header.initial), header.settings
        self._out_of_service = [not (settings.ignore_upload_health or e.healthy) for e in header.initial]
        self._silence_ns = (settings.unmonitored_s or math.inf) * gst.SECOND
        self.time_ns, self.healthy, self.sisa_m = (
            header.start_ns,
            np.zeros(count, dtype=bool),
            np.zeros(count),
        )
        self.heard_ns = np.full(count, header.start_ns)  # of each satellite's last accepted range

    def doubts(self, time_ns: int) -> list[str]:
        doubts = ["the upload marks it out of service or in test" * marked for marked in self._out_of_service]
        for k in np.flatnonzero(time_ns - self.heard_ns >= self._silence_ns).tolist():
            doubts[k] = (
                doubts[k]
                or f"none of its ranges has been accepted for {gst.format_duration(int(self._silence_ns))}"
            )
        next_ns = time_ns + self._header.settings.message_interval_s * gst.SECOND
        for notice in self._header.notices:
            if notice.start_ns < next_ns and time_ns <= notice.end_ns:
                doubts[self._header.satellites.index(notice.satellite)] = "a manoeuvre is announced"
        return doubts

    def is_in_doubt(self, time_ns: int, departures_m: Floats) -> bool:
        """Whether a healthy message has to be held against the whole solution."""
        return _any_in_doubt(
            self.healthy, self.sisa_m, departures_m, self.heard_ns, time_ns - self._silence_ns
        )

    def broken(self, solution: Solution, departures_m: Floats) -> Flags:
        """The messages whose SISA no longer covers their error."""
        return ~(departures_m + _SIGMAS * solution.sisa_m / MARGIN <= BOUND * self.sisa_m)


@kernel
def _any_in_doubt(
    healthy: Flags, sisa_m: Floats, departures_m: Floats, heard_ns: Ints, since_ns: float
) -> bool:
    for k in range(len(healthy)):
        if healthy[k] and not (departures_m[k] <= sisa_m[k] and heard_ns[k] > since_ns):
            return True
    return False


@kernel
def _follow(
    before: Floats,
    after: Floats,
    step_s: float,
    phases_m: Floats,
    bounds_m: Floats,
    orbits: Floats,
    clocks: Floats,
    range_m: Floats,
) -> bool:
    apart_m, beyond = np.zeros(len(orbits)), False
    for k in range(len(phases_m)):
        clocks[0, k] += step_s * clocks[1, k]
        apart_m[k] = phases_m[k] - clocks[0, k]
    shared_m = _median(apart_m) if len(phases_m) else 0.0
    for k in range(len(orbits)):
        put(orbits[k], 0, plus(take(orbits[k], 0), step_s, take(orbits[k], 3)))
        for j in range(6):
            orbits[k, j] += after[k, j] - before[k, j]
        moved = take(orbits[k], 0)
        radial_m = dot(moved, unit(take(after[k], 0)))
        level_m = math.sqrt(max(dot(moved, moved) - radial_m**2, 0.0))
        range_m[k] = abs(radial_m - (apart_m[k] - shared_m)) + LIMB_SINE * level_m
        beyond |= BOUND * range_m[k] > bounds_m[k] > 0
    return beyond


@kernel
def _median(values: Floats) -> float:
    for value in values:
        below = above = 0
        for other in values:
            below, above = below + (other < value), above + (other > value)
        if 2 * max(below, above) <= len(values):
            return value
    return 0.0
