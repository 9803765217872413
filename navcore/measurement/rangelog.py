"""A whole log of ranges with named ends, and its grouping into the epochs that an estimator takes."""

import functools
import logging
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.errors import RingnavError
from navcore.measurement.epoch import COLUMNS, OPTIONAL_COLUMNS, TEMPERATURE, Epoch, used_columns
from navcore.measurement.header import RunHeader

NO_LINK = -1
MAX_NAME = 64
MAX_RANGE_M = 1e9
KILOMETRES_BELOW = 1e5  # no range in a constellation is this many kilometres, and few are under 100 km
_MOST_CLOCKS_M = 3.8e7  # two clocks at opposite ends of the 62.5 ms that af0 holds
_LINK_OUTLASTS_NS = 15 * gst.MINUTE  # of silence in the whole log
_NUMBERED = re.compile(r"E ?0*(\d\d?)", re.ASCII)
_SATELLITE = re.compile(r"E[0-9A-Z]\d", re.ASCII)  # EA0 follows E99, so that a name keeps to its columns
_COLUMNS = ("time_ns", "receiver", "transmitter", "range_m", "sigma_m", "link")


@functools.lru_cache(maxsize=4096)
def end_name(text: str) -> str:
    """The canonical spelling of a satellite's or a station's name: "e5" is E05, and "Tromsø " is TROMSØ.

    Raises ValueError for what cannot be a name.
    """
    # A spreadsheet marks text with a leading apostrophe.
    name = unicodedata.normalize("NFC", " ".join(text.replace("\u200b", "").split()).lstrip("'").upper())
    if not name:
        raise ValueError("a name is missing")
    if len(name) > MAX_NAME or not name.isprintable():
        raise ValueError(f"{name[:MAX_NAME]!r} is not a name of at most {MAX_NAME} printable characters")
    return f"E{int(match[1]):02d}" if (match := _NUMBERED.fullmatch(name)) else name


def is_satellite(name: str) -> bool:
    return _SATELLITE.fullmatch(name) is not None


@dataclass(frozen=True, eq=False)
class RangeLog:
    """The arrays have one entry for each range."""

    names: tuple[str, ...]
    time_ns: Ints  # of reception
    receiver: Ints  # index into `names`
    transmitter: Ints
    range_m: Floats
    sigma_m: Floats
    link: Ints  # ranges with the same value share a bias; `NO_LINK` where the log does not say
    source: str = "ranges"
    line_numbers: Ints | None = None  # in the file `source`
    two_way: Flags | None = None  # these two are as in an `Epoch`
    laser: Floats | None = None
    files: tuple[str, ...] = ()  # of a log that was joined from several
    file: Ints | None = None  # index into `files`

    def __len__(self) -> int:
        return len(self.time_ns)

    @classmethod
    def from_epochs(cls, header: RunHeader, epochs: Iterable[Epoch]) -> Self:
        if not (parts := list(epochs)):
            raise RingnavError("there is no epoch of ranges")
        columns: dict[str, Any] = {
            ours: np.concatenate([getattr(epoch, name) for epoch in parts])
            for ours, name in zip(_COLUMNS, COLUMNS, strict=True)
        }
        return cls(header.ends, **columns, **_joined_optional_columns(parts))

    @classmethod
    def joined(cls, logs: Sequence[Self]) -> Self:
        """One tidy log from tidy ones, in whatever order they come.

        Each file may count its links from 1, so a number in two files is one link only between the same ends.
        """
        if len(logs) == 1:
            return logs[0]
        names = sorted({name for log in logs for name in log.names})
        parts, keys = [], []
        for log in logs:
            ranks = np.searchsorted(names, log.names)
            parts.append(replace(log, receiver=ranks[log.receiver], transmitter=ranks[log.transmitter]))
            labels, rows = np.unique(log.link, return_inverse=True)
            pairs = np.full(len(labels), len(names) ** 2)
            np.minimum.at(pairs, rows, ranks[log.receiver] * len(names) + ranks[log.transmitter])
            keys.append(pairs[rows])
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS
        }
        labels = np.unique(columns["link"], return_inverse=True)[1]
        links = np.unique(labels * len(names) ** 2 + np.concatenate(keys), return_inverse=True)[1]
        columns["link"] = np.where(columns["link"] == NO_LINK, NO_LINK, links)
        numbers = [np.arange(len(log)) if log.line_numbers is None else log.line_numbers for log in logs]
        files = tuple(log.source for log in logs)
        return cls(
            tuple(names),
            **columns,
            **_joined_optional_columns(logs),
            source=" with ".join(files) if len(files) == 2 else f"{files[0]} with the other range files",
            line_numbers=np.concatenate(numbers),
            files=files,
            file=np.repeat(np.arange(len(logs)), list(map(len, logs))),
        ).tidy(clocks=True)

    @property
    def is_two_way(self) -> Flags:
        return np.zeros(len(self), dtype=bool) if self.two_way is None else self.two_way

    @property
    def is_laser(self) -> Flags:
        return np.zeros(len(self), dtype=bool) if self.laser is None else self.laser[:, TEMPERATURE] > 0

    def place(self, row: int) -> str:
        source = self.source if self.file is None else self.files[self.file[row]]
        if self.line_numbers is None:
            return f"{source} row {row}"
        return f"{source} line {self.line_numbers[row]}"

    def first_row(self, among: Flags) -> int:
        """Of the flagged rows, the one that comes first in the file."""
        rows = np.flatnonzero(among)
        return int(rows[0] if self.line_numbers is None else rows[np.argmin(self.line_numbers[rows])])

    def rows(self, selection: Ints | Flags) -> Self:
        columns = {name: getattr(self, name)[selection] for name in _COLUMNS}
        for name in ("line_numbers", "file"):
            if (column := getattr(self, name)) is not None:
                columns[name] = column[selection]
        return replace(self, **columns, **used_columns(self, selection))

    def tidy(self, clocks: bool = False) -> Self:
        """The same ranges, checked, each once, and in an order that does not depend on the file's.

        With `clocks`, a one-way range may hold any offset that a message can, and so be negative.
        """
        self._check_values(clocks)
        names = tuple(sorted(set(self.names)))
        rank = {name: k for k, name in enumerate(names)}
        ranks = np.array([rank[name] for name in self.names], np.int64)
        named = replace(self, names=names, receiver=ranks[self.receiver], transmitter=ranks[self.transmitter])
        if (looped := named.receiver == named.transmitter).any():
            row = self.first_row(looped)
            raise RingnavError(
                f"{self.place(row)}: {names[named.receiver[row]]} is at both ends of the range"
            )

        order = np.lexsort((named.link, named.is_two_way, named.transmitter, named.receiver, named.time_ns))
        log = named.rows(order)
        again = _same_as_previous(log.time_ns, log.receiver, log.transmitter, log.is_two_way, log.link)
        if (clash := again & ~_same_as_previous(log.range_m, log.sigma_m)).any():
            row = log.first_row(clash)
            raise RingnavError(
                f"{self.place(order[row])}: {names[log.transmitter[row]]} to {names[log.receiver[row]]} at"
                f" {gst.isoformat(log.time_ns[row])} has other values in {self.place(order[row - 1])}"
            )
        if not again.any():
            return log
        logging.getLogger(__name__).warning(
            "%s repeats an earlier row: each of %d such rows is used once",
            self.place(order[log.first_row(again)]),
            again.sum(),
        )
        return log.rows(~again)

    def _check_values(self, clocks: bool) -> None:
        if not len(self):
            raise RingnavError(f"{self.source} holds no range")
        by_clocks = ~self.is_two_way & (self.range_m < 0) & (self.range_m > -_MOST_CLOCKS_M)
        for column, largest in (("range_m", MAX_RANGE_M), ("sigma_m", 1e6)):
            values, excused = getattr(self, column), by_clocks & (column == "range_m")
            if (bad := ~((values > 0) & (values <= largest) | excused & clocks)).any():
                row = self.first_row(bad)
                hint = ", unless it carries clocks and --clocks estimated is given" if excused[row] else ""
                raise RingnavError(
                    f"{self.place(row)}: {column} is {values[row]:.12g}, but must be metres,"
                    f" above 0 and at most {largest:,.0f}{hint}"
                )
        if (short := np.abs(self.range_m) < KILOMETRES_BELOW).mean() > 0.5:
            raise self.kilometres_error(self.first_row(short))

    def kilometres_error(self, row: int) -> RingnavError:
        return RingnavError(
            f"{self.place(row)}: a range of {self.range_m[row]:.12g} m looks like kilometres:"
            " give metres, or name the column range_km"
        )

    def link_numbers(self, interval_ns: int) -> Ints:
        """A link for every range of a tidy log, numbered from 0 as they first appear.

        Where the log names none, a link is one receiver, transmitter and kind over consecutive epochs.
        No range's number depends on a later range.
        """
        link = self.link.copy()
        if len(rows := np.flatnonzero(link == NO_LINK)):
            epochs = np.unique(-(-self.time_ns // interval_ns), return_inverse=True)[1]
            ends = self.is_two_way, self.transmitter, self.receiver
            rows = rows[np.lexsort([column[rows] for column in ends])]
            gap_ns, steps = (np.diff(values[rows], prepend=0) for values in (self.time_ns, epochs))
            # Time tags that jitter about the grid can skip an epoch while their link stays up.
            unbroken = ((steps <= 1) & (gap_ns <= _LINK_OUTLASTS_NS)) | (gap_ns <= 1.5 * interval_ns)
            link[rows] = -1 - np.cumsum(~(unbroken & _same_as_previous(*(column[rows] for column in ends))))
        _, first_rows, inverse = np.unique(link, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first_rows))[inverse]

    def epochs(self, header: RunHeader) -> Iterator[Epoch]:
        """The header's epochs, empty ones too, from a tidy log whose names are all among the header's."""
        ends = {name: k for k, name in enumerate(header.ends)}
        index = np.array([ends[name] for name in self.names], np.int64)
        receiver, transmitter = index[self.receiver], index[self.transmitter]
        link = self.link_numbers(header.interval_ns)
        limits_ns = header.start_ns + header.interval_ns * np.arange(-1, header.epoch_count)
        bounds = np.searchsorted(self.time_ns, limits_ns, side="right").tolist()
        for sequence in range(header.epoch_count):
            rows = slice(bounds[sequence], bounds[sequence + 1])
            yield Epoch(
                sequence,
                header.start_ns + sequence * header.interval_ns,
                self.time_ns[rows],
                receiver[rows],
                transmitter[rows],
                self.range_m[rows],
                self.sigma_m[rows],
                link[rows],
                **used_columns(self, rows),
            )


def _joined_optional_columns(parts: Sequence[Epoch | RangeLog]) -> dict[str, Any]:
    columns = {}
    for name in OPTIONAL_COLUMNS:
        given = [getattr(part, name) for part in parts]
        if (example := next((column for column in given if column is not None), None)) is not None:
            columns[name] = np.concatenate(
                [
                    np.zeros((len(part), *example.shape[1:]), example.dtype) if column is None else column
                    for part, column in zip(parts, given, strict=True)
                ]
            )
    return columns


def _same_as_previous(*columns: Ints | Floats | Flags) -> Flags:
    return np.append(False, np.logical_and.reduce([column[1:] == column[:-1] for column in columns]))
