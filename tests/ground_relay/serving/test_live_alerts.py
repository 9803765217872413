"""An alert through a real relay, to its stream, its files and stock RTKLIB on its caster.

The test plays two estimators, which report Galileo's own messages of a day whose observations we have.
"""

import csv
import gzip
import re
import shutil
import signal
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from types import SimpleNamespace

import msgpack
import pytest
import zmq

import ringnav
from benchmarks.peers.rtklib_receiver import capturing
from navcore import gst
from navcore.formats.messages.rinex import read_rinex
from navcore.formats.messages.rtcm import encode_1045, encode_1046
from navcore.message.ephemeris import FNAV_SOURCE
from navcore.message.inav import is_inav
from navcore.message.status import Status
from navcore.message.withdrawal import withdrawal
from navcore.wire.payloads import ephemeris_body, read_ephemeris, status_body
from ringnav.offline.conversion import convert
from tests import wired
from tests.ground_relay.serving.test_caster_withdrawal import OBSERVATIONS, satellites_in_fixes
from tests.live import PATIENCE_S, RINGNAV, entries, eventually, live, scenario_file, started

START_NS = gst.instant("2020-06-25T10:05:00")
VICTIM = "E30"
STATUS = Status("", 0.1, 0.1, 0, 0, 0.0, 0.0, None, "", ())


def later(message, minutes, sequence):
    """The same orbit as a new message, whose toe is so many minutes on."""
    moved = message
    for _ in range(minutes):
        moved = withdrawal(moved)
    kept = {"health": message.health, "sisa_m": message.sisa_m, "iodnav": message.iodnav + minutes}
    return replace(moved, **kept, transmit_ns=START_NS + sequence * 30 * gst.SECOND)


class Script:
    def __init__(self, context, relay, satellites):
        self._run, self._lines = relay.health()["run"], {}
        for names in ([VICTIM], [name for name in satellites if name != VICTIM]):
            line = context.socket(zmq.DEALER)
            line.connect(relay.endpoints["relay"])
            line.send_multipart(wired.frames("hello", node=names[0], satellites=names))
            assert line.poll(PATIENCE_S * 1000) and msgpack.unpackb(line.recv_multipart()[1])["next"] == 0
            self._lines[names[0]] = line, names

    def report(self, sequence, *messages):
        alert = bool(sequence % 10)
        for node, (line, names) in self._lines.items():
            status = status_body(replace(STATUS, alert=alert))
            if own := [
                {"ephemeris": ephemeris_body(e), "status": status} for e in messages if e.satellite in names
            ]:
                replica = None if alert else {"digest": "same", "platform": "here"}
                body = {"run": self._run, "node": node, "sequence": sequence, "messages": own}
                line.send_multipart(wired.frames("report", **body, replica=replica))


@pytest.fixture(scope="module")
def flown(data, tmp_path_factory):
    if not all(map(shutil.which, ("rnx2rtkp", "str2str", "convbin"))):
        pytest.skip("RTKLIB's rnx2rtkp, str2str and convbin are not installed")
    folder = tmp_path_factory.mktemp("alerts")
    real = sorted(read_rinex(next((data / "nav").glob("ESBC*"))), key=lambda e: e.toe_ns)
    fresh = (
        e for e in real if e.source == FNAV_SOURCE and e.healthy and 0 < START_NS - e.toe_ns < 2 * gst.HOUR
    )
    newest = {message.satellite: message for message in fresh}
    text = f"""
        start = 2020-06-25T10:05:00
        duration = "1h"
        constellation = {{ walker.count = 36, satellites = {list(newest)} }}
        estimator.clocks = "estimated"
    """
    capture, out, heard = folder / "caster.rtcm3", folder / "run", {}
    with ExitStack() as stack:
        port = stack.enter_context(capturing(capture))
        feed = stack.enter_context(started(*RINGNAV, "feed", scenario_file(folder, text), "--bind", 0))
        address = re.search(r"tcp://[\d.:]+", feed.stderr.readline())[0]
        relay = stack.enter_context(live(out, "relay", "--feed", address, "--bind", 0, "--ntrip", port))
        eventually(lambda: relay.health()["run"], "the header")
        stack.callback((context := zmq.Context()).destroy, 0)
        script, stream = Script(context, relay, newest), ringnav.subscribe(out, VICTIM)
        streamed = []

        def send(stage, sequence, *messages):
            """Returns when the receiver has all of them."""
            script.report(sequence, *messages)
            frames = [encode(message) for message in messages for encode in (encode_1045, encode_1046)]
            eventually(lambda: capture.exists() and all(map(capture.read_bytes().count, frames)), stage)
            heard[stage] = capture.read_bytes()

        send("before", 0, *(later(message, 0, 0) for message in newest.values()))
        streamed += islice(stream, 1)
        # The other estimator says nothing of epoch 10, so the vote on it stays open for a while.
        script.report(10, passed := later(newest[VICTIM], 2, 10))
        alert = replace(withdrawal(passed), transmit_ns=passed.transmit_ns + 30 * gst.SECOND)
        send("alert", 11, alert)
        eventually(lambda: any(v["sequence"] == 11 for v in entries(out, "verdict")), "the vote")
        send("after the vote", 12)
        health = relay.health()
        send("back", 20, *(later(message, 4, 20) for message in newest.values()))
        relay.process.send_signal(signal.SIGINT)
        streamed += stream
        relay.finish()
    return SimpleNamespace(out=out, heard=heard, streamed=streamed, alert=alert, passed=passed, health=health)


def test_rtklib_on_the_live_caster_drops_the_satellite_and_takes_it_back(flown, data, tmp_path):
    (tmp_path / "station.obs").write_bytes(gzip.decompress((data / "receiver" / OBSERVATIONS).read_bytes()))
    used = {stage: satellites_in_fixes(frames, tmp_path) for stage, frames in flown.heard.items()}
    assert VICTIM in used["before"] and len(used["before"]) >= 6
    assert used["alert"] == used["after the vote"] == used["before"] - {VICTIM}
    assert used["back"] == used["before"]


def test_the_message_that_an_alert_has_passed_never_follows_it_on_the_air(flown):
    assert [e.healthy for e in flown.streamed[-2:]] == [False, True]
    assert flown.streamed[-2].transmit_ns == flown.alert.transmit_ns
    assert encode_1045(flown.passed) not in flown.heard["back"].partition(encode_1045(flown.alert))[2]
    assert flown.health["unhealthy"] == [VICTIM]


def test_the_log_rinex_and_the_exports_have_the_alert_and_every_regular_message(flown, tmp_path):
    logged = [read_ephemeris(body["ephemeris"]) for body in entries(flown.out, "ephemeris")]
    written = read_rinex(flown.out / "ephemeris.rnx")
    for messages in (logged, [e for e in written if not is_inav(e)], [e for e in written if is_inav(e)]):
        own = sorted((e for e in messages if e.satellite == VICTIM), key=lambda e: e.transmit_ns)
        assert [e.healthy for e in own] == [True, True, False, True]
    convert(flown.out, tmp_path / "status.csv")
    rows = csv.DictReader((tmp_path / "status.csv").read_text().splitlines())
    assert [(row["satellite"], row["time"][11:]) for row in rows if row["alert"] == "true"] == [
        (VICTIM, "10:10:30")
    ]
