"""What `estimate` runs over: a simulation's own epochs, or a log of ranges that is grouped into epochs."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import RangeLog
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.offline.inputs import Initial, load_inputs
from ringnav.offline.ranging.sources import Ranges, Stations
from ringnav.offline.simulation import Simulation
from ringnav.scenario.briefing import Briefing, read_scenario
from ringnav.scenario.choices import Choices


@dataclass(frozen=True, eq=False)
class RangeSource:
    header: RunHeader
    ranges: RangeLog | tuple[Epoch, ...]
    planned: bool  # the ranges are a scenario's own, so every satellite takes part from the start
    truth: TabulatedOrbits | None = None
    about: dict[str, Any] = field(default_factory=dict)

    def epochs(self) -> Iterable[Epoch]:
        return self.ranges.epochs(self.header) if isinstance(self.ranges, RangeLog) else self.ranges

    @property
    def count(self) -> int:
        return len(self.ranges) if isinstance(self.ranges, RangeLog) else sum(map(len, self.ranges))

    @property
    def ranged(self) -> Collection[str]:
        """The satellites and stations that take part."""
        return (
            self.ranges.names if isinstance(self.ranges, RangeLog) and not self.planned else self.header.ends
        )


def range_source(
    ranges: Ranges | Simulation,
    initial: Initial | None,
    stations: Stations,
    scenario: FilePath | Mapping[str, Any] | Simulation | None,
    choices: Choices,
) -> RangeSource:
    if not isinstance(ranges, Simulation):
        if initial is None:
            raise RingnavError("estimate needs initial, the first guess, unless it is given a simulation")
        chosen = scenario.scenario if isinstance(scenario, Simulation) else read_scenario(scenario)
        return RangeSource(*load_inputs(ranges, initial, stations, Briefing(choices, chosen)))
    if scenario is not None and scenario is not ranges:
        raise RingnavError("a simulation brings its own scenario: change its settings by keywords")

    simulation, briefing = ranges, Briefing(choices, ranges.scenario)
    assert briefing.scenario
    about = simulation.about | {"scenario": briefing.scenario.model_dump(mode="json")}
    same_clocks = briefing.settings().clocks == simulation.header.settings.clocks
    if initial is None and stations is None and same_clocks and not simulation.is_edited():
        header = briefing.apply(simulation.header) if choices else simulation.header
        return RangeSource(header, simulation.epochs, True, simulation.truth, about)
    # What the user has changed gets the checks that any file of ranges has. No scenario repeats that run.
    del about["scenario"], about["seed"]
    initial = simulation.initial if initial is None else initial
    stations = simulation.stations if stations is None else stations
    return RangeSource(*load_inputs(simulation.ranges, initial, stations, briefing), simulation.truth, about)
