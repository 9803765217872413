"""The README's figures of accuracy and integrity, from few enough runs to take some minutes.

The orbits and clocks are real, and the ranges are simulated with the paper's errors. Scores are a receiver's,
from the transmitted bits. The other benchmarks hold the same targets over more days and seeds.
"""

import multiprocessing
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import inputs
from benchmarks.integrity import judge_others, run_study, study_scenarios
from benchmarks.verdicts import show
from navcore import gst
from ringnav.scenario.loading import load_scenario
from ringnav.study.integrity.kinds import KINDS
from ringnav.study.scores import score_scenario

_SEEDS = 2
_INTEGRITY_SEEDS = range(2000, 2003)


class Case(NamedTuple):
    what: str
    scenario: str
    method: str
    most_cm: float | None
    changes: dict[str, Any]
    hours: float = 24
    skip_hours: int = 4


_NO_GROUND = {"outages": [{"start": "6h"}]}
_TROPOSPHERE = {"links.troposphere": "estimated"}
_WITH_CLOCKS = (
    Case("four stations", "navigate", "dynamic", 3, {}),
    Case("four stations", "navigate", "ekf", 7, {}),
    Case("four stations", "navigate", "batch", None, {}),
    Case("no ground after 6 h", "navigate", "dynamic", 5, _NO_GROUND),
    Case("TDMA links that carry the data", "crosslinks", "dynamic", 3, {}, hours=8),
)
_ORBITS_ALONE = (
    Case("four stations", "default", "dynamic", 3, {}, hours=8),
    Case("four stations", "default", "ekf", 10, {}, hours=8),
    Case("four stations", "default", "batch", 22, {}, hours=8),
    Case("troposphere", "default", "dynamic", 4, _TROPOSPHERE, hours=12, skip_hours=6),
    Case("troposphere", "default", "ekf", 11, _TROPOSPHERE, hours=12, skip_hours=6),
    Case("uncalibrated links", "uncalibrated", "dynamic", 4, {}, hours=16, skip_hours=8),
    Case("uncalibrated links", "uncalibrated", "ekf", 10, {}, hours=16, skip_hours=8),
)


def _run(case: Case, orbits: Sequence[Path], seed: int) -> dict[str, Any]:
    scenario = load_scenario(
        case.scenario, orbits=orbits, hours=case.hours, method=case.method, seed=seed, changes=case.changes
    )
    return score_scenario(scenario, case.skip_hours * gst.HOUR)


def _judge(cases: Sequence[Case], truths: Sequence[Sequence[Path]], figure: str) -> None:
    """Each truth has its own seed."""
    with multiprocessing.get_context("fork").Pool() as pool:
        for case in cases:
            runs = pool.starmap(_run, [(case, orbits, seed) for seed, orbits in enumerate(truths)], 1)
            errors_cm = [100 * (run[figure] or np.inf) for run in runs]
            spread = f"{len(runs)} runs, {min(errors_cm):.2f} to {max(errors_cm):.2f}, mean"
            show(f"{case.method}, {case.what}: {spread}", float(np.mean(errors_cm)), "cm", most=case.most_cm)
            show(
                "  mean availability", 100 * float(np.mean([r["availability"] for r in runs])), "%", least=99
            )
            show(
                "  mean of the median SISA", 100 * np.mean([r["median_sisa_m"] or np.inf for r in runs]), "cm"
            )
            show("  misleading messages", sum(run["misleading"] for run in runs), most=0)


def with_clocks() -> None:
    """SiSRE over CNES/CLS's orbits and 30 s clocks of 2020-177."""
    _judge(_WITH_CLOCKS, [inputs.real_orbits_and_clocks()] * _SEEDS, "sisre_m")


def orbits_alone() -> None:
    """SiSRE_orb over every second day of real orbits."""
    _judge(_ORBITS_ALONE, [[day] for day in inputs.real_orbits()[::2]], "sisre_orb_m")


def integrity() -> None:
    """Every kind of fault, at four sizes for each seed."""
    result, runs = run_study("headline", study_scenarios(_INTEGRITY_SEEDS), kinds=list(KINDS))
    total = result["faulty"]
    show(f"misleading messages in {total['runs']} runs with a fault", total["misleading"], most=0)
    show("longest time to alert", total["time_to_alert_s"], "s", most=60)
    judge_others(runs)


PARTS = (with_clocks, orbits_alone, integrity)
