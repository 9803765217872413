"""A scenario from a TOML file and the command line."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines
from navcore.formats.files.text import FilePath
from navcore.formats.tracking.stations import read_stations
from ringnav.scenario.choices import BUILT_IN, Choices, scenario_changes
from ringnav.scenario.data_network import contacts_of
from ringnav.scenario.model import LONGEST_NS, Scenario
from ringnav.scenario.toml_files import given_tables, read_toml, validate, with_changes
from ringnav.scenario.toml_text import scenario_toml
from sim_feed.plan.sections import as_list, lower_case
from sim_feed.plan.tables import PLANS

VERSION = 1
SHIPPED = Path(__file__).with_name("shipped")


def load_scenario(
    source: FilePath | Mapping[str, Any] | None = None,
    *,
    orbits: Sequence[str | Path] | None = None,
    hours: float | None = None,
    method: str | None = None,
    seed: int | None = None,
    outages: Sequence[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    folder: Path = Path(),
) -> Scenario:
    """A scenario from a file, a shipped name or a dict of tables, with what the command line changes.

    `outages` read START+LENGTH[:STATION,…], and add to the file's. `changes` sets any value by its
    dotted key, as {"errors.bias_owner": "terminal"}. A value of None changes nothing.
    Paths in `orbits` and `changes` start from `folder`.
    """
    if isinstance(source, Mapping):
        place, home, tables = "the scenario", folder, {"name": "dict"} | given_tables(source, "the scenario")
    else:
        path = _find(source or "default")
        place, home = path.stem if path.parent == SHIPPED else str(path), path.parent
        tables = {"name": path.stem if home == SHIPPED else path.name} | read_toml(path, VERSION)
    if hours is not None and not 0 < hours * gst.HOUR <= LONGEST_NS:
        raise RingnavError(f"--hours must be above 0 and at most {LONGEST_NS // gst.HOUR}, not {hours:g}")
    given = {
        "constellation.orbits": [str(orbit) for orbit in orbits] if orbits else None,
        "duration": hours and gst.format_duration(round(hours * gst.HOUR)),
        "estimator.method": method,
        "seed": seed,
        **(changes or {}),
    }
    changed = _with_files(with_changes({}, {k: v for k, v in given.items() if v is not None}), folder)
    tables = _merged(_with_files(tables, home), changed)
    scenario = validate(Scenario, tables, place)
    if not outages:
        return scenario
    added = [_parse_outage(text, scenario.duration_ns) for text in outages]
    return validate(Scenario, tables | {"outages": [*tables.get("outages", ()), *added]}, place)


def with_choices(scenario: Scenario, choices: Choices) -> Scenario:
    changed = _with_files(with_changes({}, scenario_changes(choices)), Path())
    return validate(Scenario, _merged(scenario.model_dump(mode="json"), changed), scenario.name)


def write_scenario(path: Path, scenario: Scenario, comment: str) -> None:
    """With every key that has a value, so that the file gives the same run wherever it lies."""
    write_lines(path, [f"# {comment}\n", scenario_toml(scenario.model_dump(mode="json")), "\n"])


def _find(source: FilePath) -> Path:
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
    if isinstance(tables.get("initial"), str):
        changes["initial"] = str((folder / tables["initial"]).absolute())
    estimator = tables.get("estimator")
    for key, word in BUILT_IN.items():
        if isinstance(estimator, dict) and isinstance(name := estimator.get(key), str):
            changes[f"estimator.{key}"] = word if name.lower() == word else str((folder / name).absolute())
    links = tables.get("links")
    if (
        isinstance(links, dict)
        and isinstance(plan := links.get("plan"), str)
        and lower_case(plan) not in PLANS
    ):
        changes["links.plan"] = str((folder / plan).absolute())
    network = tables.get("network")
    if isinstance(network, dict) and isinstance(network.get("contacts"), str):
        changes["network.contacts"] = contacts_of(network["contacts"], folder)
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
