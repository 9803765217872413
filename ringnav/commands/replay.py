"""`ringnav replay`."""

from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands import options, service_options

FAILED = 3


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Play a recording through the real processes.",
        epilog=options.example("replay runs/001/run.mcap --from 4h --to 5h --speed 10 --external E05"),
    )
    def replay(
        log: Annotated[
            Path, typer.Argument(metavar="LOG", help="A run.mcap or its folder, or a CSV or TDM range file.")
        ],
        speed: service_options.Speed = "max",
        method: Annotated[
            str | None, typer.Option(metavar="ekf|batch|dynamic", help="[default: as recorded, or ekf]")
        ] = None,
        nodes: service_options.Nodes = None,
        start: Annotated[
            str, typer.Option("--from", metavar="DURATION", help="Earlier epochs are run at max, unserved.")
        ] = "0",
        end: Annotated[
            str | None, typer.Option("--to", metavar="DURATION", help="Stop this long after the log's start.")
        ] = None,
        external: Annotated[
            list[str] | None,
            typer.Option(metavar="SATELLITE", help="Leave its place to your device. May be repeated."),
        ] = None,
        deadline: Annotated[
            str, typer.Option(metavar="DURATION", help="A device's time to answer an epoch, by the clock.")
        ] = "1s",
        tolerance: Annotated[
            float, typer.Option(metavar="METRES", help="How far a device may be from the recording.")
        ] = 0.05,
        wait: Annotated[str, typer.Option(metavar="DURATION", help="How long to wait for a device.")] = "60s",
        initial: options.Initial = None,
        stations: options.Stations = None,
        truth: options.Truth = None,
        range_model: options.RangeModel = None,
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
        """Play a recording through the real processes, and compare the messages with the recorded ones.

        The exit status is 3 if a device fails, or if the recorded settings do not give the recorded messages.
        """
        from navcore import gst
        from navcore.errors import RingnavError
        from ringnav import replay as replaying
        from ringnav.comparison import replay_text
        from ringnav.launcher import Setup
        from ringnav.network import Network, security_from

        if not 0 <= tolerance < 1e9:
            raise RingnavError(f"--tolerance must be 0 or more metres, not {tolerance}")
        window_s = None if window is None else gst.parse_duration(window) // gst.SECOND
        changes = {
            "method": method,
            "range_model": range_model,
            "backend": backend,
            "biases": biases,
            "window_s": window_s,
        }
        request = replaying.Request(
            log,
            initial,
            stations,
            truth or (),
            {name: value for name, value in changes.items() if value is not None},
            gst.parse_duration(start),
            None if end is None else gst.parse_duration(end),
            [name for entry in external or () for name in entry.split(",")],
            gst.parse_duration(wait) / gst.SECOND,
            gst.parse_duration(deadline) / gst.SECOND,
            tolerance,
        )
        addresses = {"feed": feed, "relay": relay, "web": web, "rtcm": rtcm, "ntrip": ntrip}
        network = Network.parse(security_from(keys, insecure), ntrip_password, **addresses)
        outcome, summary = replaying.replay(
            request, Setup(out, force, service_options.parse_speed(speed), nodes, network)
        )
        service_options.print_results(outcome, summary, replay_text(summary["replay"]))
        if not summary["replay"]["passed"]:
            raise typer.Exit(FAILED)
