"""The options that choose a scenario and change it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ringnav.commands.options.common import Estimation

if TYPE_CHECKING:
    from ringnav.scenario.model import Scenario

ScenarioName = Annotated[
    str | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A scenario file, or one of default, navigate, regional, global, blackout, autonomy,"
        " uncalibrated, crosslinks, partition and faults.",
        show_default=False,
    ),
]
Orbits = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="SP3...", help="Precise orbits, and RINEX CLK files, as the truth. [default: built in]"
    ),
]
Hours = Annotated[float | None, typer.Option(metavar="H", help="The length of the run. [default: 8]")]
Seed = Annotated[
    int | None, typer.Option(metavar="S", help="The seed of links, noise and biases. [default: 0]")
]
Outages = Annotated[
    list[str] | None,
    typer.Option(
        "--outage",
        metavar="START+LENGTH[:STATION,...]",
        help="Take all stations away, or the named ones. May be repeated.",
    ),
]


@dataclass(frozen=True)
class Simulation:
    scenario: ScenarioName = None
    orbits: Orbits = None
    hours: Hours = None
    outages: Outages = None
    seed: Seed = None
    initial: Annotated[
        Path | None, typer.Option(metavar="NAV", help="The last upload. [default: a fit to the truth]")
    ] = None

    def load(self, estimation: Estimation) -> "Scenario":
        from ringnav.scenario.choices import scenario_changes
        from ringnav.scenario.loading import load_scenario

        return load_scenario(
            self.scenario,
            orbits=self.orbits,
            hours=self.hours,
            seed=self.seed,
            outages=self.outages,
            changes=scenario_changes(estimation.given()) | {"initial": self.initial and str(self.initial)},
        )
