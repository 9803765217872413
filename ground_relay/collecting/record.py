"""The relay's files. The log is the record, and the RINEX file is made again from it after a restart."""

import logging
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from navcore.errors import RingnavError
from navcore.formats.messages.rinex import RinexWriter
from navcore.message.ephemeris import Ephemeris
from navcore.wire import payloads
from navcore.wire.envelope import Body
from navcore.wire.payloads import Run
from navcore.wire.runlog import Entry, LogReader, LogWriter
from navcore.wire.transport import Deadline

_SYNC_EVERY_S = 2.0
_MESSAGES_IN_A_WRITE = 1000
_MOST_CUT_BYTES = 1 << 20  # that one interrupted write can leave behind


class Record:
    def __init__(self, log: Path, rinex: Path, recall: Callable[[str, Body], None]) -> None:
        """`recall` is given each entry that an earlier relay has left."""
        self._log_path, self._rinex_path = log, rinex
        self._log = LogWriter(log)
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
        if not reader.extent.counts["header"]:
            raise RingnavError(f"{reader.path} is not the log of a run: choose another --out")
        if reader.cut and reader.path.stat().st_size - reader.extent.size > _MOST_CUT_BYTES:
            kept = shutil.copyfile(reader.path, reader.path.with_suffix(".damaged.mcap"))
            logging.getLogger(__name__).warning("%s is damaged; all of it is kept as %s", reader.path, kept)
        self._log.resume(reader.extent)

    @property
    def timeout_s(self) -> float | None:
        return self._sync.left_s

    def add(self, time_ns: int, entries: Sequence[Entry]) -> None:
        self._log.add(time_ns, entries)
        if self._sync.left_s is None:
            self._sync = Deadline(_SYNC_EVERY_S)

    def flush(self, run: Run, served: Sequence[Ephemeris]) -> None:
        """After this, what was added survives the process. It survives the machine some seconds later.

        `served` holds the added messages, except those of a replay's lead-in.
        """
        self._log.flush(sync=self._sync.passed)
        if self._sync.passed:
            self._sync = Deadline()
        try:
            if self._rinex is None:
                self._rinex = RinexWriter(self._rinex_path, header=run.header)
                self._copy_from_log(run, self._rinex)
            elif served:
                self._rinex.write(*served)
        except OSError as error:
            raise RingnavError(f"cannot write {self._rinex_path}: {error.strerror}") from None

    def _copy_from_log(self, run: Run, rinex: RinexWriter) -> None:
        bodies = LogReader(self._log_path).select(["ephemeris"])
        messages = filter(run.serves, (payloads.read_ephemeris(body["ephemeris"]) for _, body in bodies))
        while part := list(islice(messages, _MESSAGES_IN_A_WRITE)):
            rinex.write(*part)

    def close(self) -> None:
        self._log.close()
        if self._rinex:
            with suppress(OSError):  # `flush` has reported it
                self._rinex.close()
