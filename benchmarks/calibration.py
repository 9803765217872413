"""Uncalibrated links over real orbits, and what each choice of biases makes of errors that it does not fit.

The ranges are simulated. Scores are a receiver's, from the transmitted bits. Each day has its own seed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks import inputs
from benchmarks.verdicts import show
from ringnav.scenario.loading import load_scenario
from ringnav.study.trial import Trial, run_trial

Changes = dict[str, Any]

_TARGETS_CM = {"dynamic": (4, 2), "ekf": (10, 7), "batch": (None, None)}
_STEADY = {"errors.delay_drift_m": 0, "errors.delay_jump_m": 0}
_FLOWN = {"errors.delay_m": 3, "errors.pair_sigma_m": 0.04, "errors.ring_sigma_m": 0.03}
_MISFITS = (
    ("3 m of delay", "link", _FLOWN, 2),
    ("3 m of delay", "terminal", _FLOWN, 2),
    ("30 cm of delay", "link", {"errors.delay_m": 0.3}, 6),
    ("1 to 10 cm for each pair", "terminal", {"errors.bias_owner": "pair"}, 2),
)


def _trials(scenario: str, method: str, changes: Changes, every: int = 1, hours: float = 24) -> list[Trial]:
    """On every day, or on one in so many."""
    days = list(enumerate(inputs.real_orbits()))[::every]
    return [
        run_trial(
            load_scenario(scenario, orbits=[day], hours=hours, method=method, seed=seed, changes=changes)
        )
        for seed, day in days
    ]


def _errors_cm(trials: Sequence[Trial], first: str = "8h", figure: str = "sisre_orb_m") -> list[float]:
    return [100 * (getattr(trial.figures(first), figure) or np.inf) for trial in trials]


def _judge(method: str, trials: Sequence[Trial]) -> None:
    errors_cm, (most_cm, goal_cm) = _errors_cm(trials), _TARGETS_CM[method]
    each = ", ".join(f"{error_cm:.1f}" for error_cm in errors_cm)
    show(f"{method} from hour 8 ({each}), mean", float(np.mean(errors_cm)), "cm", most=most_cm, goal=goal_cm)
    show("  the worst run", max(errors_cm), "cm", most=most_cm)
    availability = min(trial.figures("8h").availability or 0.0 for trial in trials)
    show("  availability in the worst run", 100 * availability, "%", least=99)
    honest = min(trial.figures("0s").within_3_sisa or 0.0 for trial in trials)
    show("  messages within 3 SISA from the first on, in the worst run", 100 * honest, "%", least=99.5)


def steady() -> None:
    """Delays and biases of pairs that do not change."""
    for method in _TARGETS_CM:
        _judge(method, _trials("uncalibrated", method, _STEADY, every=4 if method == "batch" else 1))


def moving() -> None:
    """The shipped scenario, whose delays drift and jump."""
    for method in ("dynamic", "ekf"):
        _judge(method, _trials("uncalibrated", method, {}, every=3))


def with_clocks() -> None:
    """The shipped scenario again. The true clocks are the built-in ones."""
    trials = _trials("uncalibrated", "dynamic", {"estimator.clocks": "estimated"}, every=4)
    _judge("dynamic", trials)
    show("  SiSRE of orbit and clock, mean", float(np.mean(_errors_cm(trials, figure="sisre_m"))), "cm")


def cost() -> None:
    """On the paper's errors, which need no calibration: 12 h, from hour 4 on."""
    for method in _TARGETS_CM:
        link_cm, uncalibrated_cm = (
            _errors_cm(_trials("default", method, {"estimator.biases": biases}, every=3, hours=12), "4h")
            for biases in ("link", "uncalibrated")
        )
        ratios = np.divide(uncalibrated_cm, link_cm)
        show(f"{method}: uncalibrated over link, mean {ratios.mean():.2f}, worst", ratios.max(), most=1.3)


def misfits() -> None:
    for what, biases, errors, hours in _MISFITS:
        for method in ("dynamic", "ekf") if biases == "terminal" else _TARGETS_CM:
            length = hours / 2 if method == "batch" else hours
            trials = _trials("default", method, errors | {"estimator.biases": biases}, every=3, hours=length)
            shares = [trial.figures("0s").within_3_sisa for trial in trials]
            beyond = max((1 - share for share in shares if share is not None), default=0.0)
            show(f"{what}, {method} with {biases}: healthy beyond 3 SISA", 100 * beyond, "%", most=0)
            silent = sum(all(event.kind != "misfit" for event in trial.events) for trial in trials)
            show(f"  of {len(trials)} runs, those that do not say so", silent, most=0)


PARTS = (steady, moving, with_clocks, cost, misfits)
