"""`ringnav run`."""

import typer

from ringnav.commands.options import common, device_options, live_options, scenario_options, service_options
from ringnav.commands.options.groups import with_groups


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Run the whole constellation as live processes.",
        epilog=common.example("run --hours 12 --method dynamic --outage 4h+6h --out outage"),
    )
    @with_groups
    def run(
        simulation: scenario_options.Simulation,
        estimation: common.Estimation,
        launching: service_options.Launching,
        live: live_options.Live,
        devices: device_options.Devices,
    ) -> None:
        """Run the constellation live: the feed, an estimator for each satellite, and the relay.

        Without --out, the results go to a new folder under runs/. Ctrl-C stops the run and keeps them.
        The exit status is 3 if a device fails.
        """
        from functools import partial

        from navcore import progress

        # Before the processes' libraries are loaded, so that a long run shows at once that it has begun.
        scenario = simulation.load(estimation) if live.ranges is None else None
        if scenario and not scenario.constellation.orbits:
            progress.tell("Making the truth", 0, scenario.duration_ns)

        from ringnav.live.scenario_run import Places, run_live, run_scenario
        from ringnav.results.replay_text import replay_text
        from ringnav.rig.devices import judge_run

        setup, terms = launching.setup(), devices.terms()
        places = Places(terms.external, terms.wait_s, partial(judge_run, terms)) if terms.external else None
        if source := live.source(simulation, estimation, setup.speed, launching.insecure):
            inputs = [path for path in (simulation.initial, *(live.stations or ())) if path]
            outcome, summary = run_live(source, inputs, setup, places)
        else:
            assert scenario
            outcome, summary = run_scenario(scenario, setup, places)
        service_options.print_results(outcome, summary, *([replay_text(summary["rig"])] if places else []))
        device_options.exit_if_failed(summary.get("rig"))
