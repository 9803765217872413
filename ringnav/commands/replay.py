"""`ringnav replay`."""

from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands import options, service_options
from ringnav.commands.groups import with_groups

FAILED = 3


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Play a recording through the real processes.",
        epilog=options.example("replay runs/001/run.mcap --from 4h --to 5h --speed 10 --external E05"),
    )
    @with_groups
    def replay(
        log: Annotated[
            Path, typer.Argument(metavar="LOG", help="A run.mcap or its folder, or a CSV or TDM range file.")
        ],
        estimation: options.Estimation,
        launching: service_options.Launching,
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
    ) -> None:
        """Play a recording through the real processes, and compare the messages with the recorded ones.

        What is not chosen stays as it was recorded.
        The exit status is 3 if a device fails, or if the recorded settings do not give the recorded messages.
        """
        from navcore import gst
        from navcore.errors import RingnavError
        from ringnav.results.replay_text import replay_text
        from ringnav.rig import replay as replaying

        if not 0 <= tolerance < 1e9:
            raise RingnavError(f"--tolerance must be 0 or more metres, not {tolerance}")
        request = replaying.Request(
            log,
            initial,
            stations,
            truth or (),
            estimation.given(),
            gst.parse_duration(start),
            None if end is None else gst.parse_duration(end),
            [name for entry in external or () for name in entry.split(",")],
            gst.parse_duration(wait) / gst.SECOND,
            gst.parse_duration(deadline) / gst.SECOND,
            tolerance,
        )
        outcome, summary = replaying.replay(request, launching.setup())
        service_options.print_results(outcome, summary, replay_text(summary["replay"]))
        if not summary["replay"]["passed"]:
            raise typer.Exit(FAILED)
