"""`ringnav replay` and `judge`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands.options import common, device_options, range_options, service_options
from ringnav.commands.options.groups import with_groups


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Play a recording through the real processes.",
        epilog=common.example("replay runs/001/run.mcap --from 4h --to 5h --speed 10 --external E05"),
    )
    @with_groups
    def replay(
        log: Annotated[
            list[Path], typer.Argument(metavar="LOG", help="A run.mcap or its folder, or else range files.")
        ],
        estimation: common.Estimation,
        launching: service_options.Launching,
        devices: device_options.ReplayedDevices,
        judge: Annotated[
            str, typer.Option(metavar="recording|truth", help="What a device's messages are compared with.")
        ] = "recording",
        start: Annotated[
            str,
            typer.Option("--from", metavar="DURATION", help="Serve from this long after the log's start."),
        ] = "0",
        end: Annotated[
            str | None, typer.Option("--to", metavar="DURATION", help="Stop this long after the log's start.")
        ] = None,
        initial: common.Initial = None,
        stations: range_options.StationFiles = None,
        scenario: range_options.ScenarioFile = None,
        truth: common.Truth = None,
    ) -> None:
        """Play a recording through the real processes, and compare the messages with the recorded ones.

        What is not chosen stays as it was recorded.
        The exit status is 3 if a device fails, or if the recorded settings do not give the recorded messages.
        """
        from navcore import gst
        from ringnav.results.replay_text import replay_text
        from ringnav.rig import replay as replaying
        from ringnav.scenario.briefing import Briefing, read_scenario

        request = replaying.Request(
            log,
            initial,
            stations or (),
            truth or (),
            Briefing(estimation.given(), read_scenario(scenario)),
            gst.parse_duration(start),
            None if end is None else gst.parse_duration(end),
            devices.terms(judge),
        )
        outcome, summary = replaying.replay(request, launching.setup())
        service_options.print_results(outcome, summary, replay_text(summary["replay"]))
        device_options.exit_if_failed(summary["replay"])

    @app.command(
        short_help="Judge the devices of a run that is over.",
        epilog=common.example("judge record --truth orbits.sp3 --tolerance 0.5 --junit junit.xml"),
    )
    @with_groups
    def judge(
        log: Annotated[
            Path, typer.Argument(metavar="LOG", help="A run.mcap or its folder, such as a relay's.")
        ],
        limits: device_options.Limits,
        truth: common.Truth = None,
        junit: Annotated[
            Path | None, typer.Option(metavar="FILE", help="Write the verdict as JUnit XML.")
        ] = None,
        as_json: common.Json = False,
    ) -> None:
        """Judge the devices of a run from its log: by the truth where there is one, or else by our estimate.

        The exit status is 3 if a device fails.
        """
        from ringnav.results.replay_text import replay_text
        from ringnav.rig.devices import judge_log

        verdict = judge_log(log, limits.terms(), truth or (), junit)
        typer.echo(json.dumps(verdict, indent=2) if as_json else replay_text(verdict))
        device_options.exit_if_failed(verdict)
