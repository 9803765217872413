"""A user's own method in real processes, and the rule that no file's word loads code."""

import csv
import os
from pathlib import Path

import pytest

import ringnav
from estimator.methods.custom.loading import admit
from navcore.wire import payloads
from navcore.wire.runlog import LogReader
from ringnav.scenario.loading import load_scenario
from ringnav.study.integrity.campaign import study_integrity
from tests.live import assert_one_line, entries, summary_of
from tests.release.services import lone_feed
from tests.ringnav import own_methods

SMALL = 'duration = "30m"\n[constellation.walker]\ncount = 12\n'
KILL = '[[faults]]\nkind = "kill"\nprocess = "E07"\nstart = "22m"\n'
TELLTALE = '\nopen(__file__ + ".imported", "w").close()\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(Path(own_methods.__file__).read_text() + TELLTALE)
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path


def recorded(folder):
    bodies = LogReader(folder / "run.mcap").select(["ephemeris"])
    ephemerides = (payloads.read_ephemeris(body["ephemeris"]) for _, body in bodies)
    return sorted(ephemerides, key=lambda e: (e.transmit_ns, e.satellite))


@pytest.mark.parametrize(("name", "recovery"), [("Upload", "from the first"), ("Saved", "checkpoint")])
def test_a_killed_process_comes_back_to_the_messages_of_estimate(cli, folder, name, recovery):
    (folder / "small.toml").write_text(SMALL + KILL)
    arguments = "small.toml", "--method", f"mine.py:{name}", "--nodes", 2, "--speed", 1200, "--out", "run"
    done = cli("run", *arguments, cwd=folder)
    assert done.returncode == 0, done.stderr
    service = summary_of(folder / "run")["service"]
    assert service["restarts"] == {"E07": 1} and service["replicas_identical"]
    [restored] = [event["text"] for event in entries(folder / "run", "event") if event["kind"] == "restored"]
    assert recovery in restored
    expected = ringnav.estimate(ringnav.simulate(folder / "small.toml"), method=getattr(own_methods, name))
    assert recorded(folder / "run") == expected.ephemerides and expected.ephemerides[-1].healthy


def test_an_exception_stops_a_run_with_its_place_and_no_later_message(cli, folder):
    done = cli("run", "small.toml", "--method", "mine:Dividing", "--nodes", 1, "--out", "run", cwd=folder)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "mine:Dividing.update failed at 2025-01-01T00:07:30, in mine.py line" in done.stderr
    start_ns = LogReader(folder / "run" / "run.mcap").run().header.start_ns
    assert all(e.transmit_ns - start_ns < 450e9 for e in recorded(folder / "run"))


def test_no_log_scenario_study_or_journal_gets_code_loaded(cli, folder):
    study = 'scenario = "small.toml"\nseeds = 1\n[grid]\nmethod = ["mine.py:Upload"]\n'
    (folder / "study.toml").write_text(study)
    (folder / "named.toml").write_text(SMALL + '[estimator]\nmethod = "mine.py:Upload"\n')
    ringnav.estimate(
        ringnav.simulate(folder / "small.toml"), method=f"{folder}/mine.py:Upload", out=folder / "log"
    )
    sweep = "study", "sweep", "study.toml", "--out", "sweep", "--workers", 1
    assert cli(*sweep, "--method", "mine.py:Upload", cwd=folder).returncode == 0
    (telltale := folder / "mine.py.imported").unlink()

    for arguments in (("run", "named.toml", "--out", "log", "--force"), ("replay", "log"), sweep):
        assert_one_line(cli(*arguments, cwd=folder), "mine:Upload", "--method")
    assert cli("report", "log", cwd=folder).returncode == 0
    assert not telltale.exists()

    done = cli("replay", "log", "--method", "mine:Upload", "--nodes", 1, "--out", "again", cwd=folder)
    assert done.returncode == 0 and summary_of(folder / "again")["replay"]["identical"] and telltale.exists()


def test_a_feeds_header_gets_no_code_loaded(cli, folder):
    with lone_feed(folder / "state", folder / "small.toml", f"{folder}/mine.py:Upload", 1) as (address, _):
        estimator = "estimator", "E01", "--feed", address, "--relay", address
        refused = cli(*estimator, cwd=folder)
        assert refused.returncode == 1 and "mine:Upload, and code is never loaded" in refused.stderr
        assert not (folder / "mine.py.imported").exists()
        assert "run is for mine:Upload" in cli(*estimator, "--method", "mine:Saved", cwd=folder).stderr


def test_an_installed_method_needs_no_other_word_and_reaches_a_sweeps_workers(cli, folder):
    (about := folder / "mine-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[ringnav.methods]\nsaved = mine:Saved\n")
    (folder / "study.toml").write_text('scenario = "small.toml"\nseeds = 1\n[grid]\nmethod = ["saved"]\n')
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    }
    sweep = "study", "sweep", "study.toml", "--out", "sweep", "--workers", 2, "--method", "mine.py:Upload"
    done = cli(*sweep, cwd=folder, env=environment)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((folder / "sweep" / "runs.csv").read_text("utf-8-sig").splitlines()))
    assert [row["method"] for row in rows] == ["saved", "mine:Upload"]
    assert rows[0]["radial_m"] == rows[1]["radial_m"] and 0.02 < float(rows[0]["radial_m"]) < 0.07

    with (folder / "mine.py").open("a") as file:
        file.write("Upload.changed = True\n")
    assert_one_line(cli(*sweep, cwd=folder, env=environment), "--force")


def test_the_integrity_study_branches_a_method_that_has_no_snapshot(folder):
    runs = []
    for name in ("Upload", "Saved"):
        scenario = load_scenario(folder / "small.toml", hours=1, method=admit(getattr(own_methods, name)))
        runs.append(
            study_integrity([scenario], folder / name, kinds=["orbit-jump"], workers=1, notify=print)[1]
        )
    assert runs[0] == runs[1] and any(run["misleading"] for run in runs[0])
