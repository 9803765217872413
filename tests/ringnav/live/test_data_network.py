"""The data network through real processes: kills, the cross-check, the log, devices and cuts."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import msgpack
import pytest
import zmq

import ringnav
from navcore.wire.payloads import read_ephemeris
from tests import wired
from tests.live import PATIENCE_S, RINGNAV, entries, events, live, scenario_file, summary_of
from tests.release.services import deployed

RELEASED_DEVICE = Path(__file__).parents[2] / "release" / "v1" / "device.py"
NINE = """
duration = "70m"
[constellation.walker]
count = 9
[estimator]
clocks = "estimated"
[network]
contacts = "links"
hop = "12s"
loss = 0.1
"""
APART = ["E01", "E04", "E07", "E08"]
SPLIT = f'[[outages]]\nstart = "10m"\nlength = "40m"\nsplit = {APART}\n'


def fault(kind, start, **keys):
    return f'[[faults]]\nkind = "{kind}"\nstart = "{start}"\n' + "".join(
        f'{k} = "{v}"\n' for k, v in keys.items()
    )


def finished(folder, *arguments):
    with live(folder, *arguments) as run:
        result = run.finish()
    assert result.returncode == 0, result.stderr
    return summary_of(folder)


def in_order(ephemerides):
    return sorted(ephemerides, key=lambda e: (e.transmit_ns, e.satellite))


def served(folder):
    return in_order(read_ephemeris(body["ephemeris"]) for body in entries(folder, "ephemeris"))


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed")
    kills = [fault("kill", f"{30 + 4 * k}m", process=name) for k, name in enumerate(("E04", "feed", "relay"))]
    scenario = scenario_file(folder, NINE + SPLIT + "".join(kills) + fault("bad-messages", "20m"))
    finished(folder / "run", "run", scenario, "--nodes", 3)
    return folder / "run", ringnav.estimate(ringnav.simulate(scenario))


def test_processes_that_are_killed_in_a_partition_give_what_estimate_gives(killed):
    folder, offline = killed
    summary = summary_of(folder)
    assert served(folder) == in_order(offline.ephemerides)
    assert summary["service"]["restarts"] == {"E04": 1, "feed": 1, "relay": 1}
    assert summary["service"]["replicas_identical"] and not summary["service"]["withheld_messages"]
    assert "replica_groups" not in summary["service"]
    assert summary["network"] == offline.summary["network"]
    assert summary["network"]["age_median_s"] <= 120 and 2370 <= summary["network"]["age_max_s"] <= 2600
    assert 0 < summary["network"]["rate_bps"] < 1000
    assert "Age of the data" in (folder / "report.html").read_text()


def test_a_replay_repeats_the_run_to_the_bit_or_tries_another_network(killed, tmp_path):
    assert finished(tmp_path / "same", "replay", killed[0], "--nodes", 2)["replay"]["identical"]
    slower = finished(tmp_path / "slow", "replay", killed[0], "--nodes", 1, "--to", "10m", "--hop", "50s")
    assert not slower["replay"]["identical"] and slower["network"]["hop_s"] == 50
    at_once = finished(
        tmp_path / "none", "replay", killed[0], "--nodes", 1, "--to", "10m", "--contacts", "none"
    )
    assert "network" not in at_once and not any("hearing" in e for e in entries(tmp_path / "none", "epoch"))


def test_after_a_partition_that_outlasts_the_lifetime_no_replica_is_withheld(killed, tmp_path):
    service = finished(tmp_path, "replay", killed[0], "--nodes", 3, "--lifetime", "16m")["service"]
    assert service["replica_groups"] > 1 and not service["withheld_messages"]


def test_the_separate_services_give_the_same_messages(killed, tmp_path):
    with deployed(tmp_path, scenario_file(tmp_path, NINE + SPLIT), "ekf", "max") as (_, processes):
        assert [process.wait(PATIENCE_S) for process in processes] == [0] * 3
    assert served(tmp_path / "relay") == in_order(killed[1].ephemerides)


def test_a_replica_that_diverges_within_a_part_is_named_and_no_other(tmp_path):
    scenario = scenario_file(tmp_path, NINE + SPLIT + fault("diverge", "38m", satellite="E07"))
    service = finished(tmp_path / "run", "run", scenario)["service"]
    assert service["diverged"] == ["E07"]
    withheld = [body["ephemeris"] for body in entries(tmp_path / "run", "withheld")]
    assert {body["satellite"] for body in withheld} == {"E07"}
    start_ns = entries(tmp_path / "run", "header")[0]["start_ns"]
    assert withheld[0]["transmit_ns"] - start_ns == 40 * 60 * 10**9
    healthy = {ephemeris for ephemeris in served(tmp_path / "run") if ephemeris.healthy}  # it may alert too
    assert healthy and healthy <= set(ringnav.estimate(ringnav.simulate(scenario)).ephemerides)


@contextmanager
def device(run, satellite):
    """Yields every epoch that comes on either socket, and acknowledges it when the next is asked for."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as feed, context.socket(zmq.SUB) as stream:
        feed.linger, stream.linger = 1000, 0
        feed.connect(run.endpoints["feed"])
        feed.send_multipart(wired.frames("hello", node=satellite, satellites=[satellite], network=True))
        stream.connect(run.endpoints["epochs"])
        stream.subscribe("")

        def epochs():
            count, done = None, 0
            while done != count:
                ready = zmq.select([feed, stream], [], [], PATIENCE_S)[0]
                topic, packed = ready[0].recv_multipart()
                body = msgpack.unpackb(packed)
                count = body.get("epoch_count", count)
                if topic == b"epoch":
                    assert ready[0] is feed, "a range was published to all"
                    yield body
                    done = body["sequence"] + 1
                feed.send_multipart(wired.frames("ack", node=satellite, next=done))

        yield epochs()


def test_a_device_is_sent_each_range_when_it_has_heard_it_and_a_cut_holds_the_rest_back(tmp_path):
    folder, scenario, sent = tmp_path / "run", scenario_file(tmp_path, NINE), []
    with live(folder, "run", scenario, "--nodes", 1, "--external", "E05", "--wait", "200s") as run:
        addresses = run.endpoints["feed"], run.endpoints["relay"]
        old = subprocess.run(
            [sys.executable, RELEASED_DEVICE, "E05", *addresses], capture_output=True, text=True
        )
        with device(run, "E05") as epochs:
            for body in epochs:
                sent.append(body)
                if action := {19: "start", 59: "stop"}.get(body["sequence"]):
                    subprocess.run([*RINGNAV, "outage", action, "--cut", "e5", "--run", folder], check=True)
        run.finish()
    assert old.returncode == 1 and "store and forward" in old.stderr

    logged = entries(folder, "epoch")
    assert [k for k, body in enumerate(logged) if body.get("cut_off") == [["E05"]]] == list(range(20, 60))
    assert events(folder, "cut-off", "rejoined") == [("cut-off", "E05"), ("rejoined", "E05")]
    assert not any(body["range_m"] for body in sent[22:60])
    given = []
    for body in sent:
        for k, row, range_m in zip(
            *map(body["hearing"].get, ("of_epoch", "row")), body["range_m"], strict=True
        ):
            receiver, transmitter = logged[k]["receiver"][row], logged[k]["transmitter"][row]
            own = (receiver if receiver < 9 else transmitter) == 4
            assert range_m == logged[k]["range_m"][row] and (k == body["sequence"]) == own
            given.append((k, row))
    every = {(k, row) for k, body in enumerate(logged[:130]) for row in range(len(body["range_m"]))}
    assert len(given) == len(set(given)) and every <= set(given)
