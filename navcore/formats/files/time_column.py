"""The time of each row of a table: in one column, or in one of dates and one of times of day."""

import re
from collections.abc import Callable, Iterable, Sequence

from navcore.constants import Ints
from navcore.formats.files.dates import parse_times
from navcore.formats.files.table import Block, Table

_SCALES = ("gst", "gps", "gpst", "utc", "tai")
_CLOCK_ALONE = re.compile(r"\d\d?:")
TIME_HEADINGS = {
    word + suffix: "time"
    for word in ("time", "epoch", "timestamp", "datetime", "date_time")
    for suffix in ("", *(f"_{scale}" for scale in _SCALES))
} | {"date": "date"}


def time_column(table: Table) -> str:
    return "date" if "date" in table and "time" not in table else "time"


def time_cells(table: Table, block: Block) -> Sequence[str]:
    cells = block.cells[column := time_column(table)]
    if column == "time" and "date" in block.cells and _CLOCK_ALONE.match(cells[0].strip()):
        return [f"{date} {clock}" for date, clock in zip(block.cells["date"], cells, strict=True)]
    return cells


def instants_of(table: Table, cells: Iterable[str], place: Callable[[int], str]) -> Ints:
    """In the time scale that the column's heading names, or else in GST."""
    scale = table.heading(time_column(table)).rpartition("_")[2]
    return parse_times([cell.strip() for cell in cells], place, scale.upper() if scale in _SCALES else "GST")
