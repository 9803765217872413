"""`ringnav convert`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands.options import common


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Convert a file of ephemerides or ranges to another format.",
        epilog=common.example("convert run1/ephemeris.rnx orbits.sp3"),
    )
    def convert(
        source: Annotated[
            Path,
            typer.Argument(
                metavar="IN",
                help="RINEX, RTCM 3, F/NAV pages or SP3; ranges as CSV or TDM; or a run's log or folder.",
            ),
        ],
        target: Annotated[
            Path,
            typer.Argument(
                metavar="OUT",
                help="Ends in .rnx, .rtcm3, .fnav, .sp3, .csv or .tdm; .gz may follow."
                " A log becomes .mcap with JSON channels, or a .csv or .parquet table:"
                " of status or events if the name says so, else of messages.",
            ),
        ],
        records: Annotated[
            str | None,
            typer.Option(
                metavar="fnav|inav|all", help="Which records to take. [default: all for .rnx, else fnav]"
            ),
        ] = None,
        interval: Annotated[
            str,
            typer.Option(metavar="DURATION", help="The step of an SP3 file that is made from messages."),
        ] = "5m",
        clocks: Annotated[
            bool, typer.Option("--clocks", help="Give an SP3 file's clocks to the messages fitted to it.")
        ] = False,
    ) -> None:
        """Convert between ephemeris formats, or between range formats. IN is recognised by its content."""
        from ringnav.offline import conversion

        # Here, unlike elsewhere, it matters that other systems' records are left out.
        for package in ("navcore", "ringnav"):
            logging.getLogger(package).setLevel(logging.INFO)
        typer.echo(f"Wrote {conversion.convert(source, target, records, interval, clocks)} to {target}")
