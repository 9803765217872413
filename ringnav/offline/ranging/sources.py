"""Ranges and stations from files, or from values that a caller holds."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.detect import Kind, read_content
from navcore.formats.files.dates import parse_times
from navcore.formats.files.text import FilePath
from navcore.formats.ranges import parse_ranges
from navcore.formats.tracking.catalogue import Catalogue, read_catalogue
from navcore.formats.tracking.crd import Pass, parse_crd
from navcore.formats.tracking.passes import distinct_passes
from navcore.formats.tracking.range_csv import link_values, two_way_flags
from navcore.formats.tracking.stations import checked_station
from navcore.measurement.header import Station
from navcore.measurement.rangelog import NO_LINK, RangeLog, end_name

Ranges = FilePath | Sequence[FilePath] | RangeLog | Any
"""Or columns by name: a dict of arrays, a structured array, a DataFrame."""
Stations = FilePath | Sequence[FilePath] | Mapping[str, Sequence[float]] | Iterable[Station] | None


def paths_of(source: Any) -> list[str]:
    """The files that an input names, each once: none if it holds values."""
    if isinstance(source, str | os.PathLike):
        return [os.fspath(source)]
    if isinstance(source, list | tuple) and all(isinstance(each, str | os.PathLike) for each in source):
        return list(dict.fromkeys(map(os.fspath, source)))
    return []


def load_ranges(ranges: Ranges, clocks: bool) -> tuple[RangeLog | None, list[Pass]]:
    """A tidy log of the radio ranges, and the laser passes. With `clocks`, a range may be negative."""
    if isinstance(ranges, list | tuple) and not ranges:
        raise RingnavError("no range file is given")
    logs, passes = [], []
    for path in paths_of(ranges):
        content = read_content(path)
        if content.kind is Kind.CRD:
            passes += parse_crd(content.text, path)
        else:
            logs.append(parse_ranges(content, clocks))
    if not logs and not passes:
        logs.append(log_of_columns(ranges).tidy(clocks))
    return RangeLog.joined(logs) if logs else None, distinct_passes(passes)


def load_stations(stations: Stations) -> Catalogue:
    if paths := paths_of(stations):
        return read_catalogue(paths)
    try:
        if isinstance(stations, Mapping):
            stations = [Station(name, (float(x), float(y), float(z))) for name, (x, y, z) in stations.items()]
        checked = [checked_station(station) for station in cast(Iterable[Station], stations or ())]
    except (ValueError, TypeError, AttributeError) as error:
        raise RingnavError(f"stations: {error}") from None
    if len({station.name for station in checked}) < len(checked):
        raise RingnavError("stations: two have the same name")
    return Catalogue("the stations" if checked else "", checked)


def log_of_columns(table: Any) -> RangeLog:
    if isinstance(table, RangeLog):
        return replace(table, names=tuple(map(end_name, table.names)))
    if not hasattr(table, "__getitem__"):
        raise RingnavError(f"ranges should be files, or columns by name, not of type {type(table).__name__}")
    columns = {}
    for name in ("time", "receiver", "transmitter", "range_m", "sigma_m", "link", "kind"):
        try:
            columns[name] = np.asarray(table[name])
        except (KeyError, ValueError, IndexError, TypeError):
            if name not in ("link", "kind"):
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
    two_way = None
    if "kind" in columns:
        kinds, kind_rows = np.unique(columns["kind"].astype(str), return_inverse=True)
        two_way = two_way_flags(kinds.tolist(), kind_rows, "ranges row {}".format)
    return RangeLog(names, time_ns, ends[:count], ends[count:], range_m, sigma_m, link, two_way=two_way)
