"""`ringnav estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands import options


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Turn a range log into navigation messages.",
        epilog=options.example("estimate ranges.csv --initial nav.rnx --stations stations.csv --out run1"),
    )
    def estimate(
        ranges: Annotated[Path, typer.Argument(metavar="RANGES", help="A range log: CSV or CCSDS TDM.")],
        initial: Annotated[Path, options.INITIAL],
        out: Annotated[Path, options.OUT],
        stations: options.Stations = None,
        method: options.Method = None,
        range_model: options.RangeModel = None,
        backend: options.Backend = None,
        biases: options.Biases = None,
        window: options.Window = None,
        truth: options.Truth = None,
        force: options.Force = False,
    ) -> None:
        """Turn a range log into navigation messages, in one process and as causally as a live run."""
        from ringnav import offline
        from ringnav.closing_table import summary_text
        from ringnav.run_folder import REPORT

        choices = {
            "method": method,
            "range_model": range_model,
            "backend": backend,
            "biases": biases,
            "window": window,
        }
        result = offline.estimate(
            ranges,
            initial,
            stations,
            truth=truth or None,
            out=out,
            force=force,
            **{name: value for name, value in choices.items() if value is not None},
        )
        typer.echo(summary_text(result.summary))
        typer.echo(f"\nResults are in {out}; open {out / REPORT}")
