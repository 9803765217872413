"""Tidy CSV: one observation a row, one variable a column."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from navcore.formats.files.output import write_lines
from navcore.formats.files.table import text_cell


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value) if isinstance(value, int) else text_cell(str(value))


def write_tidy(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """The rows share their keys. None is an empty cell."""
    lines = [list(rows[0]), *(row.values() for row in rows)]
    write_lines(path, (",".join(map(_cell, line)) + "\n" for line in lines))
