"""The time of each row of a table: in one column, or in one of dates and one of times of day."""

import re
from collections.abc import Callable, Iterable, Sequence

from navcore.constants import Ints
from navcore.formats.files.dates import parse_times
from navcore.formats.files.table import Block, Table

_SCALES = ("gst", "gps", "gpst", "utc", "tai")
_OWN_SCALE = re.compile(r"(Z|UTC|GMT|TAI|:[\d.,]+ ?[-+][\d:]+)\s*$", re.IGNORECASE)
_CLOCK_ALONE = re.compile(r"\d\d?:")
TIME_HEADINGS = {
    word + suffix: "time"
    for word in ("time", "epoch", "timestamp", "datetime", "date_time")
    for suffix in ("", *(f"_{scale}" for scale in _SCALES))
} | {"date": "date", **dict.fromkeys(("time_system", "time_scale", "timescale"), "time_system")}


def time_column(table: Table) -> str:
    return "date" if "date" in table and "time" not in table else "time"


def time_cells(table: Table, block: Block) -> Sequence[str]:
    cells = block.cells[column := time_column(table)]
    if column == "time" and "date" in block.cells and _CLOCK_ALONE.match(cells[0].strip()):
        cells = [f"{date} {clock}" for date, clock in zip(block.cells["date"], cells, strict=True)]
    # The time scale is read from the heading, so a column that states another one must not be ignored.
    for stated in dict.fromkeys(scales := block.cells.get("time_system", ())):
        scale, row = stated.strip().casefold(), scales.index(stated)
        if scale in ("utc", "tai") and not (
            table.heading(column).endswith(scale) or _OWN_SCALE.search(cells[row])
        ):
            raise table.error(
                block.line_numbers[row],
                f"the column {table.heading('time_system')} says {scale.upper()}:"
                f" name the column of times time_{scale}",
            )
    return cells


def instants_of(table: Table, cells: Iterable[str], place: Callable[[int], str]) -> Ints:
    """In the time scale that the column's heading names, or else in GST."""
    scale = table.heading(time_column(table)).rpartition("_")[2]
    return parse_times([cell.strip() for cell in cells], place, scale.upper() if scale in _SCALES else "GST")
