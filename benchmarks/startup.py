"""How long the command takes before it does any work."""

import os
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks import inputs
from benchmarks.verdicts import show
from navcore.measurement.header import METHODS


def _wall_s(*arguments: object) -> float:
    started_s = time.perf_counter()
    inputs.ringnav(*arguments)
    return time.perf_counter() - started_s


def warm() -> None:
    show("ringnav --help", median(_wall_s("--help") for _ in range(9)), "s", most=0.4)
    with tempfile.TemporaryDirectory() as folder:
        arguments = inputs.estimate_arguments(Path(folder), hours=1)
        for method in METHODS:
            times_s = [_wall_s(*arguments, "--method", method) for _ in range(6)]
            show(f"estimate of 1 h by {method}", median(times_s[1:]), "s", most=2)


def first_compilation() -> None:
    """A short `run` with an empty cache, which compiles the simulator and the scoring too."""
    for method in METHODS:
        with tempfile.TemporaryDirectory() as folder:
            arguments = "run", "--hours", 0.2, "--nodes", 1, "--method", method, "--out", Path(folder, "out")
            started_s = time.perf_counter()
            said = inputs.ringnav(*arguments, env=os.environ | {"NUMBA_CACHE_DIR": folder}).stderr
            show(f"the first run of {method}, whole", time.perf_counter() - started_s, "s", most=45)
        show("  lines that tell of the compilation", said.count("Compiling"), least=1, most=1)


PARTS = (warm, first_compilation)
