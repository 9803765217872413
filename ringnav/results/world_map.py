"""What users get across the Earth, from a sample of the scored moments that does not grow with the run."""

from typing import NamedTuple

import numpy as np

from navcore.constants import Floats
from ringnav.scoring.figures import OrbitErrors
from ringnav.scoring.ground_users import Places, Sky, percentile_m
from ringnav.scoring.received_errors import STEP_NS

CELL_DEGREES = 10
LATITUDES_DEG = np.arange(-90, 90, CELL_DEGREES) + CELL_DEGREES / 2
LONGITUDES_DEG = np.arange(-180, 180, CELL_DEGREES) + CELL_DEGREES / 2
_MOST_MOMENTS = 300


class Maps(NamedTuple):
    """Arrays are (latitudes, longitudes), for a receiver at the centre of each cell."""

    fix_availability: Floats
    horizontal_95_m: Floats
    vertical_95_m: Floats
    moments: int


class WorldMap:
    def __init__(self, span_ns: int, interval_ns: int) -> None:
        self._stride, self._seen = span_ns // STEP_NS // _MOST_MOMENTS + 1, 0
        # With a common factor, the sample would meet messages at only some of their ages.
        while np.gcd(self._stride, max(interval_ns // STEP_NS, 1)) > 1:
            self._stride += 1
        self._errors_m: list[Floats] = []
        self._true_states: list[Floats] = []

    def add(self, scored: OrbitErrors) -> None:
        rows = np.flatnonzero(scored.sky.judged)
        sample = rows[-self._seen % self._stride :: self._stride]
        self._seen += len(rows)
        self._errors_m.append(scored.sky.errors_m[sample])
        self._true_states.append(scored.sky.true_states[sample])

    def maps(self) -> Maps | None:
        if not self._seen:
            return None
        sky = Sky(np.concatenate(self._errors_m), np.concatenate(self._true_states))
        latitudes, longitudes = np.meshgrid(
            np.radians(LATITUDES_DEG), np.radians(LONGITUDES_DEG), indexing="ij"
        )
        fixes = sky.fixes(Places.at(latitudes.ravel(), longitudes.ravel()))
        values = (
            fixes.available.mean(axis=0),
            percentile_m(fixes.horizontal_m),
            percentile_m(fixes.vertical_m),
        )
        shares, horizontal_m, vertical_m = (each.reshape(latitudes.shape) for each in values)
        return Maps(shares, horizontal_m, vertical_m, len(sky.errors_m))
