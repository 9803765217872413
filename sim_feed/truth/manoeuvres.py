"""Changes of orbit, added to the truth.

The satellite is integrated twice from the moment of the change, with it and without, and the
difference is added to its true orbit. Each difference is a table of its own that starts at that
moment, so no interpolation crosses the kink. A thrust that ends is met by an opposite one from then on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from navcore import gst
from navcore.constants import EARTH_RATE, Floats, Ints
from navcore.earth.frames import Sky, to_celestial, view_at
from navcore.errors import RingnavError
from navcore.orbits.forces import EMPIRICAL, GALILEO, fly, propagate
from navcore.orbits.tabulated import TabulatedOrbits
from sim_feed.plan.faults import Manoeuvre, OrbitFault, OrbitJump, Thrust
from sim_feed.truth.constellation import integrate

_SPIN = np.array([0.0, 0.0, EARTH_RATE])
_THRUST_STEP_S = 60.0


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
    stops = [
        _stop(fault, fault.length_ns) for fault in faults if isinstance(fault, Thrust) and fault.length_ns
    ]
    stops = [stop for stop in stops if start_ns + stop.start_ns < end_ns]
    for fault in sorted([*faults, *stops], key=lambda fault: fault.start_ns):
        time_ns = start_ns + fault.start_ns
        before = truth.states(fault.satellite, np.array([time_ns]))[0]
        if np.isnan(before).any():
            raise RingnavError(
                f"{fault.satellite} has no true orbit at its {fault.kind}, {gst.isoformat(time_ns)}"
            )
        if isinstance(fault, Thrust):
            after, physics = before, partial(_pushed, np.array(fault.acceleration_m_s2))
        else:
            after, physics = _changed(before, fault), partial(propagate)
        both = integrate(time_ns, end_ns, ("with", "without"), np.array([after, before]), physics)
        difference_m = both.positions_m[:, :1] - both.positions_m[:, 1:]
        departures.append(TabulatedOrbits((fault.satellite,), both.times_ns, difference_m))
        table = orbits.satellites, orbits.times_ns, orbits.positions_m
        truth = ManoeuvredOrbits(*table, tuple(departures), clocks=orbits.clocks, breaks=orbits.breaks)
    return truth


def _stop(thrust: Thrust, after_ns: int) -> Thrust:
    opposite = tuple(-part for part in thrust.acceleration_m_s2)
    return thrust.model_copy(update={"start_ns": thrust.start_ns + after_ns, "acceleration_m_s2": opposite})


def _pushed(acceleration_m_s2: Floats, start_ns: int, states: Floats, step_s: float, count: int) -> Floats:
    """As `propagate`, with a thrust on the first satellite as a kick between short steps."""
    sky, still, steps = Sky(start_ns), (0.0, 0.0, 0.0), round(step_s / _THRUST_STEP_S)
    flying = np.hstack([to_celestial(view_at(sky, start_ns), states), np.tile(GALILEO, (len(states), 1))])
    positions_m = np.empty((count * steps, len(states), 3))
    for k in range(len(positions_m)):
        kick_m_s = acceleration_m_s2 * _THRUST_STEP_S * (1.0 if k else 0.5)
        flying[0, 3:EMPIRICAL] += kick_m_s @ _axes(flying[0, :3], flying[0, 3:EMPIRICAL])
        table, place_s = sky.at(start_ns + round(k * _THRUST_STEP_S * gst.SECOND))
        positions_m[k] = fly(flying, table, place_s, still, still, _THRUST_STEP_S, 1)[:, 0]
    return positions_m[::steps]


def _axes(position_m: Floats, velocity_m_s: Floats) -> Floats:
    """The radial, along-track and cross-track directions as rows, given an inertial velocity."""
    normal = np.cross(position_m, velocity_m_s)
    axes = np.array([position_m, np.cross(normal, position_m), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _changed(state: Floats, fault: Manoeuvre | OrbitJump) -> Floats:
    axes = _axes(state[:3], state[3:] + np.cross(_SPIN, state[:3]))
    if isinstance(fault, Manoeuvre):
        return state + np.concatenate([np.zeros(3), np.array(fault.delta_v_m_s) @ axes])
    offset_m = np.array(fault.offset_m) @ axes
    return state + np.concatenate([offset_m, -np.cross(_SPIN, offset_m)])
