"""A user's class as one of our methods: it is asked for predictions, and we make the messages of them."""

from copy import deepcopy
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np

from estimator.integrity.findings import Log
from estimator.integrity.solution import LIMB_SINE, ClockSolution, Solution
from estimator.methods.custom.failures import blaming
from estimator.methods.custom.fitting import FAULTS, SAMPLES, checked_arrays, fault_of, fit_prediction
from estimator.methods.custom.interface import MethodClass, Prediction
from estimator.methods.custom.track import Track
from estimator.methods.method import Innovations, Method
from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader

_UNKNOWN_M = 1e6  # stands for an infinite σ


class Uploaded:
    """The least that a method can be. It stands in for a user's while our kernels are loaded."""

    def __init__(self, header: RunHeader) -> None:
        self._uploads = dict(zip(header.satellites, header.initial, strict=True))

    def update(self, epoch: Epoch) -> None:
        pass

    def predict(self, satellite: str, times_ns: Ints) -> Prediction:
        return Prediction(
            self._uploads[satellite].position(times_ns), 1.0, self._uploads[satellite].clock(times_ns)
        )


class Custom(Method):
    """Every satellite is predicted at every epoch, so that a message which has gone wrong gets its alert.

    All ranges count as accepted: which of them to trust is for the user's class to judge.
    """

    def __init__(self, header: RunHeader, maker: MethodClass) -> None:
        super().__init__(header)
        self._maker, self._name, self._clocks = maker, header.settings.method, header.settings.whole_messages
        self._interval_ns = header.settings.message_interval_s * gst.SECOND
        self._own: Any = self.new_instance()
        self.track, self.time_ns = Track(header), header.start_ns
        self.sigma_m = np.full(self._satellites, header.settings.initial_sigma_m)
        self.faults = np.zeros(self._satellites, np.int64)  # places in `FAULTS`
        self.disturbed, self.on_air_sigma_m = False, self.sigma_m.copy()
        self.displaced_m = np.zeros(self._satellites)

    def new_instance(self) -> Any:
        with blaming(f"{self._name} failed as it was made"):
            return self._maker(self._header)

    def swap_instance(self, instance: Any) -> Any:
        """Returns the one that was held."""
        self._own, held = instance, self._own
        return held

    @property
    def instance(self) -> Any:
        return self._own

    def copy(self) -> Self:
        twin, shared = super().copy(), (self._header, self._header.initial, *self._header.initial)
        with blaming(f"{self._name} cannot be copied, as --contacts needs"):
            twin._own = deepcopy(self._own, {id(each): each for each in shared})
        return twin

    def update(self, epoch: Epoch, log: Log) -> Innovations | None:
        innovations = self._innovations(epoch) if len(epoch) else None
        # The log and other estimators have the same arrays, and a user may well correct ranges in place.
        arrays: dict[str, Any] = {
            f.name: value.copy()
            for f in fields(epoch)
            if isinstance(value := getattr(epoch, f.name), np.ndarray)
        }
        self.time_ns, when = epoch.time_ns, gst.isoformat(epoch.time_ns)
        with blaming(f"{self._name}.update failed at {when}"):
            self._own.update(replace(epoch, **arrays))

        left_ns = self._interval_ns - epoch.time_ns % self._interval_ns
        times_ns = epoch.time_ns + left_ns * np.arange(SAMPLES) // (SAMPLES - 1)
        faults = self.faults.copy()
        for k, satellite in enumerate(self._header.satellites):
            doing = f"{self._name}.predict failed for {satellite} at {when}"
            with blaming(doing):
                prediction = self._own.predict(satellite, times_ns.copy())
            position_m, sigma_m, clock_s = checked_arrays(prediction, SAMPLES, doing)
            position_m[:, 0] += self.displaced_m[k]
            self._take(k, times_ns, position_m, sigma_m, clock_s if self._clocks else None)
        self.disturbed = bool(((self.faults != faults) | (self.sigma_m > self.on_air_sigma_m)).any())
        return innovations

    def _take(
        self, k: int, times_ns: Ints, position_m: Floats, sigma_m: Floats, clock_s: Floats | None
    ) -> None:
        """A prediction at a regular message becomes the track. One in between says how far that is off."""
        fault, missed_m = fault_of(position_m, sigma_m, clock_s, self._clocks), 0.0
        if self.time_ns % self._interval_ns == 0:
            fitted = None
            if not fault:
                dt_s = (times_ns - self.time_ns) / gst.SECOND
                fitted = fit_prediction(self.track.uploaded(k, self.time_ns), dt_s, position_m, clock_s)
                fault, missed_m = ("", fitted.missed_m) if fitted else (FAULTS[-1], 0.0)
            self.track.restart(k, self.time_ns, fitted)
        elif not fault:
            reading_m = None if clock_s is None else LIGHT_SPEED * np.clip(clock_s, -1, 1)
            self.track.depart(k, times_ns, position_m, reading_m)
        self.faults[k] = FAULTS.index(fault)
        self.sigma_m[k] = _UNKNOWN_M if fault else min(np.hypot(sigma_m.max(), missed_m), _UNKNOWN_M)

    def _innovations(self, epoch: Epoch) -> Innovations:
        """Against the last epoch's predictions. The σ is rough, as it takes the ends as independent."""
        innovation_m = epoch.range_m - self.track.ranges_m(epoch)
        ends_m = np.append(self.sigma_m, np.zeros(len(self._header.stations)))
        sigma_m = np.sqrt(epoch.sigma_m**2 + ends_m[epoch.receiver] ** 2 + ends_m[epoch.transmitter] ** 2)
        return Innovations(
            epoch, innovation_m, sigma_m, innovation_m / sigma_m, np.zeros(len(epoch), dtype=bool)
        )

    def solution(self) -> Solution:
        track, sigma_m, time_ns = self.track.copy(), self.sigma_m.copy(), self.time_ns
        return Solution(
            positions_m=track.positions_m(time_ns),
            sigma_m=np.column_stack([sigma_m, sigma_m]),
            sisa_m=sigma_m,
            doubts=[
                f"{self._name}.predict: {FAULTS[fault]}" if fault else "" for fault in self.faults.tolist()
            ],
            span_s=self._interval_ns / gst.SECOND,
            elements=lambda satellites, toe_s: track.elements_at(
                satellites, time_ns + round(toe_s * gst.SECOND)
            ),
            clocks=ClockSolution(*track.clocks_at(time_ns), sigma_m, None) if self._clocks else None,
        )

    def go_on_air(self, log: Log) -> Solution:
        self.on_air_sigma_m = self.sigma_m.copy()
        return self.solution()

    def departures_m(self) -> Floats:
        apart_m, up = self.track.departure_m, self.track.positions_m(self.time_ns)
        radial_m = (apart_m[:, :3] * up).sum(axis=1) / np.linalg.norm(up, axis=1)
        level_m = np.sqrt(np.maximum((apart_m[:, :3] ** 2).sum(axis=1) - radial_m**2, 0.0))
        clock_m = apart_m[:, 3] - np.median(apart_m[:, 3])
        return np.asarray(np.abs(radial_m - clock_m) + LIMB_SINE * level_m)

    def is_disturbed(self) -> bool:
        return self.disturbed

    def perturb(self, satellite: int, metres: float) -> None:
        self.displaced_m[satellite] += metres
