"""The orbit error that a receiver has at each moment, and the figures that sum it up."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from navcore import gst
from navcore.constants import EARTH_RADIUS_M, EARTH_RATE, Flags, Floats, Ints
from navcore.message.ephemeris import Ephemeris
from navcore.message.scales import ORBIT_FIELDS
from navcore.orbits import orbit
from navcore.orbits.tabulated import TabulatedOrbits

STEP_NS = 30 * gst.SECOND
MAX_AGE_NS = 3 * gst.HOUR
"""How far from its toe a message is used. Galileo's own hold 10 cm for 3 h, and miss by metres at 4 h."""
_UNITS, _LOWEST, _HIGHEST = np.array([(f.unit, f.lowest, f.highest) for f in ORBIT_FIELDS.values()]).T
_IS_ANGLE = np.isin(list(ORBIT_FIELDS), ("i0", "omega0", "omega", "m0"))


@dataclass(frozen=True, slots=True)
class Figures:
    """RMS errors over every satellite and moment that has a usable message. None where there is none."""

    sisre_orb_m: float | None = None
    radial_m: float | None = None
    along_m: float | None = None
    cross_m: float | None = None
    availability: float | None = None  # the share of the moments with truth that have a usable message
    worst_user_m: float | None = None  # the range error of the worst-placed user on the Earth
    median_sisa_m: float | None = None
    within_3_sisa: float | None = None  # the share of messages whose worst user stays within 3 SISA


@dataclass(frozen=True, eq=False)
class OrbitErrors:
    """Message minus truth. Arrays are (times, satellites), and NaN where no message is usable."""

    satellites: tuple[str, ...]
    times_ns: Ints
    has_truth: Flags
    error_m: Floats  # with a last axis of radial, along-track and cross-track
    radius_m: Floats
    sisa_m: Floats
    age_s: Floats  # since transmission
    message: Ints  # a number for each message, or -1

    @property
    def sisre_m(self) -> Floats:
        return sisre(self.error_m**2)

    @property
    def worst_user_m(self) -> Floats:
        """The largest projection of the error on a line of sight that meets the Earth."""
        radial, horizontal = (
            np.abs(self.error_m[..., 0]),
            np.hypot(self.error_m[..., 1], self.error_m[..., 2]),
        )
        nadir = np.minimum(np.arctan2(horizontal, radial), np.arcsin(EARTH_RADIUS_M / self.radius_m))
        return radial * np.cos(nadir) + horizontal * np.sin(nadir)

    def between(self, first_ns: int, last_ns: int) -> Self:
        """The part from `first_ns` to `last_ns`, both included."""
        rows = slice(
            np.searchsorted(self.times_ns, first_ns), np.searchsorted(self.times_ns, last_ns, "right")
        )
        return self._part(rows, slice(None))

    def of(self, satellite: str) -> Self:
        column = self.satellites.index(satellite)
        return self._part(slice(None), slice(column, column + 1))

    def _part(self, rows: slice, columns: slice) -> Self:
        names = ("has_truth", "error_m", "radius_m", "sisa_m", "age_s", "message")
        arrays = {name: getattr(self, name)[rows, columns] for name in names}
        return replace(self, satellites=self.satellites[columns], times_ns=self.times_ns[rows], **arrays)

    def without_radial_offsets(self) -> Self:
        """Less each satellite's mean radial error, which for a real broadcast is its antenna's offset."""
        error_m = self.error_m.copy()
        error_m[..., 0] -= np.nansum(error_m[..., 0], axis=0) / np.maximum((self.message >= 0).sum(axis=0), 1)
        return replace(self, error_m=error_m)

    def figures(self) -> Figures:
        usable = self.message >= 0
        if not usable.any():
            return Figures(availability=0.0 if self.has_truth.any() else None)
        squares = np.mean(self.error_m[usable] ** 2, axis=0)
        worst_m, sisa_m = self.worst_user_m[usable], self.sisa_m[usable]
        figures = Figures(
            float(sisre(squares)),
            radial_m=math.sqrt(squares[0]),
            along_m=math.sqrt(squares[1]),
            cross_m=math.sqrt(squares[2]),
            availability=float(usable.sum() / self.has_truth.sum()),
            worst_user_m=math.sqrt(np.mean(worst_m**2)),
        )
        if not (promised := np.isfinite(sisa_m)).any():
            return figures
        messages, sisa_m = self.message[usable][promised], sisa_m[promised]
        first_moments = np.unique(messages, return_index=True)[1]
        broken = np.unique(messages[worst_m[promised] > 3 * sisa_m])
        return replace(
            figures,
            median_sisa_m=float(np.median(sisa_m[first_moments])),
            within_3_sisa=1 - len(broken) / len(first_moments),
        )


def sisre(squares: Floats) -> Floats:
    """SiSRE_orb from the squares of the radial, along-track and cross-track errors."""
    return np.sqrt(0.98**2 * squares[..., 0] + (squares[..., 1] + squares[..., 2]) / 61)


def time_grid(first_ns: int, last_ns: int, step_ns: int = STEP_NS) -> Ints:
    """The multiples of `step_ns` from `first_ns` to `last_ns`, both included."""
    return np.arange(-(-first_ns // step_ns), last_ns // step_ns + 1) * step_ns


def sent_ns(ephemeris: Ephemeris) -> int:
    """When a receiver has the message. Where a file does not say, that is taken to be its toe."""
    return ephemeris.toe_ns if ephemeris.transmit_ns is None else ephemeris.transmit_ns


def by_satellite(ephemerides: Iterable[Ephemeris]) -> dict[str, list[Ephemeris]]:
    """Each satellite's messages, in the order in which they were sent."""
    groups = defaultdict(list)
    for ephemeris in sorted(ephemerides, key=lambda e: (e.satellite, sent_ns(e), e.toe_ns)):
        groups[ephemeris.satellite].append(ephemeris)
    return dict(groups)


def received_positions(
    messages: Sequence[Ephemeris], times_ns: Ints, delay_ns: int = 0, max_age_ns: int = MAX_AGE_NS
) -> tuple[Floats, Ints]:
    """Where a receiver puts one satellite at increasing times, and by which of its `messages`.

    It takes the newest message that was sent at least `delay_ns` ago, on F/NAV's bits. If that one is
    unhealthy, too far from its toe or does not fit the bits, the position is NaN and the index is -1.
    """
    positions_m, used = np.full((len(times_ns), 3), np.nan), np.full(len(times_ns), -1)
    if not messages:
        return positions_m, used
    counts = np.round(np.array([message.parameters for message in messages]) / _UNITS)
    fits = (((counts >= _LOWEST) & (counts <= _HIGHEST)) | _IS_ANGLE).all(axis=1)
    toes_ns = np.array([message.toe_ns for message in messages])
    starts = np.searchsorted(times_ns, [sent_ns(message) + delay_ns for message in messages])
    ends = np.minimum(
        np.append(starts[1:], len(times_ns)), np.searchsorted(times_ns, toes_ns + max_age_ns, "right")
    )
    starts = np.maximum(starts, np.searchsorted(times_ns, toes_ns - max_age_ns))
    for k in np.flatnonzero(fits & (starts < ends)).tolist():
        if messages[k].healthy:
            life, toe_ns = slice(starts[k], ends[k]), messages[k].toe_ns
            elements = orbit.to_elements(counts[k] * _UNITS, toe_ns)
            positions_m[life] = orbit.trajectory(elements, (times_ns[life] - toe_ns) / gst.SECOND)[:, :3]
            used[life] = k
    return positions_m, used


def receiver_errors(
    ephemerides: Iterable[Ephemeris],
    truth: TabulatedOrbits,
    times_ns: Ints,
    satellites: Sequence[str] | None = None,
    delay_ns: int = 0,
    max_age_ns: int = MAX_AGE_NS,
) -> OrbitErrors:
    """The errors of `received_positions`, for `satellites` or else for all that have a message."""
    groups = by_satellite(ephemerides)
    errors = _blank(tuple(groups if satellites is None else satellites), times_ns)
    numbered = 0
    for column, satellite in enumerate(errors.satellites):
        messages = groups.get(satellite, [])
        positions_m, used = received_positions(messages, errors.times_ns, delay_ns, max_age_ns)
        rows = _compare(errors, column, positions_m, truth)
        errors.message[rows, column] = numbered + used[rows]
        errors.sisa_m[rows, column] = np.array([message.sisa_m for message in messages], float)[used[rows]]
        since_ns = np.array([sent_ns(message) for message in messages], np.int64)[used[rows]]
        errors.age_s[rows, column] = (errors.times_ns[rows] - since_ns) / gst.SECOND
        numbered += len(messages)
    return errors


def ageing_errors(upload: Sequence[Ephemeris], truth: TabulatedOrbits, times_ns: Ints) -> OrbitErrors:
    """The errors of one ephemeris for each satellite, used for ever."""
    errors = _blank(tuple(ephemeris.satellite for ephemeris in upload), times_ns)
    for column, ephemeris in enumerate(upload):
        rows = _compare(errors, column, ephemeris.position(errors.times_ns), truth)
        errors.message[rows, column] = column
        errors.age_s[rows, column] = (errors.times_ns[rows] - sent_ns(ephemeris)) / gst.SECOND
    return errors


def _blank(satellites: tuple[str, ...], times_ns: Ints) -> OrbitErrors:
    shape = (len(times_ns), len(satellites))
    return OrbitErrors(
        satellites,
        np.asarray(times_ns, np.int64),
        has_truth=np.zeros(shape, bool),
        error_m=np.full((*shape, 3), np.nan),
        radius_m=np.full(shape, np.nan),
        sisa_m=np.full(shape, np.nan),
        age_s=np.full(shape, np.nan),
        message=np.full(shape, -1),
    )


def _compare(errors: OrbitErrors, column: int, positions_m: Floats, truth: TabulatedOrbits) -> Flags:
    """Fill in one satellite's errors, and return the times that have one."""
    if errors.satellites[column] in truth.satellites:
        states = truth.states(errors.satellites[column], errors.times_ns)
        true_m = states[:, :3]
        radius_m = np.linalg.norm(true_m, axis=1)
        # The orbit's plane is that of the inertial velocity.
        normal = np.cross(true_m, states[:, 3:] + np.cross([0, 0, EARTH_RATE], true_m))
        radial, cross = true_m / radius_m[:, None], normal / np.linalg.norm(normal, axis=1)[:, None]
        axes = np.stack([radial, np.cross(cross, radial), cross], axis=1)
        errors.error_m[:, column] = np.einsum("tij,tj->ti", axes, positions_m - true_m)
        errors.radius_m[:, column], errors.has_truth[:, column] = radius_m, np.isfinite(radius_m)
    return np.isfinite(errors.error_m[:, column, 0])
