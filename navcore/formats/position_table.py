"""A table of Earth-fixed positions: time, satellite, x_m, y_m, z_m, and perhaps clock_s and sigma_m."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats, Ints
from navcore.errors import RingnavError
from navcore.formats.files.table import Block, Table, length_headings
from navcore.formats.files.text import FilePath, quote
from navcore.formats.files.time_column import TIME_HEADINGS, instants_of, time_cells, time_column
from navcore.formats.products.samples import MAX_POSITIONS
from navcore.measurement.rangelog import end_name

HEADER = "time,satellite,x_m,y_m,z_m,clock_s"
_AXES, _OPTIONAL = ("x_m", "y_m", "z_m"), ("clock_s", "sigma_m")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "m": 1 / LIGHT_SPEED}
_HEADINGS = {
    **TIME_HEADINGS,
    **dict.fromkeys(("satellite", "sat", "prn", "sv", "svid"), "satellite"),
    **{heading: f"{axis}_m" for axis in "xyz" for heading in length_headings("", axis)},
    **{
        word + unit: "clock_s"
        for word in ("clock", "clk", "clock_bias", "clock_offset")
        for unit in ("", *(f"_{unit}" for unit in _SECONDS))
    },
    **length_headings("sigma_m", "sigma"),
}
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_RADII_M = (6.4e6, 1e8)
_MOST_CLOCK_S = 0.0625  # what af0 holds


@dataclass(frozen=True, eq=False)
class PositionTable:
    """The arrays are (times, satellites), and NaN where the table has no value."""

    satellites: tuple[str, ...]
    times_ns: Ints  # strictly increasing
    positions_m: Floats  # with a last axis of x, y and z
    clock_s: Floats  # the clock less GST
    sigma_m: Floats  # of the range error, as the table's maker states it

    def only(self, wanted: Callable[[str], bool]) -> "PositionTable":
        """With those of its satellites that are `wanted`."""
        kept = [column for column, satellite in enumerate(self.satellites) if wanted(satellite)]
        arrays = (values[:, kept] for values in (self.positions_m, self.clock_s, self.sigma_m))
        return PositionTable(tuple(filter(wanted, self.satellites)), self.times_ns, *arrays)


def is_position_table(text: str, path: FilePath) -> bool:
    try:
        table = Table(text, path, _HEADINGS, HEADER)
    except RingnavError:
        return False
    return "satellite" in table or all(axis in table for axis in _AXES)


def parse_position_table(text: str, path: FilePath) -> PositionTable:
    table = Table(text, path, _HEADINGS, HEADER)
    table.require(time_column(table), "satellite", *_AXES)
    numbers, times, names, parts = [], list[str](), list[str](), []
    for block in table.blocks():
        numbers += block.line_numbers.tolist()
        times += time_cells(table, block)
        names += block.cells["satellite"]
        parts.append(_values(table, block))
    if not parts:
        raise RingnavError(f"{path} holds no position below its header")
    values = np.concatenate(parts)
    if "clock_s" in table:
        values[:, 3] *= _SECONDS.get(table.heading("clock_s").rpartition("_")[2], 1.0)
    distinct, first_rows, rows = np.unique(times, return_index=True, return_inverse=True)
    times_ns = instants_of(table, distinct.tolist(), lambda k: f"{path} line {numbers[first_rows[k]]}")
    return _tabulated(times_ns[rows], np.array(names), values, lambda row: f"{path} line {numbers[row]}")


def _values(table: Table, block: Block) -> Floats:
    """A row for each line, with NaN for an empty cell and for a column that is not there."""
    values = np.full((len(block.line_numbers), len(_AXES + _OPTIONAL)), np.nan)
    for place, column in enumerate(_AXES + _OPTIONAL):
        cells = block.cells.get(column, ())
        if rows := [row for row, cell in enumerate(cells) if cell.strip().casefold() not in _NO_VALUE]:
            filled = Block(block.line_numbers[rows], {column: [cells[row] for row in rows]})
            values[rows, place] = table.numbers(filled, column)[0]
    return values


def table_from_columns(columns: Any, source: str) -> PositionTable:
    """From a dict of arrays, a structured array or a DataFrame, whose columns have the names of `HEADER`."""
    found = {}
    for name in ("time", "satellite", *_AXES, *_OPTIONAL):
        try:
            found[name] = np.asarray(columns[name])
        except (LookupError, ValueError, TypeError):
            if name not in _OPTIONAL:
                raise RingnavError(f"{source} has no column {name}: expected {HEADER}") from None
    count = found["time"].size
    if uneven := [name for name, column in found.items() if column.shape not in ((), (count,))]:
        raise RingnavError(f"{source}: {uneven[0]} has shape {found[uneven[0]].shape}, not ({count},)")
    if not count:
        raise RingnavError(f"{source} holds no position")
    values = np.full((count, len(_AXES + _OPTIONAL)), np.nan)
    for place, name in enumerate(_AXES + _OPTIONAL):
        try:
            values[:, place] = found.get(name, np.nan)
        except (ValueError, TypeError) as error:
            raise RingnavError(f"{source}: {name}: {error}") from None
    times_ns = gst.instants(found["time"]).ravel()
    if (bad := (times_ns < gst.DAY) | (times_ns > 200 * 365 * gst.DAY)).any():
        raise RingnavError(
            f"{source} row {np.argmax(bad)}: an integer time must be nanoseconds since 1980-01-06"
        )
    names = np.broadcast_to(found["satellite"].astype(str), count)
    return _tabulated(times_ns, names, values, lambda row: f"{source} row {row}")


def _satellite(label: str, place: str) -> str:
    """A bare number is a Galileo satellite's."""
    try:
        return end_name(f"E{label.strip()}" if label.strip().isdecimal() else label)
    except ValueError as error:
        raise RingnavError(f"{place}: satellite {quote(label)}: {error}") from None


def _check_values(values: Floats, place: Callable[[int], str]) -> None:
    radius_m, clock_s, sigma_m = np.linalg.norm(values[:, :3], axis=1), values[:, 3], values[:, 4]
    in_part = np.isnan(values[:, :3]).any(axis=1) & ~np.isnan(values[:, :3]).all(axis=1)
    for bad, cause in (
        (in_part, "the position lacks a coordinate"),
        (
            (radius_m < _RADII_M[0] / 10) & (radius_m > _RADII_M[0] / 1000),
            "the position looks like kilometres: give metres, or name the columns x_km, y_km and z_km",
        ),
        ((radius_m < _RADII_M[0]) | (radius_m > _RADII_M[1]), "the position is not that of a satellite"),
        (
            np.abs(clock_s) > _MOST_CLOCK_S,
            "the clock is too large for seconds: name its column clock_us, clock_ns or clock_m",
        ),
        ((sigma_m < 0) | np.isinf(sigma_m), "sigma_m must be metres, and not negative"),
    ):
        if bad.any():
            raise RingnavError(f"{place(int(np.argmax(bad)))}: {cause}")


def _tabulated(times_ns: Ints, names: Any, values: Floats, place: Callable[[int], str]) -> PositionTable:
    values[~values[:, :3].any(axis=1), :3] = np.nan  # as in SP3, three zeros are no position
    _check_values(values, place)
    labels, first_rows, columns = np.unique(names, return_index=True, return_inverse=True)
    spelt = [
        _satellite(str(label), place(row)) for label, row in zip(labels, first_rows.tolist(), strict=True)
    ]
    satellites, merged = np.unique(spelt, return_inverse=True)
    (epochs_ns, rows), columns = np.unique(times_ns, return_inverse=True), merged[columns]
    if len(epochs_ns) * len(satellites) > MAX_POSITIONS:
        raise RingnavError(f"{place(0)}: the table passes the limit of {MAX_POSITIONS:,} epochs × satellites")
    table = np.full((len(epochs_ns), len(satellites), values.shape[1]), np.nan)
    table[rows[::-1], columns[::-1]] = values[::-1]
    kept = table[rows, columns]
    if (clash := ((kept != values) & ~(np.isnan(kept) & np.isnan(values))).any(axis=1)).any():
        row = int(np.argmax(clash))
        raise RingnavError(
            f"{place(row)}: {satellites[columns[row]]} has other values for"
            f" {gst.isoformat(int(times_ns[row]))} GST in an earlier row"
        )
    return PositionTable(tuple(satellites.tolist()), epochs_ns, table[..., :3], table[..., 3], table[..., 4])
