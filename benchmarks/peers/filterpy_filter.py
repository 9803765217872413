"""filterpy's ExtendedKalmanFilter under our `ekf`, with a clock on its own two calls alone."""

import time
from dataclasses import replace
from typing import Any

from filterpy.kalman import ExtendedKalmanFilter

from estimator.filtering.filterpy_reference import FilterpyAlgebra
from estimator.methods.selection import make_estimator
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader


class _TimedFilter(ExtendedKalmanFilter):
    spent_s = 0.0

    def predict(self, *arguments: Any) -> None:
        _TimedFilter.spent_s -= time.perf_counter()
        super().predict(*arguments)
        _TimedFilter.spent_s += time.perf_counter()

    def update(self, *arguments: Any, **options: Any) -> None:
        _TimedFilter.spent_s -= time.perf_counter()
        super().update(*arguments, **options)
        _TimedFilter.spent_s += time.perf_counter()


class FilterpyEkf:
    def __init__(self, header: RunHeader) -> None:
        FilterpyAlgebra.filter_class = _TimedFilter
        dense = replace(header, settings=replace(header.settings, backend="filterpy"))
        self.estimator = make_estimator(dense, speaks_for=[])

    def bare_step_s(self, epoch: Epoch) -> float:
        """The time in predict and update. Building F, Q and H, and the range model, are not counted."""
        _TimedFilter.spent_s = 0.0
        self.estimator.step(epoch)
        return _TimedFilter.spent_s
