"""What `dynamic` expects of the forces and of the Earth: how far each may be off, and its random walk.

The Earth's six states are what its orientation parameters (EOP) miss of the pole's x and y and of the
rotation angle, in metres at `orbit.LENGTH_M`, and their rates in metres a day.
"""

import math
from dataclasses import dataclass

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.earth.table import EarthTable
from navcore.orbits.forces import EMPIRICAL_SIGMA


@dataclass(frozen=True)
class Forces:
    """Of the nine empirical accelerations, in nm/s²."""

    sigma: Floats  # how far one satellite may be off Galileo's usual values
    fleet_sigma: Floats  # and all of them together
    walk: Floats  # in a √s


_FLEET_SIGMA = np.array([3, 0.08, 0.05, 0.5, 0.05, 0.7, 0.05, 0.2, 0.03])
FOR_DAYS = Forces(EMPIRICAL_SIGMA, _FLEET_SIGMA, np.full(9, 0.002))

# Ranges show how each orbit turns against the others, but not how all turn together. Only torques do that,
# and most come from Y₀, B₀ and the radial and along-track terms. On real satellites those hardly change,
# while the seasons move the rest. So a filter that is slow to change them holds the planes still.
FOR_MONTHS = Forces(
    sigma=np.append(EMPIRICAL_SIGMA[:-1], 0.1),
    fleet_sigma=np.array([3, 0.08, 0.2, 0.5, 0.05, 0.7, 0.05, 0.5, 0.03]),
    walk=1e-3 * np.array([1.0, 0.15, 0.3, 0.5, 0.3, 0.7, 0.3, 0.3, 0.05]),
)

# With no table. The rotation angle starts known: an error in it only turns the celestial frame. Its rate's σ
# is 0.75 ms in the length of the day.
UNTABLED_SIGMA = np.array([50.0, 50.0, 0.01, 0.25, 0.25, 1.6])
UNTABLED_WALK = np.array([0.01, 0.01, 0.01, 0.05, 0.05, 0.1])  # in a √day

# Where a table was measured. It lacks what happens within a day, and the force model lacks the small torques
# that turn all orbits alike, which no range between satellites can tell from a turn of the Earth.
_MEASURED_SIGMA = np.array([0.1, 0.1, 0.01, 0.02, 0.02, 0.03])
_MEASURED_WALK = np.array([0.01, 0.01, 0.01, 0.004, 0.004, 0.006])

# A torque that the force model lacks for good turns the orbits steadily, which random walks do not
# cover. So SISA allows for this much more, for each day since the last ground range. BDS-3's real orbits
# turned by about 0.023 m a day over half a year (doi:10.1007/s00190-024-01857-y).
STEADY_TURN_M = 0.03

# Where it was predicted, the rates are Gauss-Markov. That gives UT1 0.9 ms after 10 days, 3.5 ms after 30 and
# 33 ms after 180, and the pole a fifth as much, about as predictions have missed since 2005.
_PREDICTED_WALK = np.array([0.0, 0.0, 0.0, 0.032, 0.032, 0.162])
# A miss in the first days is mostly that of the last measurements. It says little of the weeks to come.
_FIRST_WALK, _FIRST_DAYS = np.array([0.05, 0.05, 0.17, 0.0, 0.0, 0.0]), 3.0
_SHORTEST_MEMORY_DAYS, _LONGEST_MEMORY_DAYS = 15.0, 250.0


def _days_ahead(earth: EarthTable, time_ns: int) -> float:
    return max(time_ns - earth.measured_until_ns, 0) / gst.DAY


def _memory_days(days_ahead: float) -> float:
    """The weather's share of a miss passes in weeks. Further ahead, the swings of years take over."""
    return min(max(days_ahead / 2, _SHORTEST_MEMORY_DAYS), _LONGEST_MEMORY_DAYS)


def table_sigma(earth: EarthTable, time_ns: int) -> Floats:
    days = _days_ahead(earth, time_ns)
    memory = _memory_days(days)
    rates = _PREDICTED_WALK[3:] * math.sqrt(-memory / 2 * math.expm1(-2 * days / memory))
    pole = np.minimum(rates[:2] * days / math.sqrt(3), UNTABLED_SIGMA[:2])
    return np.hypot(_MEASURED_SIGMA, [*pole, 0.0, *(rates * min(days / _FIRST_DAYS, 1.0))])


def table_walk(earth: EarthTable, time_ns: int) -> tuple[Floats, float]:
    """The variance that each state gains in a day, and the days in which the rates fade."""
    days = _days_ahead(earth, time_ns)
    lasting = min(days / _FIRST_DAYS, 1.0) ** 2
    predicted = lasting * _PREDICTED_WALK**2 + (1 - lasting) * _FIRST_WALK**2
    variances = _MEASURED_WALK**2 + predicted * (days > 0) + UNTABLED_WALK**2 * (time_ns > earth.last_ns)
    return variances, _memory_days(days)
