"""MCAP's records as bytes, for a writer that writes them itself and a reader of truncated files."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import Any, BinaryIO

from mcap import records
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.opcode import Opcode
from mcap.stream_reader import get_chunk_data_stream
from mcap.writer import MCAP0_MAGIC

from navcore.wire import envelope

_MOST_RECORD_BYTES = 16 * envelope.MOST_BYTES

# The records that come with every write are packed here, which is quicker than the library.
RECORD = struct.Struct("<BQ")  # the opcode, and the length of what follows
MESSAGE = struct.Struct("<HIQQ")  # channel, number, log time, time of publishing
CHUNK = struct.Struct("<QQQIIQ")  # first and last time, size, checksum, no compression, size again
PLACE = struct.Struct("<HQ")  # a channel, and an offset or a count


def serialised(*parts: Any) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return builder.end()


def record(opcode: int, content: bytes) -> bytes:
    return RECORD.pack(opcode, len(content)) + content


def sized(content: bytes) -> bytes:
    return len(content).to_bytes(4, "little") + content


def footer(summary_at: int) -> bytes:
    return record(Opcode.FOOTER, struct.pack("<QQI", summary_at, 0, 0)) + MCAP0_MAGIC


def records_in(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """The opcode and content of each record from here on. Raises ValueError at one that is cut."""
    while head := file.read(RECORD.size):
        length = int.from_bytes(head[1:], "little")
        if len(head) < RECORD.size or length > _MOST_RECORD_BYTES or len(rest := file.read(length)) < length:
            raise ValueError("cut")
        yield head[0], rest


def chunk_records(content: bytes) -> list[tuple[int, bytes]]:
    _, _, size, checksum, compression, _ = CHUNK.unpack_from(content)
    data = content[CHUNK.size :]
    if compression and size <= _MOST_RECORD_BYTES:  # by another tool
        try:
            data = get_chunk_data_stream(records.Chunk.read(ReadDataStream(BytesIO(content))))[0].read(size)
        except Exception:  # each compression has errors of its own
            raise ValueError("damaged") from None
    if len(data) != size or checksum not in (0, zlib.crc32(data)):
        raise ValueError("damaged")
    return list(records_in(BytesIO(data)))


def message_indexes(chunk: Sequence[tuple[int, bytes]]) -> bytes:
    """The records that follow a chunk, and say where in it each channel's messages are."""
    places, offset = dict[bytes, bytes](), 0
    for opcode, content in chunk:
        if opcode == Opcode.MESSAGE:
            channel, log_time = content[:2], content[6:14]
            places[channel] = places.get(channel, b"") + log_time + offset.to_bytes(8, "little")
        offset += RECORD.size + len(content)
    return b"".join([record(Opcode.MESSAGE_INDEX, channel + sized(at)) for channel, at in places.items()])


def chunk_indexes(file: BinaryIO) -> Iterator[bytes]:
    """One record for each chunk of a log that is whole."""
    at = file.seek(len(MCAP0_MAGIC))
    chunk, chunk_at, places = b"", 0, b""
    for opcode, content in records_in(file):
        if opcode == Opcode.MESSAGE_INDEX:
            places += content[:2] + at.to_bytes(8, "little")
        else:
            if chunk:
                length, size = RECORD.size + len(chunk), CHUNK.unpack_from(chunk)[2]
                where = chunk[:16] + struct.pack("<QQ", chunk_at, length) + sized(places)
                sizes = struct.pack("<QIQQ", at - chunk_at - length, 0, size, size)
                yield record(Opcode.CHUNK_INDEX, where + sizes)
            if opcode == Opcode.DATA_END:
                return
            chunk, chunk_at, places = content if opcode == Opcode.CHUNK else b"", at, b""
        at += RECORD.size + len(content)
