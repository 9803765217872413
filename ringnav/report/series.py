"""A run's values over time as plotly's traces."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ground_relay.serving.page_outages import bands
from navcore import gst
from navcore.constants import Floats
from ringnav.results.error_curves import AXES

Trace = dict[str, Any]
COMPONENTS = AXES
_LEAST_COLOURED_M = 0.001
_SYMBOLS = {"days": "d", "hours": "h", "minutes": "min"}


def colour(index: int) -> str:
    return f"--c{index % 6}"


def numbers(values: Iterable[float | None], digits: int = 4) -> list[float | None]:
    """For JSON. None leaves a gap in a line."""
    plain = values.tolist() if isinstance(values, np.ndarray) else values
    return [float(f"{v:.{digits}g}") if v is not None and math.isfinite(v) else None for v in plain]


def length_unit(lengths_m: Any) -> tuple[int, str]:
    """The factor on metres, and the unit: centimetres unless a length reaches a metre."""
    return (1, "m") if (np.abs(lengths_m) >= 1).any() else (100, "cm")


def length_bars(names: list[str], lengths_m: Any) -> tuple[Trace, str]:
    """A bar for each name, and the unit of their lengths."""
    scale, unit = length_unit(lengths_m)
    bars = {
        "type": "bar",
        "x": names,
        "y": numbers(scale * lengths_m),
        "marker": {"color": colour(0)},
        "hovertemplate": f"%{{y:.3~r}} {unit}<extra></extra>",
    }
    return bars, unit


def line(name: str, x: Any, y: Any, color: str, unit: str = " m", **style: Any) -> Trace:
    """Metres are shown in the unit that suits each value, and any other `unit` as it is."""
    values = numbers(y)
    known = [False, *(value is not None for value in values), False]
    # A value between two gaps would not show in a line.
    lone = [4 * (known[k + 1] and not known[k] and not known[k + 2]) for k in range(len(values))]
    return {
        "name": name,
        "x": numbers(x, 7),
        "y": values,
        "line": {"color": color, "width": 1.8, **style},
        "hovertemplate": "%{y:length}" if unit == " m" else "%{y:.3~r}" + unit,
        **({"mode": "lines+markers", "marker": {"size": lone}} if any(lone) else {"mode": "lines"}),
    }


def length_axis(title: str) -> dict[str, Any]:
    return {"title": title, "type": "log"}


def tick_text(value_m: float) -> str:
    """A round length, in the unit that suits it."""
    units = (("km", 1000), ("m", 1), ("cm", 0.01), ("mm", 0.001))
    unit, size_m = next((entry for entry in units if value_m >= 0.999 * entry[1]), units[-1])
    return f"{value_m / size_m:g} {unit}"


def length_colours(values_m: Floats, spanned_m: Floats) -> dict[str, Any]:
    """A heat map's values on a logarithmic scale that spans all of `spanned_m`, so that none saturates.

    Its hovertemplate can give them as %{customdata:length}.
    """
    powers, spanned = (np.log10(np.maximum(each_m, _LEAST_COLOURED_M)) for each_m in (values_m, spanned_m))
    low, high = float(np.nanmin(spanned)), float(np.nanmax(spanned))
    high = max(high, low + 0.5)
    steps = (1,) if high - low > 3 else (1, 2, 5) if high - low > 1 else (1, 1.5, 2, 3, 5, 7)
    ticks_m = [step * 10.0**power for power in range(-3, 8) for step in steps]
    ticks_m = [tick_m for tick_m in ticks_m if low <= math.log10(tick_m) <= high]
    return {
        "z": [numbers(row, 3) for row in powers],
        "customdata": [numbers(row, 3) for row in values_m],
        "zmin": low,
        "zmax": high,
        "colorscale": "Viridis",
        "colorbar": {"thickness": 10, "outlinewidth": 0, "tickvals": numbers(np.log10(ticks_m))}
        | {"ticktext": list(map(tick_text, ticks_m))},
    }


def time_unit(span_ns: int) -> tuple[int, str]:
    if span_ns > 4 * gst.DAY:
        return gst.DAY, "days"
    return (gst.HOUR, "hours") if span_ns > 2 * gst.HOUR else (gst.MINUTE, "minutes")


def time_hover(span_ns: int) -> str:
    """The part of a hovertemplate that gives the time."""
    return "%{x:.2f} " + _SYMBOLS[time_unit(span_ns)[1]]


def time_axis(span_ns: int) -> dict[str, Any]:
    title = f"{time_unit(span_ns)[1]} from the start"
    return {"title": title, "hoverformat": ".2f", "unifiedhovertitle": {"text": time_hover(span_ns)}}


def shading(spans: Sequence[tuple[float, float]]) -> list[Mapping[str, Any]]:
    return [
        {"type": "rect", "layer": "below", "x0": first, "x1": last, "yref": "paper", "y0": 0, "y1": 1}
        | {"fillcolor": "--outage", "line": {"width": 0}}
        | {"name": "outage", "legendgroup": "outage", "showlegend": k == 0}
        for k, (first, last) in enumerate(bands(spans))
    ]
