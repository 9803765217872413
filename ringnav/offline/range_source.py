"""What `estimate` runs over: a simulation's own epochs, or a log of ranges that is grouped into epochs."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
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
from ringnav.scenario.orbit_limits import beyond_limits, shapes_of_records


@dataclass(frozen=True, eq=False)
class RangeSource:
    header: RunHeader
    ranges: RangeLog | tuple[Epoch, ...]
    planned: bool  # the ranges are a scenario's own, so every satellite takes part from the start
    about: dict[str, Any]
    truth: TabulatedOrbits | None = None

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
        return logged_source(ranges, initial, stations, Briefing(choices, chosen))
    if scenario is not None and scenario is not ranges:
        raise RingnavError("a simulation brings its own scenario: change its settings by keywords")

    simulation, briefing = ranges, Briefing(choices, ranges.scenario)
    same_clocks = briefing.settings().clocks == simulation.header.settings.clocks
    followed = not beyond_limits(shapes_of_records(simulation.header.initial), briefing.settings().method)
    if initial is None and stations is None and same_clocks and followed and not simulation.is_edited():
        header = briefing.apply(simulation.header) if choices else simulation.header
        return RangeSource(header, simulation.epochs, True, briefing.about(header), simulation.truth)
    # What the user has changed gets the checks that any file of ranges has.
    initial = simulation.initial if initial is None else initial
    stations = simulation.stations if stations is None else stations
    return replace(logged_source(simulation.ranges, initial, stations, briefing), truth=simulation.truth)


def logged_source(ranges: Ranges, initial: Initial, stations: Stations, briefing: Briefing) -> RangeSource:
    header, log, planned = load_inputs(ranges, initial, stations, briefing)
    return RangeSource(header, log, planned, briefing.about(header) if planned else {})
