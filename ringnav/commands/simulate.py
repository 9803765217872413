"""`ringnav simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands import options, scenario_options


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Write a scenario's ranges and truth as files.",
        epilog=options.example("simulate regional --hours 6 --outage 4h+1h --out ranges"),
    )
    def simulate(
        scenario: scenario_options.ScenarioName = None,
        orbits: scenario_options.Orbits = None,
        hours: scenario_options.Hours = None,
        outages: scenario_options.Outages = None,
        seed: scenario_options.Seed = None,
        range_format: Annotated[
            str, typer.Option("--format", metavar="csv|tdm", help="How to write the ranges.")
        ] = "csv",
        out: Annotated[Path | None, options.OUT] = None,
        force: options.Force = False,
    ) -> None:
        """Write a scenario's ranges, stations, first guess and truth: all that estimate and score need."""
        from ringnav.range_files import next_steps, write_simulation
        from ringnav.scenario import build_simulator, load_scenario

        chosen = load_scenario(scenario, orbits=orbits, hours=hours, seed=seed, outages=outages)
        simulator = build_simulator(chosen)
        written = write_simulation(chosen, simulator, range_format.lower(), out, force)
        for note in simulator.notes:
            typer.echo(note, err=True)
        typer.echo(next_steps(chosen, simulator, written))
