"""`ringnav estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands import options
from ringnav.commands.groups import with_groups
from ringnav.commands.range_options import RangeFiles, StationFiles


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Turn a range log into navigation messages.",
        epilog=options.example("estimate ranges.csv --initial nav.rnx --stations stations.csv --out run1"),
    )
    @with_groups
    def estimate(
        ranges: RangeFiles,
        initial: Annotated[Path, options.INITIAL],
        out: Annotated[Path, options.OUT],
        choices: options.Estimation,
        stations: StationFiles = None,
        truth: options.Truth = None,
        force: options.Force = False,
    ) -> None:
        """Turn a range log into navigation messages, in one process and as causally as a live run."""
        from ringnav.offline import estimation
        from ringnav.results.run_folder import REPORT
        from ringnav.results.terminal_text import summary_text

        result = estimation.estimate(
            ranges, initial, stations or None, truth=truth or None, out=out, force=force, **choices.given()
        )
        typer.echo(summary_text(result.summary))
        typer.echo(f"\nResults are in {out}; open {out / REPORT}")
