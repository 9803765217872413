"""The scenario: all that is needed to repeat a run, from a TOML file and the command line."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from navcore import gst
from navcore.epoch import Settings
from navcore.errors import RingnavError
from navcore.formats.dates import parse_times
from navcore.formats.sp3 import read_sp3
from navcore.formats.stations import read_stations
from navcore.tabulated import TabulatedOrbits
from ringnav.sites import PAPER_SITES, Sites
from ringnav.toml_files import read_toml, validate, with_changes
from sim_feed.faults import ProcessFault
from sim_feed.plan import Plan, Walker
from sim_feed.sections import AnyCase, Length, Satellites, Section, as_list
from sim_feed.simulator import Simulator
from sim_feed.truth import ECCENTRIC, count_epochs, select_satellites, walker_orbits

VERSION = 1
SHIPPED = Path(__file__).with_name("scenarios")

_WALKER_START_NS = gst.from_calendar(2025, 1, 1)
_LONGEST_NS = 366 * gst.DAY
_DEFAULTS = Settings()


def _instant(value: object) -> int:
    if not isinstance(value, str | date):
        raise ValueError(f"{value!r} is not a date such as 2025-01-01T00:00:00")
    try:
        return int(parse_times([str(value).strip()], lambda _: "")[0])
    except RingnavError as error:
        raise ValueError(str(error).removeprefix(": ")) from None


_Instant = Annotated[int, BeforeValidator(_instant), PlainSerializer(gst.isoformat)]


class Constellation(Section):
    orbits: Annotated[tuple[Path, ...], BeforeValidator(as_list)] = ()  # SP3; none is the built-in truth
    satellites: Satellites = ()  # none is "all"
    eccentric: bool = False  # whether "all" takes in the real E14 and E18
    walker: Walker = Walker.model_validate({})


class Estimation(Section):
    """`navcore.epoch.Settings` as a scenario spells them."""

    method: Annotated[str, AnyCase] = _DEFAULTS.method
    backend: Annotated[str, AnyCase] = _DEFAULTS.backend
    biases: Annotated[str, AnyCase] = _DEFAULTS.biases
    message_interval_ns: Length = Field(_DEFAULTS.message_interval_s * gst.SECOND, alias="message_interval")
    window_ns: Length = Field(_DEFAULTS.window_s * gst.SECOND, alias="window")
    initial_sigma_m: float | None = None  # None is the larger of 1 m and the first guess's error


class Scenario(Plan):
    """`model_dump(mode="json")` gives the tables of a scenario file, and `model_validate` takes them back."""

    version: Literal[1] = 1
    name: str = "default"
    start_ns: _Instant | None = Field(None, alias="start")  # None is the first epoch of the orbits
    constellation: Constellation = Constellation()
    stations: Sites = PAPER_SITES
    estimator: Estimation = Estimation.model_validate({})

    @property
    def process_faults(self) -> tuple[ProcessFault, ...]:
        return tuple(fault for fault in self.faults if isinstance(fault, ProcessFault))

    def settings(self) -> Settings:
        chosen = self.estimator
        sigma_m = chosen.initial_sigma_m
        return Settings(
            method=chosen.method,
            backend=chosen.backend,
            range_model=self.links.range_model,
            biases=chosen.biases,
            message_interval_s=chosen.message_interval_ns // gst.SECOND,
            window_s=chosen.window_ns // gst.SECOND,
            initial_sigma_m=max(1.0, self.errors.first_guess_m) if sigma_m is None else sigma_m,
        )

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        try:
            message_interval_s = self.settings().message_interval_s
        except RingnavError as error:
            raise ValueError(f"estimator: {error}") from None
        if self.interval_ns < gst.SECOND or self.estimator.message_interval_ns % self.interval_ns:
            raise ValueError(
                f"interval: must be 1s or more and divide the message interval of {message_interval_s} s, "
                f"which {gst.format_duration(self.interval_ns)} does not"
            )
        if self.duration_ns > _LONGEST_NS:
            raise ValueError(f"duration: at most {gst.format_duration(_LONGEST_NS)}")
        return self


def load_scenario(
    source: str | Path | None = None,
    *,
    orbits: Sequence[str | Path] | None = None,
    hours: float | None = None,
    method: str | None = None,
    seed: int | None = None,
    outages: Sequence[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    folder: Path = Path(),
) -> Scenario:
    """A scenario from a file or by its shipped name, with what the command line changes.

    `outages` read START+LENGTH[:STATION,…], and add to the file's. `changes` sets any value by its
    dotted key, as {"errors.bias_owner": "terminal"}. A value of None changes nothing.
    Paths in `orbits` and `changes` start from `folder`.
    """
    path = _find(source or "default")
    place = path.stem if path.parent == SHIPPED else str(path)
    tables = {"name": path.stem if path.parent == SHIPPED else path.name} | read_toml(path, VERSION)
    if hours is not None and not 0 < hours * gst.HOUR <= _LONGEST_NS:
        raise RingnavError(f"--hours must be above 0 and at most {_LONGEST_NS // gst.HOUR}, not {hours:g}")
    given = {
        "constellation.orbits": [str(orbit) for orbit in orbits] if orbits else None,
        "duration": hours and gst.format_duration(round(hours * gst.HOUR)),
        "estimator.method": method,
        "seed": seed,
        **(changes or {}),
    }
    changed = _with_files(with_changes({}, {k: v for k, v in given.items() if v is not None}), folder)
    tables = _merged(_with_files(tables, path.parent), changed)
    scenario = validate(Scenario, tables, place)
    if not outages:
        return scenario
    added = [_parse_outage(text, scenario.duration_ns) for text in outages]
    return validate(Scenario, tables | {"outages": [*tables.get("outages", ()), *added]}, place)


def _find(source: str | Path) -> Path:
    path, shipped = Path(source), {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    if path.exists() and not path.is_dir():
        return path
    if str(source).lower() in shipped:
        return shipped[str(source).lower()]
    raise RingnavError(f"{source}: no such scenario file, or shipped scenario ({', '.join(shipped)})")


def _merged(tables: dict[str, Any], changed: dict[str, Any]) -> dict[str, Any]:
    both = {key for key in changed if isinstance(changed[key], dict) and isinstance(tables.get(key), dict)}
    return tables | changed | {key: _merged(tables[key], changed[key]) for key in both}


def _with_files(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths absolute from `folder` and read a station file, so that the scenario stands alone."""
    changes: dict[str, Any] = {}
    constellation = tables.get("constellation")
    orbits = as_list(constellation.get("orbits")) if isinstance(constellation, dict) else None
    if isinstance(orbits, list):
        changes["constellation.orbits"] = [str((folder / str(name)).absolute()) for name in orbits]
    if isinstance(tables.get("stations"), str):
        changes["stations"] = read_stations(folder / tables["stations"])
    return with_changes(tables, changes)


def _parse_outage(text: str, duration_ns: int) -> dict[str, Any]:
    span, colon, names = text.partition(":")
    start, plus, length = span.partition("+")
    stations = [name.strip() for name in names.split(",") if name.strip()]
    try:
        if not plus or (colon and not stations) or not gst.parse_duration(length):
            raise RingnavError("write START+LENGTH[:STATION,…], as 4h+2h or 4h+2h:PAPEETE")
        if gst.parse_duration(start) >= duration_ns:
            raise RingnavError(f"the run ends before that, at {gst.format_duration(duration_ns)}")
    except RingnavError as error:
        raise RingnavError(f"--outage {text!r}: {error}") from None
    return {"start": start, "length": length, "stations": stations}


def load_orbits(scenario: Scenario) -> tuple[TabulatedOrbits, int]:
    """The undisturbed truth of the scenario's satellites, and the time of the run's first epoch."""
    constellation, start_ns = scenario.constellation, scenario.start_ns
    orbits = read_sp3(list(constellation.orbits)) if constellation.orbits else None
    if start_ns is None:
        start_ns = _WALKER_START_NS if orbits is None else int(orbits.times_ns[0])
    # Messages leave on a grid of GST, so epochs lie on one too.
    start_ns += -start_ns % scenario.interval_ns
    end_ns = start_ns + scenario.duration_ns
    leave_out = () if orbits is None or constellation.eccentric else ECCENTRIC
    if orbits is None:
        orbits = walker_orbits(constellation.walker, start_ns, end_ns)
    try:
        count_epochs(orbits, start_ns, scenario.duration_ns, scenario.interval_ns)
        return select_satellites(orbits, start_ns, end_ns, constellation.satellites, leave_out), start_ns
    except RingnavError as error:
        place = ", ".join(path.name for path in constellation.orbits) or scenario.name
        raise RingnavError(f"{place}: {error}") from None


def build_simulator(scenario: Scenario) -> Simulator:
    orbits, start_ns = load_orbits(scenario)
    stations = tuple(site.station() for site in scenario.stations)
    try:
        return Simulator(scenario, orbits, start_ns, stations, scenario.settings())
    except RingnavError as error:
        raise RingnavError(f"scenario {scenario.name}: {error}") from None
