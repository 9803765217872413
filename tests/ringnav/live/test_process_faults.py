"""Faults of processes, from the scenario and from outside. The record must be that of a clean run."""

import os
import signal
from functools import cache

import pytest

from navcore.wire import payloads
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial
from tests.live import entries, events, eventually, live, messages_in, scenario_file, summary_of

HOURS = 2


@cache
def clean(method="ekf"):
    trial = run_trial(load_scenario(hours=HOURS, method=method))
    return {(e.transmit_ns, e.satellite): e for e in trial.ephemerides}


def on_record(folder):
    ephemerides = [payloads.read_ephemeris(body["ephemeris"]) for body in entries(folder, "ephemeris")]
    by_key = {(e.transmit_ns, e.satellite): e for e in ephemerides}
    assert len(by_key) == len(ephemerides), "a message is doubled"
    assert [(e.transmit_ns, e.satellite) for e in messages_in(folder)] == sorted(by_key)
    assert [epoch["sequence"] for epoch in entries(folder, "epoch")] == list(range(HOURS * 120))
    return by_key


@pytest.fixture
def run_with(cli, tmp_path):
    def run(*faults, nodes=3, method="ekf"):
        scenario = scenario_file(tmp_path, "faults = [" + ", ".join(f"{{{fault}}}" for fault in faults) + "]")
        result = cli(
            "run", scenario, "--hours", HOURS, "--nodes", nodes, "--method", method, "--out", tmp_path
        )
        assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
        return summary_of(tmp_path)["service"]

    return run


def restorations(folder):
    return [event["text"] for event in entries(folder, "event") if event["kind"] == "restored"]


@pytest.mark.parametrize("method", ["ekf", "batch", "dynamic"])
def test_a_killed_estimator_goes_on_from_its_checkpoint_to_the_bit(run_with, tmp_path, method):
    service = run_with('kind="kill", start="100m", process="E10"', method=method)
    assert service["restarts"] == {"E09": 1} and service["replicas_identical"]
    assert on_record(tmp_path) == clean(method)
    assert "its own checkpoint" in restorations(tmp_path)[0]


@pytest.mark.parametrize(("nodes", "source"), [(3, "'s checkpoint"), (1, "the feed's epochs")])
def test_a_damaged_checkpoint_is_replaced_from_a_peer_or_the_epochs(run_with, tmp_path, nodes, source):
    run_with('kind="kill", start="100m", process="E01", damage_checkpoint=true', nodes=nodes)
    assert events(tmp_path, "checkpoint-damaged") == [("checkpoint-damaged", "E01")]
    assert source in restorations(tmp_path)[0]
    assert on_record(tmp_path) == clean()


def test_the_relay_and_the_feed_can_be_killed_and_no_message_is_lost_or_doubled(run_with, tmp_path):
    kills = [
        ("relay", "0s"),
        ("feed", "0s"),
        ("relay", "50m"),
        ("feed", "80m"),
        ("E17", "80m"),
        ("relay", "119.5m"),
    ]
    service = run_with(*(f'kind="kill", start="{at}", process="{name}"' for name, at in kills))
    assert service["restarts"] == {"relay": 3, "feed": 2, "E17": 1}
    assert on_record(tmp_path) == clean()


def test_processes_killed_from_outside_at_any_moment_come_back(tmp_path):
    with live(tmp_path, "run", "--hours", HOURS, "--nodes", 3, "--speed", 1200) as run:
        run.reach(5)
        # A stopped estimator keeps the feed and the relay from ending before they are killed. It holds
        # its peers up only until the relay restarts, so they come first.
        os.kill(run.pid("E17"), signal.SIGSTOP)
        for name in ("E01", "E09", "relay", "feed", "relay"):
            os.kill(pid := run.pid(name), signal.SIGKILL)
            eventually(lambda name=name, pid=pid: run.pid(name) != pid, f"a new {name}")
            run.reach(min(run.health()["epochs"] + 15, HOURS * 120))
        os.kill(run.pid("E17"), signal.SIGCONT)
        assert run.finish().returncode == 0
    assert on_record(tmp_path) == clean()
    assert summary_of(tmp_path)["service"]["replicas_identical"]


def test_bad_messages_are_counted_and_change_nothing(run_with, tmp_path):
    service = run_with('kind="bad-messages", start="30m", count=2')
    followers, servers = 4, 2
    assert service["dropped_messages"] == {
        "duplicate": 2 * followers,
        "late": 2 * followers,
        "malformed": 2 * (5 * followers + 4 * servers),
        "non-finite": 2 * (followers + 1),
        "oversized": 2 * (followers + servers),
        "version": 2 * (followers + servers),
    }
    assert on_record(tmp_path) == clean() and not service["restarts"]


def test_a_replica_that_diverges_is_named_and_withheld_and_comes_right(run_with, tmp_path):
    service = run_with('kind="diverge", start="11m", satellite="E12", size_m=0.001')
    assert service["diverged"] == ["E09"] and not service["replicas_identical"]
    served = on_record(tmp_path)
    withheld = {
        (b["ephemeris"]["transmit_ns"], b["ephemeris"]["satellite"]) for b in entries(tmp_path, "withheld")
    }
    assert {satellite for _, satellite in withheld} == {f"E{k:02d}" for k in range(9, 17)}
    assert served == {key: e for key, e in clean().items() if key not in withheld}
    assert max(clean())[0] > max(withheld)[0]


def test_a_stalled_subscriber_holds_nobody_up(run_with, tmp_path):
    run_with('kind="stalled-subscriber", start="0s"')
    assert on_record(tmp_path) == clean()
