"""Adaptive process noise: how fast the accelerations change, from how the estimates of one of them move.

If a filter's random walk is right, its estimates walk at that same rate. A livelier truth moves them more.
Y₀ tells best, as it changes an orbit's period. What it shows beyond its own walk is added to every term's.
"""

import numpy as np

from estimator.filtering.stateful import Stateful
from navcore import gst
from navcore.constants import Floats

_Y0 = 1
_PERIOD_NS = 14 * gst.HOUR  # about a revolution
_SETTLING_PERIODS = 2
_RISE, _FALL = 0.5, 0.15  # the weight of the latest period
_FASTEST = 0.004  # nm/s²/√s
_MEDIAN_SQUARE = 0.455  # of a normal variable. The median is deaf to the odd satellite that was inflated


class AdaptiveNoise(Stateful):
    def __init__(self, least: Floats, satellites: int, start_ns: int) -> None:
        """`least` is each term's walk in nm/s²/√s where nothing more is seen."""
        self._least = least
        self.period = start_ns // _PERIOD_NS + _SETTLING_PERIODS
        self.before = np.full(satellites, np.nan)
        self.rate = 0.0  # the variance that Y₀ gains in a second

    def learn(self, time_ns: int, estimates: Floats) -> None:
        if (period := time_ns // _PERIOD_NS) > self.period:
            if not np.isnan(self.before).any():
                square = float(np.median((estimates[:, _Y0] - self.before) ** 2)) / _MEDIAN_SQUARE
                change = min(square / (_PERIOD_NS / gst.SECOND), _FASTEST**2) - self.rate
                self.rate += change * (_RISE if change > 0 else _FALL)
            self.period, self.before = period, estimates[:, _Y0].copy()

    def walks(self) -> Floats:
        return np.sqrt(self._least**2 + max(self.rate - self._least[_Y0] ** 2, 0.0))
