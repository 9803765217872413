"""What others see of a run that is going, and what they can do to it."""

import json
import os
import signal
from itertools import islice

import numpy as np
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

import ringnav
from navcore import gst
from navcore.message.fnav import Assembler, decode_page
from navcore.wire import payloads
from navcore.wire.envelope import unpack
from tests.live import assert_one_line, entries, eventually, live, summary_of


@pytest.fixture(scope="module")
def waiting(tmp_path_factory):
    """A slow run, whose second messages are most of an hour away."""
    with live(
        tmp_path_factory.mktemp("here") / "runs" / "001", "run", "--hours", 1, "--speed", 0.1, "--nodes", 2
    ) as run:
        eventually(lambda: len(entries(run.folder, "ephemeris")) == 24, "the first messages")
        yield run


def recorded(folder):
    return [payloads.read_ephemeris(body["ephemeris"]) for body in entries(folder, "ephemeris")]


def test_a_late_subscriber_gets_the_latest_of_each_satellite_at_once(waiting):
    for source in (waiting.folder, waiting.endpoints["stream"]):
        got = list(islice(ringnav.subscribe(source), 24))
        assert got == recorded(waiting.folder)
    assert np.linalg.norm(got[0].position("2025-01-01T00:01:00")) == pytest.approx(29.6e6, rel=1e-3)


def test_the_command_finds_the_run_and_filters_a_table_or_json_lines(cli, waiting):
    table = cli("subscribe", "--satellite", "e07,E05", "--count", 2, cwd=waiting.folder.parents[1]).stdout
    assert [line.split()[0] for line in table.splitlines()] == ["sat", "E05", "E07"]
    line = json.loads(cli("subscribe", waiting.folder, "--satellite", "E05", "--count", 1, "--json").stdout)
    assert payloads.read_ephemeris(line) == recorded(waiting.folder)[4]
    assert (line["sent"], len(line["pages"])) == ("2025-01-01T00:00:00", 4)
    assert_one_line(cli("subscribe", waiting.folder, "--satellite", "E41"), "E41", "E24")


def test_the_pages_on_the_stream_decode_to_the_fields_beside_them(waiting):
    with zmq.Context() as context, context.socket(zmq.SUB) as stream:
        stream.connect(waiting.endpoints["stream"])
        stream.subscribe("latest.mine")
        messages = unpack(stream.recv_multipart())[1]["messages"]
    assert len(messages) == 24
    for message in messages:
        assembler, fields = Assembler(), payloads.read_ephemeris(message["ephemeris"])
        *_, decoded = (assembler.add(decode_page(page), fields.transmit_ns) for page in message["pages"])
        assert decoded.parameters.tolist() == fields.parameters.tolist()
        assert (decoded.satellite, decoded.toe_ns, decoded.sisa_m) == (
            fields.satellite,
            fields.toe_ns,
            fields.sisa_m,
        )


def test_health_is_down_while_no_message_is_healthy(waiting):
    status, text = waiting.get("/health")
    health = json.loads(text)
    assert (status, health["status"], health["not_connected"]) == (503, "down", [])
    assert len(health["unhealthy"]) == 24


def test_a_second_run_cannot_take_the_folder_of_one_that_is_going(cli, waiting):
    assert_one_line(cli("run", "--hours", 1, "--out", waiting.folder, "--force"), "a run is going")


def test_an_outage_of_an_unknown_station_or_run_gets_one_line(cli, waiting, tmp_path):
    assert_one_line(cli("outage", "start", "PAPETE", "--run", waiting.folder), "PAPETE", "PAPEETE")
    assert_one_line(cli("outage", "start", cwd=tmp_path), "no run is going")


def test_a_subscriber_gets_every_message_once_and_ends_with_the_run(tmp_path):
    with live(tmp_path, "run", "--hours", 1, "--speed", 1500, "--nodes", 1) as run:
        got = list(ringnav.subscribe(tmp_path, "E03"))
        assert run.finish().returncode == 0
    everything = [ephemeris for ephemeris in recorded(tmp_path) if ephemeris.satellite == "E03"]
    assert got and got == everything[-len(got) :]
    assert list(ringnav.subscribe(tmp_path, ["E03"])) == everything[-1:]


def test_a_live_outage_takes_the_ground_ranges_away_and_is_in_the_summary(cli, tmp_path):
    def command(*arguments, epochs=12):
        answer = cli("outage", *arguments, cwd=tmp_path)
        assert answer.returncode == 0, answer.stderr
        time_ns = gst.instant(answer.stdout.split()[1])
        eventually(lambda: gst.instant(run.health()["time"]) > time_ns + epochs * 30 * gst.SECOND)
        return time_ns

    with live(folder := tmp_path / "out", "run", "--hours", 48, "--speed", 900, "--nodes", 1) as run:
        eventually(lambda: run.health()["status"] == "ok", "health")
        all_off_ns = command("start")
        # A restarted feed must remember the outage.
        os.kill(run.pid("feed"), signal.SIGKILL)
        one_off_ns = command("stop", "tromso", "NEMEA,TENERIFE")
        metrics = {
            family.name: family.samples for family in text_string_to_metric_families(run.get("/metrics")[1])
        }
        none_off_ns = command("stop", epochs=40)
        eventually(lambda: entries(folder, "score"), "a score")
        run.process.send_signal(signal.SIGINT)
        result = run.finish()

    def stations_heard(first_ns, end_ns):
        epochs = [epoch for epoch in entries(folder, "epoch") if first_ns <= epoch["time_ns"] < end_ns]
        return {end - 24 for epoch in epochs for end in epoch["transmitter"] if end >= 24}

    assert stations_heard(0, all_off_ns) == stations_heard(none_off_ns, 2**63) == {0, 1, 2, 3}
    assert stations_heard(all_off_ns, one_off_ns) == set()
    assert stations_heard(one_off_ns, none_off_ns) == {0, 1, 2}
    outages = summary_of(folder)["outages"]
    assert [(o["label"], gst.instant(o["start"]), gst.instant(o["end"])) for o in outages] == [
        ("all stations (live)", all_off_ns, one_off_ns),
        ("PAPEETE (live)", one_off_ns, none_off_ns),
    ]
    assert outages[0]["during"]["sisre_orb_m"] > 0 and "Outage of all stations (live)" in result.stdout
    assert metrics["ringnav_ranges"][0].value <= 27
    assert [sample.value for sample in metrics["ringnav_estimator_up"]] == [1] * 24

    again = cli("replay", folder, "--nodes", 1, "--out", tmp_path / "again")
    assert "identical to the bit" in again.stdout and "Outage of PAPEETE (live)" in again.stdout
