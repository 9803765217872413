import errno
import os
from io import BytesIO

import msgpack
import pytest
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import make_reader
from mcap.records import Chunk, Message, MessageIndex
from mcap.writer import Writer

from navcore.errors import RingnavError
from navcore.wire import runlog
from navcore.wire.runlog import TOPICS, LogReader, LogWriter
from tests import wired


def write_epochs(writer, numbers):
    for number in numbers:
        writer.add(wired.START_NS + number, [("epoch", wired.epoch(number))])
        writer.flush()


@pytest.fixture
def log(tmp_path):
    writer = LogWriter(path := tmp_path / "run.mcap")
    writer.add(wired.START_NS, [("header", wired.header())])
    write_epochs(writer, range(5))
    writer.close()
    return path


def standard_sequences(path):
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        bodies = [msgpack.unpackb(message.data) for _, _, message in reader.iter_messages(["epoch"])]
        assert reader.get_summary().statistics.message_count == len(bodies) + 1
        assert [record.metadata for record in reader.iter_metadata()] == [{"version": "1"}]
    return [body["sequence"] for body in bodies]


def our_sequences(reader):
    return [body["sequence"] for topic, body in reader if topic == "epoch"]


def test_the_standard_reader_opens_the_log_after_every_write(tmp_path):
    writer = LogWriter(path := tmp_path / "run.mcap")
    writer.add(wired.START_NS, [("header", wired.header())])
    for number in range(3):
        write_epochs(writer, [number])
        assert standard_sequences(path) == list(range(number + 1))
    writer.close()


def test_a_log_cut_anywhere_opens_up_to_its_last_whole_epoch(log):
    content = log.read_bytes()
    packed = [wired.frames("epoch", **wired.epoch(number))[1] for number in range(5)]
    ends = [content.index(body) + len(body) for body in packed]
    for size in [*range(8, len(content), 7), *ends, *(end - 1 for end in ends)]:
        log.write_bytes(content[:size])
        reader = LogReader(log)
        assert our_sequences(reader) == [number for number, end in enumerate(ends) if end <= size]
        assert reader.cut or size > ends[-1]


def test_a_flipped_bit_is_noticed_and_never_misread(log):
    content = bytearray(log.read_bytes())
    content[content.index(msgpack.packb(4.1e7 + 3)) + 7] ^= 1
    log.write_bytes(content)
    reader = LogReader(log)
    assert our_sequences(reader) == [0, 1, 2] and reader.cut


def test_a_writer_goes_on_behind_the_last_whole_chunk(log):
    content = log.read_bytes()
    log.write_bytes(content[: content.index(msgpack.packb(4.1e7 + 4))])
    writer = resumed(log)
    assert standard_sequences(log) == [0, 1, 2, 3]
    write_epochs(writer, [4, 5])
    writer.close()
    assert standard_sequences(log) == [0, 1, 2, 3, 4, 5]


def by_index(path):
    """The messages as readers find them that go by the indexes alone: the channel and the body of each."""
    content, found = path.read_bytes(), []
    for index in make_reader(BytesIO(content)).get_summary().chunk_indexes:
        chunk = Chunk.read(ReadDataStream(BytesIO(content[index.chunk_start_offset + 9 :])))
        end = index.chunk_start_offset + index.chunk_length
        assert content[:end].endswith(chunk.data) and index.uncompressed_size == len(chunk.data)
        assert min(index.message_index_offsets.values()) == end
        assert content[end + index.message_index_length] in (Opcode.CHUNK, Opcode.DATA_END)
        for channel, at in index.message_index_offsets.items():
            for log_time, offset in MessageIndex.read(ReadDataStream(BytesIO(content[at + 9 :]))).records:
                stream = ReadDataStream(BytesIO(chunk.data[offset + 1 :]))
                message = Message.read(stream, stream.read8())
                assert message.channel_id == channel
                assert index.message_start_time == log_time == message.log_time == index.message_end_time
                found.append((TOPICS[channel - 1], msgpack.unpackb(message.data)))
    return found


def indexed_sequences(path):
    return [body["sequence"] for topic, body in by_index(path) if topic == "epoch"]


def resumed(path):
    reader, writer = LogReader(path), LogWriter(path)
    list(reader)
    writer.resume(reader.extent)
    return writer


def test_a_finished_log_is_indexed_and_keeps_its_index_until_it_is_added_to(log):
    content = log.read_bytes()
    assert indexed_sequences(log) == [0, 1, 2, 3, 4]
    resumed(log).close()
    assert log.read_bytes() == content
    writer = resumed(log)
    writer.add(wired.START_NS + 5, [("epoch", wired.epoch(5)), ("about", {}), ("epoch", wired.epoch(6))])
    writer.flush()
    assert not by_index(log) and our_sequences(LogReader(log)) == list(range(7))
    writer.close()
    assert indexed_sequences(log) == list(range(7))


def test_a_log_that_is_resumed_from_any_cut_ends_with_a_whole_index(log):
    content = log.read_bytes()
    end = content.index(last := wired.frames("epoch", **wired.epoch(3))[1]) + len(last)
    for size in [*range(end, end + 50, 3), len(content) - 1]:
        log.write_bytes(content[:size])
        resumed(log).close()
        assert indexed_sequences(log) == list(range(4 if size < end + 50 else 5))


@pytest.mark.parametrize("room", [0, 100, 300])
def test_the_log_is_whole_while_it_is_indexed_and_where_the_index_has_no_room(tmp_path, monkeypatch, room):
    writer = LogWriter(path := tmp_path / "run.mcap")
    writer.add(wired.START_NS, [("header", wired.header())])
    write_epochs(writer, range(5))
    limit, pwrite = path.stat().st_size + room, os.pwrite

    def filling(file, content, at):
        if at >= limit:
            raise OSError(errno.ENOSPC, "No space left on device")
        written = pwrite(file, content[: limit - at], at)
        if written == len(content):
            with path.open("rb") as opened:
                assert len(list(make_reader(opened).iter_messages(["epoch"]))) == 5
        return written

    monkeypatch.setattr(os, "pwrite", filling)
    monkeypatch.setattr(runlog, "_INDEXES_IN_A_WRITE", 1)
    writer.close()
    assert standard_sequences(path) == [0, 1, 2, 3, 4]


def test_topics_that_are_not_selected_are_counted_and_not_unpacked(tmp_path):
    writer = LogWriter(path := tmp_path / "run.mcap")
    writer.add(wired.START_NS, [("header", wired.header()), ("status", {"satellite": 5})])
    write_epochs(writer, range(2))
    writer.close()
    for reader in (LogReader(path), LogReader(path, trusted=True)):
        assert list(reader.select(["epoch"])) == [("epoch", wired.epoch(0)), ("epoch", wired.epoch(1))]
        assert reader.extent.counts == {"header": 1, "status": 1, "epoch": 2}
    with pytest.raises(RingnavError, match="status 1 is unusable"):
        list(LogReader(path))


def test_two_writers_cannot_share_a_log(log):
    first = LogWriter(log)
    with pytest.raises(RingnavError, match="another relay"):
        LogWriter(log)
    first.close()


def write_with_the_library(path, version):
    writer = Writer(str(path))
    writer.start()
    writer.add_metadata("ringnav", {"version": version})
    for topic, body in (("header", wired.header()), ("weather", {}), ("epoch", wired.epoch(0))):
        writer.add_message(writer.register_channel(topic, "msgpack", 0), 0, wired.frames(topic, **body)[1], 0)
    writer.finish()
    return LogReader(path)


def test_a_version_1_log_opens_when_compressed_by_other_tools_and_with_topics_unknown_to_us(tmp_path):
    reader = write_with_the_library(tmp_path / "run.mcap", "1")
    assert reader.run().header.ends == ("E01", "E02", "E03", "Tromsø")
    assert our_sequences(reader) == [0] and not reader.cut


def test_a_newer_log_is_refused(tmp_path):
    with pytest.raises(RingnavError, match=r"version '2'.*newer"):
        write_with_the_library(tmp_path / "run.mcap", "2").run()
