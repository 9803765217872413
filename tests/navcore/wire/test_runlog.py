import msgpack
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from navcore.errors import RingnavError
from navcore.wire.runlog import LogReader, LogWriter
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
    reader, writer = LogReader(log), LogWriter(log)
    list(reader)
    writer.resume(reader.extent)
    assert standard_sequences(log) == [0, 1, 2, 3]
    write_epochs(writer, [4, 5])
    writer.close()
    assert standard_sequences(log) == [0, 1, 2, 3, 4, 5]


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
