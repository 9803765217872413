"""Live ranges through the real processes. The messages must be those of `estimate`."""

import os
import re
import signal
import socket
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest

import ringnav
from navcore.message.fnav import decode_page
from navcore.wire import payloads
from navcore.wire.keys import Security
from ringnav.live.subscriber import follow
from tests.live import (
    PATIENCE_S,
    RINGNAV,
    assert_one_line,
    entries,
    events,
    eventually,
    live,
    messages_in,
    scenario_file,
    started,
    summary_of,
)

FIRST_DEVICE = Path(__file__).parents[2] / "release" / "v1" / "device.py"
CONSTELLATION = 'constellation.satellites = ["E01", "E02", "E03", "E09", "E10", "E17"]'


@pytest.fixture(scope="module")
def files(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranges")
    scenario = scenario_file(folder, f'duration = "1h"\n{CONSTELLATION}')
    assert cli("simulate", scenario, "--out", folder).returncode == 0
    return folder


def upload(files):
    return "--initial", files / "initial.rnx", "--stations", files / "stations.csv"


def estimated(files, folder, lines, **options):
    (path := folder / "ranges.csv").write_text("".join(lines))
    return ringnav.estimate(path, files / "initial.rnx", files / "stations.csv", **options)


def on_record(folder):
    messages = (payloads.read_ephemeris(body["ephemeris"]) for body in entries(folder, "ephemeris"))
    return sorted(messages, key=lambda e: (e.transmit_ns, e.satellite))


def lines_of(files):
    return (files / "ranges.csv").read_text().splitlines(keepends=True)


def test_standard_input_gives_the_messages_of_estimate_through_kills_and_bad_lines(files, tmp_path):
    # E17 joins late, the links have no labels, and the input ends within an epoch.
    header, *rows = (line.rpartition(",")[0] + "\n" for line in lines_of(files))
    rows = [row for row in rows if "E17" not in row or row[14:16] >= "12"]
    rows.append(rows[-1].replace(":59:30", ":59:45"))
    expected = estimated(files, tmp_path, [header, *rows], method="dynamic", biases="terminal")
    text, out = "".join(rows), tmp_path / "out"
    middle = text.index("T00:31:00") + 20

    options = "--method", "dynamic", "--biases", "terminal", "--nodes", 2, "--epoch-wait", "1h"
    with live(out, "run", "--ranges", "-", *upload(files), *options, stdin=subprocess.PIPE) as run:
        assert run.health()["status"] == "starting"
        run.process.stdin.write(header + text[:middle].replace(rows[99], rows[99] + "oops\n" + rows[0]))
        run.process.stdin.flush()
        half_past = expected.ephemerides[0].transmit_ns + 1800 * 10**9
        assert any(e.transmit_ns == half_past for e in ringnav.subscribe(out, "e9", timeout_s=PATIENCE_S))
        for name in ("feed", "E01", "relay"):
            os.kill(run.pid(name), signal.SIGKILL)
        run.process.stdin.write(text[middle:])
        result = run.finish()

    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    assert on_record(out) == expected.ephemerides and len(expected.ephemerides) == 12 * 6 - 3
    summary = summary_of(out)
    service = summary["service"]
    assert (summary["epochs"], summary["complete"], summary["biases"]) == (
        120,
        True,
        expected.summary["biases"],
    )
    assert service["restarts"] == {"feed": 1, "E01": 1, "relay": 1} and service["lost_epochs"] == 0
    assert service["replicas_identical"]
    assert [service["dropped_messages"][reason] for reason in ("bad-line", "late-line")] == [1, 1]
    named = [event["text"] for event in entries(out, "event") if event["kind"] == "line"]
    assert [re.search(r"line (\d+)", text)[1] for text in named] == ["102", "103"]
    assert all(text in result.stderr for text in named) and "are in no message" in result.stderr


def test_whole_messages_are_recorded_and_served_as_estimate_writes_them(cli, tmp_path):
    text = f'duration = "20m"\nestimator.clocks = "estimated"\n{CONSTELLATION}'
    assert cli("simulate", scenario_file(tmp_path, text), "--out", tmp_path).returncode == 0
    initial, end = tmp_path / "initial.rnx", " " * 60 + "END OF HEADER"
    ionosphere = "GAL    2.8250E+01  7.8125E-03  1.0071E-02  0.0000E+00".ljust(60) + "IONOSPHERIC CORR\n"
    initial.write_text(initial.read_text().replace(end, ionosphere + end))
    lines, out = lines_of(tmp_path), tmp_path / "out"
    estimated(tmp_path, tmp_path, lines, clocks="estimated", antenna="nominal", out=tmp_path / "offline")

    options = "--clocks", "estimated", "--antenna", "nominal", "--nodes", 1
    with live(out, "run", "--ranges", "-", *upload(tmp_path), *options, stdin=subprocess.PIPE) as run:
        run.process.stdin.write("".join(lines))
        run.process.stdin.flush()
        served = next(follow(out, "E02", PATIENCE_S, "operator", Security()))
        assert run.finish().returncode == 0
    assert (out / "ephemeris.rnx").read_text() == (tmp_path / "offline" / "ephemeris.rnx").read_text()
    assert Counter(e.source for e in messages_in(out)) == {258: 24, 517: 24}
    assert served.ephemeris.has_clock and decode_page(served.pages[0])["ai0"] == 113


def test_a_frozen_estimator_is_named_and_its_peer_finishes_without_it(files, tmp_path):
    lines, out = lines_of(files), tmp_path / "out"
    options = "--nodes", 2, "--epoch-wait", "1h"
    with live(out, "run", "--ranges", "-", *upload(files), *options, stdin=subprocess.PIPE) as run:
        run.process.stdin.write("".join(lines[:40]))
        run.process.stdin.flush()
        eventually(lambda: len(entries(out, "ephemeris")) == 6, "the first messages")
        os.kill(run.pid("E09"), signal.SIGSTOP)
        run.process.stdin.write("".join(lines[40:]))
        run.process.stdin.flush()
        eventually(lambda: len(entries(out, "ephemeris")) == 6 + 11 * 3, "the peer's messages")
        assert run.health()["stalled"] == ["E09", "E10", "E17"]
        os.kill(run.pid("E09"), signal.SIGCONT)
        result = run.finish()
    assert result.returncode == 0 and "E09 is connected but does not report" in result.stderr
    assert ("back", "E09") in events(out, "back")
    assert on_record(out) == estimated(files, tmp_path, lines).ephemerides


def test_separate_services_take_ranges_by_tcp_with_a_device_of_the_first_release(files, tmp_path):
    header, *rows = lines_of(files)
    expected = [e for e in estimated(files, tmp_path, [header, *rows]).ephemerides if e.satellite != "E09"]
    out, middle = tmp_path / "out", len(rows) // 2 + 3
    with ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        server.settimeout(PATIENCE_S)
        ranges = "--ranges", f"tcp://127.0.0.1:{server.getsockname()[1]}", *upload(files)
        command = *RINGNAV, "feed", *ranges, "--external", "e9", "--state", tmp_path, "--epoch-wait", "1h"
        feed = stack.enter_context(started(*command, "--bind", 0))
        address = re.search(r"tcp://[\d.:]+", feed.stderr.readline())[0]
        relay = stack.enter_context(live(out, "relay", "--feed", address, "--bind", 0))
        at = relay.endpoints["relay"]
        onboard = stack.enter_context(
            started(*RINGNAV, "estimator", "e1,E2 E03", "E10,E17", "--feed", address, "--relay", at)
        )
        stack.enter_context(started(sys.executable, FIRST_DEVICE, "E09", address, at))
        with server.accept()[0] as connection:
            connection.sendall("".join([header, *rows[:middle]]).encode())
            relay.reach(30)
        # The second connection brings the rest, and the third nothing new.
        for text in (rows[middle:], rows[-3:]):
            with server.accept()[0] as connection:
                connection.sendall("".join([header, *text]).encode())
        assert [process.wait(PATIENCE_S) for process in (feed, relay.process, onboard)] == [0] * 3
        again = subprocess.run([*map(str, command), "--bind", "0"], capture_output=True, text=True)

    messages = on_record(out)
    assert [e for e in messages if e.satellite != "E09"] == expected and len(messages) == 72
    assert [end["complete"] for end in entries(out, "end")] == [True]
    assert_one_line(again, "has ended")
    assert again.returncode == 4


@pytest.mark.parametrize(
    ("arguments", "text", "cause"),
    [
        (("--ranges", "-", "--hours", 1), "", "leave out --hours"),
        (("--ranges", "tcp://0.0.0.0:1"), "", "--insecure"),
        (("--ranges", "-"), "2025-01-01T00:00:00,E01,E02,4e7,0.01\n", "must begin with a header"),
    ],
    ids=range(3),
)
def test_bad_input_gets_one_line_and_leaves_no_results(cli, files, tmp_path, arguments, text, cause):
    assert_one_line(cli("run", *arguments, *upload(files), "--out", tmp_path, input=text), cause)
    assert not list(tmp_path.iterdir())
