"""`ringnav run`."""

import typer

from ringnav.commands import options, scenario_options, service_options


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Run the constellation live.",
        epilog=options.example("run --hours 12 --method dynamic --outage 4h+6h --out outage"),
    )
    def run(
        scenario: scenario_options.ScenarioName = None,
        orbits: scenario_options.Orbits = None,
        hours: scenario_options.Hours = None,
        speed: service_options.Speed = "max",
        method: options.Method = None,
        nodes: service_options.Nodes = None,
        outages: scenario_options.Outages = None,
        seed: scenario_options.Seed = None,
        backend: options.Backend = None,
        biases: options.Biases = None,
        window: options.Window = None,
        out: options.Out = None,
        force: options.Force = False,
        feed: service_options.FeedBind = None,
        relay: service_options.RelayBind = None,
        web: service_options.Web = None,
        rtcm: service_options.Rtcm = None,
        ntrip: service_options.Ntrip = None,
        ntrip_password: service_options.NtripPassword = None,
        keys: service_options.Keys = None,
        insecure: service_options.Insecure = False,
    ) -> None:
        """Run the constellation live: the feed, an estimator for each satellite, and the relay.

        Without --out, the results go to a new folder under runs/. Ctrl-C stops the run and keeps them.
        """
        from ringnav.launcher import Setup
        from ringnav.live_run import run_scenario
        from ringnav.network import Network, security_from
        from ringnav.scenario import load_scenario

        network = Network.parse(
            security_from(keys, insecure),
            ntrip_password,
            feed=feed,
            relay=relay,
            web=web,
            rtcm=rtcm,
            ntrip=ntrip,
        )
        setup = Setup(out, force, service_options.parse_speed(speed), nodes, network)
        changes = {"estimator.backend": backend, "estimator.biases": biases, "estimator.window": window}
        chosen = load_scenario(
            scenario, orbits=orbits, hours=hours, method=method, seed=seed, outages=outages, changes=changes
        )
        service_options.print_results(*run_scenario(chosen, setup))
