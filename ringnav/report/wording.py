"""The keys and values of scenarios and scores in words, for tables and for the axes of plots."""

import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

_MOST_LISTED = 6

# By the end of a key. The longer ones come first.
_UNITS = {"_m_s2": "m/s²", "_m_s": "m/s", "_m_h": "m/h", "_bps": "bit/s", "_deg": "°", "_m": "m", "_s": "s"}
_DURATION = re.compile(r"([\d.]+)([smhd])")
_IMPLIED_UNITS = {"rate": "bit/s"}

# By a key's last one or two parts, without the unit. A key that is not here is spelt out as it is.
_NAMES = {
    "backend": "linear algebra",
    "biases": "estimated biases",
    "window": "window of batch",
    "interval": "epoch interval",
    "initial": "last upload",
    "initial_sigma": "initial orbit σ",
    "initial_clock_sigma": "initial clock σ",
    "earth": "Earth orientation parameters",
    "unmonitored": "unhealthy if unmonitored for",
    "plan": "link plan",
    "slot": "TDMA slot",
    "terminals": "terminals of each satellite",
    "ring_hold": "duration of an inter-satellite link",
    "ground_hold": "duration of a ground link",
    "bias_hold": "lifetime of a link's bias",
    "clearance": "clearance of links above the Earth",
    "mask": "elevation mask",
    "skew": "skew of a dual link",
    "two_way_ground": "two-way ground ranges",
    "ring_sigma": "inter-satellite range noise",
    "ground_sigma": "ground range noise",
    "bias": "range biases",
    "bias_owner": "a bias belongs to each",
    "bias_signed": "biases of both signs",
    "first_guess": "error of the initial orbits",
    "delay": "terminal delays",
    "pair_sigma": "σ of a pair's bias",
    "station_sigma": "error of station coordinates",
    "errors.troposphere": "true troposphere",
    "errors.terminal_offset": "true terminal offset",
    "wet_walk": "hourly random walk of the wet delay",
    "clocks.source": "true clocks",
    "orbits": "true orbits",
    "truth": "built-in truth",
    "eccentric": "eccentric satellites",
    "walker.count": "number of satellites",
    "walker.planes": "orbital planes",
    "semi_major_axis": "semi-major axis",
    "contact": "ground contact",
    "contacts": "contacts that carry data",
    "hop": "delay of a hop",
    "rate": "data rate",
    "loss": "share of batches lost",
    "lifetime": "lifetime of forwarded ranges",
}

_FIGURES = {
    "sisre_m": "SiSRE",
    "sisre_orb_m": "SiSRE_orb",
    "radial_m": "radial error",
    "along_m": "along-track error",
    "cross_m": "cross-track error",
    "clock_m": "clock error",
    "position_m": "user's position error",
    "horizontal_95_m": "horizontal error, 95 %",
    "vertical_95_m": "vertical error, 95 %",
    "worst_user_m": "worst user's range error",
    "worst_m": "largest range error",
    "worst_ratio": "largest range error / SISA",
    "median_sisa_m": "median SISA",
    "within_3_sisa": "messages within 3 SISA",
    "misleading": "misleading messages",
    "outage_sisre_orb_m": "SiSRE_orb in the outage",
    "outage_availability": "availability in the outage",
    "outage_floor_m": "EOP prediction error in the outage",
    "last_day_sisre_orb_m": "SiSRE_orb on the last day",
    "last_day_clock_m": "clock error on the last day",
    "last_day_floor_m": "EOP prediction error on the last day",
    "age_median_s": "median age of data",
    "age_max_s": "greatest age of data",
    "rate_bps": "data rate used",
}


class Quantity(NamedTuple):
    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def _without_unit(key: str) -> tuple[str, str]:
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    return key.removesuffix(ending), _UNITS.get(ending) or _IMPLIED_UNITS.get(key.rpartition(".")[2], "")


def setting(key: str) -> Quantity:
    """A scenario's key, with dots for its tables, or a field of the estimator's settings."""
    stem, unit = _without_unit(key.strip().lower().replace("-", "_"))
    parts = stem.split(".")
    name = _NAMES.get(".".join(parts[-2:])) or _NAMES.get(parts[-1])
    return Quantity(name or parts[-1].replace("_", " "), unit)


def is_share(figure: str) -> bool:
    return figure.endswith("availability") or figure == "within_3_sisa"


def figure(key: str) -> Quantity:
    """A figure of a score. A share is given in per cent."""
    stem, unit = _without_unit(key)
    return Quantity(_FIGURES.get(key) or stem.replace("_", " "), "%" if is_share(key) else unit)


def _number_text(value: float) -> str:
    return f"{value:,.10g}".replace(",", "\N{NO-BREAK SPACE}") if abs(value) >= 10_000 else f"{value:.10g}"


def value_text(value: Any, unit: str = "") -> str:
    """A value as a scenario or a study file gives it. A table that has a `name` goes by that."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{_number_text(value)} {unit}".strip().replace(" °", "°")
    if isinstance(value, Mapping):
        if "name" in value:
            return value_text(value["name"])
        parts = [value_text(value["kind"])] if "kind" in value else []
        for key, inner in value.items():
            if key != "kind":
                parts.append(f"{setting(key).name} {value_text(inner, setting(key).unit)}")
        return ", ".join(parts)
    if isinstance(value, list | tuple):
        separator = "; " if any(isinstance(item, Mapping) and "name" not in item for item in value) else ", "
        listed = separator.join(value_text(item, unit) for item in value[:_MOST_LISTED]) or "none"
        return listed if len(value) <= _MOST_LISTED else f"{listed} and {len(value) - _MOST_LISTED} more"
    text = "none" if value is None else value.name if isinstance(value, PurePath) else str(value)
    if _DURATION.search(text) and not _DURATION.sub("", text).strip("+"):
        # In "5m" the unit is minutes, and START+LENGTH is an outage.
        spans = (_DURATION.sub(r"\1 \2 ", span).replace("m", "min").strip() for span in text.split("+"))
        return "from " * ("+" in text) + " for ".join(spans)
    return "".join(character if character.isprintable() else "?" for character in text)
