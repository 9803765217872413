"""Live ranges as the feed's source: it takes in what has come, and closes an epoch that has waited."""

import functools
import select
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Protocol

from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import RangeLog
from navcore.wire.envelope import Body
from navcore.wire.epochs import read_epoch
from navcore.wire.payloads import Run
from navcore.wire.transport import Deadline, soonest
from sim_feed.publishing.journal import FILE_NAME, Journal
from sim_feed.publishing.live.grouping import Grouper, Progress
from sim_feed.publishing.live.inlet import Inlet
from sim_feed.publishing.live.lines import BadLine, LineReader, Row
from sim_feed.publishing.live.store import Store, discard

_EPOCHS_VETTED = 8
_REMARKS = ("silent", "events")


class Upload(Protocol):
    """What is known before the first range."""

    satellites: tuple[str, ...]  # all that a header may have
    earth_source: str  # differs if the user has chosen other Earth orientation parameters (EOP)

    def header_at(self, first_ns: int) -> RunHeader:
        """The header of an open-ended run whose first range has that time."""

    def lack(self, name: str) -> str:
        """Why the last header does not have a satellite or a station. Empty if a note has said so."""

    def vet(self, log: RangeLog, header: RunHeader) -> None:
        """Raises RingnavError if the first minutes show that the ranges do not suit the header."""


class LiveRanges:
    """Call `begin` once, in any process. Then call `open` in each process that is to be the feed."""

    header: RunHeader

    def __init__(self, inlet: Inlet, upload: Upload, wait_s: float) -> None:
        """`wait_s` is the silence that closes an epoch."""
        self.name, self.satellites = inlet.name, upload.satellites
        self._inlet, self._upload, self._wait_s = inlet, upload, wait_s
        self._fresh_header_at = functools.lru_cache(4)(upload.header_at)

    def begin(self, folder: Path) -> None:
        """Take in lines until `header` is known, unless the journal in `folder` has it."""
        if not (folder / FILE_NAME).exists():
            discard(folder)
            Journal().save(folder)
        Journal.load(folder).check(folder)
        self.open(folder)
        try:
            while not (header := self._grouper.header):
                select.select(self.descriptors, [], [], self.timeout_s)
                self.take_in()
        finally:
            self.close()
        self.header = header

    def open(self, folder: Path) -> None:
        store = self._store = Store(folder)
        state, name = store.state, self._inlet.name
        self._lines = LineReader(**state["lines"] | {"name": name}) if state else LineReader(name)
        progress = Progress.from_body(state["progress"]) if state else Progress()
        self._grouper = Grouper(
            name, progress, self._header_at, self._upload.lack, store.link_number, store.add_epoch
        )
        self._stream: int | None = state["stream"] if state else None
        self.ended = bool(state and state["ended"])
        self._vetted = self.closed >= _EPOCHS_VETTED or self.ended
        with store.named_errors():
            self._add(self._lines.rows(store.unread()))
            self._commit()
        self._resumed, self._earth_kept = self._stream, False
        if self._grouper.header:
            self.header = self._grouper.header
        self._wait()

    def _header_at(self, first_ns: int) -> RunHeader:
        """The EOP depend on the installed astropy-iers-data, so a run keeps those that it began with."""
        header = self._fresh_header_at(first_ns)
        kept = header.earth and self._store.earth(self._upload.earth_source)
        return replace(header, earth=kept) if kept else header

    def close(self) -> None:
        self._store.close()

    @property
    def closed(self) -> int:
        """The count of epochs so far."""
        return self._grouper.progress.closed

    @property
    def left_out(self) -> Counter[str]:
        return self._grouper.progress.left_out

    @property
    def descriptors(self) -> list[int]:
        return [] if self.ended or self._inlet.descriptor is None else [self._inlet.descriptor]

    @property
    def timeout_s(self) -> float | None:
        if self.ended:
            return None
        return 0.0 if self._inlet.over else soonest(self._silence.left_s, self._inlet.timeout_s)

    def epoch(self, sequence: int) -> Epoch:
        assert self._grouper.header
        return read_epoch(self._store.epoch(sequence) | {"run": ""}, Run("", self._grouper.header))

    def remarks(self, sequence: int) -> Body:
        """The fields that go with an epoch's ranges: its events, and the satellites that have not ranged."""
        return {name: value for name, value in self._store.epoch(sequence).items() if name in _REMARKS}

    def take_in(self) -> None:
        """Call this when one of `descriptors` is ready or `timeout_s` has passed. It waits for no input."""
        if self.ended:
            return
        before = self.closed, self._grouper.header
        self._inlet.tend()
        with self._store.named_errors():
            if self._inlet.readable():
                self._read()
            elif self._silence.passed:
                self._grouper.after_silence()
                self._wait()
            if self._inlet.over:
                self._end()
            if (header := self._grouper.header) and header.earth and not self._earth_kept:
                self._store.keep_earth(self._upload.earth_source, header.earth)
                self._earth_kept = True
            if self.ended or self._store.full or before != (self.closed, self._grouper.header):
                self._commit()

    def _read(self) -> None:
        inlet, progress = self._inlet, self._grouper.progress
        try:
            more, error = inlet.descriptor is not None and self._store.spool(inlet.descriptor), None
        except OSError as broken:
            more, error = False, broken
        if not more:
            inlet.lose(error)
            self._wait()
            return
        taken, old = progress.taken, progress.old
        if anew := self._stream != inlet.stream:
            self._add(self._lines.cut())
            if self._stream is not None and self._stream == self._resumed:
                self._grouper.note(
                    f"was opened anew after line {self._lines.count}, as the feed has restarted:"
                    " ranges that were under way are lost, unless the source sends them again"
                )
            self._stream = inlet.stream
        self._resumed = None
        self._add(self._lines.rows(self._store.unread()))
        inlet.note_bytes(progress.old > old, progress.taken > taken)
        if anew:
            self._commit()
        if anew or progress.taken > taken:
            self._wait()

    def _add(self, rows: Iterable[Row | BadLine]) -> None:
        for row in rows:
            self._grouper.add(row)

    def _wait(self) -> None:
        away_s = self._inlet.reconnect_s if self._inlet.descriptor is None else 0
        silence_s = self._grouper.silence_s(self._wait_s + away_s)
        self._silence = Deadline() if silence_s is None else Deadline(silence_s)

    def _end(self) -> None:
        self._add(self._lines.rows(b"", ended=True))
        self._grouper.end()
        if not self.closed:
            what = "before its first epoch did" if self._grouper.header else "without a usable range"
            raise RingnavError(f"{self._inlet.name} has ended {what}")
        self.ended = True

    def _commit(self) -> None:
        if (
            (header := self._grouper.header)
            and not self._vetted
            and (self.closed >= _EPOCHS_VETTED or self.ended)
        ):
            log = RangeLog.from_epochs(header, map(self.epoch, range(min(self.closed, _EPOCHS_VETTED))))
            self._upload.vet(replace(log, source=self.name), header)
            self._vetted = True
        state = {"lines": asdict(self._lines), "progress": self._grouper.progress.body()}
        self._store.commit(state | {"stream": self._stream, "ended": self.ended})
