"""Delimited tables as people and spreadsheets save them: the header, the rows, and the numbers."""

import csv
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice, product, repeat

import numpy as np

from navcore.constants import Floats, Ints
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, lines, quote

HEADER_WITHIN = 100  # lines
MAX_COLUMNS = 1000
_DELIMITERS = ",;\t| "
_BLOCK_ROWS = 4096  # rows are Python objects for only this long
_GROUPING = str.maketrans({"−": "-", **dict.fromkeys(" '’\u202f\u2009", " ")})
# Once the decimal mark is "." and the mark between thousands is " ".
_NUMBER = re.compile(r"[-+]?((\d+|[1-9]\d{0,2}( \d\d\d?)* \d{3})(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # and not a spreadsheet's #N/A or #REF!
_EXPONENTS = {"m": 0, "km": 3, "cm": -2, "mm": -3}


def length_headings(column: str, *words: str) -> dict[str, str]:
    """The headings that name a column of lengths: each word, alone or with a unit."""
    return {word + unit: column for word in words for unit in ("", *(f"_{unit}" for unit in _EXPONENTS))}


def _plain_heading(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", cell.casefold()))


@dataclass(frozen=True)
class Block:
    """Some consecutive rows, by column."""

    line_numbers: Ints
    cells: Mapping[str, Sequence[str]]


class Table:
    """A table whose header is the first line to name two columns of `headings`.

    `headings` maps each accepted heading, in lower case with underscores, to its column.
    Other columns are ignored. A heading that is its column's own name wins over another spelling.
    """

    def __init__(self, text: str, path: FilePath, headings: Mapping[str, str], example: str) -> None:
        self.path = path
        self._text = text
        self._example = example
        self._unended_line = 0 if text.endswith("\n") else text.count("\n") + 1
        self._header_line, self._delimiter, self._header = self._find_header(headings)
        if len(self._header) > MAX_COLUMNS:
            raise self.error(self._header_line, f"more than the limit of {MAX_COLUMNS} columns")
        self._positions: dict[str, int] = {}
        for position, heading in enumerate(self._header):
            column = headings.get(heading)
            if column is None or (column != heading and column in self._header):
                continue
            if column in self._positions:
                both = f"{self._positions[column] + 1} and {position + 1}"
                raise self.error(self._header_line, f"columns {both} both stand for {column}: remove one")
            self._positions[column] = position
        self._key = min(self._positions.values())  # the first column that is read
        self._decimal_mark = ""

    def _find_header(self, headings: Mapping[str, str]) -> tuple[int, str, list[str]]:
        """The line on which the header ends, its delimiter and its headings."""
        head = [line.strip(" ") + "\n" for line in islice(lines(self._text, self.path), HEADER_WITHIN)]
        best_count, best = 1, None
        # A title may use the same words, so the line that names the most columns wins, and spaces come last.
        for delimiter, start in product(_DELIMITERS, range(len(head))):
            first = head[start].lstrip("# ") if delimiter == " " else head[start]
            # A spreadsheet saves a wrapped heading over several lines.
            reader = csv.reader(
                [first, *head[start + 1 : start + 8]], delimiter=delimiter, skipinitialspace=True
            )
            with suppress(csv.Error):
                names = [_plain_heading(cell) for cell in next(reader)[: MAX_COLUMNS + 1]]
                if (count := len({headings[name] for name in names if name in headings})) > best_count:
                    best_count, best = count, (start + reader.line_num, delimiter, names)
        if best is None:
            raise RingnavError(
                f"{self.path} has no header such as {self._example} in its first {HEADER_WITHIN} lines"
            )
        return best

    def __contains__(self, column: str) -> bool:
        return column in self._positions

    def heading(self, column: str) -> str:
        return self._header[self._positions[column]]

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self]:
            raise self.error(
                self._header_line, f"the header has no {' or '.join(missing)}; expected {self._example}"
            )

    def error(self, line_number: int, cause: str) -> RingnavError:
        return RingnavError(f"{self.path} line {line_number}: {cause}")

    def blocks(self) -> Iterator[Block]:
        source = islice(lines(self._text, self.path), self._header_line, None)
        if self._delimiter == " ":
            yield from self._parse(map(str.strip, source), self._header_line)
        elif '"' in self._text:
            yield from self._parse(source, self._header_line)
        else:
            passed = self._header_line
            while batch := list(islice(source, _BLOCK_ROWS)):
                block = self._split(batch, passed)
                yield from [block] if block else self._parse(batch, passed)
                passed += len(batch)

    def _split(self, batch: list[str], passed: int) -> Block | None:
        """The quick way, for lines that are all plain rows."""
        width = len(self._header)
        if set(map(str.count, batch, repeat(self._delimiter))) != {width - 1}:
            return None
        cells = self._delimiter.join(batch).split(self._delimiter)
        if any(self._is_filler([""] * self._key + [cell]) for cell in set(cells[self._key :: width])):
            return None
        columns = {name: cells[position::width] for name, position in self._positions.items()}
        return Block(passed + 1 + np.arange(len(batch)), columns)

    def _parse(self, source: Iterable[str], before: int) -> Iterator[Block]:
        # The line ends go back on, so that a quoted cell may run over several lines.
        reader = csv.reader(
            (line + "\n" for line in source), delimiter=self._delimiter, skipinitialspace=True
        )
        rows: list[list[str]] = []
        numbers: list[int] = []
        passed = before
        try:
            for row in reader:
                number, passed = passed + 1, before + reader.line_num
                if passed > number:
                    self._check_quotes(row, number)
                if self._is_filler(row):
                    continue
                if len(row) != len(self._header):
                    self._check_width(row, number)
                rows.append(row)
                numbers.append(number)
                if len(rows) == _BLOCK_ROWS:
                    yield self._block(rows, numbers)
                    rows, numbers = [], []
        except csv.Error:
            raise self.error(passed + 1, "a quotation mark is never closed") from None
        if rows:
            yield self._block(rows, numbers)

    def _check_quotes(self, row: list[str], number: int) -> None:
        """A note may hold a line break, but a stray quotation mark would swallow the rows below it."""
        for cell in row:
            if any(line.count(self._delimiter) >= len(self._header) - 1 for line in cell.split("\n")[1:]):
                raise self.error(number, "a quotation mark is never closed")

    def _is_filler(self, row: list[str]) -> bool:
        """An empty row, a comment, or the header again where two files were joined."""
        cell = row[self._key].strip() if len(row) > self._key else ""
        if not cell:
            return not any(map(str.strip, row)) or _COMMENT.match(row[0]) is not None
        if cell[0].isdigit():
            return False
        return _COMMENT.match(cell) is not None or _plain_heading(cell) == self._header[self._key]

    def _check_width(self, row: list[str], number: int) -> None:
        width = len(self._header)
        if len(row) <= max(self._positions.values()):
            raise self.error(
                number, f"the row is cut short: it has {len(row)} of the header's {width} columns"
            )
        if any(map(str.strip, row[width:])):
            commas = "; decimal commas need semicolons between columns, and a name with a comma needs quotes"
            hint = commas if self._delimiter == "," else ""
            raise self.error(number, f"the row has {len(row)} columns and the header has {width}{hint}")

    def _block(self, rows: list[list[str]], numbers: list[int]) -> Block:
        columns = list(zip(*rows, strict=False))
        return Block(np.array(numbers), {name: columns[k] for name, k in self._positions.items()})

    def numbers(self, block: Block, *columns: str) -> list[Floats]:
        """The values of some columns, with lengths in metres whatever unit their heading names."""
        if not self._decimal_mark:
            self._decimal_mark = _decimal_mark([block.cells[column] for column in columns])
        for column in columns:
            self._check_end(block, column)
        return [self._column(block, column) for column in columns]

    def _check_end(self, block: Block, column: str) -> None:
        """A file that is cut inside its last number shows it only by the decimals, and by no line end."""
        if self._positions[column] < len(self._header) - 1 or block.line_numbers[-1] != self._unended_line:
            return
        *above, last = (len(cell.strip().partition(self._decimal_mark)[2]) for cell in block.cells[column])
        if len(set(above)) == 1 and last < above[0]:
            logging.getLogger(__name__).warning(
                "%s line %d: %s has fewer decimals than in the rows above, so the file may be cut short",
                *(self.path, self._unended_line, column),
            )

    def _column(self, block: Block, column: str) -> Floats:
        cells = block.cells[column]
        exponent = _EXPONENTS.get(self.heading(column).rpartition("_")[2], 0)
        if self._decimal_mark == "." and not exponent and "_" not in "".join(cells):
            try:
                if np.isfinite(values := np.array(cells, np.float64)).all():
                    return values
            except ValueError:
                pass  # the general way reads more spellings, and names the place of a bad one
        return parse_numbers(
            cells,
            lambda k: f"{self.path} line {block.line_numbers[k]}: {column}",
            self._decimal_mark,
            exponent,
        )


def _decimal_mark(columns: Sequence[Sequence[str]]) -> str:
    """The decimal mark of the first number that shows it: 1,234 and 1.234 do not."""
    for row in zip(*columns, strict=True):
        for cell in row:
            last = cell[max(cell.rfind("."), cell.rfind(",")) :][:1]
            if last in (".", ",") and not _EITHER_MARK.fullmatch(cell.strip()):
                return last if cell.count(last) == 1 else ".,".replace(last, "")
    return "," if any("," in cell for column in columns for cell in column) else "."


def parse_numbers(
    cells: Sequence[str], place: Callable[[int], str], decimal_mark: str = ".", exponent: int = 0
) -> Floats:
    """Each number times 10**`exponent`, rounded once. `place(k)` says where `cells[k]` stands."""
    marks = {".": {ord(","): " "}, ",": {ord("."): " ", ord(","): "."}}[decimal_mark]
    spelling = _GROUPING | marks
    values = np.empty(len(cells))
    for k, cell in enumerate(cells):
        plain = cell.translate(spelling).strip()
        if _EITHER_MARK.fullmatch(cell.strip()) and decimal_mark not in cell:
            raise RingnavError(
                f"{place(k)} {quote(cell)} is ambiguous, as the mark may be decimal or part thousands:"
                " write every number with a decimal point and no other mark"
            )
        if not _NUMBER.fullmatch(plain):
            hint = " with a decimal comma, as the others have" if decimal_mark == "," and "." in cell else ""
            raise RingnavError(
                f"{place(k)} " + (f"{quote(cell)} is not a number{hint}" if plain else "is empty")
            )
        plain = plain.replace(" ", "")
        values[k] = float(Decimal(plain).scaleb(exponent) if exponent else plain)
        if abs(values[k]) == np.inf:
            raise RingnavError(f"{place(k)} {quote(cell)} is too large")
    return values


def text_cell(text: str) -> str:
    """`text` as a CSV cell that no spreadsheet takes for a formula."""
    if text.startswith(("=", "+", "-", "@", "#")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\s]', text) else text
