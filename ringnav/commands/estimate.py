"""`ringnav estimate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ringnav.commands.options import common
from ringnav.commands.options.groups import with_groups
from ringnav.commands.options.range_options import RangeFiles, ScenarioFile, StationFiles


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Turn a range log into navigation messages.",
        epilog=common.example("estimate ranges.csv --initial nav.rnx --stations stations.csv --out run1"),
    )
    @with_groups
    def estimate(
        ranges: RangeFiles,
        initial: Annotated[Path, common.INITIAL],
        out: Annotated[Path, common.OUT],
        choices: common.Estimation,
        stations: StationFiles = None,
        scenario: ScenarioFile = None,
        truth: common.Truth = None,
        force: common.Force = False,
    ) -> None:
        """Turn a range log into navigation messages, in one process and as causally as a live run."""
        from ringnav.offline import estimation
        from ringnav.results.run_folder import REPORT
        from ringnav.results.terminal_text import summary_text

        keywords: dict[str, Any] = {"scenario": scenario, "truth": truth or None, "out": out, "force": force}
        result = estimation.estimate(ranges, initial, stations or None, **keywords | choices.given())
        typer.echo(summary_text(result.summary))
        typer.echo(f"\nResults are in {out}; open {out / REPORT}")
