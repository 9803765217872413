"""The live service with 24 estimator processes: wall time, memory, latency, idle CPU and recovery.

    python -m benchmarks.service [PART ...] [--orbits SP3]

Memory is the sum of the processes' proportional set sizes (PSS), which counts shared pages once.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import ringnav
from navcore import gst
from navcore.runlog import LogReader

RINGNAV = [sys.executable, "-m", "ringnav"]
_QUIET: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def _report(what: str, value: float, unit: str, limit: float | None = None) -> None:
    verdict = "" if limit is None else f"  (at most {limit:g}: {'met' if value <= limit else 'MISSED'})"
    print(f"{what:<66}{value:9.3f} {unit}{verdict}", flush=True)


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


def throughput(orbits: list[str]) -> None:
    # Reading PSS takes time from the run, so the two are measured in separate runs.
    started_s = time.perf_counter()
    with _running("run", *orbits, "--hours", 8) as (process, folder):
        _finish(process)
        _report("8 h of ekf at max, the whole command", time.perf_counter() - started_s, "s", 30)
        _report("  epochs lost", 960 - json.loads((folder / "summary.json").read_text())["epochs"], "", 0)
    with _running("run", *orbits, "--hours", 8) as (process, _):
        peak_mb = 0.0
        while process.poll() is None:
            peak_mb = max(peak_mb, _pss_mb(process))
            time.sleep(1)
        _report("  peak memory of all processes", peak_mb, "MB", 2000)


def batch(orbits: list[str]) -> None:
    """The first 2 h only fill the window, at max. Then a message is due every 10 s."""
    with _running("run", *orbits, "--hours", 2.75, "--method", "batch", "--nodes", 1) as (first, log):
        _finish(first)
        with _running("replay", log, "--from", "2h", "--speed", 30) as (process, folder):
            latencies_s = _latencies_s(folder, rounds=6)
            _report("batch at 30 times real time: slowest round of messages", latencies_s.max(), "s", 10)
            _report("  memory of all processes", _pss_mb(process), "MB", 2000)


def latency(orbits: list[str], speed: float = 600, rounds: int = 200) -> None:
    """At this speed the processes still sleep between epochs, and 200 rounds take 100 s, not 17 h."""
    with _running("run", *orbits, "--hours", 20, "--speed", speed) as (_, folder):
        latencies_ms = 1e3 * _latencies_s(folder, rounds)
        sent_ns = np.array([epoch["sent_unix_ns"] or np.nan for epoch in _entries(folder, "epoch")])
    what = f"epoch to last of 24 messages at {speed:g} times real time"
    _report(f"{what}, median of {len(latencies_ms)}", float(np.median(latencies_ms)), "ms")
    _report("  99th percentile", float(np.percentile(latencies_ms, 99)), "ms", 250)
    late_ms = (sent_ns - sent_ns[0]) / 1e6 - np.arange(len(sent_ns)) * 30e3 / speed
    tenth = max(len(late_ms) // 10, 1)
    _report(
        "  drift of the pace, last tenth against first",
        np.median(late_ms[-tenth:]) - np.median(late_ms[:tenth]),
        "ms",
    )


def real_time(orbits: list[str]) -> None:
    """The same with no speeding up, which takes half an hour. It runs only when named."""
    latency(orbits, speed=1, rounds=5)


def idle(orbits: list[str]) -> None:
    with _running("run", *orbits, "--hours", 1, "--speed", 1) as (process, folder):
        next(ringnav.subscribe(folder, timeout_s=300))
        time.sleep(7)  # the first messages' checkpoints and the log's sync; the next epoch is at 30 s
        family = _family(process)
        before_s = sum(sum(member.cpu_times()[:2]) for member in family)
        time.sleep(20)
        used_s = sum(sum(member.cpu_times()[:2]) for member in family) - before_s
    _report(f"CPU of {len(family)} processes over 20 s between epochs", used_s, "s", 0.02)


def recovery(orbits: list[str]) -> None:
    with _running("run", *orbits, "--hours", 8, "--speed", 600) as (_, folder):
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
    _report(
        "SIGKILL to the next report that equals its peers' to the bit", (agreed_ns - killed_ns) / 1e9, "s", 10
    )


def alone(orbits: list[str]) -> None:
    """One `ringnav estimator`, which shares no pages with a launcher."""
    command = [*RINGNAV, "feed", *orbits, "--hours", "3", "--speed", "max", "--bind", "0"]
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
        _report(f"peak resident memory of one {method} estimator", peak_kib * 1024 / 1e6, "MB", 250)


PARTS: dict[str, Callable[[list[str]], None]] = {
    part.__name__: part for part in (throughput, batch, latency, idle, recovery, alone, real_time)
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--orbits", metavar="SP3", help="the truth; by default the built-in constellation")
    chosen = parser.parse_args(arguments or [])
    if unknown := set(chosen.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    for method in ("ekf", "batch", "dynamic"):  # so that no figure includes a compilation
        with _running("run", "--hours", 0.2, "--nodes", 1, "--method", method) as (process, _):
            _finish(process)
    for name in chosen.parts or [name for name in PARTS if name != "real_time"]:
        PARTS[name](["--orbits", chosen.orbits] if chosen.orbits else [])


if __name__ == "__main__":
    main(sys.argv[1:])
