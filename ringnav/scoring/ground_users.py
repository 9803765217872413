"""Receivers on the ground, whose only errors are those of the messages.

Each solves for its position and its clock by least squares, with equal weights, from every satellite that
has a usable message and stands above the mask. It has a fix if there are four, and their PDOP is low.
"""

import math
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from navcore.constants import EARTH_RADIUS_M, Flags, Floats
from ringnav.scoring.kernels import solve_fixes

USER_COUNT = 20
PERCENTILE = 95

# Errors from 1 µm to 1,000 km are counted in classes that are 2.3 % wide.
_LEAST_POWER, _DECADES, _CLASSES_A_DECADE = -6, 12, 100


class Places(NamedTuple):
    position_m: Floats  # Earth-fixed, (places, 3)
    axes: Floats  # for each place, the unit vectors towards the east, the north and the zenith

    @classmethod
    def at(cls, latitudes: Floats, longitudes: Floats, position_m: Floats | None = None) -> Self:
        """The angles are in radians. Without `position_m`, the Earth is a sphere."""
        east = np.stack([-np.sin(longitudes), np.cos(longitudes), np.zeros(len(longitudes))], axis=1)
        outwards = np.cos(latitudes) * np.cos(longitudes), np.cos(latitudes) * np.sin(longitudes)
        up = np.stack([*outwards, np.sin(latitudes)], axis=1)
        return cls(
            EARTH_RADIUS_M * up if position_m is None else position_m,
            np.stack([east, np.cross(up, east), up], 1),
        )


@cache
def spread_users() -> Places:
    """The users behind the headline figures. On a Fibonacci spiral, each stands for an equal area."""
    numbers = np.arange(USER_COUNT)
    return Places.at(np.arcsin((2 * numbers + 1) / USER_COUNT - 1), numbers * math.pi * (3 - math.sqrt(5)))


class Fixes(NamedTuple):
    """Arrays are (times, places)."""

    error_m: Floats  # the fix less the true position, with a last axis of east, north and up; or NaN
    pdop: Floats  # NaN with fewer than four satellites
    satellites: Floats  # how many are in use
    available: Flags

    @property
    def horizontal_m(self) -> Floats:
        return np.sqrt(self.error_m[..., 0] ** 2 + self.error_m[..., 1] ** 2)

    @property
    def vertical_m(self) -> Floats:
        return np.abs(self.error_m[..., 2])

    @property
    def squares_m2(self) -> Floats:
        """Of the error in three dimensions."""
        return np.einsum("tpi,tpi->tp", self.error_m, self.error_m)


class Sky:
    """The satellites as receivers have them at some times. No fix is computed until it is asked for."""

    def __init__(
        self, errors_m: Floats, true_states: Floats, whole: "tuple[Sky, slice] | None" = None
    ) -> None:
        """`errors_m` is (times, satellites, 4): message less truth, in Earth-fixed position and in clock."""
        self.errors_m, self.true_states, self._whole = errors_m, true_states, whole

    def __getitem__(self, rows: slice) -> "Sky":
        return Sky(self.errors_m[rows], self.true_states[rows], (self, rows))

    @property
    def judged(self) -> Flags:
        """The times at which there is a truth."""
        return np.asarray(np.isfinite(self.true_states[..., 0]).any(axis=1))

    def orbits_alone(self) -> "Sky":
        errors_m = self.errors_m.copy()
        errors_m[..., 3] = 0.0
        return Sky(errors_m, self.true_states)

    def fixes(self, places: Places) -> Fixes:
        """A satellite whose clock is not scored counts towards availability, but not towards the error."""
        solved = self._solve(places)
        error_m, usable = solved[..., :3].copy(), np.isfinite(self.errors_m[..., 0])
        if (unscored := (usable & np.isnan(self.errors_m[..., 3])).any(axis=1)).any():
            solved[unscored] = (
                Sky(self.errors_m[unscored], self.true_states[unscored]).orbits_alone()._solve(places)
            )
        return Fixes(error_m, solved[..., 3], solved[..., 4], np.isfinite(solved[..., 0]))

    def _solve(self, places: Places) -> Floats:
        return solve_fixes(
            np.ascontiguousarray(self.errors_m), np.ascontiguousarray(self.true_states), *places
        )

    @cached_property
    def of_users(self) -> Fixes:
        """Those of `spread_users`. They are computed once for all the parts of a span."""
        if self._whole is None:
            return self.fixes(spread_users())
        whole, rows = self._whole
        return Fixes._make(values[rows] for values in whole.of_users)

    @cached_property
    def position_m(self) -> Floats:
        """At each time, the RMS of the 3D error of the users who have a fix."""
        squares_m2 = self.of_users.squares_m2
        with np.errstate(invalid="ignore"):
            return np.sqrt(np.nansum(squares_m2, axis=1) / np.isfinite(squares_m2).sum(axis=1))

    @property
    def fix_share(self) -> Floats:
        """At each time, the share of the users who have a fix. NaN where there is no truth."""
        return np.where(self.judged, self.of_users.available.mean(axis=1), np.nan)


class Percentile:
    """The 95th percentile of any number of lengths, to about 1 %, in memory that does not grow."""

    def __init__(self) -> None:
        self._counts = np.zeros(0, np.int64)

    def add(self, values_m: Floats) -> None:
        powers = np.log10(
            np.clip(values_m[np.isfinite(values_m)], 10.0**_LEAST_POWER, 10.0 ** (_LEAST_POWER + _DECADES))
        )
        counts = np.bincount(
            ((powers - _LEAST_POWER) * _CLASSES_A_DECADE).astype(np.int64), minlength=len(self._counts)
        )
        counts[: len(self._counts)] += self._counts
        self._counts = counts

    @property
    def value_m(self) -> float | None:
        if not self._counts.any():
            return None
        up_to = np.cumsum(self._counts)
        rank = up_to[-1] * PERCENTILE / 100
        k = int(np.searchsorted(up_to, rank))
        return float(10 ** (_LEAST_POWER + (k + 1 - (up_to[k] - rank) / self._counts[k]) / _CLASSES_A_DECADE))


def percentile_m(values_m: Floats) -> Floats:
    """Of each column's known values, exactly. NaN for a column that has none."""
    counts, ordered = np.isfinite(values_m).sum(axis=0), np.sort(values_m, axis=0)
    ranks = np.maximum(-(-counts * PERCENTILE // 100) - 1, 0)
    return np.asarray(ordered[ranks, np.arange(values_m.shape[1])])
