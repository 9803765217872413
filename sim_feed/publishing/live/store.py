"""The journal of live ranges, which cannot be made again.

Bytes go to a spool file before anything looks at them. What is made of them goes to an SQLite file, in
one transaction with how far the spool has been read. So a feed that is killed reads the rest again.
"""

import errno
import fcntl
import mmap
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgpack

from navcore.earth.table import EarthTable
from navcore.errors import RingnavError
from navcore.wire.envelope import Body

VERSION = 2
FILE_NAME, SPOOL_NAME = "ranges.sqlite", "ranges.spool"
_READ_BYTES = 64 << 10
_MOST_SPOOLED_BYTES = 1 << 20
_CHANGES = (  # from each version to the next
    """
    PRAGMA journal_mode = WAL;
    BEGIN;
    CREATE TABLE epochs (sequence INTEGER PRIMARY KEY, body BLOB);
    CREATE TABLE links (label TEXT PRIMARY KEY, number INTEGER) WITHOUT ROWID;
    CREATE TABLE state (spooled INTEGER, body BLOB);
    INSERT INTO state VALUES (0, NULL);
    PRAGMA user_version = 1;
    COMMIT;
    """,
    """
    BEGIN;
    CREATE TABLE earth (source TEXT PRIMARY KEY, body BLOB);
    PRAGMA user_version = 2;
    COMMIT;
    """,
)


def discard(folder: Path) -> None:
    for name in (SPOOL_NAME, *(FILE_NAME + suffix for suffix in ("-wal", "-shm", ""))):
        (folder / name).unlink(missing_ok=True)


class Store:
    """Whatever is added becomes durable at the next `commit`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        folder.mkdir(parents=True, exist_ok=True)
        self._spool = os.open(folder / SPOOL_NAME, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.lockf(self._spool, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            raise RingnavError(f"another feed is writing {self.path}") from None
        self._size = os.fstat(self._spool).st_size
        with self.named_errors():
            self._db = sqlite3.connect(self.path)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                raise RingnavError(f"{self.path} has format version {version}: install a newer ringnav")
            for change in _CHANGES[version:]:
                self._db.executescript(change)
            self._db.execute("PRAGMA synchronous = NORMAL")
            self._read, packed = self._db.execute("SELECT spooled, body FROM state").fetchone()
            self.state: Body | None = packed and msgpack.unpackb(packed, use_list=False)
            if self._read > self._size:
                self._empty_spool()
            # A feed that was killed in `spool` has left zeros after the bytes that it read.
            self._size = self._read + len(
                os.pread(self._spool, self._size - self._read, self._read).rstrip(b"\0")
            )
            os.ftruncate(self._spool, self._size)

    @contextmanager
    def named_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise RingnavError(f"cannot use {self.path}: {getattr(error, 'strerror', error)}") from None

    def spool(self, descriptor: int) -> bool:
        """Move what waits at `descriptor` into the spool. Returns false at its end.

        One system call reads the bytes straight into the file's own pages, so no kill can come between
        taking them and keeping them. Raises OSError if the fault is the sender's.
        """
        skipped = self._size % mmap.ALLOCATIONGRANULARITY
        try:
            with self.named_errors():
                # Real zeros take their place on the disk, so that a full one shows before anything is read.
                if not (room := os.pwrite(self._spool, bytes(_READ_BYTES), self._size)):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                pages = mmap.mmap(self._spool, skipped + room, offset=self._size - skipped)
            with pages, memoryview(pages) as view, view[skipped:] as free:
                free[:] = bytes(room)  # the pages are now writable, and the read cannot stop at a page fault
                moved = os.readv(descriptor, [free])
            self._size += moved
        finally:
            with self.named_errors():
                os.ftruncate(self._spool, self._size)
        return moved > 0

    def unread(self) -> bytes:
        content = os.pread(self._spool, self._size - self._read, self._read)
        self._read += len(content)
        return content

    @property
    def full(self) -> bool:
        """Whether a `commit` is due, to empty the spool."""
        return self._size > _MOST_SPOOLED_BYTES

    def commit(self, state: Body) -> None:
        self._db.execute("UPDATE state SET spooled = ?, body = ?", (self._read, msgpack.packb(state)))
        self._db.commit()
        if self.full and self._read == self._size:
            self._empty_spool()

    def _empty_spool(self) -> None:
        os.ftruncate(self._spool, 0)
        self._read = self._size = 0
        self._db.execute("UPDATE state SET spooled = 0")
        self._db.commit()

    def add_epoch(self, body: Body) -> None:
        self._db.execute("INSERT INTO epochs VALUES (?, ?)", (body["sequence"], msgpack.packb(body)))

    def epoch(self, sequence: int) -> Body:
        with self.named_errors():
            found = self._db.execute("SELECT body FROM epochs WHERE sequence = ?", (sequence,)).fetchone()
        if found is None:
            raise RingnavError(f"{self.path} has lost epoch {sequence}: begin a new run, in another folder")
        return dict(msgpack.unpackb(found[0]))

    def earth(self, source: str) -> EarthTable | None:
        """The Earth orientation parameters that the run began with, if they came from `source`."""
        found = self._db.execute("SELECT body FROM earth WHERE source = ?", (source,)).fetchone()
        return EarthTable.from_body(msgpack.unpackb(found[0])) if found else None

    def keep_earth(self, source: str, table: EarthTable) -> None:
        self._db.execute("INSERT OR IGNORE INTO earth VALUES (?, ?)", (source, msgpack.packb(table.body())))

    def link_number(self, label: str, unused: int) -> int:
        """The number that `label` has, or else `unused`, which it has from now on."""
        if found := self._db.execute("SELECT number FROM links WHERE label = ?", (label,)).fetchone():
            return int(found[0])
        self._db.execute("INSERT INTO links VALUES (?, ?)", (label, unused))
        return unused

    def close(self) -> None:
        self._db.close()
        os.close(self._spool)
