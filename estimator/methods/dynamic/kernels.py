"""The arithmetic of `dynamic`: moving its states, and what ranges and messages see of them."""

import math

import numpy as np

from navcore.constants import MU, Floats, Ints
from navcore.earth.frames import VIEW_SIZE, look, to_earth_axes
from navcore.measurement.range_model import one_way
from navcore.numerics.jit import kernel
from navcore.numerics.vector import Vector, dot, orbit_axes, plus, put, rotate, rotate_back, take, times
from navcore.orbits import orbit
from navcore.orbits.fit import GENTLE_PULL, fit_elements, osculating
from navcore.orbits.forces import EMPIRICAL, STATE_SIZE, advance, empirical_directions, fly
from navcore.orbits.orbit import LENGTH_M

WHITE_ACCELERATION = 1.2e-7  # m/s/√s
DAY_S = 86_400.0
INTEGRATION_STEP_S = 60.0  # at most
_PREDICTION_STEP_S, _STEPS_A_SAMPLE = 100.0, 3


@kernel
def _angles(orientation: Floats, dt_s: float) -> Vector:
    return times(1 / LENGTH_M, plus(take(orientation, 0), dt_s / DAY_S, take(orientation, 3)))


@kernel
def _look_over_step(orientation: Floats, table: Floats, place_s: float, step_s: float, views: Floats) -> None:
    for k in range(3):
        look(table, place_s + k * step_s / 2, _angles(orientation, k * step_s / 2), views[k])


@kernel
def _transition(middle: Vector, velocity: Vector, view: Floats, h: float, change: Floats) -> None:
    """The first six rows of F − I over `h` seconds, from the two-body gravity gradient at mid-step."""
    r2 = dot(middle, middle)
    n2 = MU / (r2 * math.sqrt(r2))
    for i in range(3):
        for j in range(3):
            same, radial = 1.0 if i == j else 0.0, middle[i] * middle[j] / r2
            gradient, squared = n2 * (3 * radial - same), n2 * n2 * (3 * radial + same)
            change[i, j] = change[3 + i, 3 + j] = gradient * h * h / 2
            change[i, 3 + j] = same * h + gradient * h**3 / 6
            change[3 + i, j] = gradient * h + squared * h**3 / 6
    for k, direction in enumerate(empirical_directions(middle, velocity, view)):
        for i in range(3):
            change[i, EMPIRICAL + k], change[3 + i, EMPIRICAL + k] = (
                direction[i] * h * h / 2,
                direction[i] * h,
            )


@kernel
def short_step(
    states: Floats, orientation: Floats, table: Floats, place_s: float, step_s: float, change: Floats
) -> None:
    views = np.empty((3, VIEW_SIZE))
    _look_over_step(orientation, table, place_s, step_s, views)
    for satellite in range(len(states)):
        state = states[satellite]
        position, velocity = take(state, 0), take(state, 3)
        advance(state, step_s, views[0], views[1], views[2])
        middle = plus(
            times(0.5, plus(position, 1.0, take(state, 0))), step_s / 8, plus(velocity, -1.0, take(state, 3))
        )
        _transition(middle, velocity, views[1], step_s, change[satellite])
    put(orientation, 0, times(LENGTH_M, _angles(orientation, step_s)))


@kernel
def long_step(
    states: Floats, orientation: Floats, table: Floats, place_s: float, step_s: float, change: Floats
) -> None:
    """Several of `short_step`, with one F for them all: the covariance costs more to move than the orbits."""
    parts, part = math.ceil(step_s / INTEGRATION_STEP_S), np.zeros_like(change)
    gained = np.empty(EMPIRICAL)
    change[:] = 0.0
    for k in range(parts):
        short_step(states, orientation, table, place_s + k * step_s / parts, step_s / parts, part)
        for satellite in range(len(states)):
            for j in range(STATE_SIZE):
                for i in range(EMPIRICAL):
                    gained[i] = part[satellite, i, j]
                    for m in range(EMPIRICAL):
                        gained[i] += part[satellite, i, m] * change[satellite, m, j]
                for i in range(EMPIRICAL):
                    change[satellite, i, j] += gained[i]


@kernel
def locate_all(states: Floats, orientation: Floats, table: Floats, place_s: float, points: Floats) -> None:
    view = np.empty(VIEW_SIZE)
    look(table, place_s, _angles(orientation, 0.0), view)
    for satellite in range(len(states)):
        to_earth_axes(view, states[satellite], points[satellite])


@kernel
def _by_orientation(position: Vector, direction: Vector) -> Vector:
    """The partials of direction · position, both Earth-fixed, by the three orientation states."""
    (x, y, z), (dx, dy, dz) = position, direction
    return times(1 / LENGTH_M, (dx * z - dz * x, dz * y - dy * z, dx * y - dy * x))


@kernel
def model_ranges(
    states: Floats,
    orientation: Floats,
    table: Floats,
    place_s: float,
    dt_s: Floats,
    receiver: Ints,
    transmitter: Ints,
    light_time: bool,
    points: Floats,
    filled: tuple[Floats, Floats, Ints, Floats],
) -> None:
    """Like `range_model.broadcast_ranges`, with `dt_s` counted from the state's own time.

    `filled` are the ranges, their partials, and the columns and partials of the rows' first three terms.
    """
    ranges_m, partials, tail_columns, tail_partials = filled
    satellites, views, moved, viewed_s = len(states), np.empty((3, VIEW_SIZE)), np.empty(STATE_SIZE), np.nan
    view = views[2]
    for k in range(len(dt_s)):
        if dt_s[k] != viewed_s:
            viewed_s = dt_s[k]
            _look_over_step(orientation, table, place_s, viewed_s, views)
        to, origin = receiver[k], transmitter[k]
        for end in (to, origin):
            if end < satellites:
                for j in range(STATE_SIZE):
                    moved[j] = states[end, j]
                if viewed_s != 0.0:
                    advance(moved, viewed_s, views[0], views[1], view)
                to_earth_axes(view, moved, points[end])
        ranges_m[k], dx, dy, dz, tau = one_way(points[to], points[origin], origin >= satellites, light_time)

        celestial = rotate_back(view, (dx, dy, dz))
        put(partials[k, 0], 0, celestial)
        put(partials[k, 0], 3, times(viewed_s, celestial))
        put(partials[k, 1], 0, times(-1.0, celestial))
        put(partials[k, 1], 3, times(tau - viewed_s, celestial))

        # Only a range to the ground sees how the Earth is turned.
        grounded = max(to, origin) >= satellites
        turn = _by_orientation(
            take(points[max(to, origin)], 0), times(1.0 if to < origin else -1.0, (dx, dy, dz))
        )
        for axis in range(3):
            tail_columns[k, axis] = satellites * STATE_SIZE + axis if grounded else -1
            tail_partials[k, axis] = turn[axis]


@kernel
def fill_axis_partials(
    states: Floats,
    orientation: Floats,
    table: Floats,
    place_s: float,
    ahead_s: float,
    axes_ahead: bool,
    partials: Floats,
    turns: Floats,
) -> None:
    """Of each satellite's radial, along-track and cross-track position `ahead_s` from now.

    `partials` are by its state, and `turns` by the Earth's orientation. On the orbit's present axes, a little
    of a turn counts as radial. After weeks that matters, so `axes_ahead` takes the axes of the later place.
    """
    view, change = np.empty(VIEW_SIZE), np.empty((EMPIRICAL, STATE_SIZE))
    look(table, place_s, _angles(orientation, 0.0), view)
    for satellite in range(len(states)):
        position, velocity = take(states[satellite], 0), take(states[satellite], 3)
        _transition(position, velocity, view, ahead_s, change)
        place = plus(position, ahead_s, velocity)
        if axes_ahead:
            bend = MU * ahead_s**2 / dot(position, position) ** 1.5
            place = plus(plus(place, -bend / 2, position), -bend * ahead_s / 6, velocity)
        later = rotate(view, place)
        for axis, direction in enumerate(orbit_axes(place if axes_ahead else position, velocity)):
            row = partials[3 * satellite + axis, 0]
            for j in range(STATE_SIZE):
                row[j] = dot(direction, (change[0, j], change[1, j], change[2, j]))
            put(row, 0, plus(take(row, 0), 1.0, direction))
            put(turns[3 * satellite + axis], 0, _by_orientation(later, rotate(view, direction)))


@kernel
def fit_prediction(
    states: Floats, orientation: Floats, table: Floats, place_s: float, span_s: float, toe_s: float
) -> Floats:
    """Elements that follow each state for `span_s`, with a toe `toe_s` from now. Destroys `states`."""
    elements, view = np.empty((len(states), orbit.SIZE)), np.empty(VIEW_SIZE)
    angles, rates = _angles(orientation, 0.0), times(1 / (LENGTH_M * DAY_S), take(orientation, 3))
    look(table, place_s, angles, view)
    for satellite in range(len(states)):
        guess = osculating(rotate(view, take(states[satellite], 0)), rotate(view, take(states[satellite], 3)))
        orbit.move_toe(guess, toe_s)
        for j in range(orbit.SIZE):
            elements[satellite, j] = guess[j]

    samples = math.ceil(span_s / (_PREDICTION_STEP_S * _STEPS_A_SAMPLE)) + 1
    flown = fly(states, table, place_s, angles, rates, _PREDICTION_STEP_S, (samples - 1) * _STEPS_A_SAMPLE)
    dt_s, positions_m = np.empty(samples), np.empty((samples, 3))
    for satellite in range(len(states)):
        for k in range(samples):
            dt_s[k] = k * _STEPS_A_SAMPLE * _PREDICTION_STEP_S - toe_s
            put(positions_m[k], 0, take(flown[satellite, k * _STEPS_A_SAMPLE], 0))
        fitted = fit_elements(elements[satellite], GENTLE_PULL, dt_s, positions_m)
        for j in range(orbit.SIZE):
            elements[satellite, j] = fitted[j]
    return elements
