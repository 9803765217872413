"""From a user's ranges, first guess and stations, as files or arrays, to a run header and its epochs."""

import difflib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.detect import read_content
from navcore.formats.files.dates import parse_times
from navcore.formats.files.text import FilePath
from navcore.formats.navigation import parse_orbits
from navcore.formats.ranges import read_ranges
from navcore.formats.tracking.range_csv import link_values
from navcore.formats.tracking.stations import checked_station, read_stations
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader, Settings, Station
from navcore.measurement.rangelog import KILOMETRES_BELOW, NO_LINK, RangeLog, end_name, is_satellite
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scenario.first_guess import MAX_AGE_NS, fitted_records, nearest_records

Ranges = FilePath | Sequence[FilePath] | RangeLog | Any
"""Or columns by name: a dict of arrays, a structured array, a DataFrame."""
Initial = FilePath | Iterable[Ephemeris]
Stations = FilePath | Mapping[str, Sequence[float]] | Iterable[Station] | None

INTERVAL_NS = 30 * gst.SECOND
MAX_SILENCE_NS = 7 * gst.DAY
MAX_SPAN_NS = 366 * gst.DAY


def load_inputs(
    ranges: Ranges, initial: Initial, stations: Stations, settings: Settings
) -> tuple[RunHeader, Iterator[Epoch]]:
    """The header and every epoch up to the last range, as a live run would have had them."""
    header, log = load_log(ranges, initial, stations, settings)
    header = whole_epochs(header, log)
    return header, log.epochs(header)


def load_log(
    ranges: Ranges, initial: Initial, stations: Stations, settings: Settings
) -> tuple[RunHeader, RangeLog]:
    """A tidy log, and a header whose epochs hold all of it.

    Apart from the count of epochs, the header depends on the log's first time alone. So it has every
    satellite of the first guess, ranged or not, and cutting the log short changes nothing before the cut.
    """
    log = (
        RangeLog.joined([read_ranges(p) for p in paths])
        if (paths := paths_of(ranges))
        else _from_columns(ranges).tidy()
    )
    _check_span(log)
    first, last = (-(-int(time_ns) // INTERVAL_NS) for time_ns in log.time_ns[[0, -1]])
    start_ns = first * INTERVAL_NS
    initial_name, records = _first_guess(initial, start_ns)
    stations_name, ground = _stations(stations)
    fresh = {name: record for name, record in records.items() if abs(record.toe_ns - start_ns) <= MAX_AGE_NS}
    if shared := [station.name for station in ground if station.name in fresh]:
        raise RingnavError(f"{shared[0]} is both in {stations_name} and a satellite of {initial_name}")
    header = RunHeader(
        start_ns,
        INTERVAL_NS,
        last - first + 1,
        tuple(fresh[name] for name in sorted(fresh)),
        ground,
        settings,
    )

    if len(unknown := np.flatnonzero(~np.isin(log.names, header.ends))):
        row = log.first_row(np.isin(log.receiver, unknown) | np.isin(log.transmitter, unknown))
        name = log.names[log.receiver[row] if log.receiver[row] in unknown else log.transmitter[row]]
        if name in records:
            cause = (
                f"the nearest record of {name} in {initial_name} is of {gst.isoformat(records[name].toe_ns)},"
                f" more than 7 days from the first range at {gst.isoformat(log.time_ns[0])}"
            )
        elif is_satellite(name):
            cause = f"{name} is not in {initial_name}"
        elif stations is None:
            cause = f"{name} is no Galileo satellite, and no --stations are given"
        else:
            alike = difflib.get_close_matches(name, [station.name for station in ground], 1)
            cause = f"{name} is not in {stations_name}" + (f", which has {alike[0]}" if alike else "")
        raise RingnavError(f"{log.place(row)}: {cause}")
    _check_geometry(log, header)
    return header, log


def paths_of(source: Any) -> list[str]:
    """The files that an input names: none if it holds values."""
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)]
    if isinstance(source, list | tuple) and all(isinstance(each, str | os.PathLike) for each in source):
        return list(map(os.fspath, source))
    return []


def whole_epochs(header: RunHeader, log: RangeLog) -> RunHeader:
    """The header without a last epoch that ends after the log does: no message is added when input ends."""
    count = (int(log.time_ns[-1]) - header.start_ns) // header.interval_ns + 1
    if count < 1:
        raise RingnavError(
            f"{log.source} ends before its first epoch does, at {gst.isoformat(header.start_ns)}"
        )
    if count < header.epoch_count:
        end_ns = header.start_ns + (count - 1) * header.interval_ns
        logging.getLogger(__name__).warning(
            "%s: the %d ranges after the last whole epoch, %s, are in no message",
            *(log.source, (log.time_ns > end_ns).sum(), gst.isoformat(end_ns)),
        )
    return replace(header, epoch_count=count)


def _check_span(log: RangeLog) -> None:
    """One mistyped year would otherwise be a million empty epochs."""
    if len(gaps := np.flatnonzero(np.diff(log.time_ns) > MAX_SILENCE_NS)):
        before, after = int(gaps[0]), int(gaps[0]) + 1
        stray, other = (before, after) if after < len(log) / 2 else (after, before)
        raise RingnavError(
            f"{log.place(stray)}: {gst.isoformat(log.time_ns[stray])} is over 7 days from the next range,"
            f" at {gst.isoformat(log.time_ns[other])}: mend the time, or split the log"
        )
    if log.time_ns[-1] - log.time_ns[0] > MAX_SPAN_NS:
        raise RingnavError(f"{log.source} is longer than the limit of 366 days: split it")


def _check_geometry(log: RangeLog, header: RunHeader) -> None:
    on_ground = ~np.isin(log.names, header.satellites)
    if (both := on_ground[log.receiver] & on_ground[log.transmitter]).any():
        raise RingnavError(f"{log.place(log.first_row(both))}: both ends of the range are stations")
    if not (short := log.range_m < KILOMETRES_BELOW).any():
        return
    # Two satellites can pass that close, so only the first guess can tell such a range from kilometres.
    rows = np.flatnonzero(short)
    places = {station.name: station.position_m for station in header.stations}
    records = dict(zip(header.satellites, header.initial, strict=True))
    ends_m = np.empty((2, len(rows), 3))
    for positions_m, end in zip(ends_m, (log.receiver[rows], log.transmitter[rows]), strict=True):
        for index in np.unique(end):
            name, its = log.names[index], end == index
            positions_m[its] = places.get(name) or records[name].position(log.time_ns[rows[its]])
    short[rows] = np.abs(np.linalg.norm(ends_m[0] - ends_m[1], axis=1) / (1000 * log.range_m[rows]) - 1) < 0.1
    if short.any():
        raise log.kilometres_error(log.first_row(short))


def _first_guess(initial: Initial, start_ns: int) -> tuple[str, dict[str, Ephemeris]]:
    if not isinstance(initial, str | os.PathLike):
        return "the first guess", nearest_records(initial, start_ns)
    content = parse_orbits(read_content(initial))
    if isinstance(content, TabulatedOrbits):
        return str(initial), fitted_records(content, start_ns)
    return str(initial), nearest_records(content, start_ns)


def _stations(stations: Stations) -> tuple[str, tuple[Station, ...]]:
    if isinstance(stations, str | os.PathLike):
        return str(stations), read_stations(stations)
    try:
        if isinstance(stations, Mapping):
            stations = [Station(name, (float(x), float(y), float(z))) for name, (x, y, z) in stations.items()]
        checked = sorted(map(checked_station, stations or ()), key=lambda station: station.name)
    except (ValueError, TypeError) as error:
        raise RingnavError(f"stations: {error}") from None
    if len({station.name for station in checked}) < len(checked):
        raise RingnavError("stations: two have the same name")
    return "the stations", tuple(checked)


def _from_columns(table: Any) -> RangeLog:
    if isinstance(table, RangeLog):
        return replace(table, names=tuple(map(end_name, table.names)))
    columns = {}
    for name in ("time", "receiver", "transmitter", "range_m", "sigma_m", "link"):
        try:
            columns[name] = np.asarray(table[name])
        except (KeyError, ValueError, IndexError, TypeError):
            if name != "link":
                raise RingnavError(f"ranges: there is no column {name}") from None
    count = columns["range_m"].size
    if columns["sigma_m"].ndim == 0:
        columns["sigma_m"] = np.full(count, columns["sigma_m"])
    if uneven := [name for name, column in columns.items() if column.shape != (count,)]:
        raise RingnavError(f"ranges: {uneven[0]} has shape {columns[uneven[0]].shape}, not ({count},)")

    if columns["time"].dtype.kind in "USM":
        texts, rows = np.unique(columns["time"].astype(str), return_inverse=True)
        time_ns = parse_times(texts.tolist(), lambda k: f"ranges row {np.argmax(rows == k)}")[rows]
    else:
        time_ns = gst.instants(columns["time"])
    if (bad := (time_ns < gst.DAY) | (time_ns > 200 * 365 * gst.DAY)).any():
        raise RingnavError(
            f"ranges row {np.argmax(bad)}: an integer time must be nanoseconds since 1980-01-06"
        )
    labels, ends = np.unique(
        np.append(columns["receiver"], columns["transmitter"]).astype(str), return_inverse=True
    )
    link = np.full(count, NO_LINK)
    if "link" in columns:
        links, link_rows = np.unique(columns["link"].astype(str), return_inverse=True)
        link = link_values(links.tolist())[link_rows]
    try:
        range_m, sigma_m = (columns[name].astype(np.float64) for name in ("range_m", "sigma_m"))
        names = tuple(map(end_name, labels.tolist()))
    except (ValueError, TypeError) as error:
        raise RingnavError(f"ranges: {error}") from None
    return RangeLog(names, time_ns, ends[:count], ends[count:], range_m, sigma_m, link)
