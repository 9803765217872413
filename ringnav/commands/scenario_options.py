"""The options that choose a scenario and change it, for `ringnav.scenario.load_scenario`."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioName = Annotated[
    str | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A scenario file, or one of default, regional, global, blackout and faults.",
        show_default=False,
    ),
]
Orbits = Annotated[
    list[Path] | None,
    typer.Option(metavar="SP3...", help="Precise orbits as the truth. [default: the built-in constellation]"),
]
Hours = Annotated[float | None, typer.Option(metavar="H", help="The length of the run. [default: 8]")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Seeds links, noise and biases. [default: 0]")]
Outages = Annotated[
    list[str] | None,
    typer.Option(
        "--outage",
        metavar="START+LENGTH[:STATION,...]",
        help="Take all stations away, or the named ones. May be repeated.",
    ),
]
