"""`ekf`: the 15 parameters of every satellite are the state, and there is no force model.

toe moves to each epoch, so the transition is the identity and four more entries a satellite.
The process noise stands for the forces that the parameters miss: see `hill`.
"""

import math

import numpy as np

from estimator.filtering.covariance import Transition
from estimator.filtering.parameters import Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.methods import hill
from estimator.methods.elements import fill_axis_partials, locate_all, roughness, roughness_of, with_toe_moved
from estimator.models.motion import Elements, Forecast, Motion, axis_rows
from navcore.constants import MU, Floats
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.range_model import broadcast_ranges
from navcore.numerics.jit import kernel
from navcore.orbits import orbit

_JERK_WALK = np.array([2.5, 2.5, 0.5])
"""The random walk of the force's first derivative in m/√s: radial, along-track and cross-track.

It was chosen on three days of real orbits. The optimum is flat above these values, and noise on the
other kicks gains nothing.
"""

_NAMES = (
    "semi-major axis, e cos ω, e sin ω, inclination, node, argument of latitude, "
    "delta_n, omega_dot, idot, cuc, cus, crc, crs, cic, cis"
)
_FORCE_PRIOR_M = np.array([100.0, 200, 400, 100, 200, 100, 200, 400, 800])
_BARE_KEPLER = 15.0  # times that, for a first guess that does not hold the pull of the Earth's flattening
_MOTION = math.sqrt(MU / orbit.LENGTH_M**3)
_SHEARS = np.array(
    [
        (orbit.LATITUDE, orbit.AXIS),
        (orbit.LATITUDE, orbit.DELTA_N),
        (orbit.NODE, orbit.NODE_RATE),
        (orbit.INCLINATION, orbit.IDOT),
    ]
)


class Ekf(Motion):
    block = tuple(map(Kind, _NAMES.split(", ")))
    # Position is a curved function of the six Keplerian elements, so even errors that cancel bend a range.
    bending = orbit.DELTA_N
    pull = 0.5 / 3600  # the larger of what two spans of real orbits gave

    def __init__(self, header: RunHeader) -> None:
        super().__init__(header)
        count = self._satellites
        self._walk, self._noise_scales = _JERK_WALK[:, None] * hill.KICKS[hill.JERK], np.empty(count)
        self._transition = Transition(
            dense=np.zeros((count, 0, orbit.SIZE)),
            shears=np.vstack([_SHEARS + satellite * orbit.SIZE for satellite in range(count)]),
            shear_factors=np.zeros(count * len(_SHEARS)),
            noise_roots=np.zeros((count, len(self._walk), orbit.SIZE)),
        )
        # What the process noise adds to the radial and horizontal variance before the next message.
        interval_s = header.settings.message_interval_s
        ages_s = (np.arange(20) + 0.5) / 20 * interval_s
        moved = np.mean([hill.response(self._walk, _MOTION * age_s) ** 2 for age_s in ages_s], axis=0).sum(
            axis=0
        )
        self._coming_variance = interval_s * np.array([moved[0], moved[1] + moved[2]])

    def _elements(self, state: Floats) -> Floats:
        return state[: self._satellites * orbit.SIZE].reshape(-1, orbit.SIZE)

    def begin(self, table: Parameters, elements: Floats) -> None:
        table.shift(slice(elements.size), elements.ravel())

    def roots(self, table: Parameters, position_m: float, velocity_m_s: float, forces: float) -> Floats:
        sigmas_m = np.concatenate([[position_m] * 3, [velocity_m_s / _MOTION] * 3, forces * _FORCE_PRIOR_M])
        roots, elements = np.empty((self._satellites, orbit.SIZE, orbit.SIZE)), table.blocks()
        hill.element_changes(elements, sigmas_m[:, None] * hill.KICKS, np.ones(len(roots)), roots)
        roots[elements[:, orbit.CRC] == 0, -len(_FORCE_PRIOR_M) :] *= _BARE_KEPLER
        return roots

    def move(self, state: Floats, time_ns: int, step_s: float) -> Transition:
        transition, elements = self._transition, self._elements(state)
        _move_toes(elements, step_s, transition.shear_factors, self._noise_scales)
        hill.element_changes(elements, self._walk, self._noise_scales, transition.noise_roots)
        return transition

    def locate(self, state: Floats, time_ns: int) -> Floats:
        points = self._points.copy()
        locate_all(self._elements(state), 0.0, points)
        return points

    def model(self, table: Parameters, epoch: Epoch, dt_s: Floats, rows: Rows) -> None:
        links = dt_s, epoch.receiver, epoch.transmitter, self._light_time, self._points
        broadcast_ranges(table.blocks(), *links, rows.innovation, rows.partials)

    def forecast(self, table: Parameters, last_ground_ns: int) -> Forecast:
        rows, interval_s = axis_rows(self._satellites), float(self._header.settings.message_interval_s)
        fill_axis_partials(table.blocks(), interval_s, rows.partials)
        return Forecast(rows, roughness(table.blocks())[:, None] ** 2 * self._coming_variance, interval_s)

    def elements(self, state: Floats, time_ns: int) -> Elements:
        return lambda satellites, dt_s: with_toe_moved(self._elements(state)[satellites], float(dt_s))


@kernel
def _move_toes(elements: Floats, step_s: float, factors: Floats, noise_scales: Floats) -> None:
    """Move every toe, and fill in the factors of `_SHEARS` and of each satellite's random walk."""
    factors[:] = step_s / orbit.RATE_SPAN_S
    for satellite in range(len(elements)):
        orbit.move_toe(elements[satellite], step_s)
        noise_scales[satellite] = math.sqrt(step_s) * roughness_of(elements[satellite])
        a = elements[satellite, orbit.AXIS]
        factors[satellite * len(_SHEARS)] = -1.5 * math.sqrt(MU / a**5) * orbit.LENGTH_M * step_s
