"""A user's last predictions: the orbits and clocks on the air, and how far off those are."""

from collections.abc import Sequence

import numpy as np

from estimator.filtering.stateful import Stateful
from estimator.methods.custom.fitting import Fitted
from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.full_range import as_points, full_ranges, radio_terms_m
from navcore.measurement.header import RunHeader
from navcore.measurement.relativity import periodic_terms_m
from navcore.orbits import orbit


class Track(Stateful):
    """Clocks are in metres. A departure has x, y, z and the clock's reading."""

    def __init__(self, header: RunHeader) -> None:
        self._header, count = header, len(header.initial)
        self.toe_ns, self.departed_ns = np.zeros((2, count), np.int64)
        self.elements, self.clocks_m = np.zeros((count, orbit.SIZE)), np.zeros((count, 2))
        self.departure_m, self.departure_m_s = np.zeros((count, 4)), np.zeros((count, 4))
        for k in range(count):
            self.restart(k, header.start_ns, None)

    def uploaded(self, k: int, toe_ns: int) -> Floats:
        upload = self._header.initial[k]
        elements = orbit.to_elements(upload.parameters, upload.toe_ns)
        orbit.move_toe(elements, (toe_ns - upload.toe_ns) / gst.SECOND)
        return elements

    def restart(self, k: int, toe_ns: int, fitted: Fitted | None) -> None:
        """With nothing fitted, the satellite is where the upload puts it."""
        self.toe_ns[k] = self.departed_ns[k] = toe_ns
        self.departure_m[k] = self.departure_m_s[k] = 0.0
        if fitted:
            self.elements[k], self.clocks_m[k] = fitted.elements, (fitted.phase_m, fitted.frequency_m_s)
        else:
            upload, self.elements[k] = self._header.initial[k], self.uploaded(k, toe_ns)
            self.clocks_m[k] = LIGHT_SPEED * upload.clock(toe_ns, relativity=False), LIGHT_SPEED * upload.af1

    def depart(self, k: int, times_ns: Ints, position_m: Floats, reading_m: Floats | None) -> None:
        ends_ns = times_ns[[0, -1]]
        states, on_air_m = self._on_air(k, ends_ns)
        clock_m = np.zeros(2) if reading_m is None else reading_m[[0, -1]] - on_air_m
        first_m, last_m = np.column_stack([position_m[[0, -1]] - states[:, :3], clock_m])
        self.departed_ns[k], self.departure_m[k] = ends_ns[0], first_m
        self.departure_m_s[k] = (last_m - first_m) * gst.SECOND / (ends_ns[1] - ends_ns[0])

    def _on_air(self, k: int, times_ns: Ints) -> tuple[Floats, Floats]:
        """Earth-fixed positions and velocities, and the clock's whole reading."""
        dt_s = (times_ns - self.toe_ns[k]) / gst.SECOND
        states, (phase_m, frequency_m_s) = orbit.trajectory(self.elements[k], dt_s), self.clocks_m[k]
        return states, phase_m + frequency_m_s * dt_s + periodic_terms_m(states, np.zeros(len(dt_s)))

    def positions_m(self, time_ns: int) -> Floats:
        times_s = (time_ns - self.toe_ns[:, None]) / gst.SECOND
        return np.vstack(
            [orbit.trajectory(*each)[0, :3] for each in zip(self.elements, times_s, strict=True)]
        )

    def elements_at(self, satellites: Sequence[int], toe_ns: int) -> Floats:
        moved = self.elements[list(satellites)]
        for elements, k in zip(moved, satellites, strict=True):
            orbit.move_toe(elements, (toe_ns - int(self.toe_ns[k])) / gst.SECOND)
        return moved

    def clocks_at(self, time_ns: int) -> tuple[Floats, Floats]:
        """Phases and frequencies, without the periodic relativistic term."""
        phase_m, frequency_m_s = self.clocks_m.T
        return phase_m + frequency_m_s * (time_ns - self.toe_ns) / gst.SECOND, frequency_m_s

    def ranges_m(self, epoch: Epoch) -> Floats:
        """The epoch's ranges as the latest predictions have them."""
        header, count = self._header, len(self.elements)
        ends, times_ns = (
            np.column_stack([epoch.receiver, epoch.transmitter]).ravel(),
            epoch.received_ns.repeat(2),
        )
        states, (reading_m, rate_m_s) = np.zeros((len(ends), 6)), np.zeros((2, len(ends)))
        for k in np.unique(ends).tolist():
            rows = ends == k
            if k >= count:
                states[rows, :3] = header.stations[k - count].position_m
                continue
            since_s = (times_ns[rows, None] - self.departed_ns[k]) / gst.SECOND
            departure_m = self.departure_m[k] + since_s * self.departure_m_s[k]
            states[rows], reading_m[rows] = self._on_air(k, times_ns[rows])
            states[rows, :3] += departure_m[:, :3]
            reading_m[rows] += departure_m[:, 3]
            rate_m_s[rows] = self.clocks_m[k, 1]
        points = as_points(states).reshape(-1, 2, 6)
        ranges_m = np.add(*full_ranges(epoch, points, count, header.settings))
        ranges_m += radio_terms_m(epoch, points, count, header.settings)
        if header.settings.whole_messages:
            sent_m = reading_m[1::2] - rate_m_s[1::2] * ranges_m / LIGHT_SPEED
            ranges_m += (reading_m[::2] - sent_m) * (True if epoch.two_way is None else ~epoch.two_way)
        return np.asarray(ranges_m)
