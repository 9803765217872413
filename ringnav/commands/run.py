"""`ringnav run`."""

import typer

from ringnav.commands import options, scenario_options, service_options
from ringnav.commands.groups import with_groups


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Run the constellation live.",
        epilog=options.example("run --hours 12 --method dynamic --outage 4h+6h --out outage"),
    )
    @with_groups
    def run(
        simulation: scenario_options.Simulation,
        estimation: options.Estimation,
        launching: service_options.Launching,
    ) -> None:
        """Run the constellation live: the feed, an estimator for each satellite, and the relay.

        Without --out, the results go to a new folder under runs/. Ctrl-C stops the run and keeps them.
        """
        from ringnav.live.scenario_run import run_scenario

        setup = launching.setup()
        service_options.print_results(*run_scenario(simulation.load(estimation), setup))
