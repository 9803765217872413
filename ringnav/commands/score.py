"""`ringnav score`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands.options import common


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Score navigation messages against precise orbits.",
        epilog=common.example("score results/ephemeris.rnx --truth orbits/*.SP3.gz --skip 4h --json"),
    )
    def score(
        navigation: Annotated[
            Path,
            typer.Argument(
                metavar="NAV",
                help="A run's folder; messages as RINEX, RTCM 3 or F/NAV pages; or positions as SP3 or CSV.",
            ),
        ],
        truth: Annotated[
            list[Path] | None,
            typer.Option(
                metavar="SP3...", help="SP3 and CLK files, or a run's truth.npz. [default: that of NAV's run]"
            ),
        ] = None,
        antenna: Annotated[
            str | None,
            typer.Option(
                metavar="ANTEX|nominal",
                help="The messages give the phase centre, as real ones do. [default: as in NAV's run]",
            ),
        ] = None,
        skip: Annotated[
            str | None,
            typer.Option(
                metavar="DURATION",
                help="Leave out this much of the start. [default: 4h, or half of a shorter span]",
            ),
        ] = None,
        records: Annotated[str, typer.Option(metavar="fnav|inav|all", help="Which records to use.")] = "fnav",
        remove_radial_offset: Annotated[
            bool,
            typer.Option(
                "--remove-radial-offset",
                help="Remove each satellite's mean radial error: a real broadcast refers to the antenna.",
            ),
        ] = False,
        delay: Annotated[
            str, typer.Option(metavar="DURATION", help="Use each message only this long after it was sent.")
        ] = "0",
        max_age: Annotated[
            str,
            typer.Option(metavar="DURATION", help="Drop a message that is further than this from its toe."),
        ] = "3h",
        site: Annotated[
            list[str] | None,
            typer.Option(
                metavar="LAT,LON", help="Also give a receiver's fixes at this place. May be repeated."
            ),
        ] = None,
        by_satellite: Annotated[
            bool, typer.Option("--by-satellite", help="Add a row for each satellite.")
        ] = False,
        as_json: common.Json = False,
    ) -> None:
        """Score navigation messages against precise orbits and clocks, as a receiver would meet them."""
        from ringnav.results.site_text import site_lines
        from ringnav.results.terminal_text import score_text
        from ringnav.scoring import navigation_score

        result = navigation_score.score(
            navigation,
            truth or None,
            skip=skip,
            records=records,
            remove_radial_offset=remove_radial_offset,
            delay=delay,
            max_age=max_age,
            antenna=antenna,
            site=site or (),
        )
        if as_json:
            typer.echo(json.dumps(result, indent=2))
        else:
            typer.echo("\n".join([score_text(result, by_satellite), *site_lines(result)]))
