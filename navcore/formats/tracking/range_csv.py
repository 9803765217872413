"""Range logs as CSV: time, receiver, transmitter, range_m, sigma_m, and perhaps link."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import count, filterfalse

import numpy as np

from navcore.constants import Floats, Ints
from navcore.errors import RingnavError
from navcore.formats.files.dates import format_times, parse_times
from navcore.formats.files.table import Block, Table, length_headings, text_cell
from navcore.formats.files.text import FilePath, quote
from navcore.measurement.rangelog import NO_LINK, RangeLog, end_name

HEADER = "time,receiver,transmitter,range_m,sigma_m,link"
_SCALES = ("gst", "gps", "gpst", "utc", "tai")
_HEADINGS = {
    **{
        word + suffix: "time"
        for word in ("time", "epoch", "timestamp", "datetime", "date_time")
        for suffix in ("", *(f"_{scale}" for scale in _SCALES))
    },
    "date": "date",
    **dict.fromkeys(("receiver", "rx"), "receiver"),
    **dict.fromkeys(("transmitter", "tx"), "transmitter"),
    **length_headings("range_m", "range"),
    **length_headings("sigma_m", "sigma"),
    **dict.fromkeys(("link", "link_id"), "link"),
}
_CLOCK_ALONE = re.compile(r"\d\d?:")
_WHOLE_NUMBER = re.compile(r"(\d{1,15})([.,]0*)?", re.ASCII)
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


class _Labels:
    """Numbers the distinct texts of a column, so that each is parsed once."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def encode(self, cells: Sequence[str]) -> Ints:
        new = list(filterfalse(self.codes.__contains__, dict.fromkeys(cells)))
        self.codes.update(zip(new, count(len(self.codes)), strict=False))
        return np.fromiter(map(self.codes.__getitem__, cells), np.int64, len(cells))


def parse_range_csv(text: str, path: FilePath) -> RangeLog:
    table = Table(text, path, _HEADINGS, HEADER)
    time_column = "date" if "date" in table and "time" not in table else "time"
    table.require(time_column, "receiver", "transmitter", "range_m", "sigma_m")
    times, ends, links = _Labels(), _Labels(), _Labels()
    parts = []
    for block in table.blocks():
        range_m, sigma_m = table.numbers(block, "range_m", "sigma_m")
        _check_digits(table, block, range_m)
        cells = block.cells
        parts.append(
            (
                block.line_numbers,
                times.encode(_time_cells(block, time_column)),
                ends.encode(cells["receiver"]),
                ends.encode(cells["transmitter"]),
                links.encode(cells.get("link", ("",) * len(range_m))),
                range_m,
                sigma_m,
            )
        )
    if not parts:
        raise RingnavError(f"{path} holds no range below its header")
    numbers, time, receiver, transmitter, link, range_m, sigma_m = map(
        np.concatenate, zip(*parts, strict=True)
    )
    del parts

    scale = table.heading(time_column).rpartition("_")[2]
    times_ns = parse_times(
        [cell.strip() for cell in times.codes],
        lambda code: f"{path} line {numbers[np.argmax(time == code)]}",
        scale.upper() if scale in _SCALES else "GST",
    )
    names = []
    for cell, code in ends.codes.items():
        try:
            names.append(end_name(cell))
        except ValueError as error:
            raise table.error(
                numbers[np.argmax((receiver == code) | (transmitter == code))], str(error)
            ) from None
    link = link_values(list(links.codes))[link]
    return RangeLog(
        tuple(names), times_ns[time], receiver, transmitter, range_m, sigma_m, link, str(path), numbers
    )


def _time_cells(block: Block, time_column: str) -> Sequence[str]:
    cells = block.cells[time_column]
    if time_column == "time" and "date" in block.cells and _CLOCK_ALONE.match(cells[0].strip()):
        return [f"{date} {clock}" for date, clock in zip(block.cells["date"], cells, strict=True)]
    return cells


def _check_digits(table: Table, block: Block, range_m: Floats) -> None:
    """Refuse 4.19773E+07: a spreadsheet saves a narrow column so, and the metres are gone."""
    cells = block.cells["range_m"]
    if "e" not in "".join(cells).lower():
        return
    digits = [sum(map(str.isdigit, cell.lower().partition("e")[0])) for cell in cells]
    if max(digits) < 8 and range_m.max() > 1e7:
        raise table.error(
            block.line_numbers[0],
            f"range_m {quote(cells[0])} has lost its last digits: save the column with four decimals",
        )


def link_values(labels: Sequence[str]) -> Ints:
    """A whole number stands for itself, other labels get numbers past those, and a blank is no link."""
    if all(map(str.isdecimal, labels)) and max(map(len, labels), default=0) <= 15:
        return np.fromiter(map(int, labels), np.int64, len(labels))
    plain = [label.strip().casefold() for label in labels]
    values = dict.fromkeys(_NO_VALUE, NO_LINK)
    values |= {label: int(match[1]) for label in plain if (match := _WHOLE_NUMBER.fullmatch(label))}
    others = sorted(set(plain) - values.keys())
    values |= {label: value for value, label in enumerate(others, max(values.values()) + 1)}
    return np.array([values[label] for label in plain], np.int64)


def decimal_text(value: float, exponent: int = 0) -> str:
    """`value` times 10**`exponent` in its shortest exact decimals, with no exponent."""
    return f"{Decimal(repr(value)).scaleb(exponent):f}"


def range_csv_lines(log: RangeLog) -> Iterator[str]:
    """Ranges are written to 0.1 mm."""
    yield HEADER + "\n"
    names = [text_cell(name) for name in log.names]
    sigmas = {sigma_m: decimal_text(sigma_m) for sigma_m in np.unique(log.sigma_m).tolist()}
    for first in range(0, len(log), 65_536):
        part = log.rows(np.arange(first, min(first + 65_536, len(log))))
        columns = (part.receiver, part.transmitter, part.range_m, part.sigma_m, part.link)
        for time, receiver, transmitter, range_m, sigma_m, link in zip(
            format_times(part.time_ns), *(column.tolist() for column in columns), strict=True
        ):
            label = "" if link == NO_LINK else link
            yield f"{time},{names[receiver]},{names[transmitter]},{range_m:.4f},{sigmas[sigma_m]},{label}\n"
