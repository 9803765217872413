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
            typer.Argument(metavar="DIR...", help="Folders of run, estimate, replay, relay or study paper."),
        ],
        out: Annotated[
            Path | None,
            typer.Option(
                metavar="FILE.html", help="[default: DIR/report.html, or comparison.html for several]"
            ),
        ] = None,
        plot: Annotated[
            Path | None,
            typer.Option(metavar="FILE.png", help="Also draw the error over time, as .png, .svg or .pdf."),
        ] = None,
        force: Annotated[
            bool, typer.Option("--force", help="Let --out replace another run's report.")
        ] = False,
    ) -> None:
        """Write a folder's report.html again, or compare several runs on one page."""
        from ringnav.report.folders import report_on

        for path in report_on(folders, out, plot, force):
            typer.echo(f"Wrote {path}")
