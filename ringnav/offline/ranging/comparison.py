"""Each range of a log against precise orbits and clocks."""

import logging
import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Flags, Floats, Ints
from navcore.formats.tracking.catalogue import Catalogue
from navcore.measurement.header import Settings
from navcore.measurement.rangelog import RangeLog
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.offline.ranging import geometry
from ringnav.offline.ranging.checks import check_a_satellite_in_each, check_halved
from ringnav.offline.ranging.laser import LaserRanges
from ringnav.offline.ranging.wet_delays import fit_wet_delays

_CLOCKS_FROM_M = 10_000.0
_SATELLITE = re.compile(r"[CEGIJLRS][0-9A-Z]\d", re.ASCII)


@dataclass(frozen=True)
class Residuals:
    """The ranges that could be modelled. The arrays have one entry for each."""

    log: RangeLog
    on_ground: Flags  # for each of the log's names
    residual_m: Floats
    elevation_deg: Floats  # NaN between satellites
    with_clocks: bool  # the ranges carry clocks, and the true ones are in the model
    wet_zenith_m: dict[str, float]  # by station, where the troposphere is estimated


def compared(
    log: RangeLog,
    orbits: TabulatedOrbits,
    catalogue: Catalogue,
    laser: LaserRanges,
    settings: Settings,
    left_out: dict[str, Counter[str]],
) -> Residuals | None:
    """What cannot be modelled is counted in `left_out`."""
    known_station = {name for name in log.names if name in catalogue and name not in orbits.satellites}
    on_ground = np.array(
        [
            name in known_station or not (name in orbits.satellites or _SATELLITE.fullmatch(name))
            for name in log.names
        ]
    )

    def locate(name: str, times_ns: Ints) -> Floats:
        if name in laser.stations:
            return geometry.standing(laser.stations[name].position_m, len(times_ns))
        if name in orbits.satellites:
            return orbits.states(name, times_ns)
        states = geometry.standing([math.nan] * 3, len(times_ns))
        for _, rows in geometry.groups(times_ns // gst.HOUR):
            if station := catalogue.station(name, int(times_ns[rows[0]])):
                states[rows, :3] = station.position_m
        return states

    ends = geometry.ends_of(log, locate)
    unknown = np.isnan(ends[:, :, 0])
    kept = ~(unknown[:, 0] | unknown[:, 1])
    lacking = np.where(unknown[:, 0], log.receiver, log.transmitter)[~kept]
    for end, count in Counter(lacking.tolist()).items():
        left_out["no_station" if on_ground[end] else "no_orbit"][log.names[end]] += count
    log, ends = log.rows(kept), ends[kept]
    if not len(log):
        return None
    check_a_satellite_in_each(log, on_ground)
    modelled_m = geometry.modelled_ranges(log, ends, on_ground, settings)
    check_halved(log, modelled_m)

    residual_m = log.range_m - modelled_m
    clocks_m = _carried_clocks_m(log, modelled_m, on_ground, orbits)
    if clocks_m is not None:
        residual_m -= clocks_m
        for row in np.flatnonzero(np.isnan(clocks_m)).tolist():
            left_out["no_clock"][_without_clock(log, row, on_ground, orbits)] += 1
    kept, wet_zenith_m = np.isfinite(residual_m), dict[str, float]()
    if settings.troposphere == "estimated":
        residual_m, wet_zenith_m = fit_wet_delays(log, ends, on_ground, residual_m)
    elevation_deg = _elevations_deg(ends, on_ground[log.receiver], on_ground[log.transmitter])
    return Residuals(
        log.rows(kept), on_ground, residual_m[kept], elevation_deg[kept], clocks_m is not None, wet_zenith_m
    )


def _carried_clocks_m(
    log: RangeLog, modelled_m: Floats, on_ground: Flags, orbits: TabulatedOrbits
) -> Floats | None:
    """What the true clocks add to each range, if that brings the one-way ranges nearer to their model."""
    misses_m, one_way = log.range_m - modelled_m, ~log.is_two_way

    def clock_s(name: str, times_ns: Ints) -> Floats:
        assert orbits.clocks
        states = orbits.states(name, times_ns)
        return (
            orbits.clocks.at(name, times_ns)
            - 2 * np.sum(states[:, :3] * states[:, 3:], axis=1) / LIGHT_SPEED**2
        )

    if orbits.clocks and one_way.any():
        clocks_m = geometry.clock_terms_m(log, modelled_m, on_ground, clock_s)
        rows = one_way & np.isfinite(clocks_m)
        if rows.any() and 2 * np.median(np.abs(misses_m - clocks_m)[rows]) < np.median(
            np.abs(misses_m[rows])
        ):
            return clocks_m
    if one_way.any() and np.median(np.abs(misses_m[one_way])) > _CLOCKS_FROM_M:
        logging.getLogger(__name__).warning(
            "the one-way ranges are kilometres off: check their time system, and if they carry clocks,"
            " give a truth that has those"
        )
    return None


def _without_clock(log: RangeLog, row: int, on_ground: Flags, orbits: TabulatedOrbits) -> str:
    assert orbits.clocks
    receiver = log.names[log.receiver[row]]
    sound = on_ground[log.receiver[row]] or np.isfinite(orbits.clocks.at(receiver, log.time_ns[[row]]))[0]
    return log.names[log.transmitter[row]] if sound else receiver


def _elevations_deg(ends: Floats, receiver_on_ground: Flags, transmitter_on_ground: Flags) -> Floats:
    import erfa

    elevation_deg, rows = (
        np.full(len(ends), np.nan),
        np.flatnonzero(receiver_on_ground | transmitter_on_ground),
    )
    side = transmitter_on_ground[rows].astype(int)
    stations_m, sights_m = ends[rows, side, :3], ends[rows, 1 - side, :3] - ends[rows, side, :3]
    elevation_deg[rows] = 90 - np.degrees(
        erfa.sepp(erfa.s2c(*erfa.gc2gd(erfa.WGS84, stations_m)[:2]), sights_m)
    )
    return elevation_deg
