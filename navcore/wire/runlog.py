"""run.mcap: the wire messages of a run, in an MCAP file that is whole after every write.

The library's writer can neither go on with a file after a restart, nor leave one that its indexed
reader opens after `kill -9`. So we lay its records down ourselves: each write puts new chunks where
the file's closing records stood, and closes the file again behind them. A chunk holds what belongs
together, such as one estimator's report, under one checksum.
"""

import fcntl
import os
import struct
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.writer import MCAP0_MAGIC

from navcore import __version__, gst
from navcore.errors import RingnavError
from navcore.wire import envelope, payloads
from navcore.wire.envelope import Body, Dropped
from navcore.wire.payloads import Run

VERSION = 1
TOPICS = ("header", "about", "epoch", "ephemeris", "status", "withheld", "event", "verdict", "score", "end")
_METADATA = "ringnav"
_UNIX_ORIGIN_NS = 315_964_800 * gst.SECOND  # MCAP's tools count from 1970, and will show GST
_MOST_RECORD_BYTES = 16 * envelope.MOST_BYTES
_CHANNELS = [records.Channel(k, topic, "msgpack", {}, 0) for k, topic in enumerate(TOPICS, 1)]

Entry = tuple[str, Body]


def _serialised(*parts: Any) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return builder.end()


@dataclass
class Extent:
    """How much of a log is whole. A writer goes on from what a reader found."""

    size: int = 0
    version_at: tuple[int, int] = (0, 0)  # the offset and length of our metadata record
    chunks: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    times: tuple[int, int] | None = None  # the first and last log time

    def count(self, topic: str, log_time: int) -> None:
        self.counts[topic] += 1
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
        self._closing = b""
        opening = MCAP0_MAGIC + _serialised(records.Header("", f"ringnav {__version__}"), *_CHANNELS)
        version = _serialised(records.Metadata(_METADATA, {"version": str(VERSION)}))
        self._waiting = [opening, version]
        self._extent = Extent(version_at=(len(opening), len(version)))

    def resume(self, extent: Extent) -> None:
        """Go on behind the last whole chunk of an earlier writer."""
        self._extent, self._waiting = extent, []
        os.ftruncate(self._file, self._extent.size)
        self._write(b"")

    def add(self, time_ns: int, entries: Sequence[Entry]) -> None:
        """Entries that reach the file together or not at all, at the next `flush`."""
        log_time, messages = time_ns + _UNIX_ORIGIN_NS, []
        for topic, body in entries:
            number, packed = self._extent.counts[topic] % 2**32, envelope.pack(topic, body)[1]
            messages.append(records.Message(TOPICS.index(topic) + 1, log_time, packed, log_time, number))
            self._extent.count(topic, log_time)
        self._extent.chunks += 1
        data = _serialised(*messages)
        self._waiting.append(
            _serialised(records.Chunk("", data, log_time, log_time, zlib.crc32(data), len(data)))
        )

    def flush(self, sync: bool = False) -> None:
        """Hand what was added to the operating system, and with `sync` to the disk."""
        if self._waiting:
            chunks, self._waiting = b"".join(self._waiting), []
            self._write(chunks)
        if sync:
            os.fsync(self._file)

    def close(self) -> None:
        os.close(self._file)

    def _write(self, chunks: bytes) -> None:
        closing = self._closing_records(self._extent.size + len(chunks))
        content, written = chunks + closing, 0
        try:
            while written < len(content):
                written += os.pwrite(self._file, content[written:], self._extent.size + written)
        except OSError as error:
            # The old closing records fit where they stood, even on a full disk.
            os.ftruncate(self._file, self._extent.size + len(self._closing))
            os.pwrite(self._file, self._closing, self._extent.size)
            raise RingnavError(f"cannot write {self._path}: {error.strerror}") from None
        self._extent.size, self._closing = self._extent.size + len(chunks), closing

    def _closing_records(self, start: int) -> bytes:
        first, last = self._extent.times or (0, 0)
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(_CHANNELS),
            channel_message_counts={channel.id: self._extent.counts[channel.topic] for channel in _CHANNELS},
            chunk_count=self._extent.chunks,
            message_count=self._extent.counts.total(),
            message_start_time=first,
            message_end_time=last,
            metadata_count=1,
            schema_count=0,
        )
        data_end = _serialised(records.DataEnd(0))
        footer = records.Footer(start + len(data_end), summary_offset_start=0, summary_crc=0)
        index = records.MetadataIndex(*self._extent.version_at, _METADATA)
        return data_end + _serialised(*_CHANNELS, statistics, index, footer) + MCAP0_MAGIC


def is_log(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC


class LogReader:
    """Iterates over the entries up to the last whole chunk. After that, `cut` and `extent` are set."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cut = False
        self.extent = Extent()

    def run(self) -> Run:
        for topic, body in self:
            if topic == "header":
                try:
                    return payloads.read_run(body)
                except Dropped as drop:
                    raise RingnavError(f"{self.path}: the run header is {drop}") from None
        raise RingnavError(f"{self.path} holds no run header: it was cut before the run began")

    def __iter__(self) -> Iterator[Entry]:
        if not is_log(self.path):
            raise RingnavError(f"{self.path} is not an MCAP file")
        topics: dict[int, str] = {}
        extent = self.extent = Extent()
        for group in self._groups():
            for record in group:
                if isinstance(record, records.Metadata) and record.name == _METADATA:
                    self._check_version(record.metadata.get("version", ""))
                    extent.version_at = extent.size, len(_serialised(record))
                elif isinstance(record, records.Channel):
                    topics[record.id] = record.topic
                elif isinstance(record, records.Message) and topics.get(record.channel_id) in TOPICS:
                    topic = topics[record.channel_id]
                    extent.count(topic, record.log_time)
                    try:
                        yield envelope.unpack([topic.encode(), record.data])
                    except Dropped as drop:
                        place = f"{self.path}: {topic} {extent.counts[topic]}"
                        raise RingnavError(f"{place} is unusable ({drop})") from None

    def _groups(self) -> Iterator[list[Any]]:
        """Each chunk's records, or a record that stands alone."""
        with self.path.open("rb") as file:
            stream = StreamReader(file, emit_chunks=True, record_size_limit=_MOST_RECORD_BYTES)
            try:
                for record in stream.records:
                    if isinstance(record, records.DataEnd):
                        return
                    if not isinstance(record, records.Chunk):
                        yield [record]
                    elif record.uncompressed_size > _MOST_RECORD_BYTES:
                        break
                    else:
                        yield breakup_chunk(record, validate_crc=True)
                        self.extent.chunks += 1
                    self.extent.size = file.tell()
            except (McapError, struct.error, ValueError, OverflowError, MemoryError):
                pass
        self.cut = True

    def _check_version(self, version: str) -> None:
        if version not in map(str, range(1, VERSION + 1)):
            raise RingnavError(
                f"{self.path} has format version {version[:20]!r}, and this ringnav reads up to {VERSION}:"
                " install a newer one"
            )
