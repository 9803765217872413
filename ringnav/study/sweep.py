"""`study sweep`: every scenario of a grid with every seed, scored as a receiver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from estimator.methods.selection import warm_up
from navcore import __version__
from navcore.errors import RingnavError
from ringnav.scenario.model import Scenario
from ringnav.study.grid import Cell, Study, describe, load_study
from ringnav.study.resuming import Keys, resumed
from ringnav.study.scores import score_scenario
from ringnav.study.sweep_plot import draw_sweep
from ringnav.study.tidy import write_tidy
from ringnav.study.workers import run_jobs

RUNS, MEANS, PLOT = "runs.csv", "means.csv", "sweep.png"


@dataclass(frozen=True)
class _Run:
    key: str  # a digest of all that decides the result
    values: dict[str, Any]
    scenario: Scenario
    skip_ns: int | None
    ringnav: str = __version__


def study_sweep(
    path: Path,
    out: Path | None,
    *,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    notify: Callable[[str], None],
) -> tuple[list[dict[str, Any]], Path]:
    """Run what is not yet in `out`. Returns the means of the plotted figure, and the folder."""
    study = load_study(path)
    by_cell = _plan_runs(study)
    # One seed of every cell comes first, so that a cell which cannot run is met early.
    runs = {run.key: run for same_seed in zip(*by_cell, strict=True) for run in same_seed}
    folder = out or Path("runs", path.stem)
    results = RUNS, MEANS, PLOT
    with resumed(folder, runs, force=force, results=results, inputs=[path], notify=notify) as journal:
        pending = [run for key, run in runs.items() if key not in journal.done]
        if not scheduler:
            for settings in {replace(run.scenario.settings(), initial_sigma_m=1) for run in pending}:
                warm_up(settings)

        def keep(run: _Run, figures: dict[str, Any]) -> None:
            journal.add(run.key, run.values | {"seed": run.scenario.seed}, figures)

        run_jobs(_score, pending, keep, label="Runs", workers=workers, scheduler=scheduler)
        return _write(folder, study, by_cell, journal.done), folder


def _plan_runs(study: Study) -> list[list[_Run]]:
    keys = Keys()

    def run(cell: Cell, seed: int) -> _Run:
        scenario = cell.scenario.model_copy(update={"seed": seed})
        return _Run(keys.of(scenario, study.skip_ns), cell.values, scenario, study.skip_ns)

    return [[run(cell, seed) for seed in study.seeds] for cell in study.cells]


def _score(run: _Run) -> dict[str, Any]:
    if run.ringnav != __version__:
        raise RingnavError(f"a worker has ringnav {__version__}, and this sweep is of {run.ringnav}")
    try:
        return score_scenario(run.scenario, run.skip_ns)
    except RingnavError as error:
        raise RingnavError(f"with {describe(run.values)}: {error}") from None


def mean_and_interval(values: Sequence[float | None]) -> dict[str, Any]:
    """The mean of the values that exist, with Student's 95 % confidence interval if there are two."""
    known = np.array([value for value in values if value is not None], dtype=float)
    mean = float(known.mean()) if len(known) else None
    if mean is None or len(known) < 2:
        return {"runs": len(known), "mean": mean, "low_95": None, "high_95": None}
    half = float(stdtrit(len(known) - 1, 0.975) * known.std(ddof=1)) / math.sqrt(len(known))
    return {"runs": len(known), "mean": mean, "low_95": mean - half, "high_95": mean + half}


def _write(
    folder: Path, study: Study, by_cell: list[list[_Run]], done: dict[str, dict[str, Any]]
) -> list[dict[str, Any]]:
    rows, means = [], []
    for cell, runs in zip(study.cells, by_cell, strict=True):
        figures = [{metric: done[run.key].get(metric) for metric in study.metrics} for run in runs]
        rows += [cell.values | {"seed": seed} | one for seed, one in zip(study.seeds, figures, strict=True)]
        for metric in study.metrics:
            means.append(
                cell.values | {"metric": metric} | mean_and_interval([one[metric] for one in figures])
            )
    write_tidy(folder / RUNS, rows)
    write_tidy(folder / MEANS, means)
    draw_sweep(folder / PLOT, study, means)
    return [mean for mean in means if mean["metric"] == study.plot]


def means_text(means: Sequence[dict[str, Any]]) -> str:
    """The result of `study_sweep`, for a terminal."""

    def text(value: object) -> str:
        return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    keys = [key for key in means[0] if key != "metric"]
    cells = [keys, *([text(mean[key]) for key in keys] for mean in means)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return "\n".join([f"{means[0]['metric']}: the mean over seeds, and its 95 % confidence interval", *lines])
