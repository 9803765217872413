"""`residuals`: measured less modelled range against precise orbits, by the estimators' own range model."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.formats.products.antex import read_antex
from navcore.measurement.header import Settings
from navcore.measurement.rangelog import RangeLog
from ringnav.arguments import checked
from ringnav.offline.ranging import geometry
from ringnav.offline.ranging.comparison import Residuals, compared
from ringnav.offline.ranging.laser import Targets, counted, laser_ranges
from ringnav.offline.ranging.sources import Ranges, Stations, load_ranges, load_stations, paths_of
from ringnav.scenario.choices import terminal_offset_m
from ringnav.scoring.sources import Orbits, load_truth

_MAD_TO_SIGMA = 1.4826
_ORBIT_WITHIN_M = 1000.0  # a distance taken without light time is some hundred metres off
_MOST_REFLECTOR_M = 10.0


@checked
def residuals(
    ranges: Ranges,
    truth: Orbits,
    stations: Stations = None,
    *,
    reflector: float | None = None,
    antenna: FilePath | None = None,
    range_model: str = "light-time",
    station_tides: bool = False,
    troposphere: str = "none",
    terminal_offset: str | Sequence[float] = (0.0, 0.0, 0.0),
    out: FilePath | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Measured less modelled range, as `ringnav residuals --json` prints it. No outlier is taken out.

    `ranges` and `stations` are those of `estimate`, and `truth` is that of `score`. `reflector` is how many
    metres short of a sphere's centre a laser's light turns. `antenna` is an ANTEX file that names Galileo's
    laser targets. With `out`, that folder gets a CSV of every residual, and plots.

    With `troposphere="estimated"`, a wet zenith delay is fitted for each radio station and hour, and is part
    of the model. Each station's `wet_zenith_m` is the median of its own.
    """
    settings = Settings(
        range_model=range_model,
        station_tides=station_tides,
        troposphere=troposphere,
        terminal_offset_m=terminal_offset_m(terminal_offset),
    )
    if reflector is not None and not abs(reflector) <= _MOST_REFLECTOR_M:
        raise RingnavError(
            f"--reflector is {reflector:g}, but must be metres, and at most {_MOST_REFLECTOR_M:g}"
        )
    radio, passes = load_ranges(ranges, clocks=True)
    orbits, catalogue = load_truth(truth), load_stations(stations)
    targets = Targets(
        orbits.satellites, orbits.states, _ORBIT_WITHIN_M, read_antex(antenna) if antenna else None
    )
    laser = laser_ranges(passes, catalogue, targets, reflector)
    left_out = {"no_orbit": laser.no_orbit, "no_station": laser.no_station, "no_clock": Counter[str]()}
    parts = [part for part in (radio, laser.log) if part]
    found = compared(RangeLog.joined(parts), orbits, catalogue, laser, settings, left_out) if parts else None
    if found is None:
        causes = "; ".join(
            f"{why.replace('_', ' ')} for {counted(names)}" for why, names in left_out.items() if names
        )
        if unplaced := min(left_out["no_station"], default=None):
            first_ns = int(radio.time_ns[0]) if radio else passes[0].start_ns
            causes += ". " + (catalogue.lack(unplaced, first_ns) if catalogue.source else "Give --stations")
        if left_out["no_orbit"]:
            causes += ". The truth covers " + " to ".join(gst.isoformat(t) for t in orbits.times_ns[[0, -1]])
        raise RingnavError(f"no range can be modelled: {causes}")

    result = _statistics(found.residual_m) | _by_end(found)
    result["clocks"] = found.with_clocks
    for name, wet_m in found.wet_zenith_m.items():
        result["by_station"][name]["wet_zenith_m"] = wet_m
    result["left_out"] = {why: dict(sorted(names.items())) for why, names in left_out.items()}
    if out is not None:
        from ringnav.offline.residual_files import write_residuals  # it brings matplotlib

        write_residuals(out, force, found, [*paths_of(ranges), *paths_of(stations)])
    return result


def _statistics(residual_m: Floats) -> dict[str, Any]:
    median_m = float(np.median(residual_m))
    return {
        "count": len(residual_m),
        "median_m": median_m,
        "robust_sigma_m": _MAD_TO_SIGMA * float(np.median(np.abs(residual_m - median_m))),
        "rms_m": float(np.sqrt(np.mean(residual_m**2))),
    }


def _by_end(found: Residuals) -> dict[str, dict[str, Any]]:
    """A range counts for both of its ends."""
    tables: dict[str, dict[str, Any]] = {"by_station": {}, "by_satellite": {}}
    twice_m = np.tile(found.residual_m, 2)
    for end, rows in geometry.groups(np.append(found.log.receiver, found.log.transmitter)):
        tables["by_station" if found.on_ground[end] else "by_satellite"][found.log.names[end]] = _statistics(
            twice_m[rows]
        )
    return tables
