import csv
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from scipy import stats

from navcore import gst
from navcore.errors import RingnavError
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.study import sweep
from ringnav.study.grid import load_study
from ringnav.study.journal import Journal
from ringnav.study.scores import score_scenario
from ringnav.study.trial import run_trial
from tests.finals import finals_text
from tests.simulated import log_of

STUDY = """\
seeds = 6
skip = "90m"

[fixed]
duration = "3h"
constellation.walker.count = 8

[grid]
outage = ["none", "2h+30m"]
"errors.ground_sigma_m" = [0.01, 0.5]
"""
RUNS = 24


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def sweep_here(study, out, **options):
    return sweep.study_sweep(study, out, workers=1, notify=print, **options)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    (path := tmp_path_factory.mktemp("study") / "study.toml").write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def finished(study):
    return sweep_here(study, study.parent / "out")[1]


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_progress(process):
    assert any(line.startswith("Runs: ") for line in process.stderr)


def test_each_row_is_one_run_of_its_scenario(finished):
    rows = rows_of(finished / "runs.csv")
    assert (
        len({(row["outage"], row["errors.ground_sigma_m"], row["seed"]) for row in rows}) == len(rows) == RUNS
    )
    changes = {"constellation.walker.count": 8, "errors.ground_sigma_m": 0.01}
    trial = run_trial(load_scenario(hours=3, seed=4, outages=["2h+30m"], changes=changes))
    row = rows[16]
    assert (row["outage"], row["errors.ground_sigma_m"], row["seed"]) == ("2h+30m", "0.01", "4")
    assert float(row["sisre_orb_m"]) == pytest.approx(trial.figures("90m").sisre_orb_m)
    assert float(row["outage_availability"]) == pytest.approx(
        trial.summary["outages"][0]["during"]["availability"]
    )
    assert rows[0]["outage_availability"] == ""
    assert (finished / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_interval_is_students(finished):
    values = [float(row["sisre_orb_m"]) for row in rows_of(finished / "runs.csv")[:6]]
    mean = rows_of(finished / "means.csv")[0]
    assert (mean["metric"], mean["runs"]) == ("sisre_orb_m", "6")
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert (float(mean["low_95"]), float(mean["high_95"])) == pytest.approx(expected)


def test_a_stopped_sweep_leaves_no_worker_and_resumes(study, finished, tmp_path, monkeypatch):
    for stop in (signal.SIGINT, signal.SIGKILL):
        with started("ringnav", "study", "sweep", study, "--out", tmp_path, "--workers", 2) as process:
            wait_for_progress(process)
            workers = psutil.Process(process.pid).children()
            # A terminal sends Ctrl-C to the whole group.
            (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
            # The workers hold the pipe too, so it ends only when they have all gone.
            assert "Traceback" not in process.communicate(timeout=120)[1]
        assert len(workers) >= 2
        assert process.returncode == (130 if stop == signal.SIGINT else -stop)

    journal = tmp_path / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    kept = journal.read_bytes().count(b"\n") - 1
    again = []
    monkeypatch.setattr(sweep, "score_scenario", lambda *run: again.append(run) or score_scenario(*run))
    sweep_here(study, tmp_path)
    assert 0 < len(again) == RUNS - kept < RUNS
    assert (tmp_path / "runs.csv").read_text() == (finished / "runs.csv").read_text()


def test_a_dask_cluster_finishes_though_a_worker_is_killed(study, finished, tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, protocol="tcp://", **loopback))
        client = stack.enter_context(distributed.Client(cluster))
        worker = ("distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny", "--nthreads", 1)
        worker += ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        victim, _ = (stack.enter_context(started(*worker, "--local-directory", tmp_path)) for _ in range(2))
        client.wait_for_workers(2, timeout=120)

        command = ("ringnav", "study", "sweep", study, "--out", tmp_path / "out")
        process = stack.enter_context(started(*command, "--scheduler", cluster.scheduler_address))
        wait_for_progress(process)
        victim.kill()
        complaints = process.communicate(timeout=240)[1]
        assert process.returncode == 0, complaints
        (removal,) = (event for _, event in client.get_events("all") if event["action"] == "remove-worker")
        assert removal["processing-tasks"]
    assert (tmp_path / "out/runs.csv").read_text() == (finished / "runs.csv").read_text()


def test_a_bad_scheduler_address_gets_one_line(cli, study, tmp_path):
    pytest.importorskip("distributed")
    done = cli("study", "sweep", study, "--out", tmp_path, "--scheduler", "nonsense://")
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "no Dask scheduler answers" in line) == (1, True)


def test_a_grown_study_keeps_its_runs_and_another_study_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sweep, "draw_sweep", lambda *arguments: None)

    def run(seeds, hours, **options):
        (path := tmp_path / "study.toml").write_text(
            f'seeds = {seeds}\n[fixed]\nconstellation.walker.count = 2\n[grid]\nduration = ["{hours}h"]'
        )
        sweep_here(path, tmp_path, **options)
        return (tmp_path / "journal.jsonl").read_text()

    first = run(1, 0.2)
    grown = run('"2"', 0.2)
    assert grown.startswith(first)
    assert grown.count("\n") == 3
    with pytest.raises(RingnavError, match="holds 2 runs of another study"):
        run(2, 0.1)
    with Journal(tmp_path / "journal.jsonl"), pytest.raises(RingnavError, match="another sweep is writing"):
        run(1, 0.1, force=True)
    assert (tmp_path / "journal.jsonl").read_text() == grown
    assert run(1, 0.1, force=True).count("\n") == 2
    (tmp_path / "journal.jsonl").write_text('{"format": "ringnav sweep journal", "version": 2}\n')
    with pytest.raises(RingnavError, match="newer ringnav"):
        run(1, 0.1)


def test_files_are_found_beside_the_study_and_their_names_stay_text(tmp_path):
    name = "=$\\bad{$.csv"
    (tmp_path / name).write_text("name,lat_deg,lon_deg,height_m\nKourou,5.25,-52.8,10\n")
    (tmp_path / "base.toml").write_text('duration = "10m"\n[constellation.walker]\ncount = 3')
    (tmp_path / "study.toml").write_text(
        f"scenario = 'base.toml'\nseeds = [7]\n[grid]\nstations = ['{name}', []]"
    )
    sweep_here(tmp_path / "study.toml", tmp_path)
    assert [row["stations"] for row in rows_of(tmp_path / "runs.csv")] == ["'" + name, "none"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("seed = 3\n[grid]\nmethod = ['ekf']", "seed: unknown key; did you mean seeds?"),
        ("[grid]\nerrors.ring_sigma = [1]", "errors.ring_sigma: unknown key; did you mean ring_sigma_m?"),
        ("[grid]\nmethod = ['ekf', 'ukf']", "with method = ukf: "),
        ("[grid]\nmethod = 'ekf'", "grid.method: should be a list"),
        ("[grid]\nmethod = ['ekf', 'ekf']", "given twice"),
        ("[grid]\noutage = ['4h']", "START+LENGTH"),
        ("[grid]\nseed = [1, 2]", "give seeds at the top"),
        ("seeds = 1000000000\n[grid]\nmethod = ['ekf']", "more than the limit"),
        ("seeds = 0\n[grid]\nmethod = ['ekf']", "seeds: "),
        ("version = 2", "version 2 is newer"),
    ],
)
def test_a_mistake_in_a_study_is_found_before_any_run(tmp_path, content, expected):
    (path := tmp_path / "study.toml").write_text(content)
    with pytest.raises(RingnavError) as refusal:
        load_study(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert expected in str(refusal.value)


MONTHS = """\
scenario = "autonomy"
seeds = 1
plot = "last_day_sisre_orb_m"

[fixed]
duration = "50h"
interval = "5m"
estimator.message_interval = "60m"
constellation.walker.count = 8

[grid]
"""


def test_clocks_and_the_earth_bring_their_columns(tmp_path, finished):
    (path := tmp_path / "study.toml").write_text(MONTHS + 'earth = ["none", "auto"]')
    bare, tabled = rows_of(sweep_here(path, tmp_path / "out")[1] / "runs.csv")
    assert 0 < float(bare["clock_m"]) < 0.2 and bare["last_day_sisre_orb_m"] == ""
    assert 0 < float(tabled["outage_floor_m"]) < float(tabled["last_day_sisre_orb_m"]) < 0.3
    assert list(rows_of(finished / "runs.csv")[0])[-1] == "time_to_alert_s"


def test_contact_lets_one_station_back_for_each_pass(tmp_path):
    (path := tmp_path / "study.toml").write_text(MONTHS + 'contact = ["15m every 12h:nemea"]')
    simulator = build_simulator(load_study(path).cells[0].scenario)
    log, header = log_of(simulator), simulator.header
    minutes = (log.time_ns - header.start_ns) // gst.MINUTE
    late = (log.transmitter >= len(header.initial)) & (minutes >= 24 * 60)
    assert {header.ends[end] for end in log.transmitter[late]} == {"NEMEA"}
    assert set(minutes[late].tolist()) == {hour * 60 + minute for hour in (36, 48) for minute in (0, 5, 10)}
    for text, complaint in (("15m", "write LENGTH every"), ("15m every 1d:ROME", "no station 'ROME'")):
        path.write_text(MONTHS + f'contact = ["{text}"]')
        with pytest.raises(RingnavError, match=complaint):
            load_study(path)


def test_an_earth_file_counts_by_its_content(tmp_path):
    def key(name, ut1_s):
        (tmp_path / name).write_text(finals_text(60676, [(0.1, 0.3, ut1_s)] * 2, measured=1))
        (path := tmp_path / "study.toml").write_text(MONTHS + f'earth = ["{name}"]')
        return sweep._plan_runs(load_study(path))[0][0].key

    assert key("a.txt", 0.04) == key("b.txt", 0.04) != key("b.txt", 0.05)


def test_a_sweep_keeps_the_scenarios_antenna_and_earth_unless_told(tmp_path):
    def scenarios(text):
        (path := tmp_path / "study.toml").write_text(text)
        return [cell.scenario for cell in load_study(path).cells]

    [kept] = scenarios(MONTHS + 'method = ["dynamic"]')
    assert (kept.estimator.antenna, kept.earth) == ("nominal", "auto")
    real = 'scenario = "navigate"\n[grid]\norbits = ["day.sp3"]\n'
    assert [each.earth for each in scenarios(real)] == ["auto"]
    assert [each.earth for each in scenarios(real + 'earth = ["none", "auto"]')] == [None, "auto"]
