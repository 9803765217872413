"""`dynamic`: a reduced-dynamic filter, which fits each message to its own prediction.

Ranges between satellites cannot see the constellation move as a whole, but gravity can hold it in
place. A satellite's block is the state of `navcore.orbits.forces`. The shared states are what
`navcore.orbits.frames` does not know of the Earth's orientation: the pole's x and y and the rotation angle,
in metres at `orbit.LENGTH_M`, and their rates in metres a day.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator.broadcast.outlook import Outlook
from estimator.filtering.biases import TERMS
from estimator.filtering.covariance import Rows, Transition, block_variance
from estimator.filtering.simd import ROWS
from estimator.methods import dynamic_priors as priors
from estimator.methods.kalman import KalmanEstimator
from estimator.methods.wander import Wander
from navcore import gst
from navcore.constants import MU, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.range_model import one_way
from navcore.numerics.jit import kernel
from navcore.numerics.scratch import scratch
from navcore.numerics.vector import Vector, dot, orbit_axes, plus, put, rotate, rotate_back, take, times
from navcore.orbits import frames, orbit
from navcore.orbits.fit import GENTLE_PULL, fit_elements, osculating
from navcore.orbits.forces import EMPIRICAL, GALILEO, STATE_SIZE, advance, empirical_directions, fly
from navcore.orbits.frames import VIEW_SIZE, look, to_earth_axes
from navcore.orbits.orbit import LENGTH_M

_WHITE_ACCELERATION = 1.2e-7  # m/s/√s
_DAY_S = 86_400.0
_INTEGRATION_STEP_S = 60.0  # at most
_LEAST_SPAN_S = 3900.0  # a message holds for an hour after the next was due
_PREDICTION_STEP_S, _STEPS_A_SAMPLE = 100.0, 3


class Dynamic(KalmanEstimator):
    _BENDING_STATES = 3

    def __init__(self, header: RunHeader, speaks_for: Sequence[str] | None = None) -> None:
        super().__init__(header, speaks_for, shared_walks=priors.UNTABLED_WALK**2 / _DAY_S)
        count = len(self._satellites)
        self._sky = frames.Sky(header.start_ns, header.earth)
        self._forces = priors.FOR_MONTHS if header.earth else priors.FOR_DAYS
        if header.earth:
            self._longest_step_ns = 5 * gst.MINUTE
            self._wander = Wander(self._forces.walk, count, header.start_ns)
            self._store_part("_wander", Wander.STORED)
        self._transition = Transition(
            dense=np.zeros((count, ROWS, STATE_SIZE)),
            shears=self._tail + np.array([(0, 3), (1, 4), (2, 5)]),
            shear_factors=np.zeros(3),
            noise_roots=np.zeros((count, STATE_SIZE, STATE_SIZE)),
            tail_noise=np.zeros_like(self._tail_walks),
        )
        self._noise_step_s, self._noise_hour, self._fading = 0.0, 0, 1.0
        self._begin()

    def restore(self, packed: bytes) -> None:
        super().restore(packed)
        self._noise_step_s = 0.0  # Q follows what has been learned, so it is made anew

    def _set_orbits(self, elements: Floats) -> None:
        earth_fixed = np.array([orbit.trajectory(row, np.zeros(1))[0] for row in elements])
        self._blocks[:, :EMPIRICAL] = frames.to_celestial(
            frames.view_at(self._sky, self.time_ns), earth_fixed
        )
        self._blocks[:, EMPIRICAL:] = GALILEO

    def _forget_tail(self) -> None:
        """The orbits are known Earth-fixed, so an unknown pole tilts all celestial states together.

        What the whole fleet's accelerations may be off by is shared too, and is added here.
        """
        super()._forget_tail()
        view = frames.view_at(self._sky, self.time_ns)
        rotation = view[:9].reshape(3, 3)
        sigmas = self._orientation_sigmas()
        roots = np.zeros((STATE_SIZE, len(self.state)))
        roots[:EMPIRICAL, self._tail : self._first_bias] = np.diag(sigmas)
        fleet = np.pad(np.diag(self._forces.fleet_sigma), ((0, 0), (EMPIRICAL, 0)))
        roots[EMPIRICAL:, : self._tail] = np.tile(fleet, len(self._satellites))
        for k, axis in enumerate(np.array([-rotation[1], -rotation[0], rotation[2]])):
            tilted = np.cross(axis, self._blocks[:, :EMPIRICAL].reshape(-1, 2, 3)).reshape(-1, EMPIRICAL)
            roots[k, : self._tail].reshape(-1, STATE_SIZE)[:, :EMPIRICAL] = tilted * sigmas[k] / LENGTH_M
        self.covariance.lower += np.tril(roots.T @ roots)

    def _orientation_sigmas(self) -> Floats:
        if not (earth := self.header.earth):
            return priors.UNTABLED_SIGMA
        sigmas = priors.table_sigma(earth, self.time_ns)
        # If the filter has had to start again, the table may be what was wrong.
        return sigmas if self.time_ns == self.header.start_ns else np.maximum(sigmas, priors.UNTABLED_SIGMA)

    def _roots(self, position_m: float, velocity_m_s: float) -> Floats:
        sigmas = np.concatenate([[position_m] * 3, [velocity_m_s] * 3, self._forces.sigma])
        return np.tile(np.diag(sigmas), (len(self._satellites), 1, 1))

    @property
    def _orientation(self) -> Floats:
        return self.state[self._tail : self._first_bias]

    def _advance(self, time_ns: int, step_s: float) -> Transition:
        transition = self._transition
        step = _step if step_s <= _INTEGRATION_STEP_S else _long_step
        step(self._blocks, self._orientation, *self._sky.at(time_ns), step_s, transition.dense)
        earth, hour = self.header.earth, time_ns // gst.HOUR
        if (step_s, hour) != (self._noise_step_s, self._noise_hour):
            white = np.array([[step_s / 2, 1], [step_s / math.sqrt(12), 0]]) * _WHITE_ACCELERATION
            transition.noise_roots[:, :EMPIRICAL, :EMPIRICAL] = np.kron(white, np.eye(3)) * math.sqrt(step_s)
            walk = self._wander.learn(time_ns, self._blocks[:, EMPIRICAL:]) if earth else self._forces.walk
            transition.noise_roots[:, EMPIRICAL:, EMPIRICAL:] = np.diag(walk) * math.sqrt(step_s)
            transition.tail_noise, transition.shear_factors[:] = self._tail_walks * step_s, step_s / _DAY_S
            if earth:
                variances, memory_days = priors.table_wander(earth, hour * gst.HOUR)
                transition.tail_noise[: len(variances)] = variances * step_s / _DAY_S
                self._fading = math.exp(-step_s / (memory_days * _DAY_S))
            self._noise_step_s, self._noise_hour = step_s, hour
        if earth:
            _fade(self.state, self.covariance.lower, self._tail + 3, self._first_bias, self._fading)
        return transition

    def _locate(self, points: Floats) -> None:
        _locate_all(self._blocks, self._orientation, *self._sky.at(self.time_ns), points)

    def _model(self, epoch: Epoch, dt_s: Floats, rows: Rows) -> None:
        table, place_s = self._sky.at(epoch.time_ns)
        links = dt_s, epoch.receiver, epoch.transmitter, self._light_time, self._points
        filled = rows.innovation, rows.partials, rows.tail_columns, rows.tail_partials
        _ranges(self._blocks, self._orientation, table, place_s, *links, *filled)

    def _forecast(self, doubts: list[str], inflation: float) -> Outlook:
        states, sky = self._blocks, (self._orientation, *self._sky.at(self.time_ns))
        interval_s = float(self.header.settings.message_interval_s)
        span_s = max(_LEAST_SPAN_S, interval_s)
        positions_m, variances = _spread(states, *sky, self.covariance.lower, interval_s)
        outlook = Outlook(
            positions_m=positions_m,
            sigma_m=inflation * np.sqrt(variances[:, :2]),
            doubts=doubts,
            span_s=span_s,
            elements=lambda satellites, dt_s: _fit_prediction(states[satellites], *sky, span_s, float(dt_s)),
        )
        if not self.header.earth:
            return outlook
        # The innovations know nothing of the Earth's share, so they do not widen it.
        earth_m = np.sqrt(np.maximum(variances[:, 1] - variances[:, 2], 0.0))
        outlook.sigma_m[:, 1] = np.hypot(inflation * np.sqrt(variances[:, 1:].min(axis=1)), earth_m)
        return replace(outlook, earth_sigma_m=earth_m)


@kernel
def _angles(orientation: Floats, dt_s: float) -> Vector:
    return times(1 / LENGTH_M, plus(take(orientation, 0), dt_s / _DAY_S, take(orientation, 3)))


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
def _step(
    states: Floats, orientation: Floats, table: Floats, place_s: float, step_s: float, change: Floats
) -> None:
    views = scratch(3, VIEW_SIZE)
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
def _long_step(
    states: Floats, orientation: Floats, table: Floats, place_s: float, step_s: float, change: Floats
) -> None:
    """Several of `_step`, with one F for them all: moving the covariance costs far more than the orbits."""
    parts, part = math.ceil(step_s / _INTEGRATION_STEP_S), np.zeros_like(change)
    gained = scratch(EMPIRICAL)
    change[:] = 0.0
    for k in range(parts):
        _step(states, orientation, table, place_s + k * step_s / parts, step_s / parts, part)
        for satellite in range(len(states)):
            for j in range(STATE_SIZE):
                for i in range(EMPIRICAL):
                    gained[i] = part[satellite, i, j]
                    for m in range(EMPIRICAL):
                        gained[i] += part[satellite, i, m] * change[satellite, m, j]
                for i in range(EMPIRICAL):
                    change[satellite, i, j] += gained[i]


@kernel
def _fade(state: Floats, lower: Floats, first: int, end: int, factor: float) -> None:
    """Multiply the states from `first` to `end` by `factor`."""
    for k in range(first, end):
        state[k] *= factor
        for j in range(k + 1):
            lower[k, j] *= factor
        for i in range(k, len(lower)):
            lower[i, k] *= factor


@kernel
def _locate_all(states: Floats, orientation: Floats, table: Floats, place_s: float, points: Floats) -> None:
    view = scratch(VIEW_SIZE)
    look(table, place_s, _angles(orientation, 0.0), view)
    for satellite in range(len(states)):
        to_earth_axes(view, states[satellite], points[satellite])


@kernel
def _by_orientation(position: Vector, direction: Vector) -> Vector:
    """The partials of direction · position, both Earth-fixed, by the three orientation states."""
    (x, y, z), (dx, dy, dz) = position, direction
    return times(1 / LENGTH_M, (dx * z - dz * x, dz * y - dy * z, dx * y - dy * x))


@kernel
def _ranges(
    states: Floats,
    orientation: Floats,
    table: Floats,
    place_s: float,
    dt_s: Floats,
    receiver: Ints,
    transmitter: Ints,
    light_time: bool,
    points: Floats,
    ranges_m: Floats,
    partials: Floats,
    tail_columns: Ints,
    tail_partials: Floats,
) -> None:
    """Like `range_model.broadcast_ranges`, with `dt_s` counted from the state's own time."""
    satellites, views, moved, viewed_s = len(states), scratch(3, VIEW_SIZE), scratch(STATE_SIZE), np.nan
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
            tail_columns[k, TERMS + axis] = satellites * STATE_SIZE + axis if grounded else -1
            tail_partials[k, TERMS + axis] = turn[axis]


@kernel
def _spread(
    states: Floats, orientation: Floats, table: Floats, place_s: float, lower: Floats, ahead_s: float
) -> tuple[Floats, Floats]:
    """Earth-fixed positions now, and three variances `ahead_s` from now.

    Those are the radial, the horizontal, and the horizontal in the celestial frame.
    """
    positions_m, variances = np.empty((len(states), 3)), np.zeros((len(states), 3))
    view, change, row = np.empty(VIEW_SIZE), np.empty((EMPIRICAL, STATE_SIZE)), np.empty(STATE_SIZE)
    look(table, place_s, _angles(orientation, 0.0), view)
    tail = states.size
    for satellite in range(len(states)):
        position, velocity = take(states[satellite], 0), take(states[satellite], 3)
        put(positions_m[satellite], 0, rotate(view, position))
        _transition(position, velocity, view, ahead_s, change)
        later = rotate(view, plus(position, ahead_s, velocity))
        for axis, direction in enumerate(orbit_axes(position, velocity)):
            for j in range(STATE_SIZE):
                row[j] = dot(direction, (change[0, j], change[1, j], change[2, j]))
            put(row, 0, plus(take(row, 0), 1.0, direction))
            variance = block_variance(lower, satellite, row) + _WHITE_ACCELERATION**2 * ahead_s**3 / 3
            variances[satellite, 2] += abs(variance) if axis else 0.0
            turn = _by_orientation(later, rotate(view, direction))
            for i in range(3):
                for j in range(STATE_SIZE):
                    variance += 2 * turn[i] * row[j] * lower[tail + i, satellite * STATE_SIZE + j]
                for j in range(3):
                    variance += turn[i] * turn[j] * lower[tail + max(i, j), tail + min(i, j)]
            variances[satellite, min(axis, 1)] += abs(variance)
    return positions_m, variances


@kernel
def _fit_prediction(
    states: Floats, orientation: Floats, table: Floats, place_s: float, span_s: float, toe_s: float
) -> Floats:
    """Elements that follow each state for `span_s`, with a toe `toe_s` from now. Destroys `states`."""
    elements, view = np.empty((len(states), orbit.SIZE)), np.empty(VIEW_SIZE)
    angles, rates = _angles(orientation, 0.0), times(1 / (LENGTH_M * _DAY_S), take(orientation, 3))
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
