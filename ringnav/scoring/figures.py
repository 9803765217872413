"""The errors that a receiver has at each moment, and the figures that sum them up as they come."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from navcore.constants import EARTH_RADIUS_M, Flags, Floats, Ints
from ringnav.scoring.ground_users import Percentile, Sky

RADIAL_WEIGHT = 0.98
BOUND_SISAS = 4.17
"""A Gaussian passes this many σ with a probability of 3 × 10⁻⁵."""

CLOCK_FIGURES = ("sisre_m", "clock_m", "time_offset_m", "position_m", "horizontal_95_m", "vertical_95_m")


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
    sisre_m: float | None = None  # of orbit and clock, less the time offset
    clock_m: float | None = None  # about the mean of all satellites
    time_offset_m: float | None = (
        None  # what all satellites have in common, which a receiver's clock takes up
    )
    position_m: float | None = None  # in 3D, of users on the ground who have no other error
    horizontal_95_m: float | None = None  # the 95th percentile of those users' errors
    vertical_95_m: float | None = None
    fix_availability: float | None = None  # the share of those users and moments that have a fix

    def entries(self, clocks: bool) -> dict[str, float | None]:
        """For JSON, with or without the figures that need clocks."""
        return {name: value for name, value in asdict(self).items() if clocks or name not in CLOCK_FIGURES}


class MessageErrors(NamedTuple):
    """An entry for each message that promises an accuracy, satellite by satellite and in order of use."""

    column: Ints
    number: Ints
    sisa_m: Floats
    worst_m: Floats  # the worst user's largest error while it was in use


def sisre(squares: Floats) -> Floats:
    """SiSRE_orb from the squares of the radial, along-track and cross-track errors."""
    return np.sqrt(RADIAL_WEIGHT**2 * squares[..., 0] + (squares[..., 1] + squares[..., 2]) / 61)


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
    raw_clock_m: Floats  # T, the error of the clock's reading; NaN unless both sides have a clock
    clock_gap: Flags  # where a message with a clock is in use, and the truth's clocks have none
    # One for each time, from all the satellites that were scored together. NaN with fewer than two clocks.
    # One satellite's fault is not charged to the others: the means leave out any that is beyond its bound.
    time_offset_m: Floats  # the mean of 0.98 R − T
    median_offset_m: Floats  # its median, which the worst user's error is taken about
    mean_clock_m: Floats
    sky: Sky  # all those satellites, as users on the ground have them

    @property
    def position_m(self) -> Floats:
        return self.sky.position_m

    @cached_property
    def sisre_orb_m(self) -> Floats:
        return sisre(self.error_m**2)

    @cached_property
    def clock_m(self) -> Floats:
        """About the mean of all satellites."""
        return self.raw_clock_m - self.mean_clock_m[:, None]

    def _own_clock_m(self, offset_m: Floats) -> Floats:
        """What the clock takes from every range once `offset_m` is out, or 0 where it is not scored."""
        return np.where(np.isnan(self.clock_m), 0.0, self.raw_clock_m + offset_m[:, None])

    @cached_property
    def _horizontal_m2(self) -> Floats:
        return self.error_m[..., 1] ** 2 + self.error_m[..., 2] ** 2

    @cached_property
    def sisre_m(self) -> Floats:
        """Of orbit and clock where the clock is scored, and elsewhere of the orbit alone."""
        clock_m = self._own_clock_m(self.time_offset_m)
        return np.sqrt((RADIAL_WEIGHT * self.error_m[..., 0] - clock_m) ** 2 + self._horizontal_m2 / 61)

    @property
    def whole_sisre_m(self) -> Floats:
        """NaN where the clock is not scored."""
        return np.where(np.isnan(self.clock_m), np.nan, self.sisre_m)

    @cached_property
    def worst_user_m(self) -> Floats:
        """The largest range error on a line of sight that meets the Earth. It covers what `sisre_m` does."""
        radial, horizontal = self.error_m[..., 0], np.sqrt(self._horizontal_m2)
        whole, sine = np.sqrt(radial**2 + self._horizontal_m2), EARTH_RADIUS_M / self.radius_m
        # The projection is at its extremes on the Earth's limb, or where the error points at the Earth.
        middle, spread, aimed = radial * np.sqrt(1 - sine**2), horizontal * sine, horizontal <= whole * sine
        highest = np.where(aimed & (radial > 0), whole, middle + spread)
        lowest = np.where(aimed & (radial < 0), -whole, middle - spread)
        clock_m = self._own_clock_m(self.median_offset_m)
        return np.maximum(highest - clock_m, clock_m - lowest)

    @cached_property
    def by_message(self) -> MessageErrors:
        promised = (self.sisa_m > 0).T  # a SISA of zero promises nothing
        numbers = self.message.T[promised]
        firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
        worst_m = np.maximum.reduceat(self.worst_user_m.T[promised], firsts) if len(firsts) else np.empty(0)
        columns = np.searchsorted(np.cumsum(promised.sum(axis=1)), firsts, "right")
        return MessageErrors(columns, numbers[firsts], self.sisa_m.T[promised][firsts], worst_m)

    def between(self, first_ns: int, last_ns: int) -> Self:
        """The part from `first_ns` to `last_ns`, both included."""
        first, end = (
            np.searchsorted(self.times_ns, first_ns),
            np.searchsorted(self.times_ns, last_ns, "right"),
        )
        return self if end - first == len(self.times_ns) else self._part(slice(first, end), slice(None))

    def of(self, satellite: str) -> Self:
        """One satellite's part. The time offset and the users' positions stay those of all."""
        column = self.satellites.index(satellite)
        return self._part(slice(None), slice(column, column + 1))

    def _part(self, rows: slice, columns: slice) -> Self:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)[1:-1]}
        parts = {name: a[rows] if a.ndim == 1 else a[rows, columns] for name, a in arrays.items()}
        return replace(self, satellites=self.satellites[columns], sky=self.sky[rows], **parts)

    def figures(self) -> Figures:
        sums = Sums(self.satellites)
        sums.add(self)
        return sums.figures()


class Sums:
    """All that `Figures` need of a span, whose errors are added piece by piece in order of time."""

    def __init__(self, satellites: Sequence[str], users: bool = True) -> None:
        """Without `users`, the figures of users on the ground are left out, which saves time."""
        self.satellites, self._users = tuple(satellites), users
        count = len(satellites)
        self._moments = np.zeros((3, count), np.int64)  # with truth, with a message, with a clock
        self._squares = np.zeros((6, count))  # three axes, worst user, SiSRE, clock
        self._common = np.zeros((2, 2))  # the squares and the counts of the time offset and the position
        self._fixes = np.zeros(2)  # the sum of the shares of users with a fix, and the moments with truth
        self._horizontal, self._vertical = Percentile(), Percentile()
        self._radial_m = np.zeros(count)
        self._sisas: list[Counter[float]] = [Counter() for _ in satellites]
        self._broken = np.zeros(count, np.int64)
        # A message may stay in use from one piece to the next.
        self._last, self._last_broken = np.full(count, -1), np.zeros(count, bool)

    def add(self, errors: OrbitErrors) -> None:
        usable, clocked = errors.message >= 0, ~np.isnan(errors.clock_m)
        self._moments += [errors.has_truth.sum(axis=0), usable.sum(axis=0), clocked.sum(axis=0)]
        parts = [(errors.error_m[..., axis], usable) for axis in range(3)] + [(errors.worst_user_m, usable)]
        if clocked.any():
            parts += [(errors.sisre_m, clocked), (errors.clock_m, clocked)]
            self._common[:, 0] += _total(errors.time_offset_m**2)
        if self._users:
            self._fixes += _total(errors.sky.fix_share)
        if self._users and clocked.any():
            self._common[:, 1] += _total(errors.position_m**2)
            self._horizontal.add(errors.sky.of_users.horizontal_m)
            self._vertical.add(errors.sky.of_users.vertical_m)
        for row, (values_m, known) in enumerate(parts):
            values_m = np.where(known, values_m, 0.0)
            self._squares[row] += np.einsum("ts,ts->s", values_m, values_m)
            if row == 0:
                self._radial_m += values_m.sum(axis=0)
        self._add_messages(errors.by_message)

    def _add_messages(self, messages: MessageErrors) -> None:
        columns, new = messages.column, messages.number != self._last[messages.column]
        counted = ~new & self._last_broken[columns]
        broken = counted | (messages.worst_m > 3 * messages.sisa_m)
        self._broken += np.bincount(columns[broken & ~counted], minlength=len(self._broken))
        lasts = np.flatnonzero(np.diff(columns, append=-1))
        self._last[columns[lasts]], self._last_broken[columns[lasts]] = messages.number[lasts], broken[lasts]
        for first, last in zip([0, *(lasts + 1).tolist()], lasts.tolist(), strict=False):
            own = slice(first, last + 1)
            self._sisas[columns[last]].update(messages.sisa_m[own][new[own]].tolist())

    @property
    def mean_radial_m(self) -> Floats:
        """Of each satellite; 0 for one with no message."""
        return self._radial_m / np.maximum(self._moments[1], 1)

    def figures(self, satellite: str | None = None) -> Figures:
        """Of all satellites, or of one, which has no time offset or position of its own."""
        columns = range(len(self.satellites)) if satellite is None else [self.satellites.index(satellite)]
        with_truth, usable, clocked = self._moments[:, columns].sum(axis=1).tolist()
        fixes, moments = self._fixes.tolist()
        fix_availability = fixes / moments if moments and satellite is None else None
        if not usable:
            return Figures(availability=0.0 if with_truth else None, fix_availability=fix_availability)
        squares = self._squares[:, columns].sum(axis=1)
        radial_m, along_m, cross_m, worst_m = np.sqrt(squares[:4] / usable).tolist()
        sisas: Counter[float] = Counter()
        for column in columns:
            sisas.update(self._sisas[column])
        common = self._common if satellite is None else np.zeros((2, 2))
        return Figures(
            float(sisre(squares[:3] / usable)),
            radial_m,
            along_m,
            cross_m,
            availability=usable / with_truth,
            worst_user_m=worst_m,
            median_sisa_m=_median(sisas) if sisas else None,
            within_3_sisa=1 - int(self._broken[columns].sum()) / sisas.total() if sisas else None,
            sisre_m=_rms(squares[4], clocked),
            clock_m=_rms(squares[5], clocked),
            time_offset_m=_rms(*common[:, 0]),
            position_m=_rms(*common[:, 1]),
            horizontal_95_m=self._horizontal.value_m if satellite is None else None,
            vertical_95_m=self._vertical.value_m if satellite is None else None,
            fix_availability=fix_availability,
        )


def _total(values: Floats) -> tuple[float, int]:
    """The sum of the known values, and their number."""
    return float(np.nansum(values)), int(np.isfinite(values).sum())


def _rms(squares: float, count: float) -> float | None:
    return math.sqrt(squares / count) if count else None


def _median(counts: Counter[float]) -> float:
    values = sorted(counts)
    up_to, total = np.cumsum([counts[value] for value in values]), counts.total()
    low, high = np.searchsorted(up_to, [(total - 1) // 2, total // 2], "right").tolist()
    return (values[low] + values[high]) / 2
