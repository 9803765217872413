"""From laser passes to ranges: finding each one's station and satellite, and what its model needs."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import erfa
import numpy as np

from navcore.constants import Floats
from navcore.formats.products.antex import Antex
from navcore.formats.tracking.catalogue import Catalogue
from navcore.formats.tracking.crd import Pass
from navcore.measurement.atmosphere import vapour_pressure_hpa, zenith_delay_m
from navcore.measurement.epoch import LASER_SIZE, REFLECTOR, TELESCOPE, TEMPERATURE, ZENITH_DELAY
from navcore.measurement.header import Station
from navcore.measurement.rangelog import RangeLog, end_name
from navcore.measurement.reflector import galileo_svn, reflector_m
from ringnav.offline.ranging.geometry import Locate

_LEAST_SIGMA_M = 0.005  # what the model misses within a pass. What a whole pass shares is its link's bias
_STANDARD_K = 288.15
_ILRS_NAMES = {"lageos1": "L51", "lageos2": "L52", "etalon1": "L53", "etalon2": "L54"}
_POINTS_TRIED = 10
_CLEAR_LEAD = 20  # how many times better the right satellite fits than any other
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Targets:
    """The satellites that a pass may be of."""

    names: Sequence[str]
    locate: Locate
    within_m: float  # of the truth, their orbits surely are
    antex: Antex | None = None


@dataclass
class LaserRanges:
    log: RangeLog | None = None
    stations: dict[str, Station] = field(default_factory=dict)
    no_station: Counter[str] = field(default_factory=Counter)  # the points that are left out, by name
    no_orbit: Counter[str] = field(default_factory=Counter)


def laser_ranges(
    passes: Sequence[Pass],
    catalogue: Catalogue,
    targets: Targets,
    sphere_m: float | None = None,
    origins: Mapping[str, Station] | None = None,
) -> LaserRanges:
    """`sphere_m` is how far short of its centre the light turns, on a target that is not Galileo.

    Each telescope is given by its offset from its station in `origins`, or else from its own first place.
    """
    found, placed = LaserRanges(), defaultdict(list)
    for each in passes:
        name = each.station if each.station in catalogue.listed else each.pad
        if station := catalogue.station(name, each.points[0].time_ns, each.occupation):
            placed[each.target].append((each, station))
        else:
            found.no_station[each.pad] += len(each.points)

    usable: list[tuple[Pass, Station, str]] = []
    fitted = []
    for target, its in placed.items():
        named = [_named(each, targets) for each, _ in its]
        if fitting := None if any(named) else _fitting(its, targets):
            fitted.append(f"{target} is {fitting}")
        for (each, station), satellite in zip(its, named, strict=True):
            if (satellite := satellite or fitting) is not None and satellite in targets.names:
                usable.append((each, station, satellite))
            else:
                found.no_orbit[target] += len(each.points)
    if fitted:
        _log.warning("by the one orbit that fits its ranges, %s", ", ".join(sorted(fitted)))
    usable.sort(key=lambda entry: entry[0].start_ns)
    for _, station, _ in usable:
        found.stations.setdefault(
            station.name, replace((origins or {}).get(station.name, station), laser=True)
        )
    if usable:
        _note_reflectors([each for each, _, _ in usable], sphere_m)
        found.log = _as_log(usable, found.stations, sphere_m or 0.0)
    return found


def _named(each: Pass, targets: Targets) -> str | None:
    if (svn := galileo_svn(each.target)) and targets.antex:
        return targets.antex.prn(svn, each.points[0].time_ns)
    names = _ILRS_NAMES.get(each.target.replace("-", "")), end_name(each.target)
    return next((name for name in names if name in targets.names), None)


def _fitting(passes: Sequence[tuple[Pass, Station]], targets: Targets) -> str | None:
    """The one satellite whose distance is that of a target's first points which its orbit covers."""
    target = passes[0][0].target
    times_ns = np.array([point.time_ns for each, _ in passes for point in each.points])
    ranges_m = np.array([point.range_m for each, _ in passes for point in each.points])
    stations_m = np.array([station.position_m for each, station in passes for _ in each.points])
    misses_m = {}
    for name in targets.names:
        if name.startswith("E") and not target.startswith("galileo"):
            continue
        distances_m = np.linalg.norm(targets.locate(name, times_ns)[:, :3] - stations_m, axis=1)
        if len(off_m := np.abs(ranges_m - distances_m)[np.isfinite(distances_m)][:_POINTS_TRIED]):
            misses_m[name] = float(np.median(off_m))
    best, *others = sorted(misses_m, key=misses_m.__getitem__) or [""]
    if not best or misses_m[best] > min([targets.within_m, *(misses_m[o] / _CLEAR_LEAD for o in others)]):
        return None
    return best


def _note_reflectors(passes: Sequence[Pass], sphere_m: float | None) -> None:
    unknown = sorted({e.target for e in passes if not e.reflector_applied and not reflector_m(e.target)})
    if unknown and sphere_m is None:
        _log.warning("the reflector of %s is taken to be at the centre of mass", ", ".join(unknown))
    elif len(unknown) > 1:
        _log.warning("the one --reflector is used for all of %s", ", ".join(unknown))
    elif sphere_m and not unknown:
        _log.warning(
            "--reflector is not used: each pass is of Galileo, or already refers to the centre of mass"
        )


def _as_log(
    usable: Sequence[tuple[Pass, Station, str]], first: dict[str, Station], sphere_m: float
) -> RangeLog:
    """A link is one colour of one pass."""
    names = {name: k for k, name in enumerate(sorted({*first, *(satellite for _, _, satellite in usable)}))}
    files = {path: k for k, path in enumerate(sorted({each.path for each, _, _ in usable}))}
    links: dict[tuple[int, str], int] = {}
    whole, real = [], []
    for number, (each, station, satellite) in enumerate(usable):
        short_m = 0.0 if each.reflector_applied or reflector_m(each.target) else sphere_m
        ends = names[station.name], names[satellite]
        for point in each.points:
            link = links.setdefault((number, point.configuration), len(links))
            whole.append((point.time_ns, *ends, link, point.line_number, files[each.path]))
            real.append((point.range_m + short_m, point.sigma_m))
    time_ns, receiver, transmitter, link_of_row, numbers, file = np.array(whole).T
    range_m, sigma_m = np.array(real).T
    columns = time_ns, receiver, transmitter, range_m, np.hypot(sigma_m, _LEAST_SIGMA_M), link_of_row
    laser = np.vstack([_laser_columns(each, station, first[station.name]) for each, station, _ in usable])
    two_way = np.ones(len(laser), dtype=bool)
    source = " with ".join(list(files)[:2])
    return RangeLog(tuple(names), *columns, source, numbers, two_way, laser, tuple(files), file).tidy()


def _laser_columns(each: Pass, station: Station, first: Station) -> Floats:
    laser = np.zeros((len(each.points), LASER_SIZE))
    laser[:, TEMPERATURE] = _STANDARD_K
    laser[:, TELESCOPE : TELESCOPE + 3] = np.subtract(station.position_m, first.position_m)
    if not each.reflector_applied:
        laser[:, REFLECTOR : REFLECTOR + 3] = reflector_m(each.target) or 0.0
    if not each.atmosphere_applied:
        # The reading before each point, so that nothing later bears on it, or else the first.
        taken_ns = [reading.time_ns for reading in each.weather]
        rows = np.searchsorted(taken_ns, [point.time_ns for point in each.points], side="right") - 1
        pressure_hpa, temperature_k, humidity = np.array([w[1:] for w in each.weather])[rows.clip(0)].T
        vapour_hpa = vapour_pressure_hpa(pressure_hpa, temperature_k, humidity)
        wavelength_nm = np.array([each.wavelengths_nm[point.configuration] for point in each.points])
        _, latitude, height_m = erfa.gc2gd(erfa.WGS84, station.position_m)
        laser[:, ZENITH_DELAY] = zenith_delay_m(latitude, height_m, pressure_hpa, vapour_hpa, wavelength_nm)
        laser[:, TEMPERATURE] = temperature_k
    return laser


def counted(points: Counter[str], most: int = 12) -> str:
    """Names with their counts, for a note."""
    listed = [f"{name} ({count})" for name, count in sorted(points.items())]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")
