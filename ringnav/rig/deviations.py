"""How far a message is from another, or from the truth, every 30 s of its time on the air."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navcore.constants import EARTH_RADIUS_M, LIGHT_SPEED, Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.message.packing import is_orbit
from navcore.message.status import Status
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.tabulated import TabulatedOrbits
from navcore.wire import payloads
from navcore.wire.runlog import LogReader
from ringnav.rig.signals import USERS
from ringnav.scoring.received_errors import STEP_NS, Reference, antennas_of, sent_ns

NO_ORBIT_M = 1e9  # fails any tolerance; JSON has no infinity
SIGMAS = 5.0  # of our estimate, within which it cannot speak against a device
_ROUNDING_M = 0.05  # of our message's bits, which its σ leaves out


class Deviation(NamedTuple):
    """The first four have an entry for each moment, which is NaN where the reference says nothing."""

    radial_m: Floats
    horizontal_m: Floats
    clock_m: Floats
    limb_sine: Floats
    delays_m: Floats = np.zeros(len(USERS))  # what the group delays add to `clock_m`, for each of `USERS`

    def at(self, chosen: Flags) -> "Deviation":
        radial_m, horizontal_m, clock_m = (np.where(chosen, values, np.nan) for values in self[:3])
        return self._replace(radial_m=radial_m, horizontal_m=horizontal_m, clock_m=clock_m)

    @property
    def position_m(self) -> float:
        return _largest(np.hypot(self.radial_m, self.horizontal_m))

    @property
    def largest_clock_m(self) -> float:
        return _largest(np.abs(self.clock_m + self.delays_m[:, None]))

    @property
    def worst_clock_user(self) -> str:
        """Which of `USERS` meets `largest_clock_m`."""
        return USERS[np.abs(np.nan_to_num(self.clock_m) + self.delays_m[:, None]).max(axis=1).argmax()]

    @property
    def worst_user_m(self) -> float:
        """The range error straight below the satellite or at the Earth's limb, whichever is larger."""
        clock_m = np.nan_to_num(self.clock_m) + self.delays_m[:, None]
        slanted_m = np.abs(self.radial_m * np.sqrt(1 - self.limb_sine**2) - clock_m)
        return _largest(
            np.fmax(np.abs(self.radial_m - clock_m), slanted_m + self.horizontal_m * self.limb_sine)
        )

    def beyond(self, status: Status) -> "Deviation":
        """What is left of a deviation against our estimate when its uncertainty has been allowed for."""
        values_m = self.radial_m, self.horizontal_m, self.clock_m
        radial_m, horizontal_m, clock_m = (
            np.sign(value_m) * np.maximum(np.abs(value_m) - allowed_m, 0)
            for value_m, allowed_m in zip(values_m, allowance_m(status), strict=True)
        )
        return self._replace(radial_m=radial_m, horizontal_m=horizontal_m, clock_m=clock_m)


def allowance_m(status: Status) -> Floats:
    """Radial, horizontal and of the clock."""
    sigmas_m = [status.sigma_radial_m, status.sigma_horizontal_m, status.sigma_clock_m]
    return SIGMAS * np.array(sigmas_m, float) + _ROUNDING_M


def _largest(values: Floats) -> float:
    return float(np.minimum(np.fmax.reduce(values, axis=None), NO_ORBIT_M))


def moments(times_ns: Sequence[int] | int, interval_ns: int) -> Ints:
    return np.add.outer(np.array(times_ns, np.int64), np.arange(0, interval_ns + 1, STEP_NS))


def points_of(message: Ephemeris, interval_ns: int, from_ns: int | None = None) -> Floats:
    """For each moment from its transmission, or from `from_ns`, the position and c × the clock's reading."""
    times_ns = moments(from_ns or sent_ns(message), interval_ns)
    if not is_orbit(message.sqrt_a, message.e):
        return np.full((len(times_ns), 4), 2 * NO_ORBIT_M)
    return np.column_stack([message.position(times_ns), LIGHT_SPEED * message.clock(times_ns)])


def deviation(points: Floats, reference: Floats, clocks: bool) -> Deviation:
    apart_m, radius_m = points - reference, np.linalg.norm(reference[:, :3], axis=1)
    radial_m = np.einsum("ti,ti->t", apart_m[:, :3], reference[:, :3]) / radius_m
    horizontal_m = np.linalg.norm(np.cross(apart_m[:, :3], reference[:, :3]), axis=1) / radius_m
    clock_m = apart_m[:, 3] if clocks else np.full(len(points), np.nan)
    return Deviation(radial_m, horizontal_m, clock_m, np.minimum(EARTH_RADIUS_M / radius_m, 1))


def true_points(truth: TabulatedOrbits, header: RunHeader, satellite: str, times_ns: Ints) -> Floats:
    """`points_of` a perfect message, for each row of `moments`."""
    distinct_ns, places = np.unique(times_ns, return_inverse=True)
    points = Reference(truth, [satellite], distinct_ns, antennas_of(header)).points
    return points[places.ravel(), 0].reshape(*times_ns.shape, 4)


def time_offsets_m(log: Path, clocks: TabulatedClocks) -> dict[int, float]:
    """At each transmission, how far the clocks of our healthy messages are from GST together."""
    reader = LogReader(log)
    run, readings = reader.run(), defaultdict[str, dict[int, float]](dict)
    for _, body in reader.select(["ephemeris"]):
        ephemeris = payloads.read_ephemeris(body["ephemeris"])
        if ephemeris.healthy and ephemeris.satellite not in run.external:
            time_ns = sent_ns(ephemeris)
            readings[ephemeris.satellite][time_ns] = float(ephemeris.clock(time_ns, relativity=False))
    errors_s = defaultdict(list)
    for satellite, read_s in readings.items():
        true_s = clocks.at(satellite, np.array(list(read_s)))
        for time_ns, error_s in zip(read_s, np.array(list(read_s.values())) - true_s, strict=True):
            if np.isfinite(error_s):
                errors_s[time_ns].append(error_s)
    return {time_ns: LIGHT_SPEED * float(np.median(each)) for time_ns, each in errors_s.items()}
