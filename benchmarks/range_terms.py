"""The troposphere and the terminals' offset, over real orbits. The ranges are simulated.

Scores are a receiver's, from hour 6 of 12 on. Each day has its own seed.
"""

from typing import Any

import numpy as np

from benchmarks import inputs
from benchmarks.verdicts import show
from navcore import gst
from navcore.measurement.header import METHODS
from ringnav.scenario.loading import load_scenario
from ringnav.study.scores import score_scenario

_MOST_CM = {"dynamic": 4, "ekf": 11, "batch": None}


def _runs(method: str, changes: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        score_scenario(
            load_scenario(orbits=[day], hours=12, method=method, seed=seed, changes=changes), 6 * gst.HOUR
        )
        for seed, day in list(enumerate(inputs.real_orbits()))[:: 4 if method == "batch" else 2]
    ]


def _mean_cm(runs: list[dict[str, Any]]) -> float:
    return 100 * float(np.mean([run["sisre_orb_m"] or np.inf for run in runs]))


def _show_service(runs: list[dict[str, Any]]) -> None:
    show("  availability in the worst run", 100 * min(run["availability"] for run in runs), "%", least=99)
    show("  misleading messages", sum(run["misleading"] for run in runs), most=0)


def troposphere() -> None:
    for method in METHODS:
        runs = _runs(method, {"links.troposphere": "estimated"})
        show(f"{method}: {len(runs)} days, mean SiSRE_orb", _mean_cm(runs), "cm", most=_MOST_CM[method])
        _show_service(runs)


def terminal_offset() -> None:
    for method in METHODS:
        plain, runs = _runs(method, {}), _runs(method, {"links.terminal_offset_m": [0.4, -0.3, 1.0]})
        show(
            f"{method}: {_mean_cm(runs):.2f} cm, over the same with none",
            _mean_cm(runs) / _mean_cm(plain),
            most=1.1,
        )
        _show_service(runs)


PARTS = (troposphere, terminal_offset)
