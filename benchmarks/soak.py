"""Thirty days over the built-in truth, with 2 % of the ranges wrong and 5 % lost throughout."""

import filecmp
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks import inputs
from benchmarks.verdicts import show
from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.message.scales import ORBIT_FIELDS
from navcore.orbits.orbit import DELTA_N
from ringnav.results.endpoints import read_endpoints
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.scoring.received_errors import receiver_errors, time_grid

_DAYS = 30
_EARLY, _LATE = slice(2, 9), slice(-7, None)  # the weeks that are compared
_FAULTS = [{"kind": "wrong-ranges"}, {"kind": "lost-ranges"}]
_FIELD_LIMITS = np.array([field.highest * field.unit for field in ORBIT_FIELDS.values()])[DELTA_N:]


def _filter(method: str) -> None:
    simulator = build_simulator(load_scenario(hours=24 * _DAYS, method=method, changes={"faults": _FAULTS}))
    header, days = simulator.header, []
    estimator, a_day = make_estimator(header), gst.DAY // header.interval_ns
    for day in range(_DAYS):
        messages, least = [], np.inf
        for sequence in range(day * a_day, (day + 1) * a_day):
            messages += (message.ephemeris for message in estimator.step(simulator.epoch(sequence)).messages)
            if sequence % 120 == 119:
                covariance = estimator.covariance()[1]
                sigmas = np.sqrt(covariance.diagonal())
                correlation = covariance / np.outer(sigmas, sigmas)
                least = min(least, np.linalg.eigvalsh(correlation)[0])
        times_ns = time_grid(header.start_ns + day * gst.DAY, estimator.time_ns)
        figures = receiver_errors(messages, simulator.truth, times_ns).figures()
        filled = np.abs([message.parameters[DELTA_N:] for message in messages]) / _FIELD_LIMITS
        resident_mb = psutil.Process().memory_info().rss / 1e6
        honesty = figures.availability, figures.within_3_sisa
        days.append((resident_mb, least, figures.sisre_orb_m, filled.max(), filled.mean(), *honesty))
    resident_mb, least, sisre_m, fullest, mean_filled, availability, within = np.array(days).T

    show("growth of resident memory from day 3 to day 30", resident_mb[-1] - resident_mb[2], "MB", most=5)
    show("least eigenvalue of the correlation matrix, taken hourly", least.min(), least=1e-15)
    show("SiSRE_orb of days 3 to 9", 100 * sisre_m[_EARLY].mean(), "cm")
    show("  of the last week, over that", sisre_m[_LATE].mean() / sisre_m[_EARLY].mean(), most=1.2)
    show("the most that a correction filled of its field", 100 * fullest.max(), "%", most=95)
    drift = mean_filled[_LATE].mean() / mean_filled[_EARLY].mean()
    show("  their mean in the last week, over that of days 3 to 9", drift, most=1.2)
    show("availability on the worst day after the first", 100 * availability[1:].min(), "%", least=99)
    show("messages within 3 SISA on the worst day", 100 * within.min(), "%", least=99)


def ekf() -> None:
    _filter("ekf")


def dynamic() -> None:
    _filter("dynamic")


def service() -> None:
    """The same span through the real processes, with clean ranges and one estimator process."""
    samples: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        command = [*inputs.RINGNAV, "run", "--hours", str(24 * _DAYS), "--nodes", "1", "--out", folder]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            while run.poll() is None:
                time.sleep(1)
                with suppress(psutil.Error):
                    for child in psutil.Process(run.pid).children():
                        samples.setdefault(child.name(), []).append(child.memory_info().rss / 1e6)
        show("exit status", abs(run.returncode), most=0)
        show("run.mcap, for each day", Path(folder, "run.mcap").stat().st_size / 1e6 / _DAYS, "MB")
    for name, sizes_mb in samples.items():
        if name.startswith("ringnav-"):
            # Medians, as a backlog comes and goes at `max`.
            tenths_mb = list(map(np.median, np.array_split(sizes_mb, 10)))
            what = f"growth of {name} from the second tenth to the last (peak {max(sizes_mb):.0f} MB)"
            show(what, tenths_mb[-1] - tenths_mb[1], "MB", most=5)


def live_ranges(days: float = 7, kills: int = 20) -> None:
    """A file's lines through a pipe as fast as they go, with kills of the feed and the estimator."""
    rng, sizes_mb = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        inputs.ringnav("simulate", "--hours", 24 * days, "--out", folder)
        ranges, out = folder / "ranges.csv", folder / "live"
        upload = "--initial", str(folder / "initial.rnx"), "--stations", str(folder / "stations.csv")
        inputs.ringnav("estimate", ranges, *upload, "--out", folder / "offline")
        command = [*inputs.RINGNAV, "run", "--ranges", "-", *upload, "--epoch-wait", "1h", "--nodes", "1"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with (
            ranges.open("rb") as lines,
            subprocess.Popen([*command, "--out", name + "/live"], stdin=subprocess.PIPE, **quiet) as run,
        ):
            for piece in range(3 * kills):
                run.stdin.write(lines.read(ranges.stat().st_size // (3 * kills) + 1))
                run.stdin.flush()
                while "E01" not in (pids := (read_endpoints(out) or {}).get("processes", {})):
                    time.sleep(0.1)
                with suppress(psutil.Error):
                    sizes_mb.append(psutil.Process(pids["feed"]).memory_info().rss / 1e6)
                    if piece < kills:
                        psutil.Process(pids[rng.choice(["feed", "feed", "E01"])]).kill()
                        time.sleep(1.5)  # the launcher gives up on a process that dies ten times in 10 s
        show("exit status", abs(run.returncode), most=0)
        same = filecmp.cmp(out / "ephemeris.rnx", folder / "offline" / "ephemeris.rnx", shallow=False)
        show(f"ephemeris.rnx differs from estimate's, after {kills} kills", not same, most=0)
        show(
            "growth of the feed over the last half", sizes_mb[-1] - sizes_mb[len(sizes_mb) // 2], "MB", most=5
        )


PARTS = (ekf, dynamic, service, live_ranges)
