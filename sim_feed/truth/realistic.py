"""A truth for long runs: the Earth turns as measured, and the satellites feel what no estimator models.

Sunlight pushes on a box with two wings, which the estimators' few harmonics only come near, and differently
in each season. The Earth's light pushes too. Each satellite has a build of its own, and on top of that its
accelerations wander, alone and with the fleet's.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from navcore import gst, progress
from navcore.constants import Floats
from navcore.earth.frames import SUN, VIEW_SIZE, Sky, look, to_celestial, view_at
from navcore.earth.table import EarthTable
from navcore.numerics.jit import kernel
from navcore.numerics.vector import dot, plus, put, rotate, take, unit
from navcore.orbits.forces import EMPIRICAL, STATE_SIZE, advance
from sim_feed.draws import Draws, to_normal

_STEP_S = 60.0
_STRETCH_S = 1800.0  # the wander is drawn this often, and is linear in between
_DRAWN_AT_ONCE = 48
_TERMS = STATE_SIZE - EMPIRICAL
_D, _Y, _B, _RADIAL = (EMPIRICAL + term for term in (0, 1, 2, 7))

# A satellite's build, in nm/s² at 1 AU, near a Galileo FOC's. The faces that see the Sun are +x,
# +z (to the Earth) and −z. Each has the push of the light that it absorbs or scatters, and that it mirrors.
_BUILD = np.array([8.5, 0.0, 16.6, 2.8, 15.0, 4.5, 87.5, 0.6, 1.3, 0.45, 1.3])
_WINGS, _Y_BIAS, _ANTENNA, _HEAT, _ALBEDO = range(6, 11)  # the last two are the Earth's light
_BUILD_SIGMA = np.array([0.3, 0.1, 0.5, 0.2, 0.5, 0.2, 2.0, 0.15, 0.2, 0.05, 0.1])

# Gauss-Markov wander of the nine empirical terms: σ in nm/s², time in days, and whether all share it.
_WANDERS = (
    (np.array([0.5, 0.1, 0.2, 0.3, 0.15, 0.3, 0.2, 0.15, 0.02]), 20.0, False),
    (np.array([1.2, 0.4, 1.0, 1.0, 1.0, 1.0, 1.0, 0.8, 0.3]), 0.0625, False),
    (np.array([0.1, 0.02, 0.05, 0.05, 0.03, 0.05, 0.03, 0.05, 0.005]), 10.0, True),
)


@dataclass(frozen=True)
class Realistic:
    earth: EarthTable
    seed: int

    def propagate(self, start_ns: int, states: Floats, step_s: float, count: int) -> Floats:
        """As `forces.propagate`. `step_s` is in whole minutes, and divides half an hour."""
        sky, satellites = Sky(start_ns, self.earth), len(states)
        flying = np.zeros((satellites, STATE_SIZE))
        flying[:, :EMPIRICAL] = to_celestial(view_at(sky, start_ns), states)
        scatter = to_normal(Draws(self.seed, "builds", (satellites, len(_BUILD), 2)).first_row())
        builds, rows = np.abs(_BUILD + _BUILD_SIGMA * scatter), round(_STRETCH_S / step_s)
        stretches = math.ceil(count / rows)
        positions_m, wanders = np.empty((stretches, rows, satellites, 3)), self._wanders(satellites)
        before = next(wanders)
        steps = progress.counted("Making the truth", stretches, round(_STRETCH_S) * gst.SECOND)
        for k, after in zip(steps, wanders, strict=False):
            table, place_s = sky.at(start_ns + round(k * _STRETCH_S) * gst.SECOND)
            _fly(flying, builds, before, after, table, place_s, positions_m[k])
            before = after
        return positions_m.reshape(-1, satellites, 3)[:count]

    def _wanders(self, satellites: int) -> Iterator[Floats]:
        """What is added to each satellite's empirical terms, at the start of one stretch after another."""
        sigmas = np.array([sigma for sigma, _, _ in _WANDERS])[:, None]
        kept = np.exp([-_STRETCH_S / (86_400 * days) for _, days, _ in _WANDERS])[:, None, None]
        shared = np.array([by_all for _, _, by_all in _WANDERS])
        draws, parts = Draws(self.seed, "wander", (len(_WANDERS), satellites, _TERMS, 2)), None
        for first in itertools.count(0, _DRAWN_AT_ONCE):
            for kicks in sigmas * to_normal(draws.uniform(first + np.arange(_DRAWN_AT_ONCE))):
                kicks[shared] = kicks[shared, :1]
                parts = kicks if parts is None else kept * parts + np.sqrt(1 - kept**2) * kicks
                yield parts.sum(axis=0)


@kernel
def push(build: Floats, cosine: float) -> tuple[float, float, float]:
    """The acceleration along D and B in sunlight, and the radial one that stays in the shadow, in nm/s².

    `cosine` is that of the angle at the satellite between the Sun and the Earth.
    """
    sine = math.sqrt(max(1 - cosine * cosine, 0.0))
    z_face = 2 if cosine > 0 else 4
    along_d, along_b = -build[_WINGS], 0.0
    # A face's normal has a part along D, which is the cosine of the light's incidence, and one along B.
    for face, lit, aside in ((0, sine, -cosine), (z_face, abs(cosine), sine if cosine > 0 else -sine)):
        normal = lit * (2 / 3 * build[face] + 2 * lit * build[face + 1])  # absorbed heat leaves at once
        along_d -= lit * (build[face] + normal)
        along_b -= aside * normal
    # The Earth is a matt ball, full when the Sun is behind the satellite. The wings turn with the Sun.
    phase = math.acos(min(max(-cosine, -1.0), 1.0))
    shine = (sine + (math.pi - phase) * -cosine) / math.pi
    facing = 0.3 + 0.7 * abs(cosine)
    return along_d, along_b, build[_ANTENNA] + facing * (build[_HEAT] + build[_ALBEDO] * shine)


@kernel
def _fly(
    states: Floats,
    builds: Floats,
    before: Floats,
    after: Floats,
    table: Floats,
    place_s: float,
    positions_m: Floats,
) -> None:
    """Advance `states` by one stretch, and fill in Earth-fixed positions at even times from its start."""
    steps = round(_STRETCH_S / _STEP_S)
    views, between = np.empty((2 * steps + 1, VIEW_SIZE)), steps // len(positions_m)
    for k in range(len(views)):
        look(table, place_s + k * _STEP_S / 2, (0.0, 0.0, 0.0), views[k])
    for satellite in range(len(states)):
        state, build = states[satellite], builds[satellite]
        for k in range(steps):
            if k % between == 0:
                put(positions_m[k // between, satellite], 0, rotate(views[2 * k], take(state, 0)))
            for j in range(_TERMS):
                early, late = before[satellite, j], after[satellite, j]
                state[EMPIRICAL + j] = early + (late - early) * (k + 0.5) / steps
            middle = plus(take(state, 0), _STEP_S / 2, take(state, 3))
            to_sun = plus(take(views[2 * k + 1], SUN), -1.0, middle)
            along_d, along_b, radial = push(build, -dot(unit(to_sun), unit(middle)))
            state[_D] += along_d
            state[_Y] += build[_Y_BIAS]
            state[_B] += along_b
            state[_RADIAL] += radial
            advance(state, _STEP_S, views[2 * k], views[2 * k + 1], views[2 * k + 2])
