"""The faults that the monitor allows for, and the budget from which all of its thresholds follow.

A fault is a hypothesis about named parameters of one owner. `rejections` and `scores` test whether one
has begun. A station's may pass into the constellation's frame unseen, so `mixture` also weighs those.
"""

import math
from dataclasses import dataclass
from enum import Enum

from scipy.special import chdtri

from estimator.filtering.parameters import Kind
from estimator.models import stations
from estimator.models.clocks.time_scale import PHASE
from estimator.models.delay_changes import DELAY_CHANGE
from estimator.models.links import LINK_BIAS
from estimator.models.time_tags import TIME_TAGS

BOUND = 4.17  # a healthy message's worst user's error stays within so many SISA
RISK = math.erfc(BOUND / math.sqrt(2))  # but for this probability, which is 3 × 10⁻⁵
FALSE_ALARMS = 1e-4  # an hour, from all tests of a sound constellation together
FAULT_RATE = 1e-4  # an hour, for each satellite and each station
WRONG_RANGES = 1e-4  # their share at the least. A larger one is learnt
EXPOSED = 0.75  # the share of its ranges that a harmful fault has rejected
SIZES_M = (0.1, 0.5, 3.0, 30.0, 150.0)  # the σ at which each fault of a station is weighed
# The prior of such a fault at each of those sizes. The first is of a step, and of a lasting fault while its
# station is on probation. The last is after an alarm, and makes even odds over all kinds and sizes.
UNCHECKED_PRIOR, CHECKED_PRIOR, DOUBTED_PRIOR = 4e-3, 1e-3, 0.06


class Owner(Enum):
    SATELLITE, STATION, LINK, ALL = range(4)


class Test(Enum):
    """What a fault looks like in the innovations. The value is the row of its statistic."""

    SHIFT, OFFSET = range(2)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    name: str  # as a finding gives it
    owner: Owner
    kinds: tuple[Kind, ...]  # of the parameters that it moves. None stand for a satellite's orbit
    test: Test
    of_clocks: bool = False  # seen by the clocks' filter, and not the orbits'


HYPOTHESES = (
    ORBIT := Hypothesis("orbit", Owner.SATELLITE, (), Test.SHIFT),
    TERMINAL := Hypothesis("terminal-delay", Owner.SATELLITE, (DELAY_CHANGE,), Test.OFFSET),
    CLOCK := Hypothesis("clock", Owner.SATELLITE, (PHASE,), Test.OFFSET, of_clocks=True),
    POSITION := Hypothesis("station-position", Owner.STATION, stations.COORDINATES, Test.SHIFT),
    STATION_DELAY := Hypothesis("station-delay", Owner.STATION, (stations.DELAY,), Test.OFFSET),
    STATION_DRIFT := Hypothesis(
        "station-delay", Owner.STATION, (stations.DELAY, stations.DRIFT), Test.OFFSET
    ),
    STATION_TAGS := Hypothesis("station-tags", Owner.STATION, (stations.TAGS,), Test.SHIFT),
    Hypothesis("station-clock", Owner.STATION, (stations.CLOCK,), Test.OFFSET, of_clocks=True),
    LINK := Hypothesis("link-bias", Owner.LINK, (LINK_BIAS,), Test.OFFSET),
    TAGS := Hypothesis("time-tags", Owner.ALL, (TIME_TAGS,), Test.OFFSET),
    TIME := Hypothesis("common-time", Owner.ALL, (PHASE,), Test.OFFSET, of_clocks=True),
)


def of(owner: Owner, of_clocks: bool) -> tuple[Hypothesis, ...]:
    return tuple(each for each in HYPOTHESES if (each.owner, each.of_clocks) == (owner, of_clocks))


def threshold(degrees: int, tests_an_hour: float) -> float:
    """The χ² that a sound filter passes no more often than the budget allows."""
    return float(chdtri(degrees, FALSE_ALARMS / tests_an_hour))
