"""The live service with 24 estimator processes: wall time, memory, latency, idle CPU and recovery.

Memory is the sum of the processes' proportional set sizes (PSS), which counts shared pages once.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import ringnav
from benchmarks import inputs
from benchmarks.inputs import RINGNAV
from benchmarks.verdicts import show
from navcore import gst
from navcore.wire.runlog import LogReader

_QUIET: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def _family(process: subprocess.Popen) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    return []


def _pss_mb(process: subprocess.Popen) -> float:
    total = 0
    for member in _family(process):
        with suppress(psutil.Error):
            total += member.memory_full_info().pss
    return total / 1e6


@contextmanager
def _running(*arguments: object) -> Iterator[tuple[subprocess.Popen, Path]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [*RINGNAV, *map(str, arguments), "--out", folder]
        with subprocess.Popen(command, **_QUIET) as process:
            try:
                yield process, Path(folder)
            finally:
                process.terminate()


def _finish(process: subprocess.Popen) -> None:
    if process.wait():
        sys.exit(f"`{' '.join(map(str, process.args))}` failed")


def _entries(folder: Path, topic: str) -> list[dict[str, Any]]:
    return [body for kind, body in LogReader(folder / "run.mcap") if kind == topic]


def _latencies_s(folder: Path, rounds: int) -> np.ndarray:
    """From each epoch leaving the feed to the last of its messages reaching a subscriber in this process."""
    arrived_ns: dict[int | None, int] = {}
    for ephemeris in ringnav.subscribe(folder, timeout_s=300):
        arrived_ns[ephemeris.transmit_ns] = time.time_ns()
        if len(arrived_ns) > rounds + 1:
            break
    sent_ns = {epoch["time_ns"]: epoch["sent_unix_ns"] for epoch in _entries(folder, "epoch")}
    # The first messages may have come as a late subscriber's, and the last round is not whole.
    return np.array([arrived_ns[key] - sent_ns[key] for key in list(arrived_ns)[1:-1]]) / gst.SECOND


def throughput() -> None:
    inputs.compile_all()
    # Reading PSS takes time from the run, so the two are measured in separate runs.
    started_s = time.perf_counter()
    with _running("run", "--hours", 8) as (process, folder):
        _finish(process)
        show("8 h of ekf at max, the whole command", time.perf_counter() - started_s, "s", most=30)
        show("  epochs lost", 960 - json.loads((folder / "summary.json").read_text())["epochs"], "", most=0)
    with _running("run", "--hours", 8) as (process, _):
        peak_mb = 0.0
        while process.poll() is None:
            peak_mb = max(peak_mb, _pss_mb(process))
            time.sleep(1)
        show("  peak memory of all processes", peak_mb, "MB", most=2000)


def batch() -> None:
    """The first 2 h only fill the window, at max. Then a message is due every 10 s."""
    with _running("run", "--hours", 2.75, "--method", "batch", "--nodes", 1) as (first, log):
        _finish(first)
        with _running("replay", log, "--from", "2h", "--speed", 30) as (process, folder):
            latencies_s = _latencies_s(folder, rounds=6)
            show("batch at 30 times real time: slowest round of messages", latencies_s.max(), "s", most=10)
            show("  memory of all processes", _pss_mb(process), "MB", most=2000)


def latency(speed: float = 600, rounds: int = 200, scenario: object = "default") -> None:
    """At this speed the processes still sleep between epochs, and 200 rounds take 100 s, not 17 h."""
    with _running("run", scenario, "--hours", 20, "--speed", speed) as (_, folder):
        latencies_ms = 1e3 * _latencies_s(folder, rounds)
        sent_ns = np.array([epoch["sent_unix_ns"] or np.nan for epoch in _entries(folder, "epoch")])
    what = f"epoch to last of 24 messages at {speed:g} times real time"
    show(f"{what}, median of {len(latencies_ms)}", float(np.median(latencies_ms)), "ms")
    show("  99th percentile", float(np.percentile(latencies_ms, 99)), "ms", most=250)
    show("  slowest", latencies_ms.max(), "ms")
    late_ms = (sent_ns - sent_ns[0]) / 1e6 - np.arange(len(sent_ns)) * 30e3 / speed
    tenth = max(len(late_ms) // 10, 1)
    show(
        "  drift of the pace, last tenth against first",
        np.median(late_ms[-tenth:]) - np.median(late_ms[:tenth]),
        "ms",
    )


def real_time() -> None:
    """The same with no speeding up. With a message every minute, ten rounds take 12 minutes."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as scenario:
        print('estimator.message_interval = "1m"', file=scenario, flush=True)
        latency(speed=1, rounds=10, scenario=scenario.name)


def idle() -> None:
    with _running("run", "--hours", 1, "--speed", 1) as (process, folder):
        next(ringnav.subscribe(folder, timeout_s=300))
        time.sleep(7)  # the first messages' checkpoints and the log's sync; the next epoch is at 30 s
        family = _family(process)
        before_s = sum(sum(member.cpu_times()[:2]) for member in family)
        time.sleep(20)
        used_s = sum(sum(member.cpu_times()[:2]) for member in family) - before_s
    show(f"CPU of {len(family)} processes over 20 s between epochs", used_s, "s", most=0.02)


def recovery() -> None:
    with _running("run", "--hours", 8, "--speed", 600) as (_, folder):
        stream = ringnav.subscribe(folder, "E05", timeout_s=300)
        for _ in range(15):
            next(stream)
        os.kill(json.loads((folder / "endpoints.json").read_text())["processes"]["E05"], signal.SIGKILL)
        killed_ns = time.time_ns()
        next(stream), next(stream)
        verdicts = [
            v for v in _entries(folder, "verdict") if v["node"] == "E05" and v["verdict"] == "identical"
        ]
    agreed_ns = min(v["heard_unix_ns"] for v in verdicts if v["heard_unix_ns"] > killed_ns)
    show(
        "SIGKILL to the next report that equals its peers' to the bit",
        (agreed_ns - killed_ns) / 1e9,
        "s",
        most=10,
    )


def alone() -> None:
    """One `ringnav estimator`, which shares no pages with a launcher."""
    inputs.compile_all()
    command = [*RINGNAV, "feed", "--hours", "3", "--speed", "max", "--bind", "0"]
    for method in ("ekf", "batch", "dynamic"):
        with subprocess.Popen([*command, "--method", method], stderr=subprocess.PIPE, text=True) as feed:
            address = next(filter(None, (re.search(r"tcp://[\d.:]+", line) for line in feed.stderr or ())))[0]
            with _running("relay", "--feed", address, "--bind", 0) as (relay, folder):
                while not (folder / "run.mcap").exists() or not (folder / "run.mcap").stat().st_size:
                    time.sleep(0.1)
                peers = (
                    "--feed",
                    address,
                    "--relay",
                    json.loads((folder / "endpoints.json").read_text())["relay"],
                )
                satellites = LogReader(folder / "run.mcap").run().header.satellites
                with (
                    subprocess.Popen([*RINGNAV, "estimator", *satellites[1:], *peers], **_QUIET),
                    subprocess.Popen(
                        [*RINGNAV, "estimator", satellites[0], *peers, "--state", folder], **_QUIET
                    ) as one,
                ):
                    peak_kib = os.wait4(one.pid, 0)[2].ru_maxrss
                _finish(relay)
        show(f"peak resident memory of one {method} estimator", peak_kib * 1024 / 1e6, "MB", most=250)


PARTS = (throughput, batch, latency, idle, recovery, alone)
ON_REQUEST = (real_time,)
