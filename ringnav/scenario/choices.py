"""A user's choices of how to estimate, by the keywords of `ringnav.estimate`, wherever they have to go."""

import os
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

from estimator.methods.custom.interface import MethodClass
from estimator.methods.custom.loading import admit
from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.measurement.header import Offset, RunHeader, Settings
from ringnav.scenario.antennas import antenna_offsets
from ringnav.scenario.data_network import NETWORK_CHOICES, chosen_network
from ringnav.scenario.earth_tables import uploaded_table

Choices = Mapping[str, Any]

NEVER = "never"
BUILT_IN = {"antenna": "nominal", "earth": "auto"}
"""The choices that name a file, and the word that each takes for what ringnav has itself."""

_SCENARIO_KEYS = {  # the others stand under [estimator]
    "range_model": "links.range_model",
    "station_tides": "links.station_tides",
    "troposphere": "links.troposphere",
    "terminal_offset": "links.terminal_offset_m",
    "health_limit": "estimator.health_limit_m",
    **{name: f"network.{name}" for name in NETWORK_CHOICES},
}


class Keywords(TypedDict, total=False):
    """The choices as Python passes them."""

    method: str | MethodClass
    range_model: str
    backend: str
    biases: str
    window: str
    clocks: str
    antenna: FilePath | None
    earth: FilePath | None
    health_limit: float
    station_tides: bool
    troposphere: str
    terminal_offset: str | Sequence[float]
    unmonitored: str | None
    ignore_upload_health: bool
    contacts: FilePath | None
    hop: str
    rate: float
    loss: float
    lifetime: str


def from_python(keywords: Mapping[str, Any]) -> Choices:
    """The choices as the command line would have given them."""
    choices = {name: os.fspath(v) if isinstance(v, os.PathLike) else v for name, v in keywords.items()}
    choices |= {name: bool(v) for name, v in choices.items() if Keywords.__annotations__[name] is bool}
    choices |= {name: float(v) for name, v in choices.items() if Keywords.__annotations__[name] is float}
    if choices.get("unmonitored", NEVER) is None:
        choices["unmonitored"] = NEVER
    if "method" in choices:
        choices["method"] = admit(choices["method"])
    if "terminal_offset" in choices:
        choices["terminal_offset"] = terminal_offset_m(choices["terminal_offset"])
    return {name: value for name, value in choices.items() if value is not None}


def scenario_changes(choices: Choices) -> dict[str, Any]:
    """By a scenario's dotted keys."""
    return {_SCENARIO_KEYS.get(name, f"estimator.{name}"): value for name, value in choices.items()}


def terminal_offset_m(given: str | Iterable[float]) -> Offset:
    """From three numbers, or from "X,Y,Z"."""
    try:
        x_m, y_m, z_m = map(float, given.split(",") if isinstance(given, str) else given)
    except (ValueError, TypeError):
        raise RingnavError(
            f"the terminal offset {given!r} is not X,Y,Z in metres, such as 0.4,0,1.1"
        ) from None
    return x_m, y_m, z_m


def unmonitored_s(given: object) -> int | None:
    """From a duration. "never" gives None."""
    if given is None or str(given).strip().lower() == NEVER:
        return None
    try:
        return -(-gst.parse_duration(str(given)) // gst.SECOND)
    except RingnavError:
        raise RingnavError(f"unmonitored {given!r} is neither a duration, such as 30m, nor never") from None


def chosen_settings(choices: Choices, before: Settings | None = None) -> Settings:
    """What is not chosen stays as it was `before`, or has its default."""
    settings = before or Settings()
    changes = {name: value for name, value in choices.items() if name not in (*BUILT_IN, *NETWORK_CHOICES)}
    if "health_limit" in changes:
        changes["health_limit_m"] = float(changes.pop("health_limit"))
    if "window" in changes:
        changes["window_s"] = gst.parse_duration(changes.pop("window")) // gst.SECOND
    if "terminal_offset" in changes:
        changes["terminal_offset_m"] = terminal_offset_m(changes.pop("terminal_offset"))
    if "unmonitored" in changes:
        changes["unmonitored_s"] = unmonitored_s(changes.pop("unmonitored"))
    if changes.get("method") == "batch":  # for which a filter's back end and terminals have no meaning
        biases = "link" if settings.biases == "terminal" else settings.biases
        settings = replace(settings, backend="structured", biases=biases)
    return replace(settings, **changes)


def equipped(header: RunHeader, choices: Choices, ranged: Container[str] | None = None) -> RunHeader:
    """`header` with the antennas, the Earth's orientation and the network that are chosen. The rest stays."""
    header = replace(header, network=chosen_network(choices, header.network))
    if antenna := choices.get("antenna"):
        header = replace(
            header, antenna_m=antenna_offsets(antenna, header.satellites, header.start_ns, ranged)
        )
    if earth := choices.get("earth"):
        header = replace(header, earth=uploaded_table(earth, header))
    return header
