"""Months of `dynamic` through `run --nodes 1`, from the truth to the report: time, memory and progress."""

import functools
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import inputs
from benchmarks.verdicts import show
from estimator.methods.selection import make_estimator, warm_up
from navcore import gst
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario

_SCENARIO = "autonomy"
_OUTAGES = 15_000


class Cost(NamedTuple):
    wall_s: float
    peak_mb: float  # of the largest process
    first_word_s: float
    longest_silence_s: float


def _cost(*arguments: object) -> Cost:
    command, moments = [*inputs.RINGNAV, *map(str, arguments)], [time.monotonic()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        lines = []
        for line in process.stdout:
            moments.append(time.monotonic())
            lines.append(line)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"ringnav {arguments[0]} failed: {''.join(lines[-5:])}")
    gaps_s = np.diff([*moments, time.monotonic()])
    return Cost(gaps_s.sum(), usage.ru_maxrss * 1024 / 1e6, gaps_s[0], gaps_s.max())


@functools.cache
def _warm() -> None:
    with tempfile.TemporaryDirectory() as folder:
        inputs.ringnav("run", _SCENARIO, "--hours", 28, "--nodes", 1, "--out", folder)


@functools.cache
def _commands(days: int) -> tuple[dict[str, Cost], float]:
    """The cost of each command, and the report's size in MB."""
    _warm()
    with tempfile.TemporaryDirectory() as folder:
        costs = {"run": _cost("run", _SCENARIO, "--hours", 24 * days, "--nodes", 1, "--out", folder)}
        costs |= {command: _cost(command, folder) for command in ("score", "report")}
        return costs, Path(folder, "report.html").stat().st_size / 1e6


def _bare_epochs_s(days: int) -> float:
    """The estimator's steps alone, on epochs that are ready."""
    simulator = build_simulator(load_scenario(_SCENARIO, hours=24 * days))
    header, total_s = simulator.header, 0.0
    a_day = gst.DAY // header.interval_ns
    with threadpool_limits(1):
        warm_up(header.settings)
        estimator = make_estimator(header)
        for first in range(0, header.epoch_count, a_day):
            epochs = [simulator.epoch(k) for k in range(first, min(first + a_day, header.epoch_count))]
            began = time.perf_counter()
            for epoch in epochs:
                estimator.step(epoch)
            total_s += time.perf_counter() - began
    return total_s


def month(days: int = 30) -> None:
    costs, report_mb = _commands(days)
    # Apart, since a child's peak memory starts at that of the process which starts it.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
        bare_s = apart.submit(_bare_epochs_s, days).result()
    show(f"the filter's bare epochs, {days} days of {_SCENARIO}", bare_s, "s")
    show("run --nodes 1, over that", costs["run"].wall_s / bare_s, most=2, goal=1.3)
    show("  its first line of progress", costs["run"].first_word_s, "s", most=2, goal=1)
    show("  its longest silence", costs["run"].longest_silence_s, "s", most=10)
    for command, cost in costs.items():
        show(f"{command}: time", cost.wall_s, "s")
        show("  memory of its largest process", cost.peak_mb, "MB", most=500)
    show("report.html", report_mb, "MB", most=10)


def outages(days: int = 30) -> None:
    """A station is out for a minute, again and again, against a run with one such outage."""
    _warm()
    costs, apart_s = [], days * 86_400 // _OUTAGES
    for count in (1, _OUTAGES):
        with tempfile.TemporaryDirectory() as folder:
            tables = (
                f'[[outages]]\nstart = "{k * apart_s}s"\nlength = "1m"\nstations = ["TROMSO"]\n'
                for k in range(count)
            )
            (scenario := Path(folder, "outages.toml")).write_text("".join(tables))
            arguments = "--method", "dynamic", "--hours", 24 * days, "--nodes", 1, "--out", folder
            costs.append(_cost("run", scenario, *arguments))
            sizes_mb = [Path(folder, name).stat().st_size / 1e6 for name in ("summary.json", "report.html")]
    show(
        f"{days} days with {_OUTAGES} outages, over those with one",
        costs[1].wall_s / costs[0].wall_s,
        most=1.2,
    )
    show("  memory of the largest process", costs[1].peak_mb, "MB", most=500)
    show("  summary.json", sizes_mb[0], "MB")
    show("  report.html", sizes_mb[1], "MB", most=10)


def half_year() -> None:
    """It takes 5 GB of temporary files."""
    (short, _), (long, report_mb) = _commands(30), _commands(180)
    for command, cost in long.items():
        show(f"{command}: time for 180 days", cost.wall_s, "s")
        show("  memory, over that for 30 days", cost.peak_mb / short[command].peak_mb, most=1.2)
    show(
        "longest silence of any of them", max(cost.longest_silence_s for cost in long.values()), "s", most=10
    )
    show("report.html", report_mb, "MB", most=10)


PARTS = (month, outages, half_year)
