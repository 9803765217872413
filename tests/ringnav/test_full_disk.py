"""Every command that writes ends in one line that names the file, when the disk has no room."""

import os
import resource
import subprocess
from functools import partial
from pathlib import Path

import pytest

from tests.live import RINGNAV, require
from tests.release.stored import V1, V2

RANGES = V1 / "ranges/ranges.csv", "--stations", V1 / "ranges/stations.csv"
INITIAL = "--initial", V1 / "ranges/initial.rnx"
COMMANDS = {
    # With the most bytes that a file may have.
    "replay-epochs": (5_000, "replay", V2 / "run", "--nodes", 1, "--out", "out"),
    "replay-log": (150_000, "replay", V2 / "run", "--nodes", 1, "--out", "out"),
    "run-truth": (5_000, "run", V1 / "small.toml", "--nodes", 1, "--out", "out"),
    "estimate": (5_000, "estimate", *RANGES, *INITIAL, "--out", "out"),
    "simulate": (5_000, "simulate", V1 / "small.toml", "--out", "out"),
    "residuals": (5_000, "residuals", *RANGES, "--truth", V1 / "ranges/truth.sp3", "--out", "out"),
    "convert": (5_000, "convert", V2 / "run", "out/messages.csv"),
    "sweep": (100, "study", "sweep", V1 / "study.toml", "--workers", 1, "--out", "out"),
    "keys": (100, "keys", "out", "E01"),
}


def assert_names_the_place(result, *places):
    last = result.stderr.splitlines()[-1]
    assert result.returncode == 1 and "Traceback" not in result.stderr, result.stderr
    assert last.startswith("ringnav: cannot") and any(str(place) in last for place in places), result.stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_a_file_that_cannot_grow_is_named(name, cli, tmp_path):
    most_bytes, *arguments = COMMANDS[name]
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    result = cli(*arguments, cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)}, preexec_fn=limit)
    assert_names_the_place(result, "out/", tmp_path)
    assert list(tmp_path.glob("out/*.key*")) == list(tmp_path.glob("out/.*partial")) == []


def test_a_replay_onto_a_disk_that_is_really_full_names_the_file(tmp_path):
    require("unshare", "-rm", "true")
    script = 'mount -t tmpfs -o size=200k none "$0" && exec "$@"'
    replay = [*RINGNAV, "replay", V2 / "run", "--nodes", "1", "--out", tmp_path / "out"]
    command = ["unshare", "-rm", "sh", "-c", script, tmp_path, *replay]
    result = subprocess.run(command, capture_output=True, text=True)
    assert_names_the_place(result, tmp_path / "out")
    assert "No space left" in result.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full here")
def test_standard_output_is_named_too():
    with Path("/dev/full").open("w") as full:
        command = [*RINGNAV, "score", V2 / "run", "--json"]
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert_names_the_place(result, "standard output")
