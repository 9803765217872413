"""Station lists as CSV: name, x_m, y_m, z_m, or name, lat_deg, lon_deg, height_m, and perhaps sigma_m."""

import math
from collections.abc import Iterable
from dataclasses import replace

from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines
from navcore.formats.files.table import Block, Table, length_headings, text_cell
from navcore.formats.files.text import FilePath, read_text
from navcore.measurement.header import Station
from navcore.measurement.rangelog import end_name, is_satellite

MAX_STATIONS = 1000
_MAX_BYTES = 16 << 20
_CARTESIAN = ("x_m", "y_m", "z_m")
_GEODETIC = ("lat_deg", "lon_deg", "height_m")
_HEADINGS = {
    **dict.fromkeys(("name", "station", "station_name", "site"), "name"),
    **{heading: f"{axis}_m" for axis in "xyz" for heading in length_headings("", axis)},
    **dict.fromkeys(("lat_deg", "lat", "latitude", "latitude_deg"), "lat_deg"),
    **dict.fromkeys(("lon_deg", "lon", "long", "longitude", "longitude_deg"), "lon_deg"),
    **length_headings("height_m", "height", "h", "alt", "altitude"),
    **length_headings("sigma_m", "sigma"),
}
_MOST_SIGMA_M = 1000.0
_RADII_M = (6.34e6, 6.40e6)  # from below the poles to above any mountain


def station_at(name: str, lat_deg: float, lon_deg: float, height_m: float) -> Station:
    """A station from geodetic coordinates on the WGS 84 ellipsoid."""
    import erfa

    x_m, y_m, z_m = erfa.gd2gc(erfa.WGS84, math.radians(lon_deg), math.radians(lat_deg), height_m).tolist()
    return Station(name, (x_m, y_m, z_m))


def checked_station(station: Station) -> Station:
    """The station under the one spelling of its name. Raises ValueError if it cannot be one."""
    name, radius_m = end_name(station.name), math.hypot(*station.position_m)
    if is_satellite(name) and name[1].isdigit():
        raise ValueError(f"{name} is a satellite's name, and cannot be a station's")
    if not _RADII_M[0] < radius_m < _RADII_M[1]:
        in_km = _RADII_M[0] < radius_m * 1000 < _RADII_M[1]
        cause = "which looks like kilometres: give metres" if in_km else "which is not on the ground"
        raise ValueError(f"{name} is {radius_m:.7g} m from the Earth's centre, {cause}")
    if not 0 <= station.sigma_m <= _MOST_SIGMA_M:
        raise ValueError(f"the sigma_m of {name} must be 0 to {_MOST_SIGMA_M:g} m, not {station.sigma_m:g}")
    return Station(name, station.position_m, sigma_m=station.sigma_m)


def read_stations(path: FilePath) -> tuple[Station, ...]:
    """The stations, with their names in upper case and in the order of those."""
    return parse_stations(read_text(path, _MAX_BYTES), path)


def parse_stations(text: str, path: FilePath) -> tuple[Station, ...]:
    if len(text) > _MAX_BYTES:
        raise RingnavError(f"{path} is larger than the limit of {_MAX_BYTES >> 20} MiB")
    example = "name,x_m,y_m,z_m or name,lat_deg,lon_deg,height_m"
    table = Table(text, path, _HEADINGS, example)
    cartesian = all(column in table for column in _CARTESIAN) or "lat_deg" not in table
    columns = _CARTESIAN if cartesian else _GEODETIC
    table.require("name", *columns)
    stations: dict[str, Station] = {}
    for block in table.blocks():
        values = (column.tolist() for column in table.numbers(block, *columns))
        rows = zip(block.line_numbers, block.cells["name"], *values, _sigmas_m(table, block), strict=True)
        for number, name, a, b, c, sigma_m in rows:
            try:
                if not cartesian and not (abs(a) <= 90 and -180 <= b <= 360):
                    raise ValueError(f"latitude {a:g}° and longitude {b:g}° are not a place on the Earth")
                if not cartesian and (c <= -999 or c >= 9999):
                    raise ValueError(f"the height {c:g} m looks like a mark for a missing one")
                station = Station(name, (a, b, c)) if cartesian else station_at(name, a, b, c)
                station = checked_station(replace(station, sigma_m=sigma_m))
            except ValueError as error:
                raise table.error(number, str(error)) from None
            if stations.setdefault(station.name, station) != station:
                raise table.error(number, f"{station.name} is listed above with another position or sigma_m")
            if len(stations) > MAX_STATIONS:
                raise table.error(number, f"more than the limit of {MAX_STATIONS} stations")
    return tuple(stations[name] for name in sorted(stations))


def _sigmas_m(table: Table, block: Block) -> list[float]:
    """A station whose cell is empty, or which has none, is taken as exact."""
    if "sigma_m" not in table:
        return [0.0] * len(block.line_numbers)
    cells = [cell if cell.strip() else "0" for cell in block.cells["sigma_m"]]
    return list(table.numbers(Block(block.line_numbers, {"sigma_m": cells}), "sigma_m")[0].tolist())


def write_stations(path: FilePath, stations: Iterable[Station]) -> None:
    listed = list(stations)
    columns = (*_CARTESIAN, "sigma_m") if any(station.sigma_m for station in listed) else _CARTESIAN
    lines = [f"name,{','.join(columns)}\n"]
    for station in listed:
        values_m = (*station.position_m, station.sigma_m)[: len(columns)]
        lines.append(f"{text_cell(station.name)},{','.join(f'{value_m:.4f}' for value_m in values_m)}\n")
    write_lines(path, lines)
