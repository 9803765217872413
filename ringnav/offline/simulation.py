"""`ringnav.simulate`: a scenario's ranges, first guess, stations and truth, as values in Python."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from estimator.methods.custom.failures import blaming
from navcore import gst
from navcore.constants import Flags, Floats
from navcore.formats.files.text import FilePath, as_paths
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader, Station
from navcore.measurement.rangelog import RangeLog
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.arguments import checked
from ringnav.scenario.choices import Keywords, from_python, scenario_changes

if TYPE_CHECKING:
    from ringnav.scenario.model import Scenario

Columns = dict[str, NDArray[Any]]
Schedule = Callable[[int, Floats, Flags], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`. `estimate` takes it whole, and heeds any change to its `ranges`."""

    _DESCRIPTION = "the result of ringnav.simulate"

    truth: TabulatedOrbits
    """Has `satellites`, `position(satellite, t)`, `velocity(satellite, t)` and `clock(satellite, t)`."""
    header: RunHeader
    """What a method's class is made with."""
    epochs: tuple[Epoch, ...]
    """What a method's `update` is given, one after another."""
    scenario: "Scenario"

    @cached_property
    def ranges(self) -> Columns:
        """The columns of ranges.csv. `time` is a datetime64 that reads GST."""
        return self._columns()

    @property
    def initial(self) -> tuple[Ephemeris, ...]:
        """The last upload, one for each satellite."""
        return self.header.initial

    @property
    def stations(self) -> tuple[Station, ...]:
        """Each has a `name`, and its Earth-fixed `position_m` as the estimator is told it."""
        return self.header.stations

    def _columns(self) -> Columns:
        log = RangeLog.from_epochs(self.header, self.epochs)
        names = np.array(log.names)
        columns = {
            "time": gst.to_datetime64(log.time_ns),
            "receiver": names[log.receiver],
            "transmitter": names[log.transmitter],
            "range_m": log.range_m,
            "sigma_m": log.sigma_m,
            "link": log.link,
        }
        return columns | (
            {} if log.two_way is None else {"kind": np.where(log.two_way, "two-way", "one-way")}
        )

    def is_edited(self) -> bool:
        """Whether `ranges` have been changed since they were simulated."""
        return "ranges" in vars(self) and not all(
            np.array_equal(self.ranges.get(name, ()), column) for name, column in self._columns().items()
        )

    def __repr__(self) -> str:
        return (
            f"<Simulation {self.scenario.name}: {sum(map(len, self.epochs)):,} ranges among"
            f" {len(self.initial)} satellites and {len(self.stations)} stations,"
            f" {gst.isoformat(self.epochs[0].time_ns)} to {gst.isoformat(self.epochs[-1].time_ns)}>"
        )


@checked
def simulate(
    scenario: FilePath | Mapping[str, Any] | None = None,
    *,
    hours: float | None = None,
    seed: int | None = None,
    orbits: FilePath | Sequence[FilePath] | None = None,
    outage: str | Sequence[str] | None = None,
    initial: FilePath | None = None,
    schedule: Schedule | None = None,
    **choices: Unpack[Keywords],
) -> Simulation:
    """Simulate the ranges that `ringnav run` would feed to its estimators.

    `scenario` is a shipped scenario's name, a TOML file, or a dict of that file's tables. The keywords are
    the options of `run`. `schedule(time_ns, positions_m, visible)` chooses the links between satellites:
    it is given their Earth-fixed positions (n, 3) and who sees whom (n, n), and returns pairs of indices.
    """
    from ringnav.scenario.building import build_simulator  # they bring pydantic
    from ringnav.scenario.loading import load_scenario

    outages: Iterable[str] = [outage] if isinstance(outage, str) else () if outage is None else outage
    chosen = load_scenario(
        scenario,
        orbits=None if orbits is None else list(map(str, as_paths(orbits))),
        hours=None if hours is None else float(hours),
        seed=None if seed is None else int(seed),
        outages=list(outages),
        changes=scenario_changes(from_python(choices)) | {"initial": initial and str(initial)},
    )
    simulator = build_simulator(chosen, schedule and blaming("the schedule failed")(schedule))
    header = simulator.header
    epochs = tuple(map(simulator.epoch, range(header.epoch_count)))
    for note in simulator.notes:
        logging.getLogger(__name__).warning("%s", note)
    dated = chosen.model_copy(update={"start_ns": header.start_ns})
    return Simulation(simulator.truth, header, epochs, dated)
