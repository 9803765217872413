"""What may advance the time of live ranges, and what the journal keeps through a restart."""

import signal
import socket
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from navcore.earth.table import EarthTable
from navcore.measurement.header import Station
from sim_feed.publishing.live.store import Store
from tests import wired
from tests.sim_feed.publishing.test_live_source import HEADER, Piped, Upload, bodies, row, served

GOOD = "E01,E02", "E02,E01", "E03,E04", "E04,E03", "E05,E06", "E06,E05", "E02,E03", "B,E05"
STATION = "A,E01", "E01,A", "A,E04", "E04,A"


class Constellation(Upload):
    earth_source, ut1_s = "auto", None

    def header_at(self, first_ns):
        header = super().header_at(first_ns)
        return replace(
            header,
            initial=tuple(replace(header.initial[0], satellite=f"E{k:02d}") for k in range(1, 7)),
            stations=(*header.stations, Station("B", (0, 6.4e6, 0))),
            earth=self.ut1_s and EarthTable.of(wired.START_NS, 0, np.full((2, 3), [0, 0, self.ut1_s])),
        )


def batch(second, links=GOOD):
    return "".join(row(second, ends) for ends in links)


def fed(folder, *pieces, kills=False, **options):
    piped = Piped(folder, upload=Constellation(), **options)
    for piece in (HEADER, *pieces):
        piped.send(piece)
        if kills:
            piped.source.close()
            piped.source.open(folder)
    return piped


@pytest.mark.parametrize("kills", [False, True])
@pytest.mark.parametrize("place", [0, 3, 8, 12, 40])
@pytest.mark.parametrize(
    "stray",
    [batch(86_400, STATION[:2]), batch(3600, STATION), batch(86_400, STATION) + batch(86_430, STATION)],
    ids=["a dual link", "a station", "two of its epochs"],
)
def test_lines_that_are_far_ahead_change_nothing(tmp_path, stray, place, kills):
    place += 3 * (not place and stray.count("\n") > 4)  # before any other row, nothing could contradict those
    lines = "".join(batch(30 * k) for k in range(5)).splitlines(keepends=True)
    piped = fed(tmp_path / "a", *lines[:place], stray, *lines[place:], kills=kills)
    assert bodies(piped.end()) == bodies(fed(tmp_path / "b", *lines).end())
    assert piped.source.left_out == {"bad-line": stray.count("\n")}


def test_two_independent_links_do_not_outvote_the_rest(tmp_path):
    piped = fed(tmp_path, batch(0), batch(30), batch(86_400, ["E01,E02", "E03,E04"]), batch(60))
    assert [len(epoch) for epoch in piped.end()] == [8, 8, 8]


@pytest.mark.parametrize("first", [False, True], ids=["after the others", "before them"])
@pytest.mark.parametrize("ahead_s", [30, 120, 570])
def test_a_station_whose_tags_are_ahead_costs_no_good_line_and_adds_no_epoch(
    tmp_path, caplog, ahead_s, first
):
    pieces = [[batch(30 * k), batch(30 * k + ahead_s, STATION)][:: -1 if first else 1] for k in range(25)]
    piped = fed(tmp_path, *map("".join, pieces))
    assert piped.source.closed == 24
    delay = ahead_s // 30
    counts = [len(epoch) for epoch in piped.end()]
    assert counts[:25] == [8] * delay + [12] * (25 - delay) and len(counts) <= 25 + (delay == 1)
    assert set(piped.source.left_out) <= {"bad-line"}
    assert ("the link of A and E01 is tagged about" in caplog.text) == (delay > 1)


@pytest.mark.parametrize("ahead_s", [30, 120])
def test_silence_does_not_close_an_epoch_on_the_word_of_that_station(tmp_path, ahead_s):
    piped = fed(tmp_path, wait_s=0)
    for k in range(8):
        piped.send(batch(30 * k) + batch(30 * k + ahead_s, STATION))
        for _ in range(5):
            piped.source.take_in()
        assert piped.source.closed == k + 1
    assert not piped.source.left_out


@pytest.mark.parametrize(
    ("links", "closed"), [(GOOD, 2882), (STATION, 2882 + 10)], ids=["all", "one station"]
)
def test_time_does_pass_over_a_real_gap(tmp_path, links, closed):
    later = [batch(86_400 + 30 * k, links) for k in range(closed - 2879 + (links is STATION) * 10)]
    piped = fed(tmp_path, batch(0), batch(30), *later)
    assert piped.source.closed >= closed
    assert sum(map(len, piped.end())) == 16 + len(later) * len(links) and not piped.source.left_out


def test_one_station_keeps_time_going_when_the_other_links_have_ended(tmp_path):
    piped = fed(tmp_path, batch(0), *(batch(30 * k, STATION) for k in range(1, 6)))
    assert piped.source.closed == 5


@pytest.mark.parametrize(("source", "ut1_s"), [("auto", -18.0), ("another file", -18.5)])
def test_a_restart_keeps_the_earth_orientation_unless_another_is_chosen(tmp_path, source, ut1_s):
    before, upgraded = Constellation(), Constellation()
    before.ut1_s, upgraded.ut1_s, upgraded.earth_source = -18.0, -18.5, source
    piped = Piped(tmp_path, upload=before)
    piped.send(HEADER + batch(0))
    piped.source.close()
    assert Piped(tmp_path, upload=upgraded).source.header.earth.ut1_minus_gst_s == (ut1_s, ut1_s)


def test_a_restart_on_a_new_connection_says_that_ranges_may_be_lost(tmp_path, caplog):
    for second in (0, 60):
        assert "are lost" not in caplog.text
        with served(tmp_path, reconnect_s=1e6) as (_, serve):
            serve(HEADER + row(second) + row(second + 30))
    assert "after line 3, as the feed has restarted: ranges that were under way are lost" in caplog.text


KILLED_AFTER_READING = """
import os, signal, sys
from pathlib import Path
from sim_feed.publishing.live.store import Store

def watch(frame, event, function):
    if event == "c_return" and function.__name__.startswith(("read", "recv", "splice")):
        os.kill(os.getpid(), signal.SIGKILL)

store = Store(Path(sys.argv[1]))
sys.setprofile(watch)
store.spool(0)
"""


def test_a_kill_straight_after_a_read_from_tcp_loses_and_doubles_nothing(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()) as ours,
    ):
        with server.accept()[0] as theirs:
            theirs.sendall(b"before the kill, ")
            command = sys.executable, "-c", KILLED_AFTER_READING, tmp_path
            assert subprocess.run(command, stdin=ours.fileno()).returncode == -signal.SIGKILL
            theirs.sendall(b"and after it")
        store = Store(tmp_path)
        assert store.unread() == b"before the kill, "
        while store.spool(ours.fileno()):
            pass
        assert store.unread() == b"and after it"
        store.close()
