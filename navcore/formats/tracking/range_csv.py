"""Range logs as CSV: time, receiver, transmitter, range_m, sigma_m, and perhaps link and kind."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import count, filterfalse

import numpy as np

from navcore.constants import Flags, Floats, Ints
from navcore.errors import RingnavError
from navcore.formats.files.dates import format_times
from navcore.formats.files.table import Block, Table, length_headings, text_cell
from navcore.formats.files.text import FilePath, quote
from navcore.formats.files.time_column import TIME_HEADINGS, instants_of, time_cells, time_column
from navcore.measurement.rangelog import NO_LINK, RangeLog, end_name

HEADER = "time,receiver,transmitter,range_m,sigma_m,link"
_HEADINGS = {
    **TIME_HEADINGS,
    **dict.fromkeys(("receiver", "rx"), "receiver"),
    **dict.fromkeys(("transmitter", "tx"), "transmitter"),
    **length_headings("range_m", "range"),
    **length_headings("sigma_m", "sigma"),
    **dict.fromkeys(("link", "link_id"), "link"),
    "kind": "kind",
    **dict.fromkeys(("unit", "units"), "unit"),
}
_IS_TWO_WAY = {"oneway": False, "1way": False, "twoway": True, "2way": True, "roundtrip": True}
_WHOLE_NUMBER = re.compile(r"(\d{1,15})([.,]0*)?", re.ASCII)
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "-1", "-1.0")


class _Labels:
    """Numbers the distinct texts of a column, so that each is parsed once."""

    def __init__(self) -> None:
        self.codes: dict[str, int] = {}

    def encode(self, cells: Sequence[str]) -> Ints:
        new = list(filterfalse(self.codes.__contains__, dict.fromkeys(cells)))
        self.codes.update(zip(new, count(len(self.codes)), strict=False))
        return np.fromiter(map(self.codes.__getitem__, cells), np.int64, len(cells))


def _require_columns(table: Table) -> None:
    table.require(time_column(table), "receiver", "transmitter", "range_m", "sigma_m")


def is_range_header(line: str, path: FilePath) -> bool:
    """Raises if `line` is a header that lacks a column."""
    try:
        table = Table(line + "\n", path, _HEADINGS, HEADER)
    except RingnavError:
        return False
    _require_columns(table)
    return True


def parse_range_csv(
    text: str, path: FilePath, number_links: Callable[[Sequence[str]], Ints] | None = None
) -> RangeLog:
    """`number_links` stands in for `link_values`, for a caller that reads a log in pieces."""
    table = Table(text, path, _HEADINGS, HEADER)
    _require_columns(table)
    times, ends, links, kinds = _Labels(), _Labels(), _Labels(), _Labels()
    parts = []
    for block in table.blocks():
        range_m, sigma_m = table.numbers(block, "range_m", "sigma_m")
        _check_digits(table, block, range_m)
        _check_stated_unit(table, block)
        cells = block.cells
        parts.append(
            (
                block.line_numbers,
                times.encode(time_cells(table, block)),
                ends.encode(cells["receiver"]),
                ends.encode(cells["transmitter"]),
                links.encode(cells.get("link", ("",) * len(range_m))),
                kinds.encode(cells["kind"]) if "kind" in cells else np.zeros(len(range_m), np.int8),
                range_m,
                sigma_m,
            )
        )
    if not parts:
        raise RingnavError(f"{path} holds no range below its header")
    numbers, time, receiver, transmitter, link, kind, range_m, sigma_m = map(
        np.concatenate, zip(*parts, strict=True)
    )
    del parts

    times_ns = instants_of(table, times.codes, lambda code: f"{path} line {numbers[np.argmax(time == code)]}")
    names = []
    for cell, code in ends.codes.items():
        try:
            names.append(end_name(cell))
        except ValueError as error:
            raise table.error(
                numbers[np.argmax((receiver == code) | (transmitter == code))], str(error)
            ) from None
    link = (number_links or link_values)(list(links.codes))[link]
    two_way = two_way_flags(list(kinds.codes), kind, lambda row: f"{path} line {numbers[row]}")
    columns = times_ns[time], receiver, transmitter, range_m, sigma_m, link
    return RangeLog(tuple(names), *columns, str(path), numbers, two_way)


def is_two_way(label: str) -> bool:
    """What a cell of the column `kind` says. A blank is one-way. Raises ValueError for another word."""
    if label.strip().casefold() in _NO_VALUE:
        return False
    if (word := re.sub(r"[\W_]", "", label.casefold())) not in _IS_TWO_WAY:
        raise ValueError(f"kind {quote(label)} is not one-way or two-way")
    return _IS_TWO_WAY[word]


def two_way_flags(labels: Sequence[str], rows: Ints, place: Callable[[int], str]) -> Flags | None:
    """For rows that index `labels`. A column with no word of ours is a user's own, and is ignored."""
    flags, errors = np.zeros(len(labels), dtype=bool), []
    for code, label in enumerate(labels):
        try:
            flags[code] = is_two_way(label)
        except ValueError as error:
            errors.append(f"{place(int(np.argmax(rows == code)))}: {error}")
            if len(errors) > 10:
                break
    if errors and any("way" in label.casefold() for label in labels):
        raise RingnavError(errors[0])
    if errors:
        logging.getLogger(__name__).warning("%s, so the column is ignored and all are one-way", errors[0])
    return flags[rows] if flags.any() else None


def _check_stated_unit(table: Table, block: Block) -> None:
    """Units are read from the headings, so a column that states another one must not be ignored."""
    for cell in dict.fromkeys(cells := block.cells.get("unit", ())):
        if (unit := cell.strip().casefold()) in ("km", "cm", "mm") and table.heading("range_m") == "range":
            raise table.error(
                block.line_numbers[cells.index(cell)],
                f"the column {table.heading('unit')} says {unit}: name the column of ranges range_{unit}",
            )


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
    yield HEADER + ("\n" if log.two_way is None else ",kind\n")
    endings = ("\n", "") if log.two_way is None else (",one-way\n", ",two-way\n")
    names = [text_cell(name) for name in log.names]
    sigmas = {sigma_m: decimal_text(sigma_m) for sigma_m in np.unique(log.sigma_m).tolist()}
    for first in range(0, len(log), 65_536):
        part = log.rows(np.arange(first, min(first + 65_536, len(log))))
        columns = (part.receiver, part.transmitter, part.range_m, part.sigma_m, part.link, part.is_two_way)
        for time, receiver, transmitter, range_m, sigma_m, link, two_way in zip(
            format_times(part.time_ns), *(column.tolist() for column in columns), strict=True
        ):
            last = f"{'' if link == NO_LINK else link}{endings[two_way]}"
            yield f"{time},{names[receiver]},{names[transmitter]},{range_m:.4f},{sigmas[sigma_m]},{last}"
