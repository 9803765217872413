"""What the estimators said of their own messages, pooled for the report."""

from collections.abc import Sequence

import numpy as np

from ringnav.results.pooling import Bins, Pool
from ringnav.results.tally import Tally

NORMALISED_STEP, MOST_NORMALISED = 0.02, 5
_SIGMAS = ("sigma_radial_m", "sigma_horizontal_m", "sigma_clock_m", "sigma_time_m")


class Stated:
    """The pools have the names of a status's fields, and "sisa" and "healthy"."""

    def __init__(self, tally: Tally, bins: Bins, satellites: Sequence[str]) -> None:
        self.over_time, self.by_satellite = Pool(bins.count), Pool(len(satellites) + 1)
        self.normalised = np.zeros(round(MOST_NORMALISED / NORMALISED_STEP), np.int64)
        """How many messages have each normalised RMS. The last place takes all that are larger."""
        for rows in tally.messages:
            places, healthy = bins.index(rows["sent_ns"]), (rows["health"] == 0).astype(float)
            self.over_time.add_squares("sisa", places, rows["sisa_m"], healthy)
            self.over_time.add("healthy", places, healthy)
        columns = {name.encode(): k for k, name in enumerate(satellites)}
        for rows in tally.readings():
            names, which = np.unique(rows["satellite"], return_inverse=True)
            own = np.array([columns.get(name, len(satellites)) for name in names.tolist()])[which]
            places = bins.index(rows["sent_ns"])
            for name in _SIGMAS:
                self.over_time.add_squares(name, places, rows[name])
            for pool, index in ((self.over_time, places), (self.by_satellite, own)):
                for name in ("used", "rejected"):
                    pool.add(name, index, rows[name])
                for name in ("residual_rms_m", "normalised_rms"):
                    pool.add_squares(name, index, rows[name], rows["weight"])
            steps = np.clip(
                rows["normalised_rms"][rows["weight"] > 0] / NORMALISED_STEP, 0, len(self.normalised) - 1
            )
            self.normalised += np.bincount(steps.astype(int), minlength=len(self.normalised))
