"""The study as a whole: its runs on local cores or on Dask, its journal and its files."""

import functools
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from estimator.methods.selection import warm_up
from navcore import __version__
from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines
from ringnav.results import run_folder
from ringnav.scenario.building import build_simulator
from ringnav.scenario.model import Scenario
from ringnav.study.integrity.branches import Trunk
from ringnav.study.integrity.cases import Case, chosen_kinds, plan_cases
from ringnav.study.integrity.kinds import ONSETS
from ringnav.study.integrity.plot import draw_study
from ringnav.study.integrity.tables import summarise
from ringnav.study.resuming import Keys, resumed
from ringnav.study.tidy import write_tidy
from ringnav.study.workers import run_jobs

RUNS, BY_KIND, RESULT, PLOT = "runs.csv", "kinds.csv", "integrity.json", "integrity.png"
FORMAT, VERSION = "ringnav integrity study", 1
_RUNS_IN_A_JOB = 12  # enough to be worth the fault-free start that a new worker must first estimate


@dataclass(frozen=True)
class _Seeded:
    """A scenario with its seed, which a worker knows again by its key."""

    key: str
    scenario: Scenario = field(compare=False)


@dataclass(frozen=True)
class _Job:
    seeded: _Seeded
    cases: dict[str, Case]  # by key
    ringnav: str = __version__


def study_integrity(
    scenarios: Sequence[Scenario],
    out: Path,
    *,
    kinds: Sequence[str] = (),
    at_once: int = 1,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    notify: Callable[[str], None],
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Run what is not yet in `out`, for each scenario with its own seed.

    Returns the content of integrity.json, and the rows of runs.csv.
    """
    if any(scenario.faults for scenario in scenarios):
        notify("The scenario's own faults are left out, as the study injects its own.")
    planned = _plan([scenario.model_copy(update={"faults": ()}) for scenario in scenarios], kinds, at_once)
    cases = {key: case for job in planned for key, case in job.cases.items()}
    with resumed(out, cases, force=force, results=(RUNS, BY_KIND, RESULT, PLOT), notify=notify) as journal:
        jobs = [job for whole in planned for job in _jobs(whole, journal.done)]
        if not scheduler:
            for settings in {job.seeded.scenario.settings() for job in jobs}:
                warm_up(settings)

        def keep(job: _Job, results: list[dict[str, Any]]) -> None:
            for (key, case), figures in zip(job.cases.items(), results, strict=True):
                journal.add(key, case.entries(), figures)

        run_jobs(_work, jobs, keep, label="Batches of runs", workers=workers, scheduler=scheduler)
        # With its `faults`, `outage` and `seed`, a run can be repeated as a scenario.
        runs = [
            c.entries() | journal.done[key] | {"faults": json.dumps(c.tables)} for key, c in cases.items()
        ]
        result = {
            "format": FORMAT,
            "version": VERSION,
            "ringnav": __version__,
            "scenario": run_folder.storable(scenarios[0].model_dump(mode="json", exclude={"faults", "seed"})),
            "seeds": [scenario.seed for scenario in scenarios],
            "faults_at_once": at_once,
            **summarise(runs),
        }
        write_tidy(out / RUNS, runs)
        write_tidy(out / BY_KIND, result["kinds"])
        write_lines(out / RESULT, [json.dumps(result, indent=2, ensure_ascii=False, allow_nan=False), "\n"])
        draw_study(out / PLOT, runs)
    return result, runs


def _plan(scenarios: Sequence[Scenario], kinds: Sequence[str], at_once: int) -> list[_Job]:
    """All the runs of each scenario."""
    keys, headers, planned = Keys(), {}, []
    for scenario in scenarios:
        # The satellites, the stations and the times are the same for every seed.
        if (world := keys.of(scenario.model_copy(update={"seed": 0}), "")) not in headers:
            headers[world] = build_simulator(scenario).header
        cases = plan_cases(headers[world], scenario.seed, chosen_kinds(kinds, headers[world]), at_once)
        seeded = _Seeded(keys.of(scenario, ""), scenario)
        planned.append(_Job(seeded, {keys.of(scenario, case): case for case in cases}))
    if not any(job.cases for job in planned):
        raise RingnavError("--at-once 2 takes only the faults that ranges can show, and --faults names none")
    return planned


def _jobs(whole: _Job, done: Iterable[str]) -> list[_Job]:
    """The runs that are still to do, in batches of one onset."""
    pending = sorted(whole.cases.keys() - done, key=lambda key: (ONSETS.index(whole.cases[key].onset), key))
    groups = [list(group) for _, group in groupby(pending, lambda key: whole.cases[key].onset)]
    return [
        _Job(whole.seeded, {key: whole.cases[key] for key in group[first : first + _RUNS_IN_A_JOB]})
        for group in groups
        for first in range(0, len(group), _RUNS_IN_A_JOB)
    ]


@functools.lru_cache(1)
def _trunk(seeded: _Seeded) -> Trunk:
    return Trunk(seeded.scenario)


def _work(job: _Job) -> list[dict[str, Any]]:
    if job.ringnav != __version__:
        raise RingnavError(f"a worker has ringnav {__version__}, and this study is of {job.ringnav}")
    results = []
    with threadpool_limits(1):
        for case in job.cases.values():
            try:
                results.append(_trunk(job.seeded).figures(case))
            except RingnavError as error:
                raise RingnavError(f"with seed {case.seed} and {json.dumps(case.tables)}: {error}") from None
    return results
