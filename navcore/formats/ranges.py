"""Range logs in any of their formats: read by content, written by extension."""

from navcore.errors import RingnavError
from navcore.formats.output import extension, write_lines
from navcore.formats.range_csv import parse_range_csv, range_csv_lines
from navcore.formats.text import FilePath, read_text
from navcore.rangelog import RangeLog


def read_ranges(path: FilePath) -> RangeLog:
    """A tidy log."""
    return parse_range_csv(read_text(path), path).tidy()


def write_ranges(path: FilePath, log: RangeLog) -> None:
    if extension(path) != ".csv":
        raise RingnavError(f"{path}: a range log's name must end in .csv, with or without .gz")
    write_lines(path, range_csv_lines(log))
