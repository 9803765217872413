"""What is to be scored, whoever made it: navigation messages, or a table of positions and clocks."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from navcore import gst, progress
from navcore.errors import RingnavError
from navcore.formats.detect import Kind, read_content
from navcore.formats.files.text import FilePath
from navcore.formats.navigation import is_streamed, parse_orbits, select_records, stream_ephemerides
from navcore.formats.position_table import (
    PositionTable,
    is_position_table,
    parse_position_table,
    table_from_columns,
)
from navcore.formats.truth import read_truth
from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import is_satellite
from navcore.message.ephemeris import UNHEALTHY, Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.arguments import check_kind
from ringnav.scoring.alert_times import Injected, from_log
from ringnav.scoring.message_rows import ROW, satellites_of, to_rows
from ringnav.scoring.position_rows import from_orbits, holds_relativity, position_rows, usual_step_ns
from ringnav.scoring.sources import EPHEMERIS, TRUTH, Orbits, faults_behind, in_folder, load_truth, run_behind
from ringnav.scoring.spool import Rows, Spool

_BATCH = 8192
_NOTES = {
    "untimed": "have no transmission time, and count as sent at their toe",
    "no prediction": "have no accuracy prediction, which Galileo does not count as healthy",
    "zero": "have a SISA of 0, which is taken for no promise at all",
}
_log = logging.getLogger(__name__)


class Estimated:
    """What scoring needs of the result of `estimate`."""

    _DESCRIPTION = "the result of ringnav.estimate"

    header: RunHeader
    summary: dict[str, Any]
    truth: TabulatedOrbits | None

    @property
    def ephemerides(self) -> list[Ephemeris]:
        raise NotImplementedError


_Given = FilePath | Sequence[FilePath] | Iterable[Ephemeris] | Estimated | TabulatedOrbits | Mapping[str, Any]
Scorable = _Given | Any
"""Or other columns by name: a structured array, a DataFrame."""
_Content = Iterable[Ephemeris] | TabulatedOrbits | PositionTable


class Solution:
    """Its rows wait in a spool, beside the truth that they are to be held against."""

    def __init__(self, given: Scorable, truth: Orbits | None, records: str = "fnav") -> None:
        self.source = "the navigation data"
        self.run: RunHeader | None = None  # of the run of ours that made it
        self.faults: list[Injected] = []
        self.table: dict[str, Any] | None = None  # how a table was read; None for messages
        self.spool, self.ever_healthy = Spool(ROW), set[str]()
        self._names, self._sent_ns = set[str](), list[int]()
        if is_file := isinstance(given, str | os.PathLike):
            path = in_folder(Path(given), EPHEMERIS) if Path(given).is_dir() else Path(given)
            self.source, self.run = str(path), run_behind(path)
            self.faults = faults_behind(path) if self.run else []
            if truth is None and path.name == EPHEMERIS and path.with_name(TRUTH).is_file():
                truth = path.with_name(TRUTH)
        elif isinstance(given, Estimated):
            self.run, self.faults = given.header, from_log(given.summary.get("faults", ()))
            truth = given.truth if truth is None else truth
        content = _read(path) if is_file else _held(given)
        if truth is None:
            raise RingnavError(f"{self.source} comes with no {TRUTH}: give the precise orbits with --truth")
        self.truth = load_truth(truth)
        self.has_clocks = self.run is None or self.run.settings.whole_messages
        if isinstance(content, TabulatedOrbits | PositionTable):
            self._add_table(content)
        else:
            # A run of ours says by its health flag alone what may be used, as in its summary.
            self._add_messages(content, records, needs_sisa=is_file and self.run is None)
        self.satellites = tuple(sorted(self._names))
        self.first_ns, self.last_ns = min(self._sent_ns), max(self._sent_ns)

    def _add(self, rows: Rows) -> None:
        self.spool.add(rows)
        self._names.update(satellites_of(rows))
        self.ever_healthy.update(satellites_of(rows[rows["health"] == 0]))
        self._sent_ns += int(rows["sent_ns"].min()), int(rows["sent_ns"].max())
        progress.tell("Reading the messages", (len(self.spool.days) - 1) * gst.DAY, None)

    def _add_messages(self, ephemerides: Iterable[Ephemeris], records: str, needs_sisa: bool) -> None:
        notes = Counter[str]()
        for batch in _batches(ephemerides, records, self.source):
            rows = to_rows(batch, self.spool.count)
            notes["untimed"] += sum(ephemeris.transmit_ns is None for ephemeris in batch)
            notes["zero"] += int((rows["sisa_m"] == 0).sum())
            if needs_sisa:
                unpredicted = np.isnan(rows["sisa_m"]) & (rows["health"] == 0)
                rows["health"][unpredicted] = UNHEALTHY
                notes["no prediction"] += int(unpredicted.sum())
            self._add(rows)
        for kind, count in (+notes).items():
            _log.warning("%s: %d records %s", self.source, count, _NOTES[kind])

    def _add_table(self, content: TabulatedOrbits | PositionTable) -> None:
        whole = content if isinstance(content, PositionTable) else from_orbits(content)
        if not (table := whole.only(is_satellite)).satellites:
            raise RingnavError(f"{self.source} has no Galileo satellite, such as E05")
        self.has_clocks = bool(np.isfinite(table.clock_s).any())
        scored = self.has_clocks and self.truth.clocks is not None
        relativity = scored and isinstance(content, PositionTable) and holds_relativity(table, self.truth)
        self.table = {"epochs": len(table.times_ns), "step_s": usual_step_ns(table) / gst.SECOND}
        self.table |= {"clocks_hold_relativity": relativity} if scored else {}
        for rows in position_rows(table, self.truth, relativity):
            self._add(rows)


def _read(path: Path) -> _Content:
    if is_streamed(path):
        return stream_ephemerides(path)
    content = read_content(path)
    if content.kind is Kind.OTHER and is_position_table(content.text, path):
        return parse_position_table(content.text, path)
    try:
        return parse_orbits(content)
    except RingnavError as error:
        hint = ", and it has no header such as time,satellite,x_m,y_m,z_m" * (content.kind is Kind.OTHER)
        raise RingnavError(f"{error}{hint}") from None


def _held(given: Scorable) -> _Content:
    """From values in Python."""
    if (
        isinstance(given, Mapping)
        or hasattr(given, "columns")
        or getattr(getattr(given, "dtype", None), "names", None)
    ):
        return table_from_columns(given, "the table")
    given = check_kind("score: navigation", given, _Given)
    if isinstance(given, Estimated):
        return given.ephemerides
    if isinstance(given, Sequence) and given and isinstance(given[0], str | os.PathLike):
        return read_truth(given)
    return given


def _batches(ephemerides: Iterable[Ephemeris], records: str, source: str) -> Iterator[list[Ephemeris]]:
    """At least one, or else the refusal that `select_records` has for all of them."""
    remaining, found, other = iter(ephemerides), False, []
    while batch := list(islice(remaining, _BATCH)):
        try:
            chosen = select_records(batch, records, source)
        except RingnavError:
            other = batch
        else:
            found = True
            yield chosen
    if not found:
        select_records(other, records, source)
