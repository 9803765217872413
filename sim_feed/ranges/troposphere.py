"""The true delay of the neutral atmosphere in a radio ground range.

The hydrostatic zenith delay is the standard one. Each station has a wet one of its own, which makes a
random walk. Both are mapped by Niell's functions (1996, doi:10.1029/95JB03048), which no estimator uses.
"""

import erfa
import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from navcore.measurement.troposphere import standard_zenith_delays_m
from sim_feed.draws import Draws, to_normal
from sim_feed.plan.errors import Errors
from sim_feed.ranges.chunk import Chunk

_STEP_NS = 5 * gst.MINUTE
_WETTEST_M = 0.45  # the walk is reflected here and at zero, unless the scenario starts it higher
_MIDWINTER_NS = gst.from_calendar(2000, 1, 28)
_YEAR_NS = 365.25 * gst.DAY

# Niell's tables 3 and 4: a, b and c in thousandths, at each of these latitudes.
_LATITUDES_DEG = (15, 30, 45, 60, 75)
_HYDROSTATIC_MEAN = (
    (1.2769934, 1.2683230, 1.2465397, 1.2196049, 1.2045996),
    (2.9153695, 2.9152299, 2.9288445, 2.9022565, 2.9024912),
    (62.610505, 62.837393, 63.721774, 63.824265, 64.258455),
)
_HYDROSTATIC_AMPLITUDE = (
    (0.0, 0.012709626, 0.026523662, 0.034000452, 0.041202191),
    (0.0, 0.021414979, 0.030160779, 0.072562722, 0.11723375),
    (0.0, 0.090128400, 0.043497037, 0.84795348, 1.7037206),
)
_WET = (
    (0.58021897, 0.56794847, 0.58118019, 0.59727542, 0.61641693),
    (1.4275268, 1.5138625, 1.4572752, 1.5007428, 1.7599082),
    (43.472961, 46.729510, 43.908931, 44.626982, 54.736038),
)
_FOR_A_KILOMETRE = (2.53e-5, 5.49e-3, 1.14e-3)


def _fraction(sine: Floats, a: Floats | float, b: Floats | float, c: Floats | float) -> Floats:
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def niell(sine: Floats, latitude: Floats, height_m: Floats, times_ns: Ints) -> tuple[Floats, Floats]:
    """The hydrostatic and the wet mapping, given the sine of the elevation."""
    mean, amplitude, wet = (
        1e-3 * np.array([np.interp(np.degrees(np.abs(latitude)), _LATITUDES_DEG, row) for row in table])
        for table in (_HYDROSTATIC_MEAN, _HYDROSTATIC_AMPLITUDE, _WET)
    )
    winter = np.cos(2 * np.pi * (times_ns - _MIDWINTER_NS) / _YEAR_NS) * np.where(latitude < 0, -1, 1)
    for_height = (1 / sine - _fraction(sine, *_FOR_A_KILOMETRE)) * height_m / 1000
    return _fraction(sine, *(mean - amplitude * winter)) + for_height, _fraction(sine, *wet)


class Troposphere:
    def __init__(self, errors: Errors, header: RunHeader, seed: int) -> None:
        self._start_ns, count = header.start_ns, len(header.stations)
        stations_m = np.array([station.position_m for station in header.stations]).reshape(-1, 3)
        longitude, self._latitude, self._height_m = erfa.gc2gd(erfa.WGS84, stations_m)
        self._up = erfa.s2c(longitude, self._latitude)
        self._hydrostatic_m = np.array([standard_zenith_delays_m(tuple(place))[0] for place in stations_m])

        least_m, greatest_m = errors.wet_delay_m
        first_m = least_m + (greatest_m - least_m) * Draws(seed, "wet delay", (count,)).first_row()
        rows = np.arange(header.epoch_count * header.interval_ns // _STEP_NS + 2)
        steps_m = to_normal(Draws(seed, "wet walk", (count, 2)).uniform(rows))
        steps_m *= errors.wet_walk_m * (_STEP_NS / gst.HOUR) ** 0.5 * (rows > 0)[:, None]
        top_m = max(_WETTEST_M, greatest_m)
        self._wet_m = top_m - np.abs((first_m + np.cumsum(steps_m, axis=0)) % (2 * top_m) - top_m)

    def wet_m(self, station: Ints, times_ns: Ints) -> Floats:
        """At the zenith, for times within the run."""
        row, rest_ns = np.divmod(times_ns - self._start_ns, _STEP_NS)
        before_m, after_m = self._wet_m[row, station], self._wet_m[row + 1, station]
        return before_m + (after_m - before_m) * rest_ns / _STEP_NS

    def add_delays(self, chunk: Chunk, states: Floats) -> None:
        """`states` are those of each range's receiver and transmitter."""
        rows = np.flatnonzero(chunk.station >= 0)
        station, times_ns = chunk.station[rows], chunk.links.time_ns[rows]
        sight_m = states[rows, 0, :3] - states[rows, 1, :3]
        sine = np.abs((sight_m * self._up[station]).sum(axis=1)) / np.linalg.norm(sight_m, axis=1)
        hydrostatic, wet = niell(
            np.maximum(sine, 0.02), self._latitude[station], self._height_m[station], times_ns
        )
        chunk.range_m[rows] += (
            self._hydrostatic_m[station] * hydrostatic + self.wet_m(station, times_ns) * wet
        )
