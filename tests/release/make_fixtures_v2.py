"""Has the released commit d55d72e write v2/: a small one of everything that it added to what users store.

    git worktree add ../released d55d72e
    PYTHONPATH=../released python tests/release/make_fixtures_v2.py

As with v1/, the TOML files are its input, and all else in v2/ is its output.
"""

import json
import lzma
import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import make_fixtures
import msgpack
import services
import surface
from make_fixtures import command, keep

from estimator.methods.selection import make_estimator
from estimator.onboard.checkpoint import Checkpoint, write_checkpoint
from navcore.wire import payloads
from navcore.wire.epochs import epoch_body
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from tests.live import eventually

V2 = Path(__file__).resolve().with_name("v2")
EXPORTS = ("json.mcap", "messages.parquet", "messages.csv", "status.csv", "events.csv")
STATES = {
    # The scenario, what is changed in its [estimator] and [errors], and the epoch after the checkpoint.
    "ekf-link-clocks": ("ekf", {"biases": "link"}, {"bias_owner": "link"}, 61),
    "ekf-uncalibrated-clocks": ("delays", {"method": "ekf"}, {}, 61),
    "ekf-terminal": ("ekf", {"clocks": "synchronised"}, {}, 61),
    "batch-link-clocks": ("batch", {"method": "batch"}, {}, 61),
    "batch-uncalibrated-clocks": ("delays", {"method": "batch"}, {}, 241),
    "batch-uncalibrated": ("delays", {"method": "batch", "clocks": "synchronised"}, {}, 241),
    "dynamic-link-clocks": ("ekf", {"method": "dynamic", "biases": "link"}, {"bias_owner": "link"}, 61),
    "dynamic-terminal-clocks": ("ekf", {"method": "dynamic"}, {}, 61),
    "dynamic-uncalibrated": ("delays", {"method": "dynamic", "clocks": "synchronised"}, {}, 61),
    "dynamic-after-clock-jump": ("scenario", {}, {}, 81),
}


def make_run():
    command("run", "scenario.toml", "--nodes", 2, "--out", "run")
    keep("run", "run.mcap", "truth.npz", "summary.json", "ephemeris.rnx")
    Path("exports").mkdir()
    for name in EXPORTS:
        command("convert", "run", f"exports/{name}")
    keep("exports", *EXPORTS[1:])
    (V2 / "exports/json.mcap.xz").write_bytes(lzma.compress(Path("exports/json.mcap").read_bytes()))


def make_ranges():
    command("simulate", "ekf.toml", "--hours", 0.7, "--out", "ranges")
    keep("ranges", "ranges.csv", "stations.csv", "initial.rnx", "truth.sp3", "truth.clk")


def make_state(name):
    """A checkpoint, the epochs that follow it, and the messages that the release made of them."""
    source, estimator_keys, error_keys, first = STATES[name]
    scenario = load_scenario(f"{source}.toml")
    scenario = scenario.model_copy(
        update={
            "estimator": scenario.estimator.model_copy(update=estimator_keys),
            "errors": scenario.errors.model_copy(update=error_keys),
        }
    )
    simulator = build_simulator(scenario)
    header = replace(simulator.header, epoch_count=first + 20)
    estimator = make_estimator(header)
    for sequence in range(first):
        estimator.step(simulator.epoch(sequence))
    write_checkpoint(path := Path("E01.checkpoint"), Checkpoint(name, first, estimator.snapshot()))
    epochs = [simulator.epoch(sequence) for sequence in range(first, header.epoch_count)]
    rest = {
        "header": payloads.run_body(payloads.Run(name, header)),
        "epochs": [epoch_body(name, epoch, [], None) for epoch in epochs],
        "messages": [
            payloads.ephemeris_body(m.ephemeris) for e in epochs for m in estimator.step(e).messages
        ],
    }
    (folder := V2 / "states" / name).mkdir(parents=True, exist_ok=True)
    (folder / "E01.checkpoint.xz").write_bytes(lzma.compress(path.read_bytes()))
    (folder / "rest.msgpack.xz").write_bytes(lzma.compress(msgpack.packb(rest)))


def make_live():
    """A feed of live ranges that is stopped within an epoch, so that the spool holds lines of its own."""
    lines = Path("ranges/ranges.csv").read_text().splitlines(keepends=True)
    early, cut = (next(k for k, line in enumerate(lines) if f"T00:{m}:00" in line) + 5 for m in (18, 27))
    folder = Path("live")

    def has_all():
        spool = folder / "feed/ranges.spool"
        return spool.exists() and spool.stat().st_size == len("".join(lines[:cut]))

    def closed():
        with closing(sqlite3.connect(folder / "feed/ranges.sqlite")) as journal:
            return journal.execute("SELECT count(*) FROM epochs").fetchone()[0]

    def published():
        return json.loads((folder / "feed/feed.json").read_text())["published"]

    with services.deployed_live(folder, Path("ranges"), "".join(lines[:early])) as processes:
        eventually(lambda: make_fixtures.checkpoint_epoch(folder) > 0)
        time.sleep(6)  # until the next checkpoint is due
        services.send(processes[0], "".join(lines[early : cut - 2]))
        eventually(lambda: make_fixtures.checkpoint_epoch(folder) > 30 and published() == closed() > 50)
        eventually(lambda: len(surface.logged(folder / "relay")["ephemeris"]) == 5 * 9)
        services.send(processes[0], "".join(lines[cut - 2 : cut]))
        eventually(has_all)
        for process in processes:
            process.send_signal(signal.SIGSTOP)
            os.waitpid(process.pid, os.WUNTRACED)
        journal = "feed.json", "ranges.sqlite", "ranges.sqlite-wal", "ranges.spool"
        keep(folder / "feed", *journal, under="stopped/live/feed")
        keep(folder / "state", "E01.checkpoint", under="stopped/live/state")
        keep(folder / "relay", "run.mcap", "ephemeris.rnx", under="stopped/live/relay")
        for process in processes:
            process.send_signal(signal.SIGCONT)
        services.send(processes[0], "".join(lines[cut:]), last=True)
        services.finish(processes)
    keep(folder / "relay", "ephemeris.rnx", under="uninterrupted/live")


def make_results():
    """The keys of what the commands print for scripts."""
    ranges, truth = ["ranges/ranges.csv", "--stations", "ranges/stations.csv"], "ranges/truth.sp3"
    printed = {
        "score": ["score", "run", "--json"],
        "residuals": ["residuals", *ranges, "--truth", truth, "--truth", "ranges/truth.clk", "--json"],
    }
    for name, arguments in printed.items():
        output = subprocess.run([*make_fixtures.RINGNAV, *arguments], capture_output=True, check=True).stdout
        (V2 / f"{name}.json").write_bytes(output)


def make_all():
    make_run()
    make_ranges()
    make_results()
    for name in STATES:
        make_state(name)
    for method in services.METHODS:
        make_fixtures.make_stopped(method, f"{method}.toml")
    make_live()
    make_fixtures.make_surface("dynamic.toml")


if __name__ == "__main__":
    make_fixtures.in_scratch("d55d72e", V2, make_all)
