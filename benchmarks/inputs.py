"""What the benchmarks run on."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.verdicts import Skipped
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import METHODS
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from sim_feed.ranges.simulator import Simulator

RINGNAV = [sys.executable, "-m", "ringnav"]
_SHARED = Path(__file__).resolve().parents[2] / "shared" / "data" / "orbits"


def real_orbits() -> list[Path]:
    folder = Path(os.environ.get("RINGNAV_ORBITS", _SHARED))
    if not (files := sorted(path for path in folder.glob("*") if ".sp3" in path.name.lower())):
        raise Skipped(f"there are no SP3 files in {folder}")
    return files


def real_orbits_and_clocks() -> list[Path]:
    """The one day for which there are clocks every 30 s."""
    found = [
        path for kind in ("orbits", "clocks") for path in _SHARED.with_name(kind).glob("GRG0MGXFIN_2020177*")
    ]
    if len(found) < 2:
        raise Skipped(f"there are no orbits and clocks of 25 June 2020 in {_SHARED.parent}")
    return found


def simulated(
    hours: float, method: str = "ekf", changes: dict[str, Any] | None = None
) -> tuple[Simulator, list[Epoch]]:
    """The default scenario over the built-in constellation, from a first guess 300 m off."""
    changes = {"errors.first_guess_m": 300} | (changes or {})
    simulator = build_simulator(load_scenario(hours=hours, method=method, changes=changes))
    return simulator, [simulator.epoch(sequence) for sequence in range(simulator.header.epoch_count)]


def ringnav(*arguments: object, **options: Any) -> subprocess.CompletedProcess[str]:
    done = subprocess.run([*RINGNAV, *map(str, arguments)], capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"ringnav {arguments[0]} failed: {done.stderr}")
    return done


@functools.cache
def compile_all() -> None:
    """So that no figure includes a compilation."""
    for method in METHODS:
        with tempfile.TemporaryDirectory() as folder:
            ringnav("run", "--hours", 0.2, "--nodes", 1, "--method", method, "--out", folder)


def estimate_arguments(folder: Path, hours: float) -> list[object]:
    """Simulates ranges into `folder`. Returns the command line that estimates from them into folder/out."""
    ringnav("simulate", "--hours", hours, "--out", folder)
    files = folder / "ranges.csv", "--initial", folder / "initial.rnx", "--stations", folder / "stations.csv"
    return ["estimate", *files, "--out", folder / "out", "--force"]
