"""What the tests of `rejections` and `scores` hand to the monitor."""

from dataclasses import dataclass

from estimator.integrity.hypotheses import Test

SUDDEN_S = 60.0  # within which a gross fault is taken to have grown
SETTLING_RANGES = 30  # that have to pass before an end that was blamed counts as sound
# In place of an end: the terminals of many satellites, many satellites at once, and several stations.
WHOLE_ALARMS = 3
TERMINALS, CONSTELLATION, GROUND = range(-WHOLE_ALARMS, 0)


@dataclass(frozen=True)
class Alarm:
    end: int  # or the number of ends, for the time tags
    size_m: float  # as the ranges see it
    tests: tuple[Test, ...] = tuple(Test)  # of the likeliest fault, and of those that cannot be told from it
    span_s: float = SUDDEN_S  # over which it has shown
    gross: bool = True
