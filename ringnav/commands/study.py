"""`ringnav study paper`, `sweep` and `integrity`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands.options import common, scenario_options
from ringnav.commands.options.groups import with_groups

Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="The number of local processes. [default: one for each core]"),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
Afresh = Annotated[bool, typer.Option("--force", help="Start again, instead of resuming.")]


def register(app: typer.Typer) -> None:
    study = typer.Typer(
        help="Reproduce the paper's results, run a grid of scenarios, or try every kind of fault.",
        epilog=common.example("study paper --hours 6 --out paper"),
        rich_markup_mode=None,
    )
    app.add_typer(study, name="study")

    @study.command(
        short_help="Recompute the paper's tables and figures.",
        epilog=common.example("study paper --orbits COD0MGXFIN_20222800000_01D_05M_ORB.SP3.gz"),
    )
    def paper(
        orbits: scenario_options.Orbits = None,
        hours: Annotated[
            float | None,
            typer.Option(metavar="H", help="How much of the orbits to use. [default: all, or 24 built in]"),
        ] = None,
        seed: scenario_options.Seed = None,
        workers: Workers = None,
        out: Annotated[Path | None, common.OUT] = None,
        force: common.Force = False,
    ) -> None:
        """Recompute Tables 2 to 4 and Figures 1 to 4 of Testa et al. (2023), and print ours beside theirs."""
        from ringnav.results.run_folder import REPORT
        from ringnav.study.paper import comparison_text, study_paper

        result, folder = study_paper(orbits or [], hours, seed or 0, out, force, workers)
        typer.echo(comparison_text(result))
        typer.echo(f"\nResults are in {folder}; open {folder / REPORT}")

    @study.command(
        short_help="Run a grid of scenarios and seeds.",
        epilog=common.example("study sweep outages.toml --out outages"),
    )
    def sweep(
        file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The grid and its seeds.")],
        out: Annotated[
            Path | None, typer.Option(metavar="DIR", help="The folder of results. [default: runs/STUDY]")
        ] = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        force: Afresh = False,
        methods: Annotated[
            list[str] | None,
            typer.Option(
                "--method",
                metavar="FILE.py:CLASS|MODULE:CLASS",
                help="Your own method, which joins the grid unless the study names it. May be repeated.",
            ),
        ] = None,
    ) -> None:
        """Run a grid of scenarios and seeds into CSV files and a plot. The same command resumes it."""
        from ringnav.study.sweep import study_sweep

        notify = partial(typer.echo, err=True)
        table, folder = study_sweep(
            file, out, methods=methods or (), force=force, workers=workers, scheduler=scheduler, notify=notify
        )
        typer.echo(table)
        typer.echo(f"\nResults are in {folder}")

    @study.command(
        short_help="Inject every kind of fault, and count the misleading messages.",
        epilog=common.example("study integrity --seeds 1 --faults clock-jump,station-position --out proof"),
    )
    @with_groups
    def integrity(
        simulation: scenario_options.Simulation,
        estimation: common.Estimation,
        seeds: Annotated[
            int,
            typer.Option(min=1, max=10_000, metavar="N", help="The number of seeds, counted from --seed."),
        ] = 4,
        faults: Annotated[
            list[str] | None,
            typer.Option(
                metavar="KIND,...", help="Only these kinds; none is the run with no fault. [default: all]"
            ),
        ] = None,
        at_once: Annotated[
            int,
            typer.Option(min=1, max=2, metavar="1|2", help="With 2, each run has a second, random fault."),
        ] = 1,
        out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of results.")] = Path(
            "runs/integrity"
        ),
        workers: Workers = None,
        scheduler: Scheduler = None,
        force: Afresh = False,
    ) -> None:
        """Run every kind of fault over sizes, onsets, victims and seeds. The same command resumes it.

        The scenario is navigate unless another is named.
        """
        from ringnav.study.integrity.campaign import study_integrity
        from ringnav.study.integrity.tables import study_text

        scenario = replace(simulation, scenario=simulation.scenario or "navigate").load(estimation)
        result, _ = study_integrity(
            [scenario.model_copy(update={"seed": scenario.seed + k}) for k in range(seeds)],
            out,
            kinds=[name.strip().lower() for names in faults or () for name in names.split(",")],
            at_once=at_once,
            force=force,
            workers=workers,
            scheduler=scheduler,
            notify=partial(typer.echo, err=True),
        )
        typer.echo(study_text(result))
        typer.echo(f"\nResults are in {out}")
