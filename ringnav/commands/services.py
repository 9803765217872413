"""`ringnav feed`, `estimator` and `relay`: one process each, for deployment."""

import logging
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands import options, scenario_options, service_options
from ringnav.commands.groups import with_groups
from ringnav.commands.service_options import FEED_ADDRESS, RELAY_ADDRESS

_Bind = Annotated[str, typer.Option(metavar="[HOST:]PORT", help="Listen on this port and the next.")]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Be the feed, which publishes a scenario's ranges.",
        epilog=options.example("feed regional --speed 60 --state feed-state"),
    )
    @with_groups
    def feed(
        simulation: scenario_options.Simulation,
        estimation: options.Estimation,
        securing: service_options.Securing,
        speed: service_options.Speed = "1",
        bind: _Bind = FEED_ADDRESS,
        wait: Annotated[
            str, typer.Option(metavar="DURATION", help="Start after this even if some have not joined.")
        ] = "2m",
        state: service_options.State = None,
    ) -> None:
        """Publish a scenario's epochs, once the relay and an estimator for each satellite have joined."""
        from navcore import gst
        from navcore.wire.address import Address
        from ringnav.live.network import listen_as_feed, urls
        from ringnav.scenario.building import build_simulator
        from sim_feed.publishing.publisher import FeedOptions, run_feed

        security, pace = securing.security(), service_options.parse_speed(speed)
        wait_s = gst.parse_duration(wait) / gst.SECOND
        listeners = listen_as_feed(Address.parse(bind), security)
        chosen = simulation.load(estimation)
        simulator = build_simulator(chosen)
        for note in simulator.notes:
            _say(note)
        if chosen.process_faults:
            _say("The scenario's faults of processes are left out: they need `ringnav run`.")
        _say(f"The feed is at {urls(listeners)['feed']}, for {' '.join(simulator.header.satellites)}")
        run_feed(
            simulator, FeedOptions(listeners["feed"], listeners["epochs"], security, state, pace, wait_s)
        )

    @app.command(epilog=options.example("estimator E05 --feed 127.0.0.1:7700 --state estimator-state"))
    @with_groups
    def estimator(
        satellites: Annotated[
            list[str],
            typer.Argument(metavar="SATELLITE...", help="Those to speak for. The first names the process."),
        ],
        securing: service_options.Securing,
        feed: service_options.Feed = FEED_ADDRESS,
        relay: Annotated[str, typer.Option(metavar="HOST:PORT", help="The relay's address.")] = RELAY_ADDRESS,
        state: service_options.State = None,
    ) -> None:
        """Be a satellite's onboard process. The feed's run header gives the method and the first guess."""
        from estimator.onboard.loop import OnboardOptions, run_onboard
        from navcore.errors import RingnavError
        from navcore.wire.address import Address

        names = tuple(
            dict.fromkeys(name for entry in satellites for name in entry.upper().replace(",", " ").split())
        )
        if not names:
            raise RingnavError("name a satellite to speak for, such as E05")
        logging.getLogger("estimator").setLevel(logging.INFO)
        run_onboard(
            OnboardOptions(names, Address.parse(feed), Address.parse(relay), securing.security(), state)
        )

    @app.command(
        short_help="Be the relay, which records and serves the messages.",
        epilog=options.example("relay --feed 127.0.0.1:7700 --web 8080 --out record"),
    )
    @with_groups
    def relay(
        out: Annotated[
            Path,
            typer.Option(metavar="DIR", help="For the log and the RINEX file. A restart goes on in them."),
        ],
        serving: service_options.Serving,
        feed: service_options.Feed = FEED_ADDRESS,
        bind: _Bind = RELAY_ADDRESS,
    ) -> None:
        """Gather, cross-check, record and serve the estimators' messages."""
        from ground_relay.relay import RelayOptions, run_relay
        from ringnav.live.network import urls
        from ringnav.results.endpoints import write_endpoints
        from ringnav.results.run_folder import ENDPOINTS, EPHEMERIS, LOG

        network = serving.network(feed, bind)
        listeners = network.listen_as_relay()
        addresses = urls(listeners)
        out.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:

            def on_open() -> None:
                write_endpoints(out, {"feed": network.feed.url(), **addresses}, {})
                stack.callback((out / ENDPOINTS).unlink, missing_ok=True)
                _say("The relay is at " + ", ".join(f"{name} {url}" for name, url in addresses.items()))

            files = out / LOG, out / EPHEMERIS
            run_relay(
                RelayOptions(*files, network.feed, network.security, listeners, network.ntrip_password),
                on_open,
            )
