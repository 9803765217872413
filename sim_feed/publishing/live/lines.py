"""From bytes, in pieces of any size, to rows of ranges. A line means what it would mean in a file."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from navcore.constants import Ints
from navcore.errors import RingnavError
from navcore.formats.files.table import HEADER_WITHIN
from navcore.formats.files.text import decode, quote
from navcore.formats.tracking.range_csv import HEADER, is_range_header, link_values, parse_range_csv

MOST_LINE_BYTES = 4096
_LAST_NUMBERED_LINK = 10**15 - 1
_DELIMITERS = re.compile(r"[,;\t| ]")
_DATED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_KIND = re.compile(r"\b(one|two)-way\b", re.IGNORECASE)
_NAME = "the live input"  # for the reader of files, whose messages begin with it and a line number of its own
_PLACE = re.compile(rf"^{_NAME}( line \d+)?:? *")


class _OnlyOnce(logging.Filter):
    """The CSV reader gives some notes once for a file, and would repeat them for every piece of a stream."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        again = record.msg in self._said and _NAME in record.getMessage()
        self._said.add(record.msg)
        return not again


logging.getLogger(parse_range_csv.__module__).addFilter(_OnlyOnce())


class Row(NamedTuple):
    """Rows sort as those of a tidy log do."""

    time_ns: int
    receiver: str
    transmitter: str
    two_way: bool
    link: int  # `NO_LINK`, the link's number, or one past all numbers for a link that has a `label`
    label: str
    range_m: float
    sigma_m: float
    line: int


class BadLine(NamedTuple):
    line: int
    cause: str


@dataclass
class LineReader:
    name: str
    header: str = ""
    count: int = 0  # of whole lines
    with_kind: str = ""  # a row with one-way or two-way in `kind`; after it, other words there are refused
    rest: bytes = b""  # of a line that has not ended

    def rows(self, content: bytes, ended: bool = False) -> Iterator[Row | BadLine]:
        """Those of the lines that `content` completes. Raises RingnavError if there is no usable header."""
        lines = (self.rest + content).splitlines(keepends=True)
        # A carriage return may be half of a line's end.
        self.rest = b"" if ended or not lines or lines[-1].endswith(b"\n") else lines.pop()
        if len(self.rest) > MOST_LINE_BYTES + 2:
            self.rest = self.rest[: MOST_LINE_BYTES + 1] + self.rest[-1:]
        batch: list[tuple[int, str]] = []
        for line in lines:
            self.count += 1
            try:
                if text := self._text(line.rstrip(b"\r\n")):
                    batch.append((self.count, text))
            except ValueError as error:
                yield from self._parse(batch)
                batch = []
                yield BadLine(self.count, str(error))
        yield from self._parse(batch)
        if ended and not self.header:
            raise self._no_header()

    def cut(self) -> Iterator[BadLine]:
        """The stream has broken, and what comes next does not go on with its last line."""
        if self.rest:
            self.count, self.rest = self.count + 1, b""
            yield BadLine(self.count, "the input broke off within it")

    def _text(self, line: bytes) -> str:
        """A line that may be a row, or "" for one to pass over. Raises ValueError for one that is neither."""
        if b"\0" in line and not self.header:
            raise RingnavError(
                f"{self.name} is packed, binary or UTF-16: live ranges must be plain UTF-8 text"
            )
        if len(line) > MOST_LINE_BYTES:
            raise ValueError(f"it is longer than the limit of {MOST_LINE_BYTES} bytes")
        if b"\0" in line:
            raise ValueError("binary data where text is expected")
        text = line.decode() if line.isascii() else decode(line + b"\n.", self.name).removesuffix("\n.")
        if not self.header:
            if is_range_header(text, self.name):
                self.header = text
            elif self.count >= HEADER_WITHIN or (_DATED.match(text) and _has_columns(text)):
                raise self._no_header()
            return ""
        if text == self.header or not text.strip(" \t\x1a") or text.startswith("# "):
            return ""
        if not (_has_columns(text) or text.startswith("#")):
            raise ValueError(f"{quote(text)} has too few columns")
        return text

    def _no_header(self) -> RingnavError:
        if not self.count:
            return RingnavError(f"{self.name} has ended without a line")
        return RingnavError(f"{self.name} must begin with a header such as {HEADER}")

    def _parse(self, batch: Sequence[tuple[int, str]]) -> Iterator[Row | BadLine]:
        """Parse the lines together, which is far quicker. If that fails, halve them to find the bad one."""
        if not batch:
            return
        try:
            rows, cause = self._as_a_file(batch), ""
        except RingnavError as error:
            rows, cause = [], _PLACE.sub("", str(error))
        if len(rows) == len(batch):
            self.with_kind = self.with_kind or next((t for _, t in batch if _KIND.search(t)), "")
            yield from rows
        elif len(batch) > 1:
            yield from self._parse(batch[: len(batch) // 2])
            yield from self._parse(batch[len(batch) // 2 :])
        else:
            number, text = batch[0]
            try:
                if is_range_header(text, _NAME):  # a source that comes back may have other columns
                    self.header, self.with_kind = text, ""
                elif cause and not cause.startswith(
                    "holds no range"
                ):  # as a comment does, or a row of empty cells
                    yield BadLine(number, cause)
            except RingnavError as error:
                yield BadLine(number, _PLACE.sub("", str(error)))

    def _as_a_file(self, batch: Sequence[tuple[int, str]]) -> list[Row]:
        links: list[tuple[int, str]] = []

        def number_links(labels: Sequence[str]) -> Ints:
            values = link_values([*labels, str(_LAST_NUMBERED_LINK)]).tolist()
            for label, value in zip(labels, values, strict=False):
                numbered = value <= _LAST_NUMBERED_LINK
                links.append((value, "") if numbered else (_LAST_NUMBERED_LINK + 1, label.strip().casefold()))
            return np.arange(len(labels))

        known = [self.with_kind] if self.with_kind else []
        lines = [self.header, *known, *(text for _, text in batch), ""]
        log = parse_range_csv("\n".join(lines), _NAME, number_links)
        log = log.rows(np.arange(len(known), len(log)))
        columns = (
            log.time_ns,
            log.receiver,
            log.transmitter,
            log.is_two_way,
            log.link,
            log.range_m,
            log.sigma_m,
        )
        return [
            Row._make((time_ns, log.names[a], log.names[b], two_way, *links[link], range_m, sigma_m, number))
            for (number, _), time_ns, a, b, two_way, link, range_m, sigma_m in zip(
                batch, *(column.tolist() for column in columns), strict=False
            )
        ]


def _has_columns(text: str) -> bool:
    return len(_DELIMITERS.split(text, 4)) > 4
