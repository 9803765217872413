"""run.mcap: the wire messages of a run, in an MCAP file that is valid after every write.

The library's writer can neither go on with a file after a restart, nor leave one that its indexed
reader opens after `kill -9`. So we write its records ourselves: each write puts new chunks where
the file's closing records stood, and closes the file again behind them. A chunk holds what belongs
together, such as one estimator's report, under one checksum. The index of the chunks grows with the
run, so it is written once, when the writer closes.
"""

import fcntl
import os
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import msgpack
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from navcore import __version__, gst
from navcore.errors import RingnavError, writing
from navcore.wire import envelope, payloads
from navcore.wire.envelope import Body, Dropped
from navcore.wire.mcap_records import (
    CHUNK,
    MESSAGE,
    PLACE,
    RECORD,
    chunk_indexes,
    chunk_records,
    footer,
    message_indexes,
    record,
    records_in,
    serialised,
    sized,
)
from navcore.wire.payloads import Run

VERSION = 1
TOPICS = ("header", "about", "epoch", "ephemeris", "status", "withheld", "event", "verdict", "score", "end")
UNIX_ORIGIN_NS = 315_964_800 * gst.SECOND  # MCAP's tools count from 1970, and will show GST
_METADATA = "ringnav"
_INDEXES_IN_A_WRITE = 10_000

_IN_DATA = {*range(0x80, 0x100), Opcode.HEADER, Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE, Opcode.CHUNK}
_IN_DATA |= {Opcode.ATTACHMENT, Opcode.METADATA}
_DAMAGE = (McapError, struct.error, ValueError, OverflowError, MemoryError)

Entry = tuple[str, Body]


_CHANNEL_IDS = {topic: k for k, topic in enumerate(TOPICS, 1)}
_CHANNELS = serialised(*(records.Channel(k, topic, "msgpack", {}, 0) for topic, k in _CHANNEL_IDS.items()))
_DATA_END = serialised(records.DataEnd(0))


@dataclass
class Extent:
    """How much of a log is intact. A writer goes on from what a reader found."""

    size: int = 0
    version_at: tuple[int, int] = (0, 0)  # the offset and length of our metadata record
    chunks: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    times: tuple[int, int] | None = None  # the first and last log time
    owed: bytes | None = b""  # what the last chunk lacks behind it; None if the log is properly closed

    def span(self, log_time: int) -> None:
        first, last = self.times or (log_time, log_time)
        self.times = min(first, log_time), max(last, log_time)


class LogWriter:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._file)
            raise RingnavError(f"another relay is writing {path}") from None
        self._closing = b""  # what we have put behind the chunks, up to the footer
        opening = MCAP0_MAGIC + serialised(records.Header("", f"ringnav {__version__}")) + _CHANNELS
        version = serialised(records.Metadata(_METADATA, {"version": str(VERSION)}))
        self._waiting = [opening, version]
        self._extent = Extent(version_at=(len(opening), len(version)))
        self._resumed: bytes | None = None  # the closing records of the chunks that we found

    def resume(self, extent: Extent) -> None:
        """Continue after the last complete chunk. A log that is closed keeps its index until we add to it."""
        self._extent, self._waiting = extent, []
        self._resumed = self._closing_records()
        if extent.owed is not None:
            self._write(extent.owed)

    def add(self, time_ns: int, entries: Sequence[Entry]) -> None:
        """Entries that reach the file together or not at all, at the next `flush`."""
        log_time, counts, messages = time_ns + UNIX_ORIGIN_NS, self._extent.counts, []
        for topic, body in entries:
            head = MESSAGE.pack(_CHANNEL_IDS[topic], counts[topic] % 2**32, log_time, log_time)
            messages.append((Opcode.MESSAGE, head + envelope.pack(topic, body)[1]))
            counts[topic] += 1
        self._extent.chunks += 1
        self._extent.span(log_time)
        data = b"".join([record(*message) for message in messages])
        head = CHUNK.pack(log_time, log_time, len(data), zlib.crc32(data), 0, len(data))
        self._waiting += record(Opcode.CHUNK, head + data), message_indexes(messages)

    def flush(self, sync: bool = False) -> None:
        """Hand what was added to the operating system, and with `sync` to the disk."""
        if self._waiting:
            chunks, self._waiting = b"".join(self._waiting), []
            self._write(chunks)
        if sync:
            with writing(self._path):
                os.fsync(self._file)

    def close(self) -> None:
        """Index what was flushed. Where the disk has no room for that, the log stays whole without it."""
        try:
            if self._closing:
                self._index()
        except (OSError, ValueError):
            self._close_again()
        finally:
            os.close(self._file)

    def _write(self, chunks: bytes) -> None:
        closing, end = self._closing_records(), self._extent.size + len(chunks)
        try:
            if self._resumed:
                self._closing, self._resumed = self._resumed, None
                self._close_again()
            self._put(chunks + closing + footer(end + len(_DATA_END)), self._extent.size)
        except OSError as error:
            self._close_again()
            raise RingnavError(f"cannot write {self._path}: {error.strerror}") from None
        self._extent.size, self._closing = end, closing

    def _put(self, content: bytes, at: int) -> None:
        written = 0
        while written < len(content):
            written += os.pwrite(self._file, content[written:], at + written)

    def _close_again(self) -> None:
        """The old closing records fit where they stood, even on a full disk."""
        size = self._extent.size
        closing = self._closing and self._closing + footer(size + len(_DATA_END))
        with suppress(OSError):
            os.ftruncate(self._file, size + len(closing))
            self._put(closing, size)

    def _index(self) -> None:
        """Until the last write the footer points to no summary, so that no reader trusts half an index."""
        at = self._extent.size + len(self._closing)
        with open(self._file, "rb", buffering=1 << 20, closefd=False) as file:
            indexes = chunk_indexes(file)
            while part := b"".join(islice(indexes, _INDEXES_IN_A_WRITE)):
                self._put(part + footer(0), at)
                at += len(part)
        self._put(footer(self._extent.size + len(_DATA_END)), at)

    def _closing_records(self) -> bytes:
        extent = self._extent
        totals = extent.counts.total(), 0, len(TOPICS), 0, 1, extent.chunks, *(extent.times or (0, 0))
        counts = b"".join([PLACE.pack(k, extent.counts[topic]) for topic, k in _CHANNEL_IDS.items()])
        statistics = record(Opcode.STATISTICS, struct.pack("<QHIIIIQQ", *totals) + sized(counts))
        version = struct.pack("<QQ", *extent.version_at) + sized(_METADATA.encode())
        return _DATA_END + _CHANNELS + statistics + record(Opcode.METADATA_INDEX, version)


def is_log(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC


class LogReader:
    """Iterates over the entries up to the last whole chunk. After that, `cut` and `extent` are set.

    The fields of a `trusted` log go unchecked, which is for one that the caller's own run has just written.
    """

    def __init__(self, path: Path, trusted: bool = False) -> None:
        self.path, self._trusted = path, trusted
        self.cut = False
        self.extent = Extent()

    def run(self) -> Run:
        for _, body in self.select(["header"]):
            try:
                return payloads.read_run(body)
            except Dropped as drop:
                raise RingnavError(f"{self.path}: the run header is {drop}") from None
        raise RingnavError(f"{self.path} holds no run header: it was cut before the run began")

    def __iter__(self) -> Iterator[Entry]:
        return self.select(TOPICS)

    def select(self, topics: Collection[str]) -> Iterator[Entry]:
        """The entries of `topics`. The others are counted in `extent`, and not unpacked."""
        for topic, _, data in self.packed():
            if topic in topics:
                yield topic, self.unpack(topic, data)

    def unpack(self, topic: str, data: bytes) -> Body:
        try:
            if not self._trusted:
                return envelope.unpack([topic.encode(), data])[1]
        except Dropped as drop:
            place = f"{self.path}: {topic} {self.extent.counts[topic]}"
            raise RingnavError(f"{place} is unusable ({drop})") from None
        body: Body = msgpack.unpackb(data)
        del body["version"]
        return body

    def packed(self) -> Iterator[tuple[str, int, bytes]]:
        """Each entry's topic, its time, and its body for `unpack`."""
        if not is_log(self.path):
            raise RingnavError(f"{self.path} is not an MCAP file")
        topics: dict[int, str] = {}
        extent = self.extent = Extent()
        spanned = None
        for group in self._groups(topics):
            for channel, _, log_time, _, data in group:
                if topic := topics.get(channel):
                    extent.counts[topic] += 1
                    if log_time != spanned:
                        extent.span(spanned := log_time)
                    yield topic, log_time - UNIX_ORIGIN_NS, data

    def _groups(self, topics: dict[int, str]) -> Iterator[list[tuple[Any, ...]]]:
        """The messages of each chunk, or one that stands alone. Channels go into `topics`."""
        extent, chunk = self.extent, list[tuple[int, bytes]]()
        with self.path.open("rb", buffering=1 << 20) as file:
            at = file.seek(len(MCAP0_MAGIC))
            try:
                for opcode, content in records_in(file):
                    if opcode == Opcode.DATA_END:
                        file.seek(-len(MCAP0_MAGIC), os.SEEK_END)
                        extent.size, extent.owed = at, None if file.read() == MCAP0_MAGIC else b""
                        return
                    at += RECORD.size + len(content)
                    if opcode == Opcode.MESSAGE_INDEX and content[2:] == sized(content[6:]):
                        continue
                    if opcode not in _IN_DATA:
                        break
                    group = chunk_records(content) if opcode == Opcode.CHUNK else [(opcode, content)]
                    yield self._messages(group, topics)
                    extent.size, chunk = at, group if opcode == Opcode.CHUNK else []
                    extent.chunks += opcode == Opcode.CHUNK
            except _DAMAGE:
                pass
        self.cut, extent.owed = True, message_indexes(chunk)

    def _messages(self, group: Sequence[tuple[int, bytes]], topics: dict[int, str]) -> list[tuple[Any, ...]]:
        messages = []
        for opcode, content in group:
            if opcode == Opcode.MESSAGE:
                messages.append((*MESSAGE.unpack_from(content), content[MESSAGE.size :]))
            elif opcode == Opcode.CHANNEL:
                channel = records.Channel.read(ReadDataStream(BytesIO(content)))
                if channel.topic in TOPICS:
                    self._check_encoding(channel.message_encoding)
                    topics[channel.id] = channel.topic
            elif opcode == Opcode.METADATA:
                metadata = records.Metadata.read(ReadDataStream(BytesIO(content)))
                if metadata.name == _METADATA:
                    self._check_version(metadata.metadata.get("version", ""))
                    self.extent.version_at = self.extent.size, RECORD.size + len(content)
        return messages

    def _check_encoding(self, encoding: str) -> None:
        if encoding == "json":
            raise RingnavError(f"{self.path} has JSON channels, which are for other tools: give the run.mcap")

    def _check_version(self, version: str) -> None:
        if version not in map(str, range(1, VERSION + 1)):
            raise RingnavError(
                f"{self.path} has format version {version[:20]!r}, and this ringnav reads up to {VERSION}:"
                " install a newer one"
            )
