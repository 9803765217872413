"""`dynamic`: a reduced-dynamic filter, which fits each message to its own prediction.

Ranges between satellites cannot see the constellation move as a whole, but gravity can hold it in
place. A satellite's block is the state of `navcore.orbits.forces`. The shared states are what
`navcore.earth.frames` does not know of the Earth's orientation, as `priors` describes them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator.broadcast.outlook import Outlook
from estimator.filtering.covariance import Rows, Transition
from estimator.filtering.simd import ROWS
from estimator.methods.dynamic import kernels, priors
from estimator.methods.dynamic.wander import Wander
from estimator.methods.epoch_cycle import NEVER
from estimator.methods.kalman import KalmanEstimator
from navcore import gst
from navcore.constants import Floats
from navcore.earth import frames
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.orbits import orbit
from navcore.orbits.forces import EMPIRICAL, GALILEO, STATE_SIZE
from navcore.orbits.orbit import LENGTH_M

_LEAST_SPAN_S = 3900.0  # a message holds for an hour after the next was due


class Dynamic(KalmanEstimator):
    _BENDING_STATES = 3

    def __init__(self, header: RunHeader, speaks_for: Sequence[str] | None = None) -> None:
        super().__init__(header, speaks_for, shared_walks=priors.UNTABLED_WALK**2 / kernels.DAY_S)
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
        self._add_doubt(self._orientation_sigmas(), self._forces.fleet_sigma)

    def _add_doubt(self, sigmas: Floats, fleet_sigma: Floats) -> None:
        rotation = frames.view_at(self._sky, self.time_ns)[:9].reshape(3, 3)
        roots = np.zeros((STATE_SIZE, len(self.state)))
        roots[:EMPIRICAL, self._tail : self._first_bias] = np.diag(sigmas)
        fleet = np.pad(np.diag(fleet_sigma), ((0, 0), (EMPIRICAL, 0)))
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
        step = kernels.short_step if step_s <= kernels.INTEGRATION_STEP_S else kernels.long_step
        step(self._blocks, self._orientation, *self._sky.at(time_ns), step_s, transition.dense)
        earth, hour = self.header.earth, time_ns // gst.HOUR
        if (step_s, hour) != (self._noise_step_s, self._noise_hour):
            white = np.array([[step_s / 2, 1], [step_s / math.sqrt(12), 0]]) * kernels.WHITE_ACCELERATION
            transition.noise_roots[:, :EMPIRICAL, :EMPIRICAL] = np.kron(white, np.eye(3)) * math.sqrt(step_s)
            walk = self._wander.learn(time_ns, self._blocks[:, EMPIRICAL:]) if earth else self._forces.walk
            transition.noise_roots[:, EMPIRICAL:, EMPIRICAL:] = np.diag(walk) * math.sqrt(step_s)
            transition.tail_noise, transition.shear_factors[:] = (
                self._tail_walks * step_s,
                step_s / kernels.DAY_S,
            )
            if earth:
                variances, memory_days = priors.table_wander(earth, hour * gst.HOUR)
                transition.tail_noise[: len(variances)] = variances * step_s / kernels.DAY_S
                self._fading = math.exp(-step_s / (memory_days * kernels.DAY_S))
            self._noise_step_s, self._noise_hour = step_s, hour
        if earth:
            kernels.fade(self.state, self.covariance.lower, self._tail + 3, self._first_bias, self._fading)
        return transition

    def _absorb(self, epoch: Epoch) -> None:
        early = self._last_ground_ns == NEVER and self.time_ns < self.header.start_ns + gst.HOUR
        if (
            self.header.earth
            and early
            and (np.maximum(epoch.receiver, epoch.transmitter) >= len(self._satellites)).any()
        ):
            # The ground is there to find the pole, so a wrong table need do no harm.
            self._add_doubt(priors.UNTABLED_SIGMA * [1, 1, 0, 0, 0, 0], np.zeros(len(GALILEO)))
        super()._absorb(epoch)

    def _locate(self, points: Floats) -> None:
        kernels.locate_all(self._blocks, self._orientation, *self._sky.at(self.time_ns), points)

    def _model(self, epoch: Epoch, dt_s: Floats, rows: Rows) -> None:
        table, place_s = self._sky.at(epoch.time_ns)
        links = dt_s, epoch.receiver, epoch.transmitter, self._light_time, self._points
        filled = rows.innovation, rows.partials, rows.tail_columns, rows.tail_partials
        kernels.model_ranges(self._blocks, self._orientation, table, place_s, *links, *filled)

    def _forecast(self, doubts: list[str], inflation: float) -> Outlook:
        states, sky = self._blocks, (self._orientation, *self._sky.at(self.time_ns))
        interval_s = float(self.header.settings.message_interval_s)
        span_s = max(_LEAST_SPAN_S, interval_s)
        positions_m, variances = kernels.spread(
            states, *sky, self.covariance.lower, interval_s, bool(self.header.earth)
        )
        outlook = Outlook(
            positions_m=positions_m,
            sigma_m=inflation * np.sqrt(variances[:, :2]),
            doubts=doubts,
            span_s=span_s,
            elements=lambda satellites, dt_s: kernels.fit_prediction(
                states[satellites], *sky, span_s, float(dt_s)
            ),
        )
        if not self.header.earth:
            return outlook
        # The innovations know nothing of the Earth's share, so they do not widen it.
        earth_m = np.sqrt(np.maximum(variances[:, 1] - variances[:, 2], 0.0))
        days_alone = (self.time_ns - max(self._last_ground_ns, self.header.start_ns)) / gst.DAY
        earth_m = np.hypot(earth_m, priors.STEADY_TURN_M * days_alone)
        outlook.sigma_m[:, 1] = np.hypot(inflation * np.sqrt(variances[:, 1:].min(axis=1)), earth_m)
        return replace(outlook, earth_sigma_m=earth_m)
