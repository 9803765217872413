import os
import resource
import signal
import socket
from collections import Counter
from functools import partial

import psutil
import pytest
from mcap.reader import make_reader

from navcore.wire import payloads
from ringnav.live.launcher import share_out
from ringnav.live.scenario_run import advice
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import run_trial
from tests.live import assert_one_line, entries, eventually, gone, live, messages_in, summary_of
from tests.simulated import REAL_DAY, simulate

ENDLESS = ("run", "--hours", 8, "--speed", 300, "--nodes", 2)


def topics_by_the_standard_reader(folder):
    with (folder / "run.mcap").open("rb") as file:
        return Counter(channel.topic for _, channel, _ in make_reader(file).iter_messages())


def test_24_processes_hold_real_orbits_to_10_cm_and_agree_to_the_bit(data, tmp_path):
    with live(tmp_path, "run", "--orbits", data / REAL_DAY, "--hours", 8, "--speed", "max") as run:
        pids = eventually(lambda: run.endpoints["processes"])
        result = run.finish()
    assert result.returncode == 0, result.stderr
    summary = summary_of(tmp_path)
    assert len({pids[satellite] for satellite in summary["satellites"]}) == 24
    assert summary["sisre_orb_m"] <= 0.10 and summary["availability"] >= 0.99
    assert [epoch["sequence"] for epoch in entries(tmp_path, "epoch")] == list(range(960))
    last = [
        verdict["replica"]["digest"] for verdict in entries(tmp_path, "verdict") if verdict["sequence"] == 959
    ]
    assert len(last) == 24 and len(set(last)) == 1
    assert "last upload" in result.stdout and "all 24 replicas agree to the bit" in result.stdout


@pytest.mark.parametrize("method", ["ekf", "batch", "dynamic"])
def test_the_processes_give_the_messages_of_the_plain_estimator(cli, tmp_path, method):
    result = cli("run", "--hours", 1, "--nodes", 3, "--seed", 4, "--method", method, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    folder, trial = tmp_path / "runs" / "001", run_trial(load_scenario(hours=1, seed=4, method=method))
    assert [
        payloads.read_ephemeris(b["ephemeris"]) for b in entries(folder, "ephemeris")
    ] == trial.ephemerides
    assert len(messages_in(folder)) == 24 * 12
    summary = summary_of(folder)
    for key in ("sisre_orb_m", "residual_rms_m", "events", "biases"):
        assert summary[key] == trial.summary[key]
    assert (summary["seed"], summary["service"]["dropped_messages"]) == (4, {})
    topics = topics_by_the_standard_reader(folder)
    assert (topics["header"], topics["epoch"], topics["ephemeris"], topics["status"]) == (1, 120, 288, 288)
    assert "epoch 120 of 120" in result.stderr


@pytest.mark.parametrize("stop", ["Ctrl-C", "SIGTERM"])
def test_stopping_leaves_no_process_and_valid_output(tmp_path, stop):
    with live(tmp_path, *ENDLESS, start_new_session=True) as run:
        run.reach(15)
        children = psutil.Process(run.process.pid).children(recursive=True)
        os.killpg(run.process.pid, signal.SIGINT) if stop == "Ctrl-C" else run.process.terminate()
        result = run.finish()
    assert result.returncode == 130 and "Traceback" not in result.stderr
    assert len(children) == 5 and gone(children)
    summary = summary_of(tmp_path)
    assert not summary["complete"] and "stopped early" in result.stdout
    assert (
        24
        <= summary["messages"]
        == len(messages_in(tmp_path))
        == topics_by_the_standard_reader(tmp_path)["ephemeris"]
    )
    assert not (tmp_path / "endpoints.json").exists()


def test_the_children_of_a_killed_launcher_end_by_themselves(tmp_path):
    with live(tmp_path, *ENDLESS) as run:
        run.reach(5)
        children = psutil.Process(run.process.pid).children()
        run.process.kill()
        eventually(lambda: gone(children), "the children's end")
    assert [end["complete"] for end in entries(tmp_path, "end")] == [False]


def test_a_log_cut_by_kill_9_opens_with_the_standard_reader_and_replays(cli, tmp_path):
    with live(tmp_path / "cut", *ENDLESS, start_new_session=True) as run:
        run.reach(25)
        os.killpg(run.process.pid, signal.SIGKILL)
    assert topics_by_the_standard_reader(tmp_path / "cut")["epoch"] >= 25
    result = cli("replay", tmp_path / "cut" / "run.mcap", "--nodes", 1, "--out", tmp_path / "again")
    assert result.returncode == 0 and "identical to the bit" in result.stdout, result.stderr


def test_a_full_disk_stops_the_run_in_one_line_and_leaves_a_log_that_opens(cli, tmp_path):
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (400_000, 400_000))
    result = cli("run", "--hours", 4, "--nodes", 1, "--out", tmp_path, preexec_fn=limit)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert result.stderr.splitlines()[-1].startswith(f"ringnav: cannot write {tmp_path / 'run.mcap'}")
    assert topics_by_the_standard_reader(tmp_path)["epoch"] >= 64


def test_a_port_in_use_is_named_and_nothing_is_overwritten(cli, tmp_path):
    (earlier := tmp_path / "summary.json").write_text("earlier")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert_one_line(cli("run", "--hours", 1, "--web", port, "--out", tmp_path, "--force"), port, "in use")
    assert_one_line(cli("run", "--hours", 1, "--out", tmp_path), tmp_path, "--force")
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--nodes", 25), "--nodes must be 1 to 24"),
        (("--speed", "nan"), "--speed"),
        (("--orbits", "x.sp3"), "x.sp3"),
    ],
)
def test_bad_input_gets_one_line_and_makes_no_folder(cli, tmp_path, arguments, cause):
    assert_one_line(cli("run", "--hours", 1, *arguments, cwd=tmp_path), cause)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("method", "outage", "advised"),
    [
        ("ekf", "1h+2h", True),
        ("batch", "1h+2h", True),
        ("dynamic", "1h+2h", False),
        ("ekf", "1h+10m", False),
        ("ekf", "1h+2h:NEMEA", False),
    ],
)
def test_a_long_total_outage_points_to_dynamic(method, outage, advised):
    lines = advice(simulate(method=method, outages=[outage]))
    assert any("--method dynamic" in line for line in lines) == advised


@pytest.mark.parametrize("earth", [None, "auto"])
def test_a_week_with_no_ground_points_to_an_earth_table(earth):
    few = {"constellation.walker.count": 3, "estimator.earth": earth}
    lines = advice(simulate(few, method="dynamic", hours=170, outages=["2h+7d"]))
    assert any("--earth auto" in line for line in lines) == (earth is None)


@pytest.mark.parametrize("nodes", [1, 5, 23, None])
def test_every_satellite_has_one_process_and_the_shares_are_even(nodes):
    shares = share_out(names := [f"E{k:02d}" for k in range(1, 25)], nodes)
    assert [name for share in shares for name in share] == names
    assert len(shares) == (nodes or 24) and max(map(len, shares)) - min(map(len, shares)) <= 1
