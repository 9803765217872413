"""`ringnav simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands.options import common, scenario_options
from ringnav.commands.options.groups import with_groups


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Write a scenario's ranges and truth as files.",
        epilog=common.example("simulate regional --hours 6 --outage 4h+1h --out ranges"),
    )
    @with_groups
    def simulate(
        simulation: scenario_options.Simulation,
        estimation: common.Estimation,
        range_format: Annotated[
            str, typer.Option("--format", metavar="csv|tdm", help="How to write the ranges.")
        ] = "csv",
        out: Annotated[Path | None, common.OUT] = None,
        force: common.Force = False,
    ) -> None:
        """Write a scenario's ranges, stations, last upload and truth: all that estimate and score need."""
        from ringnav.offline.simulation_files import next_steps, write_simulation
        from ringnav.scenario.building import build_simulator

        chosen = simulation.load(estimation)
        simulator = build_simulator(chosen)
        written = write_simulation(chosen, simulator, range_format.lower(), out, force)
        for note in simulator.notes:
            typer.echo(note, err=True)
        typer.echo(next_steps(chosen, simulator, written))
