"""`ekf`: the 15 parameters of every satellite are the state, and there is no force model.

toe moves to each epoch, so the transition is the identity and four more entries a satellite.
The process noise stands for the forces that the parameters miss: see `hill`.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimator.broadcast.outlook import Outlook
from estimator.filtering.covariance import Rows, Transition
from estimator.methods import hill
from estimator.methods.elements import (
    locate_all,
    position_variances,
    positions,
    roughness,
    roughness_of,
    with_toe_moved,
)
from estimator.methods.kalman import KalmanEstimator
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


class Ekf(KalmanEstimator):
    # Position is a curved function of the six Keplerian elements, so even errors that cancel bend a range.
    _BENDING_STATES = orbit.DELTA_N

    def __init__(self, header: RunHeader, speaks_for: Sequence[str] | None = None) -> None:
        super().__init__(header, speaks_for, shared_walks=np.zeros(0))
        count = len(self._satellites)
        self._begin()

        self._walk, self._noise_scales = _JERK_WALK[:, None] * hill.KICKS[hill.JERK], np.empty(count)
        self._transition = Transition(
            dense=np.zeros((count, 0, orbit.SIZE)),
            shears=np.vstack([_SHEARS + satellite * orbit.SIZE for satellite in range(count)]),
            shear_factors=np.zeros(count * len(_SHEARS)),
            noise_roots=np.zeros((count, len(self._walk), orbit.SIZE)),
            tail_noise=np.zeros_like(self._tail_walks),
        )
        # What the process noise adds to the radial and horizontal variance before the next message.
        interval_s = header.settings.message_interval_s
        ages_s = (np.arange(20) + 0.5) / 20 * interval_s
        moved = np.mean([hill.response(self._walk, _MOTION * age_s) ** 2 for age_s in ages_s], axis=0).sum(
            axis=0
        )
        self._coming_variance = interval_s * np.array([moved[0], moved[1] + moved[2]])

    def _roots(self, position_m: float, velocity_m_s: float) -> Floats:
        sigmas_m = np.concatenate([[position_m] * 3, [velocity_m_s / _MOTION] * 3, _FORCE_PRIOR_M])
        roots = np.empty((len(self._satellites), orbit.SIZE, orbit.SIZE))
        hill.element_changes(self._blocks, sigmas_m[:, None] * hill.KICKS, np.ones(len(roots)), roots)
        roots[self._blocks[:, orbit.CRC] == 0, -len(_FORCE_PRIOR_M) :] *= _BARE_KEPLER
        return roots

    def _set_orbits(self, elements: Floats) -> None:
        self._blocks[:] = elements

    def _advance(self, time_ns: int, step_s: float) -> Transition:
        transition, elements = self._transition, self._blocks
        _move_toes(elements, step_s, transition.shear_factors, self._noise_scales)
        hill.element_changes(elements, self._walk, self._noise_scales, transition.noise_roots)
        np.multiply(self._tail_walks, step_s, out=transition.tail_noise)
        return transition

    def _locate(self, points: Floats) -> None:
        locate_all(self._blocks, 0.0, points)

    def _model(self, epoch: Epoch, dt_s: Floats, rows: Rows) -> None:
        links = dt_s, epoch.receiver, epoch.transmitter, self._light_time, self._points
        broadcast_ranges(self._blocks, *links, rows.innovation, rows.partials)

    def _forecast(self, doubts: list[str], inflation: float) -> Outlook:
        elements, interval_s = self._blocks, float(self.header.settings.message_interval_s)
        variances = position_variances(elements, self.covariance.lower, interval_s)
        variances += roughness(elements)[:, None] ** 2 * self._coming_variance
        return Outlook(
            positions_m=positions(elements, 0.0),
            sigma_m=inflation * np.sqrt(variances),
            doubts=doubts,
            span_s=interval_s,
            elements=lambda satellites, dt_s: with_toe_moved(elements[satellites], float(dt_s)),
        )


@kernel
def _move_toes(elements: Floats, step_s: float, factors: Floats, noise_scales: Floats) -> None:
    """Move every toe, and fill in the factors of `_SHEARS` and of each satellite's random walk."""
    factors[:] = step_s / orbit.RATE_SPAN_S
    for satellite in range(len(elements)):
        orbit.move_toe(elements[satellite], step_s)
        noise_scales[satellite] = math.sqrt(step_s) * roughness_of(elements[satellite])
        a = elements[satellite, orbit.AXIS]
        factors[satellite * len(_SHEARS)] = -1.5 * math.sqrt(MU / a**5) * orbit.LENGTH_M * step_s
