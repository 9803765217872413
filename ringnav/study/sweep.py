"""`study sweep`: every scenario of a grid with every seed, scored as a receiver."""

import functools
import hashlib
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
from navcore.formats.files.text import read_bytes
from ringnav.results import run_folder
from ringnav.scenario.choices import BUILT_IN
from ringnav.scenario.model import Scenario
from ringnav.study.grid import Cell, Study, describe, load_study
from ringnav.study.journal import Journal
from ringnav.study.scores import score_scenario
from ringnav.study.sweep_plot import draw_sweep
from ringnav.study.tidy import write_tidy
from ringnav.study.workers import run_jobs

RUNS, MEANS, PLOT, JOURNAL = "runs.csv", "means.csv", "sweep.png", "journal.jsonl"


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
    if not (folder / JOURNAL).exists():
        run_folder.prepare(folder, force, also=(RUNS, MEANS, PLOT), inputs=[path])
    with Journal(folder / JOURNAL) as journal:
        if force:
            journal.start_over()
        else:
            journal.resume()
        if strangers := len(journal.done.keys() - runs.keys()):
            raise RingnavError(
                f"{folder} holds {strangers} runs of another study, other input files or another ringnav: "
                "choose another --out, or add --force"
            )
        pending = [run for key, run in runs.items() if key not in journal.done]
        if journal.done:
            notify(f"Resuming: {len(journal.done)} of {len(runs)} runs are done.")
        if not scheduler:
            for settings in {replace(run.scenario.settings(), initial_sigma_m=1) for run in pending}:
                warm_up(settings)

        def keep(run: _Run, figures: dict[str, Any]) -> None:
            journal.add(run.key, run.values | {"seed": run.scenario.seed}, figures)

        run_jobs(_score, pending, keep, label="Runs", workers=workers, scheduler=scheduler)
        return _write(folder, study, by_cell, journal.done), folder


def _plan_runs(study: Study) -> list[list[_Run]]:
    @functools.cache
    def content_digest(path: Path) -> bytes:
        return hashlib.sha256(read_bytes(path)).digest()

    def run(cell: Cell, seed: int) -> _Run:
        scenario = cell.scenario.model_copy(update={"seed": seed})
        # Files count by their content, so that a study's folder can move.
        chosen = dict(scenario.estimator)
        files = {key: chosen[key] for key, word in BUILT_IN.items() if chosen[key] not in (None, "", word)}
        paths: dict[str, Any] = {
            "name": True,
            "initial": True,
            "constellation": {"orbits"},
            "estimator": set(files),
        }
        settings = scenario.model_dump_json(exclude=paths)
        digest = hashlib.sha256(f"{__version__} {study.skip_ns} {settings}".encode())
        for path in scenario.constellation.orbits:
            digest.update(content_digest(path))
        for key, given in (files | {"initial": scenario.initial}).items():
            if given:
                digest.update(key.encode() + content_digest(Path(given)))
        return _Run(digest.hexdigest()[:24], cell.values, scenario, study.skip_ns)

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
