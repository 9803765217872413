"""A run's values over time as plotly's traces, pooled so that a month is no larger a file than a day."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints

Trace = dict[str, Any]
COMPONENTS = ("radial", "along-track", "cross-track")
UPLOAD = "last upload, ageing"
MOST_POINTS = 600


def colour(index: int) -> str:
    return f"--c{index % 6}"


def numbers(values: Iterable[float | None], digits: int = 4) -> list[float | None]:
    """For JSON. None leaves a gap in a line."""
    plain = values.tolist() if isinstance(values, np.ndarray) else values
    return [float(f"{v:.{digits}g}") if v is not None and math.isfinite(v) else None for v in plain]


def line(name: str, x: Any, y: Any, color: str, unit: str = " m", **style: Any) -> Trace:
    values = numbers(y)
    known = [False, *(value is not None for value in values), False]
    # A value between two gaps would not show in a line.
    lone = [4 * (known[k + 1] and not known[k] and not known[k + 2]) for k in range(len(values))]
    return {
        "name": name,
        "x": numbers(x, 7),
        "y": values,
        "line": {"color": color, "width": 1.8, **style},
        "hovertemplate": "%{y:.3~r}" + unit,
        **({"mode": "lines+markers", "marker": {"size": lone}} if any(lone) else {"mode": "lines"}),
    }


def length_axis(title: str) -> dict[str, Any]:
    return {"title": title, "type": "log"}


@dataclass(frozen=True)
class Bins:
    """Equal stretches of a run's time."""

    start_ns: int
    width_ns: int
    count: int
    unit_ns: int  # of the time axis

    @property
    def x(self) -> Floats:
        """Where each begins."""
        return np.arange(self.count, dtype=np.float64) * (self.width_ns / self.unit_ns)

    def _index(self, times_ns: Ints, values: Floats) -> tuple[Ints, Any]:
        """`values` has a row for each time. Returns the bins of those that are known, and which they are."""
        index = np.clip((times_ns - self.start_ns) // self.width_ns, 0, self.count - 1)
        known = np.isfinite(values)
        return np.broadcast_to(index, values.T.shape).T[known], known

    def total(self, times_ns: Ints, values: Floats) -> Floats:
        index, known = self._index(times_ns, values)
        return np.bincount(index, values[known], self.count).astype(float)

    def mean(self, times_ns: Ints, values: Floats, weights: Floats | None = None) -> Floats:
        weights = np.where(np.isfinite(values), 1.0 if weights is None else weights, np.nan)
        with np.errstate(invalid="ignore"):
            return self.total(times_ns, values * weights) / self.total(times_ns, weights)

    def rms(self, times_ns: Ints, values: Floats, weights: Floats | None = None) -> Floats:
        return np.sqrt(self.mean(times_ns, values**2, weights))

    def most(self, times_ns: Ints, values: Floats) -> Floats:
        index, known = self._index(times_ns, values)
        most = np.full(self.count, -np.inf)
        np.maximum.at(most, index, values[known])
        return np.where(most > -np.inf, most, np.nan)


def time_unit(span_ns: int) -> tuple[int, str]:
    if span_ns > 4 * gst.DAY:
        return gst.DAY, "days"
    return (gst.HOUR, "hours") if span_ns > 2 * gst.HOUR else (gst.MINUTE, "minutes")


def shading(spans: Iterable[tuple[float, float]]) -> list[Mapping[str, Any]]:
    return [
        {"type": "rect", "layer": "below", "x0": first, "x1": last, "yref": "paper", "y0": 0, "y1": 1}
        | {"fillcolor": "--outage", "line": {"width": 0}}
        | {"name": "outage", "legendgroup": "outage", "showlegend": k == 0}
        for k, (first, last) in enumerate(spans)
    ]
