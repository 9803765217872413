"""The Earth's orientation in the celestial frame (GCRS), and the positions of the Sun and the Moon.

The pole and UT1 are the EOP of an `EarthTable`, plus the known tides. With no EOP, UT1 is taken as UTC
and the slow part of polar motion as zero. What that leaves is three small angles, for a filter to estimate.

ERFA is slow beside an integration step, so it fills an hourly table that a kernel interpolates.
"""

import functools
import math

import erfa
import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.earth.table import EarthTable
from navcore.numerics.jit import kernel
from navcore.numerics.vector import Vector, put, rotate, take

SPIN_RATE = math.tau * 1.00273781191135448 / 86_400  # rad/s, of the Earth rotation angle

# A "view" is one instant: the rotation from celestial to Earth-fixed axes, by rows, then the
# celestial Sun and Moon in metres, then the pole's x and y and the rotation angle.
VIEW_SIZE = 18
SUN, MOON, POLE_X, POLE_Y, _ANGLE = 9, 12, 15, 16, 17

_KNOT_S = 3600.0
_HOURS = np.arange(-2, 30)  # a day, and room to predict past its end
_ORIGIN_JD = 2_444_244.5
_TT_MINUS_GST_S = 51.184

# Ocean tides in Earth rotation, by Ray's eight-tide model (IERS Conventions 1996, chapter 8).
# Multiples of l, l′, F, D, Ω and GMST + π; a phase in degrees; then the sine and cosine
# amplitudes of the pole's x and y (mas) and of UT1 (0.1 ms).
_OCEAN_TIDES = np.array(
    [
        [-1, 0, -2, 0, -2, 1, -90, -0.026, 0.006, -0.006, -0.026, 0.0245, 0.0503],  # Q₁
        [0, 0, -2, 0, -2, 1, -90, -0.133, 0.049, -0.049, -0.133, 0.1210, 0.1605],  # O₁
        [0, 0, -2, 2, -2, 1, -90, -0.050, 0.025, -0.025, -0.050, 0.0286, 0.0516],  # P₁
        [0, 0, 0, 0, 0, 1, 90, -0.152, 0.078, -0.078, -0.152, 0.0864, 0.1771],  # K₁
        [-1, 0, -2, 0, -2, 2, 0, -0.057, -0.013, 0.011, 0.033, -0.0380, -0.0154],  # N₂
        [0, 0, -2, 0, -2, 2, 0, -0.330, -0.028, 0.037, 0.196, -0.1617, -0.0720],  # M₂
        [0, 0, -2, 2, -2, 2, 0, -0.145, 0.064, 0.059, 0.087, -0.0759, -0.0004],  # S₂
        [0, 0, 0, 0, 0, 2, 0, -0.036, 0.017, 0.018, 0.022, -0.0196, -0.0038],  # K₂
    ]
)
# The largest zonal tides in UT1 with periods up to a month (IERS Conventions 2010, Table 8.1).
# Multiples of l, l′, F, D and Ω, then the sine and cosine amplitudes (0.1 ms).
_ZONAL_TIDES = np.array(
    [
        [1, 0, 0, 0, 0, -8.4046, 0.2500],
        [0, 0, 2, 0, 2, -7.8468, 0.5320],
        [0, 0, 2, 0, 1, -3.1873, 0.2010],
        [-1, 0, 0, 2, 0, -1.8236, 0],
        [1, 0, 2, 0, 2, -0.9926, 0],
        [0, 0, 0, 2, 0, -0.7341, 0],
        [1, 0, 0, 0, 1, 0.5443, 0],
        [1, 0, 0, 0, -1, 0.5339, 0],
        [-1, 0, 2, 0, 2, 0.4352, 0],
        [1, 0, 2, 0, 1, -0.4108, 0],
        [2, 0, 0, 0, 0, -0.3384, 0],
        [0, 0, 2, 0, 0, -0.2989, 0],
        [-1, 0, 2, 2, 2, -0.1974, 0],
        [0, 0, 2, 2, 2, -0.1231, 0],
    ]
)


def _delaunay(centuries: Floats) -> Floats:
    return np.column_stack(
        [f(centuries) for f in (erfa.fal03, erfa.falp03, erfa.faf03, erfa.fad03, erfa.faom03)]
    )


def _zonal(delaunay: Floats) -> Floats:
    zonal = delaunay @ _ZONAL_TIDES[:, :5].T
    return np.sin(zonal) @ _ZONAL_TIDES[:, 5] + np.cos(zonal) @ _ZONAL_TIDES[:, 6]


def zonal_tides(times_ns: Ints) -> Floats:
    """What they add to the rows of an `EarthTable`."""
    days = _ORIGIN_JD - erfa.DJ00 + (times_ns / gst.SECOND + _TT_MINUS_GST_S) / 86_400
    return np.outer(_zonal(_delaunay(days / erfa.DJC)), [0.0, 0.0, 1e-4])


def _tides(centuries: Floats, sidereal_time: Floats) -> Floats:
    """What the tides add to the pole's x and y and to the rotation angle, in radians."""
    arguments = np.column_stack([_delaunay(centuries), sidereal_time + math.pi])
    ocean = arguments @ _OCEAN_TIDES[:, :6].T + np.radians(_OCEAN_TIDES[:, 6])
    total = np.sin(ocean) @ _OCEAN_TIDES[:, 7::2] + np.cos(ocean) @ _OCEAN_TIDES[:, 8::2]
    total[:, 2] += _zonal(arguments[:, :5])
    return total * [erfa.DAS2R / 1000, erfa.DAS2R / 1000, 1e-4 * SPIN_RATE]


@functools.lru_cache(maxsize=4)
def _day_table(day: int, leap_s: int) -> Floats:
    date, seconds = _ORIGIN_JD + day, _HOURS * _KNOT_S
    tt, ut1 = (seconds + _TT_MINUS_GST_S) / 86_400, (seconds - leap_s) / 86_400
    table = np.empty((len(_HOURS), VIEW_SIZE))
    table[:, :SUN] = erfa.c2i06a(date, tt).reshape(-1, 9)
    table[:, SUN:MOON] = -erfa.ufunc.epv00(date, tt)[0]["p"] * erfa.DAU
    table[:, MOON:POLE_X] = erfa.moon98(date, tt)["p"] * erfa.DAU
    table[:, POLE_X:] = _tides((date - erfa.DJ00 + tt) / erfa.DJC, erfa.gmst06(date, ut1, date, tt))
    table[:, _ANGLE] += erfa.era00(date, 0.0) + SPIN_RATE * (seconds - leap_s)
    return table


def slow_angles(earth: EarthTable, times_ns: Ints) -> Floats:
    """The pole's x and y, and the rotation angle less GST's, without their tides: radians, shape (n, 3).

    They are interpolated by a cubic between rows, and extrapolated linearly past either end.
    """
    rows = (earth.rows - zonal_tides(earth.times_ns)) * [1.0, 1.0, SPIN_RATE]
    days = (times_ns - earth.first_ns) / gst.DAY
    within = np.clip(days, 0, len(rows) - 1)
    points = min(len(rows), 4)
    first = np.clip(within.astype(int) - 1, 0, len(rows) - points)
    angles = np.zeros((len(days), 3))
    for k in range(points):
        factors = [(within - first - j) / (k - j) for j in range(points) if j != k]
        angles += np.prod([np.ones(len(days)), *factors], axis=0)[:, None] * rows[first + k]
    if points > 1:
        angles += (days - within)[:, None] * np.diff(rows, axis=0)[np.where(days < 0, 0, -1)]
    return angles


class Sky:
    """The tables of one run. With no EOP it keeps the leap seconds of its start, as UT1 has no leaps."""

    def __init__(self, start_ns: int, earth: EarthTable | None = None) -> None:
        self._leap_s, self.earth = gst.leap_seconds(start_ns), earth
        self._day, self._table = -1, np.empty(0)

    def at(self, time_ns: int) -> tuple[Floats, float]:
        """A table that reaches from 1 h before `time_ns` to 4 h after it, and that instant's place in it."""
        day, rest_ns = divmod(time_ns, gst.DAY)
        if day != self._day:
            self._day, self._table = day, _day_table(day, self._leap_s)
            if self.earth:
                slow = slow_angles(self.earth, day * gst.DAY + _HOURS * gst.HOUR)
                self._table = self._table.copy()
                self._table[:, POLE_X:] += slow + np.array([0.0, 0.0, SPIN_RATE * self._leap_s])
        return self._table, rest_ns / gst.SECOND - _HOURS[0].item() * _KNOT_S


@kernel
def look(table: Floats, place_s: float, angles: Vector, view: Floats) -> None:
    """Fill `view`. `angles` are added to the pole's x and y and to the rotation angle."""
    knot = min(max(int(place_s / _KNOT_S), 1), len(table) - 3)
    t = place_s / _KNOT_S - knot
    before, after, last = -t * (t - 1) * (t - 2) / 6, -(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6
    for j in range(VIEW_SIZE):
        here = table[knot, j]
        view[j] = here + before * (table[knot - 1, j] - here) + after * (table[knot + 1, j] - here)
        view[j] += last * (table[knot + 2, j] - here)
    for j in range(3):
        view[POLE_X + j] += angles[j]

    # R₁(−y) R₂(−x) R₃(angle), applied to each column of the precession and nutation matrix.
    cos_a, sin_a = math.cos(view[_ANGLE]), math.sin(view[_ANGLE])
    sin_x, sin_y = view[POLE_X], view[POLE_Y]
    cos_x, cos_y = math.sqrt(1 - sin_x * sin_x), math.sqrt(1 - sin_y * sin_y)
    for j in range(3):
        x, y, z = cos_a * view[j] + sin_a * view[3 + j], cos_a * view[3 + j] - sin_a * view[j], view[6 + j]
        x, z = cos_x * x + sin_x * z, cos_x * z - sin_x * x
        view[j], view[3 + j], view[6 + j] = x, cos_y * y - sin_y * z, cos_y * z + sin_y * y


@kernel
def to_earth_axes(view: Floats, state: Floats, point: Floats) -> None:
    """Turn a celestial position and velocity to the Earth's axes. The velocity stays inertial."""
    put(point, 0, rotate(view, take(state, 0)))
    put(point, 3, rotate(view, take(state, 3)))


def view_at(sky: Sky, time_ns: int) -> Floats:
    view = np.empty(VIEW_SIZE)
    look(*sky.at(time_ns), (0.0, 0.0, 0.0), view)
    return view


def to_celestial(view: Floats, states: Floats) -> Floats:
    """Celestial positions and velocities (n, 6) from Earth-fixed ones."""
    rotation, velocity = view[:SUN].reshape(3, 3), states[:, 3:] + np.cross([0, 0, SPIN_RATE], states[:, :3])
    return np.hstack([states[:, :3] @ rotation, velocity @ rotation])


def sun_and_moon(time_ns: int) -> tuple[Floats, Floats]:
    """Their Earth-fixed positions in metres."""
    view = view_at(Sky(time_ns), time_ns)
    sun, moon = view[SUN:POLE_X].reshape(2, 3) @ view[:SUN].reshape(3, 3).T
    return sun, moon
