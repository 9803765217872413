"""A range with every term that its kind has. The estimators, the simulator and `residuals` all use this.

one-way or two-way range between the ends, where
    a station has moved with the tide, and a laser's telescope stands off its station,
    a laser's light turns at the reflector, and not at the centre of mass,
+ the atmosphere's delay of a laser's light
"""

import numpy as np

from navcore.constants import EARTH_RATE, Flags, Floats, Ints
from navcore.measurement.antenna import on_body, sun_positions
from navcore.measurement.atmosphere import mapping
from navcore.measurement.epoch import LASER_SIZE, REFLECTOR, TELESCOPE, TEMPERATURE, ZENITH_DELAY, Epoch
from navcore.measurement.header import Settings
from navcore.measurement.range_model import one_way
from navcore.measurement.terminal_offset import terminal_terms_m
from navcore.measurement.tides import suns_and_moons, tide
from navcore.measurement.troposphere import slant_delays
from navcore.measurement.two_way import two_way
from navcore.numerics.jit import kernel
from navcore.numerics.vector import plus, put, take, unit


def has_terms(epoch: Epoch, settings: Settings) -> bool:
    """Whether any range may be other than a plain one-way range."""
    return epoch.two_way is not None or epoch.laser is not None or settings.station_tides


def as_points(states: Floats) -> Floats:
    """Earth-fixed positions and velocities, with the velocity made inertial as `one_way` takes it."""
    points = states.copy()
    points[..., 3] -= EARTH_RATE * states[..., 1]
    points[..., 4] += EARTH_RATE * states[..., 0]
    return points


def full_ranges(epoch: Epoch, ends: Floats, satellites: int, settings: Settings) -> tuple[Floats, Floats]:
    """Each range as a plain one-way range, and what its terms add to that.

    `ends` has shape (n, 2, 6): the receiver and the transmitter at the time of reception, as `one_way`
    takes them. An index from `satellites` on is a station's.
    """
    count = len(epoch)
    both_ways = np.zeros(count, dtype=bool) if epoch.two_way is None else epoch.two_way
    laser = np.zeros((count, LASER_SIZE)) if epoch.laser is None else epoch.laser
    needs_sky = settings.station_tides or epoch.laser is not None
    bodies_m = suns_and_moons(epoch.received_ns) if needs_sky else np.zeros((count, 6))
    rows = epoch.received_ns, epoch.receiver, epoch.transmitter, both_ways, laser
    light_time = settings.range_model == "light-time"
    return _full_ranges(*rows, ends, bodies_m, satellites, settings.station_tides, light_time)


def radio_terms_m(epoch: Epoch, ends: Floats, satellites: int, settings: Settings) -> Floats:
    """The troposphere with its nominal wet delay, and the terminals' offset. A laser has its own of both."""
    terms_m, grounded = np.zeros(len(epoch)), (epoch.receiver >= satellites, epoch.transmitter >= satellites)
    if settings.troposphere == "estimated":
        terms_m += slant_delays(ends, *grounded)[0]
    if any(settings.terminal_offset_m):
        terms_m += terminal_terms_m(
            ends, *grounded, sun_positions(epoch.received_ns), settings.terminal_offset_m
        )
    return terms_m if epoch.laser is None else np.where(epoch.laser[:, TEMPERATURE] > 0, 0.0, terms_m)


@kernel
def _full_ranges(
    received_ns: Ints,
    receiver: Ints,
    transmitter: Ints,
    both_ways: Flags,
    laser: Floats,
    ends: Floats,
    bodies_m: Floats,
    satellites: int,
    tides: bool,
    light_time: bool,
) -> tuple[Floats, Floats]:
    plain_m, terms_m, pair = np.empty(len(ends)), np.empty(len(ends)), np.empty((2, 6))
    near, far = pair[0], pair[1]
    for k in range(len(ends)):
        for j in range(6):
            near[j], far[j] = ends[k, 0, j], ends[k, 1, j]
        on_ground = receiver[k] >= satellites, transmitter[k] >= satellites
        plain_m[k] = one_way(near, far, on_ground[1], light_time)[0]

        is_laser, sun, moon = laser[k, TEMPERATURE] > 0, take(bodies_m[k], 0), take(bodies_m[k], 3)
        for side in range(2):
            if on_ground[side] and (tides or is_laser):
                station = plus(take(pair[side], 0), 1.0, take(laser[k], TELESCOPE))
                put(pair[side], 0, plus(station, 1.0, tide(station, sun, moon, received_ns[k])))
        delay_m = 0.0
        if is_laser:
            put(far, 0, on_body(take(far, 0), sun, take(laser[k], REFLECTOR)))
            direction = unit(plus(take(far, 0), -1.0, take(near, 0)))
            delay_m = laser[k, ZENITH_DELAY] * mapping(take(near, 0), direction, laser[k, TEMPERATURE])

        # A laser range always has light time, whichever model the radio ranges use.
        if both_ways[k] and (light_time or is_laser):
            path_m = two_way(near, far, on_ground[0], on_ground[1])
        else:
            path_m = one_way(near, far, on_ground[1], light_time)[0]
        terms_m[k] = path_m - plain_m[k] + delay_m
    return plain_m, terms_m
