"""What calibrates the ranges for `batch`.

A window of two hours cannot tell a terminal's delay from an orbit, and sees each pair a few times only.
So a filter runs beside the fit, and takes from each range what it has learnt of the lasting biases.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from estimator.broadcast.outlook import Outlook
from estimator.filtering.calibration import Calibration
from estimator.methods.ekf import Ekf
from navcore.measurement.epoch import Epoch
from navcore.message.status import Event

_TOLD = ("bias-reset", "misfit")  # the fit reports wrong ranges and changed orbits itself


class Calibrator(Ekf):
    @property
    def stored(self) -> dict[str, str]:
        return {f"_calibrator.{name}": attribute for name, attribute in self._stored.items()}

    @property
    def _calibration(self) -> Calibration:
        return cast(Calibration, self._biases)

    def calibrated(self, epoch: Epoch) -> tuple[Epoch, list[Event]]:
        """The epoch without its lasting biases, each σ widened by how little is known of them."""
        self._events = []
        self._predict(epoch.time_ns)
        self.time_ns = epoch.time_ns
        if len(epoch):
            rows = self._linearise(epoch)
            # Taken before the update, so that no range is corrected by itself.
            lasting = rows.tail_columns, self.state, self.covariance.lower
            bias_m, sigma_m = self._calibration.lasting_m(epoch, *lasting)
            noise_m = np.hypot(self._calibration.noise_m(epoch), sigma_m)
            self._update(epoch, rows)
            epoch = replace(epoch, range_m=epoch.range_m - bias_m, sigma_m=noise_m)
        return epoch, self._told()

    def link_scatter_m(self) -> float:
        return self._biases.ground_sigma_m()

    def vouched(self, fitted: Outlook) -> tuple[Outlook, list[Event]]:
        """The calibration is no better than this filter's orbits, and the fit no better than that."""
        self._events = []
        own = self._outlook()
        doubts = [a or b for a, b in zip(own.doubts, fitted.doubts, strict=True)]
        return replace(fitted, sigma_m=np.maximum(fitted.sigma_m, own.sigma_m), doubts=doubts), self._told()

    def _told(self) -> list[Event]:
        return [event for event in self._events if event.kind in _TOLD]
