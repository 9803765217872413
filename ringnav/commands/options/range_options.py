"""How the commands that read a user's ranges ask for them, and for their stations."""

from pathlib import Path
from typing import Annotated

import typer

RangeFiles = Annotated[
    list[Path], typer.Argument(metavar="RANGES", help="Range files: CSV, CCSDS TDM or ILRS CRD.")
]
StationFiles = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE...", help="The stations: CSV or SINEX."),
]
ScenarioFile = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="Take the estimator's settings from this scenario. Options replace them."
    ),
]
