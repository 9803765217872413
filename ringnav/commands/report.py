"""`ringnav report`."""

from pathlib import Path
from typing import Annotated

import typer

from ringnav.commands.options import common


def register(app: typer.Typer) -> None:
    @app.command(
        short_help="Write a run's report again, or compare several runs.",
        epilog=common.example("report runs/001 runs/002 --out methods.html --plot methods.png"),
    )
    def report(
        folders: Annotated[
            list[Path],
            typer.Argument(
                metavar="DIR_OR_FILE...",
                help="Folders of run, estimate, replay, relay or study paper; or files that score takes.",
            ),
        ],
        out: Annotated[
            Path | None,
            typer.Option(
                metavar="FILE.html",
                help="The page. [default: DIR/report.html, FILE.html, or comparison.html for several]",
            ),
        ] = None,
        plot: Annotated[
            Path | None,
            typer.Option(metavar="FILE.png", help="Also draw the error over time, as .png, .svg or .pdf."),
        ] = None,
        truth: Annotated[
            list[Path] | None,
            typer.Option(
                metavar="SP3...",
                help="The SP3 and CLK files to score files against. [default: that of the first run]",
            ),
        ] = None,
        antenna: Annotated[
            str | None,
            typer.Option(metavar="ANTEX|nominal", help="The files give the antenna's phase centre."),
        ] = None,
        force: Annotated[
            bool, typer.Option("--force", help="Let --out replace another run's report.")
        ] = False,
    ) -> None:
        """Write a folder's report.html again, report on other software's results, or compare several."""
        from ringnav.report.folders import report_on

        for path in report_on(folders, out, plot, force, truth or (), antenna):
            typer.echo(f"Wrote {path}")
