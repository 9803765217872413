"""Unannounced changes of orbit, added to the truth.

The satellite is integrated twice from the moment of the change, with it and without, and the
difference is added to its true orbit. Each difference is a table of its own that starts at that
moment, so no interpolation crosses the kink.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from navcore import gst
from navcore.constants import EARTH_RATE, Floats, Ints
from navcore.errors import RingnavError
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.plan.faults import Manoeuvre, OrbitFault
from sim_feed.truth.constellation import integrate

_SPIN = np.array([0.0, 0.0, EARTH_RATE])


@dataclass(frozen=True, eq=False)
class ManoeuvredOrbits(TabulatedOrbits):
    """`positions_m` holds the undisturbed orbits. Only `states` gives the true ones."""

    departures: tuple[TabulatedOrbits, ...]  # each of one satellite

    def states(self, satellite: str, times_ns: Ints) -> Floats:
        times_ns = np.asarray(times_ns, dtype=np.int64)
        states = super().states(satellite, times_ns)
        for departure in self.departures:
            if departure.satellites == (satellite,):
                # A range received at that very moment left before it.
                after = times_ns > departure.times_ns[0]
                states[after] += departure.states(satellite, times_ns[after])
        return states


def add_manoeuvres(
    orbits: TabulatedOrbits, faults: Sequence[OrbitFault], start_ns: int, end_ns: int
) -> TabulatedOrbits:
    truth = orbits
    departures: list[TabulatedOrbits] = []
    for fault in sorted(faults, key=lambda fault: fault.start_ns):
        time_ns = start_ns + fault.start_ns
        before = truth.states(fault.satellite, np.array([time_ns]))[0]
        if np.isnan(before).any():
            raise RingnavError(
                f"{fault.satellite} has no true orbit at its {fault.kind}, {gst.isoformat(time_ns)}"
            )
        both = integrate(time_ns, end_ns, ("with", "without"), np.array([_changed(before, fault), before]))
        difference_m = both.positions_m[:, :1] - both.positions_m[:, 1:]
        departures.append(TabulatedOrbits((fault.satellite,), both.times_ns, difference_m))
        table = orbits.satellites, orbits.times_ns, orbits.positions_m
        truth = ManoeuvredOrbits(*table, tuple(departures), clocks=orbits.clocks, breaks=orbits.breaks)
    return truth


def _changed(state: Floats, fault: OrbitFault) -> Floats:
    position_m = state[:3]
    normal = np.cross(position_m, state[3:] + np.cross(_SPIN, position_m))
    axes = np.array([position_m, np.cross(normal, position_m), normal])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    if isinstance(fault, Manoeuvre):
        return state + np.concatenate([np.zeros(3), np.array(fault.delta_v_m_s) @ axes])
    offset_m = np.array(fault.offset_m) @ axes
    return state + np.concatenate([offset_m, -np.cross(_SPIN, offset_m)])
