"""`score --site`: the fixes of a receiver at a chosen place, moment by moment."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.formats.tracking.stations import station_at
from ringnav.scoring.figures import OrbitErrors
from ringnav.scoring.ground_users import Fixes, Places, percentile_m

Site = str | Sequence[float]
"""As "LAT,LON" or (lat, lon), in geodetic degrees north and east. A third number is the height in metres."""

_HEIGHTS_M = -1000, 100_000


def _coordinates(site: Site) -> tuple[float, float, float]:
    parts = (
        re.split(r"\s*,\s*|\s+", site.strip().replace("\N{MINUS SIGN}", "-"))
        if isinstance(site, str)
        else site
    )
    try:
        lat_deg, lon_deg, height_m = map(float, [*parts, 0] if len(parts) == 2 else parts)
    except ValueError:
        raise RingnavError(
            f"site {site!r}: write LAT,LON in degrees north and east, as -17.58,-149.61"
        ) from None
    if not (abs(lat_deg) <= 90 and -180 <= lon_deg <= 360):
        raise RingnavError(
            f"site {site!r}: the latitude comes first, from -90 to 90, and the longitude is -180 to 360"
        )
    if not _HEIGHTS_M[0] <= height_m <= _HEIGHTS_M[1]:
        raise RingnavError(
            f"site {site!r}: the height is in metres, from {_HEIGHTS_M[0]:,} to {_HEIGHTS_M[1]:,}"
        )
    return lat_deg, lon_deg, height_m


def _listed(values: Floats, digits: int) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(digits).tolist()]


class SiteSeries:
    def __init__(self, sites: Site | Sequence[Site]) -> None:
        alone = isinstance(sites, str) or any(isinstance(part, Real) for part in sites)
        listed: Any = [sites] if alone else sites
        self._sites = [_coordinates(site) for site in listed]
        angles = np.radians(np.reshape(self._sites, (-1, 3))[:, :2]).T
        positions_m = np.reshape([station_at("", *site).position_m for site in self._sites], (-1, 3))
        self._places = Places.at(angles[0], angles[1], positions_m)
        self._times_ns: list[int] = []
        self._fixes: list[Fixes] = []

    def add(self, errors: OrbitErrors, clocks: bool) -> None:
        """Without `clocks`, the errors are those that the orbits alone cause."""
        if self._sites:
            sky, judged = errors.sky if clocks else errors.sky.orbits_alone(), errors.sky.judged
            self._times_ns += errors.times_ns[judged].tolist()
            self._fixes.append(Fixes._make(values[judged] for values in sky.fixes(self._places)))

    def entries(self, clocks: bool) -> dict[str, Any]:
        """For `score --json`."""
        if not self._sites:
            return {}
        fixes = Fixes._make(map(np.concatenate, zip(*self._fixes, strict=True)))
        times, squares_m2 = list(map(gst.isoformat, self._times_ns)), fixes.squares_m2
        with np.errstate(invalid="ignore"):
            figures = {
                "fix_availability": fixes.available.mean(axis=0),
                "position_m": np.sqrt(np.nansum(squares_m2, axis=0) / np.isfinite(squares_m2).sum(axis=0)),
                "horizontal_95_m": percentile_m(fixes.horizontal_m),
                "vertical_95_m": percentile_m(fixes.vertical_m),
            }
        sites = []
        for k, site in enumerate(self._sites):
            errors = zip(("east_m", "north_m", "up_m"), fixes.error_m[:, k].T, strict=True)
            series: dict[str, Any] = {
                "time": times,
                **{name: _listed(values_m, 5) for name, values_m in errors},
            }
            series |= {
                "pdop": _listed(fixes.pdop[:, k], 3),
                "satellites": fixes.satellites[:, k].astype(int).tolist(),
            }
            sites.append(
                dict(zip(("lat_deg", "lon_deg", "height_m"), site, strict=True))
                | {name: _listed(values, 9)[k] for name, values in figures.items()}
                | {"covers_clock": clocks, "series": series}
            )
        return {"sites": sites}
