"""The relay's files. The log is the record, and the RINEX file is made again from it after a restart."""

import logging
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from navcore.errors import RingnavError
from navcore.formats.messages.rinex import RinexWriter
from navcore.wire import payloads
from navcore.wire.envelope import Body
from navcore.wire.runlog import Entry, LogReader, LogWriter
from navcore.wire.transport import Deadline

_SYNC_EVERY_S = 2.0
_MOST_CUT_BYTES = 1 << 20  # that one interrupted write can leave behind


class Record:
    def __init__(self, log: Path, rinex: Path, recall: Callable[[str, Body], None]) -> None:
        """`recall` is given each entry that an earlier relay has left."""
        self._rinex_path = rinex
        self._log = LogWriter(log)
        self._serve_from_ns = 0
        self._unwritten: list[Body] = []
        self._sync = Deadline()
        if log.stat().st_size:
            self._resume(LogReader(log), recall)
        elif rinex.exists() and rinex.stat().st_size:
            log.unlink()
            raise RingnavError(f"{rinex} is of an earlier run: choose another --out")
        self._rinex: RinexWriter | None = None

    def _resume(self, reader: LogReader, recall: Callable[[str, Body], None]) -> None:
        for topic, body in reader:
            recall(topic, body)
            self._select(topic, body)
        if not reader.extent.counts["header"]:
            raise RingnavError(f"{reader.path} is not the log of a run: choose another --out")
        if reader.cut and reader.path.stat().st_size - reader.extent.size > _MOST_CUT_BYTES:
            kept = shutil.copyfile(reader.path, reader.path.with_suffix(".damaged.mcap"))
            logging.getLogger(__name__).warning("%s is damaged; all of it is kept as %s", reader.path, kept)
        self._log.resume(reader.extent)

    @property
    def timeout_s(self) -> float | None:
        return self._sync.left_s

    def served(self, ephemeris: Body) -> bool:
        return bool(ephemeris["transmit_ns"] >= self._serve_from_ns)

    def _select(self, topic: str, body: Body) -> None:
        if topic == "header":
            self._serve_from_ns = body["start_ns"] + body["lead_in"] * body["interval_ns"]
        elif topic == "ephemeris" and self.served(body["ephemeris"]):
            self._unwritten.append(body["ephemeris"])

    def add(self, time_ns: int, entries: Sequence[Entry]) -> None:
        self._log.add(time_ns, entries)
        for topic, body in entries:
            self._select(topic, body)
        if self._sync.left_s is None:
            self._sync = Deadline(_SYNC_EVERY_S)

    def flush(self) -> None:
        """After this, what was added survives the process. It survives the machine some seconds later."""
        self._log.flush(sync=self._sync.passed)
        if self._sync.passed:
            self._sync = Deadline()
        try:
            self._rinex = self._rinex or RinexWriter(self._rinex_path)
            if self._unwritten:
                self._rinex.write(*map(payloads.read_ephemeris, self._unwritten))
        except OSError as error:
            raise RingnavError(f"cannot write {self._rinex_path}: {error.strerror}") from None
        self._unwritten = []

    def close(self) -> None:
        self._log.close()
        if self._rinex:
            with suppress(OSError):  # `flush` has told of it
                self._rinex.close()
