"""What the report draws of a run's errors, pooled as they come."""

import math

import numpy as np

from navcore import gst
from navcore.constants import Floats
from ringnav.results.pooling import Bins, Pool, furthest
from ringnav.scoring.figures import OrbitErrors
from ringnav.scoring.received_errors import STEP_NS

AXES = ("radial", "along-track", "cross-track")
MOST_DOTS = 2000
_AGES = gst.DAY // STEP_NS


class ErrorCurves:
    def __init__(self, bins: Bins, satellites: int, messages: int) -> None:
        self.bins, self.over_time, self.by_age = bins, Pool(bins.count), new_age_pool()
        self.by_satellite = np.zeros((2, bins.count, satellites))
        """The squares of SiSRE_orb, and how many there are."""
        self.clock_peaks_m = np.full((bins.count, satellites), np.nan)
        """The clock error that is furthest from zero in each bin."""
        self._stride, self._seen = max(1, math.ceil(messages / MOST_DOTS)), 0
        self._sample, self._furthest = np.empty((2, 0, 4))

    def add(self, errors: OrbitErrors, scored: OrbitErrors) -> None:
        """`scored` is the part of `errors` that the headline figures cover."""
        places, pool = self.bins.index(errors.times_ns), self.over_time
        values_m = {"orbit": errors.sisre_orb_m, "sisa": errors.sisa_m, "worst user": errors.worst_user_m}
        values_m |= {name: errors.error_m[..., axis] for axis, name in enumerate(AXES)}
        if not np.isnan(errors.time_offset_m).all():
            values_m |= {"sisre": errors.whole_sisre_m, "clock": errors.clock_m}
            values_m |= {"time offset": errors.time_offset_m, "position": errors.position_m}
        for name, values in values_m.items():
            pool.add_squares(name, places, values)
        pool.add("fix", places, errors.sky.fix_share)
        pool.add_most("worst user", places, errors.worst_user_m)
        firsts, usable = np.flatnonzero(np.diff(places, prepend=-1)), errors.message >= 0
        for row, part in enumerate((np.where(usable, errors.sisre_orb_m**2, 0.0), usable.astype(float))):
            self.by_satellite[row, places[firsts]] += np.add.reduceat(part, firsts)
        both_m = np.stack([self.clock_peaks_m[places[firsts]], furthest(errors.clock_m, firsts)])
        self.clock_peaks_m[places[firsts]] = furthest(both_m, np.array([0]))[0]
        add_by_age(self.by_age, scored)
        self._add_dots(scored)

    def _add_dots(self, errors: OrbitErrors) -> None:
        dots: Floats = np.column_stack(errors.by_message)
        self._sample = np.concatenate([self._sample, dots[-self._seen % self._stride :: self._stride]])
        self._seen += len(dots)
        dots = np.concatenate([self._furthest, dots])
        self._furthest = dots[np.argsort(dots[:, 3] / dots[:, 2], kind="stable")[-MOST_DOTS // 10 :]]

    @property
    def dots(self) -> Floats:
        """Rows as in `MessageErrors`: an even sample, and the messages with the largest error over SISA."""
        return np.unique(np.concatenate([self._sample, self._furthest]), axis=0)


def new_age_pool() -> Pool:
    return Pool(_AGES)


def add_by_age(pool: Pool, errors: OrbitErrors) -> None:
    """The places are steps of 30 s since transmission."""
    usable = errors.message >= 0
    places = np.clip(np.round(errors.age_s[usable] * (gst.SECOND / STEP_NS)), 0, _AGES - 1).astype(np.int64)
    for axis, name in enumerate(AXES):
        pool.add_squares(name, places, errors.error_m[..., axis][usable])
