"""A study file: a grid of scenarios, and the seeds that each is run with."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from navcore.errors import RingnavError
from ringnav.report import wording
from ringnav.scenario.choices import BUILT_IN
from ringnav.scenario.data_network import NETWORK_CHOICES
from ringnav.scenario.loading import load_scenario
from ringnav.scenario.model import Scenario
from ringnav.scenario.toml_files import read_toml, validate
from ringnav.study.contact import with_contact
from sim_feed.plan.sections import AnyCase, Offset, Section

VERSION = 1
MOST_RUNS = 100_000
CASE = "case"
"""The grid's key for named cases, each of which is a table that sets any number of keys."""

_SHORT_KEYS = {"orbits": "constellation.orbits"} | {
    key: f"estimator.{key}" for key in ("method", "clocks", "antenna", "earth")
}
_SHORT_KEYS |= {key: f"network.{key}" for key in NETWORK_CHOICES}
_FILE_KEYS = ("orbits", "initial", "contacts", *BUILT_IN)
_NONE = "none"

Metric = Literal[
    "sisre_orb_m", "radial_m", "along_m", "cross_m", "availability", "worst_user_m", "median_sisa_m",
    "within_3_sisa", "outage_sisre_orb_m", "outage_availability", "rejected_ranges",
    "misleading", "worst_m", "worst_ratio", "time_to_alert_s",
]  # fmt: skip
UserMetric = Literal["position_m", "horizontal_95_m", "vertical_95_m"]
ClockMetric = Literal["sisre_m", "clock_m", "time_offset_m", UserMetric, "fix_availability"]
EarthMetric = Literal["outage_floor_m", "last_day_sisre_orb_m", "last_day_floor_m", "last_day_clock_m"]
NetworkMetric = Literal["age_median_s", "age_max_s", "rate_bps"]


def _seeds(value: object) -> object:
    """A number stands for that many seeds."""
    is_count = isinstance(value, int | str) and str(value).isdecimal()
    return range(min(int(str(value)), MOST_RUNS + 1)) if is_count else value


class _StudyFile(Section):
    version: Literal[1] = 1
    scenario: str = "default"
    seeds: Annotated[tuple[int, ...], BeforeValidator(_seeds), Field(min_length=1)] = (0, 1, 2, 3, 4)
    skip_ns: Offset | None = Field(None, alias="skip")  # None is as in the headline figures
    plot: Annotated[Literal[Metric, ClockMetric, EarthMetric, NetworkMetric], AnyCase] = "sisre_orb_m"
    fixed: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any]


@dataclass(frozen=True)
class Cell:
    values: dict[str, Any]  # what stands for it on each axis: a number, or a short text
    scenario: Scenario
    given: dict[str, Any]  # the same values as the study file has them

    def word(self, key: str, with_unit: bool = True) -> str:
        """Its value on one axis, for people."""
        value = self.values[key] if key.endswith(_FILE_KEYS) else self.given[key]
        return wording.value_text(value, wording.setting(key).unit * with_unit)

    def words(self, keys: Iterable[str]) -> str:
        return "; ".join(
            self.word(key) if key == CASE else f"{wording.setting(key).name}: {self.word(key)}"
            for key in keys
        )


@dataclass(frozen=True)
class Study:
    cells: list[Cell]
    seeds: list[int]
    skip_ns: int | None
    plot: str

    @property
    def availability(self) -> str | None:
        """The share of the time that the plotted figure covers, if it counts healthy messages alone."""
        if self.plot.endswith("availability") or self.plot in get_args(EarthMetric):
            return None
        if self.plot in get_args(UserMetric):
            return "fix_availability"
        return "outage_availability" if self.plot.startswith("outage") else "availability"

    @property
    def metrics(self) -> tuple[str, ...]:
        """The columns of figures. Those of clocks and of the Earth come only where a run has them."""
        scenarios = [cell.scenario for cell in self.cells]
        groups = {
            get_args(Metric): True,
            get_args(ClockMetric): any(scenario.settings().whole_messages for scenario in scenarios),
            get_args(EarthMetric): any(scenario.earth for scenario in scenarios),
            get_args(NetworkMetric): any(scenario.network.chosen() for scenario in scenarios),
        }
        return tuple(name for names, had in groups.items() if had or self.plot in names for name in names)


def load_study(path: Path, methods: Sequence[str] = ()) -> Study:
    """Every scenario of the grid is checked here, before the first run.

    Those of `methods` that no scenario has are added to the grid's methods, or else become an axis of it.
    """
    study = _load_study(path, ())
    named = {cell.scenario.estimator.method for cell in study.cells}
    added = [method for method in methods if method not in named]
    return _load_study(path, added) if added else study


def _load_study(path: Path, methods: Sequence[str]) -> Study:
    study = validate(_StudyFile, read_toml(path, VERSION), str(path))
    fixed, axes, seeds = _dotted(study.fixed), _dotted(study.grid), list(dict.fromkeys(study.seeds))
    if methods:
        key = "estimator.method" if "estimator.method" in axes else "method"
        axes[key] = [*axes.get(key, ()), *methods]
    if not axes:
        raise RingnavError(f"{path}: grid: give at least one key with its list of values")
    if "seed" in fixed | axes or not all(0 <= seed < 2**63 for seed in seeds):
        raise RingnavError(f"{path}: give seeds at the top, as a count or a list of numbers from 0 up")
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise RingnavError(f"{path}: grid.{key}: should be a list of the values to try")
        if key == CASE and not all(isinstance(case, dict) and "name" in case for case in values):
            raise RingnavError(
                f'{path}: grid.case: each is a table with a name, as {{ name = "Filter", method = "ekf" }}'
            )
        if len({_label(key, value) for value in values}) < len(values):
            raise RingnavError(f"{path}: grid.{key}: a value is given twice")
    if math.prod(map(len, axes.values())) * len(seeds) > MOST_RUNS:
        raise RingnavError(f"{path}: the grid and the seeds make more than the limit of {MOST_RUNS:,} runs")

    beside = path.parent / study.scenario
    base = beside if beside.is_file() or beside.suffix else study.scenario
    cells = []
    for combination in itertools.product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        values = {key: _label(key, value) for key, value in chosen.items()}
        try:
            changes = _long_keys(fixed) | _varied(chosen)
            cells.append(Cell(values, _scenario(base, changes, path.parent), chosen))
        except RingnavError as error:
            raise RingnavError(f"{path}: with {describe(values)}: {error}") from None
    return Study(cells, seeds, study.skip_ns, study.plot)


def _long_keys(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {_SHORT_KEYS.get(key, key): value for key, value in changes.items()}


def _varied(chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that one cell of the grid sets, those of its named case among them."""
    others = _long_keys({key: value for key, value in chosen.items() if key != CASE})
    case = _long_keys(_dotted({key: value for key, value in chosen.get(CASE, {}).items() if key != "name"}))
    if "seed" in case:
        raise RingnavError("give seeds at the top, and not in a case")
    if twice := sorted(case.keys() & others.keys()):
        raise RingnavError(f"the case sets {twice[0]}, which the grid varies too")
    return others | case


def _scenario(base: str | Path, changes: dict[str, Any], folder: Path) -> Scenario:
    outage, contact = (str(changes.pop(key, _NONE)) for key in ("outage", "contact"))
    # TOML has no null, so a word takes away the scenario's antenna or EOP, and implied ones too.
    unset = {key: "" for key in BUILT_IN if str(changes.get(f"estimator.{key}", "")).lower() == _NONE}
    outages = [] if outage.lower() == _NONE else [outage]
    scenario = load_scenario(base, outages=outages, changes=changes, folder=folder)
    scenario = scenario.model_copy(update={"estimator": scenario.estimator.model_copy(update=unset)})
    return scenario if contact.lower() == _NONE else with_contact(scenario, contact)


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def _dotted(tables: Mapping[str, Any]) -> dict[str, Any]:
    """`errors.mask = 1` and `"errors.mask" = 1` are the same to us, though not to TOML."""
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": item for inner, item in _dotted(value).items()}
        else:
            flat[key] = value
    return flat


def _label(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(str(_label(key, item)) for item in value) or "none"
    if isinstance(value, dict):
        return str(value["name"]) if "name" in value else json.dumps(value, default=str)
    if isinstance(value, int | float):
        return value
    text = Path(str(value)).name if key.endswith(_FILE_KEYS) else str(value)
    return "".join(character if character.isprintable() else "?" for character in text)
