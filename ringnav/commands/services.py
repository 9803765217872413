"""`ringnav feed`, `estimator` and `relay`: one process each, for deployment."""

import logging
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands import options, scenario_options, service_options
from ringnav.commands.service_options import FEED_ADDRESS, RELAY_ADDRESS

_Bind = Annotated[str, typer.Option(metavar="[HOST:]PORT", help="Listen on this port and the next.")]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Be the feed, which publishes a scenario's ranges.",
        epilog=options.example("feed regional --speed 60 --state feed-state"),
    )
    def feed(
        scenario: scenario_options.ScenarioName = None,
        orbits: scenario_options.Orbits = None,
        hours: scenario_options.Hours = None,
        speed: service_options.Speed = "1",
        method: options.Method = None,
        outages: scenario_options.Outages = None,
        seed: scenario_options.Seed = None,
        bind: _Bind = FEED_ADDRESS,
        wait: Annotated[
            str, typer.Option(metavar="DURATION", help="Start after this even if some have not joined.")
        ] = "2m",
        state: service_options.State = None,
        keys: service_options.Keys = None,
        insecure: service_options.Insecure = False,
    ) -> None:
        """Publish a scenario's epochs, once the relay and an estimator for each satellite have joined."""
        from navcore import gst
        from navcore.transport import Address
        from ringnav.network import listen_as_feed, security_from, urls
        from ringnav.scenario import build_simulator, load_scenario
        from sim_feed.publisher import FeedOptions, run_feed

        security, pace = security_from(keys, insecure), service_options.parse_speed(speed)
        wait_s = gst.parse_duration(wait) / gst.SECOND
        listeners = listen_as_feed(Address.parse(bind), security)
        chosen = load_scenario(
            scenario, orbits=orbits, hours=hours, method=method, seed=seed, outages=outages
        )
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
    def estimator(
        satellites: Annotated[
            list[str],
            typer.Argument(metavar="SATELLITE...", help="Those to speak for. The first names the process."),
        ],
        feed: service_options.Feed = FEED_ADDRESS,
        relay: Annotated[str, typer.Option(metavar="HOST:PORT", help="The relay's address.")] = RELAY_ADDRESS,
        state: service_options.State = None,
        keys: service_options.Keys = None,
        insecure: service_options.Insecure = False,
    ) -> None:
        """Be a satellite's onboard process. The feed's run header gives the method and the first guess."""
        from estimator.onboard import OnboardOptions, run_onboard
        from navcore.errors import RingnavError
        from navcore.transport import Address
        from ringnav.network import security_from

        names = tuple(
            dict.fromkeys(name for entry in satellites for name in entry.upper().replace(",", " ").split())
        )
        if not names:
            raise RingnavError("name a satellite to speak for, such as E05")
        logging.getLogger("estimator").setLevel(logging.INFO)
        run_onboard(
            OnboardOptions(
                names, Address.parse(feed), Address.parse(relay), security_from(keys, insecure), state
            )
        )

    @app.command(
        short_help="Be the relay, which records and serves the messages.",
        epilog=options.example("relay --feed 127.0.0.1:7700 --web 8080 --out record"),
    )
    def relay(
        out: Annotated[
            Path,
            typer.Option(metavar="DIR", help="For the log and the RINEX file. A restart goes on in them."),
        ],
        feed: service_options.Feed = FEED_ADDRESS,
        bind: _Bind = RELAY_ADDRESS,
        web: service_options.Web = None,
        rtcm: service_options.Rtcm = None,
        ntrip: service_options.Ntrip = None,
        ntrip_password: service_options.NtripPassword = None,
        keys: service_options.Keys = None,
        insecure: service_options.Insecure = False,
    ) -> None:
        """Gather, cross-check, record and serve the estimators' messages."""
        from ground_relay.relay import RelayOptions, run_relay
        from ringnav.network import Network, security_from, urls, write_endpoints
        from ringnav.run_folder import ENDPOINTS, EPHEMERIS, LOG

        network = Network.parse(
            security_from(keys, insecure),
            ntrip_password,
            feed=feed,
            relay=bind,
            web=web,
            rtcm=rtcm,
            ntrip=ntrip,
        )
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
