"""`ringnav feed`, `estimator` and `relay`: one process each, for deployment."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ringnav.commands.options import common, live_options, scenario_options, service_options
from ringnav.commands.options.groups import with_groups
from ringnav.commands.options.service_options import FEED_ADDRESS, RELAY_ADDRESS

if TYPE_CHECKING:
    from ringnav.scenario.model import Scenario
    from sim_feed.ranges.simulator import Simulator

ENDED = 4
_Bind = Annotated[str, typer.Option(metavar="[HOST:]PORT", help="Listen on this port and the next.")]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def _ended_is_final() -> Iterator[None]:
    """A status of its own tells a service manager that starting the process again is of no use."""
    from navcore.wire.payloads import RunOver

    try:
        yield
    except RunOver as error:
        _say(f"ringnav: {error}")
        raise typer.Exit(ENDED) from None


def _simulator(scenario: "Scenario") -> "Simulator":
    from ringnav.scenario.building import build_simulator

    simulator = build_simulator(scenario)
    for note in simulator.notes:
        _say(note)
    if scenario.process_faults:
        _say("The scenario's faults of processes are left out: they need `ringnav run`.")
    return simulator


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Run the feed, which publishes a scenario's ranges or live ones.",
        epilog=common.example("feed regional --speed 60 --state feed-state"),
    )
    @with_groups
    def feed(
        simulation: scenario_options.Simulation,
        estimation: common.Estimation,
        securing: service_options.Securing,
        live: live_options.Live,
        speed: Annotated[
            str | None,
            typer.Option(
                metavar="X|max", help="A multiple of real time, or as fast as possible. [default: 1]"
            ),
        ] = None,
        external: Annotated[
            list[str] | None,
            typer.Option(metavar="SATELLITE", help="Leave this satellite to your device. May be repeated."),
        ] = None,
        bind: _Bind = FEED_ADDRESS,
        wait: Annotated[
            str, typer.Option(metavar="DURATION", help="Start after this time, even if some have not joined.")
        ] = "2m",
        state: service_options.State = None,
    ) -> None:
        """Publish epochs, once the relay and an estimator or a device for each satellite have joined."""
        from tempfile import TemporaryDirectory

        from navcore import gst
        from navcore.wire.address import Address
        from ringnav.live.network import listen_as_feed, satellite_names, urls
        from sim_feed.network.routing import Router
        from sim_feed.plan.timeline import resolve
        from sim_feed.publishing.journal import Journal
        from sim_feed.publishing.publisher import FeedOptions, Source, run_feed

        security, wait_s = securing.security(), gst.parse_duration(wait) / gst.SECOND
        pace = service_options.parse_speed(speed or ("max" if live.ranges else "1"))
        listeners = listen_as_feed(Address.parse(bind), security)
        ranges = live.source(simulation, estimation, pace, securing.insecure)
        source: Source = ranges or _simulator(simulation.load(estimation))
        satellites = ranges.satellites if ranges else source.header.satellites
        devices = resolve(satellite_names(external or ()), satellites, "satellite")
        with _ended_is_final(), ExitStack() as stack:
            if state:
                Journal.load(state).check(state)
            _say(f"The feed is at {urls(listeners)['feed']}, for {' '.join(satellites)}")
            if ranges:
                if not state:  # so that the temporary journal goes too
                    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
                    state = Path(stack.enter_context(TemporaryDirectory(prefix="ringnav-")))
                ranges.begin(state)
                resolve(devices, ranges.header.satellites, "satellite")
            outages, ranged = getattr(source, "outages", ()), () if ranges else None
            router = Router(source.header, outages, ranged) if source.header.network else None
            sockets = listeners["feed"], listeners["epochs"]
            run_feed(source, FeedOptions(*sockets, security, state, pace, wait_s, devices, router=router))

    @app.command(epilog=common.example("estimator E05 --feed 127.0.0.1:7700 --state estimator-state"))
    @with_groups
    def estimator(
        satellites: Annotated[
            list[str],
            typer.Argument(
                metavar="SATELLITE...",
                help="The satellites whose messages it sends. The first names the process.",
            ),
        ],
        securing: service_options.Securing,
        feed: service_options.Feed = FEED_ADDRESS,
        relay: Annotated[str, typer.Option(metavar="HOST:PORT", help="The relay's address.")] = RELAY_ADDRESS,
        state: service_options.State = None,
        method: Annotated[
            str | None,
            typer.Option(
                metavar="FILE.py:CLASS|MODULE:CLASS", help="A method of your own, for a feed that names it."
            ),
        ] = None,
    ) -> None:
        """Run a satellite's onboard process. The feed gives it the method and the last upload."""
        from estimator.methods.custom.loading import admit, load
        from estimator.onboard.loop import OnboardOptions, run_onboard
        from navcore.errors import RingnavError
        from navcore.wire.address import Address
        from ringnav.live.network import satellite_names

        names = satellite_names(satellites)
        if not names:
            raise RingnavError("name a satellite to speak for, such as E05")
        if method is not None:
            load(method := admit(method))
        logging.getLogger("estimator").setLevel(logging.INFO)
        run_onboard(
            OnboardOptions(
                names, Address.parse(feed), Address.parse(relay), securing.security(), state, method=method
            )
        )

    @app.command(
        short_help="Run the relay, which records and serves the messages.",
        epilog=common.example("relay --feed 127.0.0.1:7700 --web 8080 --out record"),
    )
    @with_groups
    def relay(
        out: Annotated[
            Path,
            typer.Option(metavar="DIR", help="The folder for the log and RINEX. A restart continues them."),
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
        with _ended_is_final(), ExitStack() as stack:

            def on_open() -> None:
                write_endpoints(out, {"feed": network.feed.url(), **addresses}, {})
                stack.callback((out / ENDPOINTS).unlink, missing_ok=True)
                _say("The relay is at " + ", ".join(f"{name} {url}" for name, url in addresses.items()))

            files = out / LOG, out / EPHEMERIS
            run_relay(
                RelayOptions(*files, network.feed, network.security, listeners, network.ntrip_password),
                on_open,
            )
