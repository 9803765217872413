"""Has the released commit write v1/: a small one of everything that users store.

    git worktree add ../released 8b8ff01
    PYTHONPATH=../released python tests/release/make_fixtures.py

The TOML files in v1/ are its input, and all else there is its output. They stand for files on users'
disks, so when a test of them fails, mend the code and leave them as they are.
"""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import msgpack
import services
import surface

import ringnav
from tests.live import RINGNAV, eventually

RELEASE = Path(ringnav.__file__).resolve().parents[1]
KEPT = Path("kept")  # in the scratch folder, a link to the folder of fixtures


def command(*arguments):
    subprocess.run([*RINGNAV, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def keep(source, *names, under=None):
    (folder := KEPT / (under or source)).mkdir(parents=True, exist_ok=True)
    for name in names:
        shutil.copyfile(Path(source, name), folder / name)


def make_run():
    command("run", "scenario.toml", "--nodes", 2, "--out", "run")
    keep("run", "run.mcap", "truth.npz", "summary.json", "ephemeris.rnx")


def make_ranges():
    command("simulate", "small.toml", "--hours", 0.5, "--out", "ranges")
    keep("ranges", "ranges.csv", "stations.csv", "initial.rnx", "truth.sp3")
    command("simulate", "from-files.toml", "--out", "from-files")
    keep("from-files", "ranges.csv")


def checkpoint_epoch(folder):
    if not (path := folder / "state" / "E01.checkpoint").exists():
        return 0
    return msgpack.unpackb(path.read_bytes()[surface.CHECKPOINT_HEAD :])["next_sequence"]


def make_stopped(method, scenario="small.toml"):
    """The services' files in mid-run, in a commanded outage, and the messages of that run left to go on."""
    folder, stored = Path(method), Path("stopped", method)

    def published():
        return json.loads((folder / "feed" / "feed.json").read_text())["published"]

    with services.deployed(folder, scenario, method, speed=180) as (feed, processes):
        eventually(lambda: checkpoint_epoch(folder) > 20)
        command("outage", "start", "PAPEETE", "--run", feed)
        eventually(lambda: checkpoint_epoch(folder) > 40 and published() > checkpoint_epoch(folder) + 12)
        for process in processes:
            process.send_signal(signal.SIGSTOP)
            os.waitpid(process.pid, os.WUNTRACED)
        assert published() < 70, "the run was stopped too near its end"
        keep(folder / "feed", "feed.json", under=stored / "feed")
        keep(folder / "state", "E01.checkpoint", under=stored / "state")
        keep(folder / "relay", "run.mcap", "ephemeris.rnx", under=stored / "relay")
        for process in processes:
            process.send_signal(signal.SIGCONT)
        services.finish(processes)
    keep(folder / "relay", "ephemeris.rnx", under=Path("uninterrupted", method))


def make_studies():
    command("study", "sweep", "study.toml", "--workers", 1, "--out", "sweep")
    keep("sweep", "runs.csv", under="uninterrupted/sweep")
    # The journal is only ever appended to, so its head and two runs are what Ctrl-C would have left.
    journal = Path("sweep/journal.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:3]))
    keep("sweep", "journal.jsonl", under="stopped/sweep")
    command("study", "paper", "--hours", 3, "--workers", 1, "--out", "paper")
    keep("paper", "paper.json")


def make_surface(*scenario):
    with surface.standing_run(Path("going"), *scenario) as run:
        keep("going", "endpoints.json")
        routes, wire = surface.routes(run), surface.wire(run)
    listing = {
        "commands": surface.commands(),
        "names": sorted(ringnav.__all__),
        "signatures": surface.signatures(),
        "routes": routes,
        "wire": wire,
    }
    (KEPT / "surface.json").write_text(json.dumps(listing, indent=1) + "\n")
    shutil.copyfile(RELEASE / "docs/examples/device.py", KEPT / "device.py")


def make_all():
    make_run()
    make_ranges()
    make_studies()
    for method in services.METHODS:
        make_stopped(method)
    make_surface()


def in_scratch(commit, fixtures, make):
    describe = ["git", "-C", RELEASE, "describe", "--always", "--dirty", "--abbrev=7", "--exclude=*"]
    if subprocess.run(describe, capture_output=True, text=True).stdout.strip() != commit:
        raise SystemExit(f"{RELEASE} is not a clean checkout of {commit}: put one on PYTHONPATH")
    os.environ["PYTHONPATH"] = str(RELEASE)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        KEPT.symlink_to(fixtures)
        for path in fixtures.glob("*.toml"):
            shutil.copy(path, scratch)
        make()


if __name__ == "__main__":
    in_scratch("8b8ff01", Path(__file__).resolve().with_name("v1"), make_all)
