"""`study sweep`: every scenario of a grid with every seed, scored as a receiver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from estimator.methods.custom.loading import admit
from estimator.methods.selection import warm_up
from navcore import __version__
from navcore.errors import RingnavError
from ringnav.report.wording import is_share, setting
from ringnav.scenario.model import Scenario
from ringnav.study.grid import Cell, Study, describe, load_study
from ringnav.study.means import by_figure, mean_and_interval, means_text
from ringnav.study.resuming import Keys, resumed
from ringnav.study.scores import score_scenario
from ringnav.study.sweep_plot import draw_sweep
from ringnav.study.tidy import write_tidy
from ringnav.study.workers import run_jobs

RUNS, MEANS, PLOT = "runs.csv", "means.csv", "sweep.png"
_PLOT_TOO = (".svg", ".pdf")
_MOST_NOTES = 12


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
    methods: Sequence[str] = (),
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    notify: Callable[[str], None],
) -> tuple[str, Path]:
    """Run what is not yet in `out`. Returns the table of the plotted figure, and the folder."""
    names = [admit(method) for method in methods]
    if twice := [name for name in names if names.count(name) > 1]:
        raise RingnavError(f"--method: two are called {twice[0]}, by their file and class: rename one")
    study = load_study(path, names)
    by_cell = _plan_runs(study)
    # One seed of every cell comes first, so that a cell which cannot run is met early.
    runs = {run.key: run for same_seed in zip(*by_cell, strict=True) for run in same_seed}
    folder = out or Path("runs", path.stem)
    results = RUNS, MEANS, PLOT, *(Path(PLOT).stem + ending for ending in _PLOT_TOO)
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


def _write(folder: Path, study: Study, by_cell: list[list[_Run]], done: dict[str, dict[str, Any]]) -> str:
    rows, means = [], []
    for cell, runs in zip(study.cells, by_cell, strict=True):
        figures = [{metric: done[run.key].get(metric) for metric in study.metrics} for run in runs]
        rows += [cell.values | {"seed": seed} | one for seed, one in zip(study.seeds, figures, strict=True)]
        for metric in study.metrics:
            most = 1.0 if is_share(metric) else math.inf
            means.append(
                cell.values | {"metric": metric} | mean_and_interval([one[metric] for one in figures], most)
            )
    write_tidy(folder / RUNS, rows)
    write_tidy(folder / MEANS, means)
    draw_sweep(folder / PLOT, study, by_figure(means), _PLOT_TOO)
    return "\n".join([means_text(study, means), *_notes(study, by_cell, done)])


def _notes(study: Study, by_cell: list[list[_Run]], done: dict[str, dict[str, Any]]) -> list[str]:
    """Where the runs departed from the study file, each with the grid values that it concerns."""
    concerned: dict[str, list[Cell]] = {}
    for cell, runs in zip(study.cells, by_cell, strict=True):
        for note in dict.fromkeys(note for run in runs for note in done[run.key].get("notes", ())):
            concerned.setdefault(note, []).append(cell)
    lines = []
    for note, cells in list(concerned.items())[:_MOST_NOTES]:
        where = []
        for key in study.cells[0].values:
            words = dict.fromkeys(cell.word(key) for cell in cells)
            if len(words) < len({cell.word(key) for cell in study.cells}):
                where.append(f"{setting(key).name} {' or '.join(words)}")
        lines.append(f"Note, for {' and '.join(where)}: {note}" if where else f"Note: {note}")
    if len(concerned) > _MOST_NOTES:
        lines.append(f"{len(concerned) - _MOST_NOTES} more notes are in the journal.")
    return lines
