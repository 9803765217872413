"""The clocks as parameters, in metres of range, and the time that they have in common.

A clock may be 2,000 km off, and with no ground the common time grows ever more uncertain. As variances beside
one of a millimetre, those would cost every digit. So a clock that is not known at all is set from the first
pair that shows it, and the variance that all clocks share is kept aside.
"""

import numpy as np

from estimator.filtering.parameters import RATE, WALK, Kind, Parameters
from estimator.filtering.stateful import Stateful
from estimator.models.clocks.dual_links import DIFFERENCE, HIGH_S, LOW_S, RECEIVER, TRANSMITTER
from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.measurement.header import RunHeader

PHASE, FREQUENCY = Kind("clock phase"), Kind("clock frequency")

WHITE_FREQUENCY = 6e-8  # m²/s: a maser, with an Allan deviation of 8e-13/√τ
# In m²/s³, times the square of a clock's noise: one that is poor over minutes is far poorer over days.
FREQUENCY_WALK = 5e-16
WIDE_M, WIDE_M_S = 100.0, 5.0  # beside a range's σ this is no knowledge at all, and yet no digit is lost
ANY_TIME_M = 1e7  # about what af0 can hold
UPLOAD_FREQUENCY_M_S = 3e-4

_UPLOAD_TIME_FACTOR = 10.0  # the upload's time may be this many times as far off as one of its clocks
_FIRST_NOISE, _NOISE_LIMITS = 3.0, (0.5, 3000.0)  # in masers


class TimeScale(Stateful):
    """The phases are the first columns of its table, and the frequencies follow."""

    def __init__(self, header: RunHeader, table: Parameters) -> None:
        self._count = count = len(header.initial)
        self.unknown = np.array([not upload.has_clock for upload in header.initial])
        times_ns = header.start_ns + np.arange(2) * gst.SECOND
        readings_m = LIGHT_SPEED * np.array([upload.clock(times_ns, False) for upload in header.initial])
        ages_s = np.array([header.start_ns - upload.toe_ns for upload in header.initial]) / gst.SECOND
        # An upload is made to hold for some hours about its toe.
        aged_m = UPLOAD_FREQUENCY_M_S / 10 * np.maximum(np.abs(ages_s) - 7200, 0)
        sigma_m, each = header.settings.initial_clock_sigma_m, np.arange(count)
        phases = table.add(
            PHASE, each, (each, each), np.where(self.unknown, WIDE_M, np.hypot(sigma_m, aged_m)) ** 2
        )
        rates = table.add(
            FREQUENCY, each, (each, each), np.where(self.unknown, WIDE_M_S, UPLOAD_FREQUENCY_M_S) ** 2
        )
        table.entries[phases, RATE] = rates
        table.shift(np.append(phases, rates), np.append(readings_m[:, 0], np.diff(readings_m)))
        self.common = np.diag([(_UPLOAD_TIME_FACTOR * sigma_m) ** 2, 0.0])  # of the time and its rate
        self.noise = np.full(count, _FIRST_NOISE)
        self.scale_noise(table, 1.0)

    def scale_noise(self, table: Parameters, factors: Floats | float) -> None:
        self.noise = np.clip(self.noise * factors, *_NOISE_LIMITS)
        table.models[: 2 * self._count, WALK] = np.append(
            self.noise * WHITE_FREQUENCY, self.noise**2 * FREQUENCY_WALK
        )

    def predict(self, table: Parameters, time_ns: int) -> None:
        if self.common.item(3):
            step = np.array([[1.0, (time_ns - table.time_ns) / gst.SECOND], [0.0, 1.0]])
            self.common = step @ self.common @ step.T
        is_new_hour = time_ns // gst.HOUR > table.time_ns // gst.HOUR
        table.predict(time_ns)
        if is_new_hour:
            self.set_common_aside(table)

    def _together(self, table: Parameters) -> Floats:
        """The two changes that no range between satellites can see: of the time and of its rate."""
        together = np.zeros((2, len(table.state)))
        together[0, : self._count] = together[1, self._count : 2 * self._count] = 1.0
        return together

    def set_common_aside(self, table: Parameters) -> None:
        """Brown's reduction (Greenhall, Metrologia 40, S335). It changes no estimate, now or later."""
        together, used = self._together(table), np.flatnonzero(table.lower.diagonal() > 0)
        seen = together[:, used]
        shared = 0.9 * np.linalg.inv(seen @ np.linalg.solve(table.rows_of(used)[:, used], seen.T))
        shared = (shared + shared.T) / 2
        if shared[0, 0] > 0 and np.linalg.det(shared) > 0:
            table.inflate_along(together, -shared)
            self.common += shared

    def inflate(self, table: Parameters, satellite: int, phase_m: float, frequency_m_s: float) -> None:
        if phase_m > WIDE_M:
            table.reset(np.array([satellite]), WIDE_M**2)
            self.unknown[satellite], phase_m = True, 0.0
        variances = np.array([phase_m, min(frequency_m_s, WIDE_M_S)]) ** 2
        table.inflate(np.array([satellite, self._count + satellite]), variances)

    def inflate_common(self, phase_m: float, frequency_m_s: float) -> None:
        self.common += np.diag([phase_m if phase_m < WIDE_M else ANY_TIME_M, frequency_m_s]) ** 2

    def has_unknowns(self) -> bool:
        return bool(self.common.item(0) or np.count_nonzero(self.unknown))

    def adopt(self, table: Parameters, tags: Ints, parts: Floats) -> None:
        """Set what is unknown from these pairs. If one is to the ground, take the common variance back."""
        count, unknown = self._count, self.unknown
        if not (
            tags.size
            and (np.count_nonzero(unknown) or (self.common[0, 0] and tags[TRANSMITTER].max() >= count))
        ):
            return
        pairs = list(enumerate(zip(*tags[RECEIVER : TRANSMITTER + 1].tolist(), strict=True)))

        def innovation_m(k: int, low: int, high: int) -> float:
            expected_m = table.state[low] + table.state[count + low] * parts[LOW_S, k]
            if high < count:
                expected_m -= table.state[high] + table.state[count + high] * parts[HIGH_S, k]
            return parts[DIFFERENCE, k] - expected_m

        def spread() -> None:
            while tied := [(k, a, b) for k, (a, b) in pairs if b < count and unknown[a] != unknown[b]]:
                k, low, high = tied[0]
                new, known, sign = (high, low, -1) if unknown[high] else (low, high, 1)
                table.shift(new, sign * innovation_m(k, low, high) - table.state[known])
                table.reset(np.array([new]), WIDE_M**2)
                table.add_copy(new, known)
                unknown[new] = False

        if unknown.all():
            unknown[pairs[0][1][0]], self.common[0, 0] = False, ANY_TIME_M**2
        spread()
        grounded = [(k, low, high) for k, (low, high) in pairs if high >= count]
        if self.common[0, 0] > WIDE_M**2 and (known := [pair for pair in grounded if not unknown[pair[1]]]):
            table.shift(slice(count), float(np.median([innovation_m(*pair) for pair in known])))
            self.common = np.diag([WIDE_M**2, self.common[1, 1]])
        if grounded and self.common[0, 0] <= WIDE_M**2:
            table.inflate_along(self._together(table), self.common)
            self.common[:] = 0.0
            for k, low, high in grounded:
                if unknown[low]:
                    table.shift(low, innovation_m(k, low, high))
                    unknown[low] = False
                    spread()
