"""`dynamic`: a reduced-dynamic filter, which fits each message to its own prediction.

Ranges between satellites cannot see the constellation move as a whole, but gravity can hold it in
place. A satellite's block is the state of `navcore.orbits.forces`. The shared parameters are what
`navcore.earth.frames` does not know of the Earth's orientation, as `priors` describes them.
"""

import math

import numpy as np

from estimator.filtering.covariance import Transition
from estimator.filtering.parameters import WALK, Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.simd import ROWS
from estimator.methods.dynamic import kernels, priors
from estimator.methods.dynamic.adaptive_noise import AdaptiveNoise
from estimator.models.motion import Elements, Forecast, Motion, axis_rows
from navcore import gst
from navcore.constants import Floats
from navcore.earth import frames
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.orbits import orbit
from navcore.orbits.forces import EMPIRICAL, GALILEO, STATE_SIZE
from navcore.orbits.orbit import LENGTH_M

_LEAST_SPAN_S = 3900.0  # a message holds for an hour after the next was due
_NAMES = (
    "x, y, z, vx, vy, vz, ECOM D0, ECOM Y0, ECOM B0, ECOM Bc, ECOM Bs, ECOM D2c, ECOM D2s, "
    "radial acceleration, along-track acceleration"
)
_EOP = tuple(Kind(name + rate) for rate in ("", " rate") for name in ("pole x", "pole y", "rotation angle"))


class Dynamic(Motion):
    block = tuple(map(Kind, _NAMES.split(", ")))
    bending = 3

    def __init__(self, header: RunHeader) -> None:
        super().__init__(header)
        count = self._satellites
        self._sky, self._eop = frames.Sky(header.start_ns, header.earth), count * STATE_SIZE + np.arange(6)
        self._forces = priors.FOR_MONTHS if header.earth else priors.FOR_DAYS
        self.noise = AdaptiveNoise(self._forces.walk, count, header.start_ns) if header.earth else None
        if header.earth:
            self._longest_step_ns = 5 * gst.MINUTE
        self._transition = Transition(
            dense=np.zeros((count, ROWS, STATE_SIZE)),
            shears=self._eop.reshape(2, 3).T.copy(),
            shear_factors=np.zeros(3),
            noise_roots=np.zeros((count, STATE_SIZE, STATE_SIZE)),
        )
        self._noise_key = [0.0, 0.0]  # the step and the learnt rate for which Q was made. Copies share both
        self._eop_walks: dict[int, tuple[Floats, float]] = {}  # of the latest hour

    def _parts(self, state: Floats, time_ns: int) -> tuple[Floats, Floats, Floats, float]:
        """The blocks, the Earth's orientation and the sky, as the kernels take them."""
        first = self._satellites * STATE_SIZE
        return state[:first].reshape(-1, STATE_SIZE), state[first : first + 6], *self._sky.at(time_ns)

    def begin(self, table: Parameters, elements: Floats) -> None:
        """The orbits are known Earth-fixed, so an unknown pole tilts all celestial states together.

        What the whole fleet's accelerations may be off by is shared too, and is added here.
        """
        earth_fixed = np.array([orbit.trajectory(row, np.zeros(1))[0] for row in elements])
        celestial = frames.to_celestial(frames.view_at(self._sky, table.time_ns), earth_fixed)
        table.shift(
            slice(elements.size), np.hstack([celestial, np.tile(GALILEO, (len(elements), 1))]).ravel()
        )
        key = np.zeros(1, np.int64)
        for kind, walk in zip(_EOP, priors.UNTABLED_WALK**2 / kernels.DAY_S, strict=True):
            table.add(kind, key, (key - 1, key), 0.0, walk)
        sigmas = priors.UNTABLED_SIGMA
        if earth := self._header.earth:
            # If the filter has had to start again, the uploaded parameters may be what was wrong.
            sigmas = np.maximum(
                priors.table_sigma(earth, table.time_ns), sigmas * (table.time_ns > self._header.start_ns)
            )
        self._inflate_shared(table, sigmas, self._forces.fleet_sigma)

    def _inflate_shared(self, table: Parameters, sigmas: Floats, fleet_sigma: Floats) -> None:
        rotation, first = frames.view_at(self._sky, table.time_ns)[:9].reshape(3, 3), self._eop[0]
        roots = np.zeros((STATE_SIZE, len(table.state)))
        roots[np.arange(6), self._eop] = sigmas
        roots[EMPIRICAL:, :first] = np.tile(
            np.pad(np.diag(fleet_sigma), ((0, 0), (EMPIRICAL, 0))), self._satellites
        )
        for k, axis in enumerate(np.array([-rotation[1], -rotation[0], rotation[2]])):
            tilted = np.cross(axis, table.blocks()[:, :EMPIRICAL].reshape(-1, 2, 3)).reshape(-1, EMPIRICAL)
            roots[k, :first].reshape(-1, STATE_SIZE)[:, :EMPIRICAL] = tilted * sigmas[k] / LENGTH_M
        table.inflate_along(roots, np.eye(STATE_SIZE))

    def inflate_frame(self, table: Parameters) -> None:
        self._inflate_shared(table, priors.UNTABLED_SIGMA, np.zeros(len(GALILEO)))

    def before_first_ground(self, table: Parameters) -> None:
        """If the ground is there from the start to find the pole, a wrong upload need do no harm."""
        if self._header.earth and table.time_ns < self._header.start_ns + gst.HOUR:
            self._inflate_shared(table, priors.UNTABLED_SIGMA * [1, 1, 0, 0, 0, 0], np.zeros(len(GALILEO)))

    def roots(self, table: Parameters, position_m: float, velocity_m_s: float, forces: float) -> Floats:
        sigmas = np.concatenate([[position_m] * 3, [velocity_m_s] * 3, forces * self._forces.sigma])
        return np.tile(np.diag(sigmas), (self._satellites, 1, 1))

    def advance(self, table: Parameters, time_ns: int) -> None:
        step_s, hour = (time_ns - table.time_ns) / gst.SECOND, table.time_ns // gst.HOUR
        if not (self._header.earth and self.noise):
            return super().advance(table, time_ns)
        self.noise.learn(table.time_ns, table.blocks()[:, EMPIRICAL:])
        if hour not in self._eop_walks:
            self._eop_walks = {hour: priors.table_walk(self._header.earth, hour * gst.HOUR)}
        variances, memory_days = self._eop_walks[hour]
        table.models[self._eop, WALK] = variances / kernels.DAY_S
        super().advance(table, time_ns)
        return table.fade(self._eop[3:], math.exp(-step_s / (memory_days * kernels.DAY_S)))

    def move(self, state: Floats, time_ns: int, step_s: float) -> Transition:
        transition = self._transition
        step = kernels.short_step if step_s <= kernels.INTEGRATION_STEP_S else kernels.long_step
        step(*self._parts(state, time_ns), step_s, transition.dense)
        if (key := [step_s, self.noise.rate if self.noise else 0.0]) != self._noise_key:
            white = np.array([[step_s / 2, 1], [step_s / math.sqrt(12), 0]]) * kernels.WHITE_ACCELERATION
            transition.noise_roots[:, :EMPIRICAL, :EMPIRICAL] = np.kron(white, np.eye(3)) * math.sqrt(step_s)
            walks = self.noise.walks() if self.noise else self._forces.walk
            transition.noise_roots[:, EMPIRICAL:, EMPIRICAL:] = np.diag(walks) * math.sqrt(step_s)
            transition.shear_factors[:], self._noise_key[:] = step_s / kernels.DAY_S, key
        return transition

    def locate(self, state: Floats, time_ns: int) -> Floats:
        points = self._points.copy()
        kernels.locate_all(*self._parts(state, time_ns), points)
        return points

    def model(self, table: Parameters, epoch: Epoch, dt_s: Floats, rows: Rows) -> None:
        rows.reserve(3)
        links = dt_s, epoch.receiver, epoch.transmitter, self._light_time, self._points
        filled = rows.innovation, rows.partials, rows.tail_columns, rows.tail_partials
        states, orientation, sky, place_s = self._parts(table.state, epoch.time_ns)
        kernels.model_ranges(states, orientation, sky, place_s, *links, filled)

    def _span_s(self) -> float:
        return max(_LEAST_SPAN_S, float(self._header.settings.message_interval_s))

    def forecast(self, table: Parameters, last_ground_ns: int) -> Forecast:
        rows, ahead_s = axis_rows(self._satellites), float(self._header.settings.message_interval_s)
        parts, has_eop = self._parts(table.state, table.time_ns), bool(self._header.earth)
        kernels.fill_axis_partials(*parts, ahead_s, has_eop, rows.partials, rows.tail_partials)
        celestial = rows.part(slice(None)) if has_eop else None
        rows.tail_columns[:] = self._eop[:3]
        coming = np.tile(
            kernels.WHITE_ACCELERATION**2 * ahead_s**3 / 3 * np.array([1, 2]), (self._satellites, 1)
        )
        days_alone = (table.time_ns - max(last_ground_ns, self._header.start_ns)) / gst.DAY
        return Forecast(rows, coming, self._span_s(), celestial, priors.STEADY_TURN_M * days_alone * has_eop)

    def elements(self, state: Floats, time_ns: int) -> Elements:
        blocks, orientation, sky, place_s = self._parts(state, time_ns)
        return lambda satellites, dt_s: kernels.fit_prediction(
            blocks[satellites], orientation, sky, place_s, self._span_s(), float(dt_s)
        )
