"""Lines in a pipe against the same lines in a file."""

import os
import select
import socket
import struct
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.tracking.range_csv import parse_range_csv
from navcore.wire.address import Address
from navcore.wire.epochs import epoch_body
from navcore.wire.payloads import OPEN_ENDED
from sim_feed.publishing.live import grouping, store
from sim_feed.publishing.live.inlet import Inlet, TcpInlet
from sim_feed.publishing.live.source import LiveRanges
from tests import wired
from tests.live import eventually

HEADER = "time,receiver,transmitter,range_m,sigma_m,link,kind\n"


class Upload:
    satellites = tuple(wired.SATELLITES)

    def header_at(self, first_ns):
        header = wired.run(stations=[{"name": "A", "position_m": [6.4e6, 0, 0]}]).header
        return replace(header, start_ns=first_ns + -first_ns % header.interval_ns, epoch_count=OPEN_ENDED)

    def lack(self, name):
        return f"{name} is not in the upload"

    def vet(self, log, header):
        pass


def row(second, ends="E01,E02", range_m=4.1e7, link="", kind=""):
    return f"{gst.isoformat(wired.START_NS + second * gst.SECOND)},{ends},{range_m},0.01,{link},{kind}\n"


class Piped:
    def __init__(self, folder, wait_s=1e6, upload=None):
        self._reading, self._writing = os.pipe()
        self.source = LiveRanges(Inlet(self._reading), upload or Upload(), wait_s)
        self.source.open(folder)

    def send(self, content):
        os.write(self._writing, content.encode() if isinstance(content, str) else content)
        self.source.take_in()

    def end(self):
        os.close(self._writing)
        try:
            while not self.source.ended:
                self.source.take_in()
            return [self.source.epoch(k) for k in range(self.source.closed)]
        finally:
            self.source.close()
            os.close(self._reading)


def bodies(epochs):
    return [epoch_body("", epoch, [], None) for epoch in epochs]


def as_a_file(text):
    log = parse_range_csv(text, "file").tidy()
    header = Upload().header_at(int(log.time_ns[0]))
    count = (int(log.time_ns[-1]) - header.start_ns) // header.interval_ns + 1
    return bodies(log.epochs(replace(header, epoch_count=count)))


ROWS = st.lists(
    st.tuples(
        st.sampled_from([0, 0, 0, 1, 14, 30, 30, 44, 46, 60, 700, 901]),
        st.sampled_from(["E01,E02", "E02,E01", "e3,E01", "A,E02"]),
        st.sampled_from(["", "", "", "7", "07", "12", "Ka", "ka ", "b"]),
        st.sampled_from(["", "one-way", "two-way"]),
    ),
    max_size=30,
)


@settings(max_examples=25)
@given(ROWS, st.sampled_from(["\n", "\r\n", "\r"]), st.randoms(use_true_random=False))
def test_any_rows_in_any_pieces_give_the_epochs_of_a_file_though_the_feed_is_killed(steps, line_end, rng):
    seconds = np.cumsum([step[0] for step in steps], dtype=int).tolist()
    rows = [
        row(s, ends, 4e7 + s, link, kind) for s, (_, ends, link, kind) in zip(seconds, steps, strict=True)
    ]
    text = "".join([HEADER, row(-30), row(0, "E03,E02"), *rows])
    content = text.replace("\n", line_end).encode()
    with tempfile.TemporaryDirectory() as folder:
        piped = Piped(Path(folder))
        while content:
            size = rng.choice([1, 50, 300, 1000])
            piped.send(content[:size])
            content = content[size:]
            if rng.random() < 0.2:  # what was not committed is lost, as by kill -9
                piped.source.close()
                piped.source.open(Path(folder))
        assert bodies(piped.end()) == as_a_file(text)


@pytest.mark.parametrize(
    ("line", "reason", "words"),
    [
        ("hello\n", "bad-line", "too few columns"),
        (row(30, range_m="4.1e7x"), "bad-line", "'4.1e7x' is not a number"),
        (row(30, range_m=-4), "bad-line", "range_m is -4"),
        (row(30, "E01,E09"), "bad-line", "E09 is not in the upload"),
        (row(30, "E01,B"), "bad-line", "B is not in the upload"),
        (row(30, "E01,E01"), "bad-line", "both ends"),
        (row(30, kind="laser"), "bad-line", "kind 'laser'"),
        (row(30, range_m=4.2e7), "bad-line", "line 3 has other values"),
        (row(30).replace("T00", "T77"), "bad-line", "T77"),
        (row(86_400), "bad-line", "far from the next range"),
        (row(86_400 * 365), "bad-line", "over 7 days"),
        ("x" * 10_000 + "\n", "bad-line", "limit of 4096 bytes"),
        ("a,b,\0,d,e\n", "bad-line", "binary"),
        (row(0, "E02,E03"), "late-line", "its epoch has closed"),
        (row(30), "repeated-line", "repeats line 3"),
    ],
    ids=range(15),
)
def test_a_line_at_fault_is_counted_and_named_and_changes_nothing(tmp_path, caplog, line, reason, words):
    before, after = (
        HEADER + row(0, kind="one-way") + row(30),
        row(30, "E02,E03") + row(60) + row(60, "E02,E03"),
    )
    piped = Piped(tmp_path)
    for piece in (before + line[:5000], line[5000:] + after):
        piped.send(piece or "\n")
    (event,) = piped.source.remarks(1)["events"]
    assert bodies(piped.end()) == as_a_file(before + after)
    assert piped.source.left_out == {reason: 1} and caplog.messages == [event["text"]]
    assert "line 4 " in event["text"] and words in event["text"]


@pytest.mark.parametrize("stray", [row(86_400), row(-86_400 * 400), row(-300, "E01,E09")], ids=range(3))
def test_a_bad_first_row_does_not_set_the_start(tmp_path, stray):
    piped, rows = Piped(tmp_path), row(0) + row(30) + row(60)
    piped.send(HEADER + stray + rows)
    assert bodies(piped.end()) == as_a_file(HEADER + rows)


def test_marks_comments_and_a_new_header_are_no_faults(tmp_path):
    swapped = "time,transmitter,receiver,range_m,sigma_m,link,kind\n" + row(60, "E02,E01").rstrip()
    piped = Piped(tmp_path)
    piped.send(f"\ufeffA title\n{HEADER}{row(0)}\n# a note\n#another\n,,,,,,\n{HEADER}{row(30)}{swapped}")
    assert bodies(piped.end()) == as_a_file(HEADER + row(0) + row(30) + row(60))
    assert not piped.source.left_out


def test_silence_closes_an_epoch_once_its_own_time_is_over(tmp_path):
    piped = Piped(tmp_path, wait_s=0)
    piped.send(HEADER + row(0) + row(0, "E02,E01"))
    piped.source.take_in()
    assert piped.source.closed == 1 and piped.source.remarks(0) == {"silent": ["E03"]}
    piped.send(row(1))
    assert 0 < piped.source.timeout_s <= 29
    assert len(piped.end()) == 1


def test_a_flood_is_bounded_in_the_epoch_in_what_is_said_and_on_the_disk(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(grouping, "MOST_RANGES", 20)
    monkeypatch.setattr(store, "_MOST_SPOOLED_BYTES", 20_000)
    piped = Piped(tmp_path)
    piped.send(HEADER + "".join(row(0, link=k) for k in range(120)))
    for _ in range(10):
        piped.send("x" * 15_000)
    assert (tmp_path / store.SPOOL_NAME).stat().st_size <= 20_000
    assert [len(epoch) for epoch in piped.end()] == [20]
    assert piped.source.left_out == {"bad-line": 101} and len(caplog.messages) == grouping.MOST_NAMED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "without a line"),
        (row(0), "must begin with a header"),
        ("time,receiver,transmitter,range_m\n", "no sigma_m"),
        (HEADER.encode("utf-16"), "UTF-8"),
        (HEADER, "without a usable range"),
        (HEADER + row(1), "before its first epoch did"),
    ],
    ids=range(6),
)
def test_an_input_that_can_give_no_epoch_is_refused(tmp_path, content, words):
    with pytest.raises(RingnavError, match=words):
        piped = Piped(tmp_path)
        piped.send(content)
        piped.end()


@contextmanager
def served(folder, reconnect_s):
    """Gives the source, and a function that serves one connection."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = LiveRanges(TcpInlet(Address.of(server), reconnect_s), Upload(), 1e6)
        source.open(folder)

        def serve(text, reset=False):
            eventually(lambda: source.take_in() or source.descriptors)
            with server.accept()[0] as connection:
                connection.sendall(text.encode())
                select.select(source.descriptors, [], [])
                source.take_in()
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
            select.select(source.descriptors, [], [])
            source.take_in()

        yield source, serve
        source.close()


def test_a_connection_that_breaks_is_tried_again_and_one_that_is_closed_for_good_ends_the_input(tmp_path):
    with served(tmp_path, reconnect_s=0) as (source, serve):
        serve(HEADER + row(0) + row(30) + row(30, "E02,E03")[:-7], reset=True)
        serve(HEADER + row(30, "E02,E03") + row(60))
        eventually(lambda: source.take_in() or source.ended)
        assert bodies(map(source.epoch, range(3))) == as_a_file(
            HEADER + row(0) + row(30) + row(30, "E02,E03") + row(60)
        )
        assert source.left_out == {"bad-line": 1}


def test_a_server_that_closes_may_come_back_but_not_to_repeat_itself_for_ever(tmp_path):
    with served(tmp_path, reconnect_s=1e6) as (source, serve):
        for text in (row(0) + row(30), row(60), row(0) + row(30) + row(60)):
            assert not source.ended
            serve(HEADER + text)
        assert source.ended and source.closed == 3
