"""A sweep's means over its seeds, and their table for a terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from navcore.constants import Floats
from ringnav.report import wording
from ringnav.results.terminal_text import length_text, percent_text
from ringnav.study.grid import Study

Means = Mapping[str, Floats]
"""By a figure's name, a row for each cell: the mean and the two ends of its interval, or NaN."""


def mean_and_interval(values: Sequence[float | None], most: float = math.inf) -> dict[str, Any]:
    """The mean of the values that exist, with Student's 95 % confidence interval if there are two.

    Every figure lies between 0 and `most`, so the interval is cut off there.
    """
    known = np.array([value for value in values if value is not None], dtype=float)
    mean = float(known.mean()) if len(known) else None
    if mean is None or len(known) < 2:
        return {"runs": len(known), "mean": mean, "low_95": None, "high_95": None}
    half = float(stdtrit(len(known) - 1, 0.975) * known.std(ddof=1)) / math.sqrt(len(known))
    return {
        "runs": len(known),
        "mean": mean,
        "low_95": max(mean - half, 0.0),
        "high_95": min(mean + half, most),
    }


def by_figure(rows: Sequence[Mapping[str, Any]]) -> Means:
    """From the rows of means.csv."""
    tables: dict[str, list[list[float | None]]] = {}
    for row in rows:
        tables.setdefault(row["metric"], []).append([row["mean"], row["low_95"], row["high_95"]])
    return {name: np.array(table, float) for name, table in tables.items()}


def shown_scale(name: str, means: Floats) -> tuple[float, wording.Quantity]:
    """The factor that brings a figure to the unit of its axis, and the figure with that unit."""
    quantity = wording.figure(name)
    if quantity.unit == "m" and not (means >= 1).any():
        return 100, quantity._replace(unit="cm")
    return 100 if quantity.unit == "%" else 1, quantity


def _figure_text(name: str, value: float | None) -> str:
    if value is None:
        return "-"
    unit = wording.figure(name).unit
    return {"%": percent_text, "m": length_text}.get(unit, lambda v: wording.value_text(round(v, 2), unit))(
        value
    )


def means_text(study: Study, rows: Sequence[Mapping[str, Any]]) -> str:
    """The plotted figure of each cell, with the availability that it rests on."""
    name, share, keys = study.plot, study.availability, list(study.cells[0].values)
    own, shares = ([row for row in rows if row["metric"] == wanted] for wanted in (name, share))
    heads = [
        *(wording.setting(key).name for key in keys),
        wording.figure(name).name,
        "95 % interval",
        "seeds",
    ]
    table = [heads + ([wording.figure(share).name] if share else [])]
    for k, (cell, row) in enumerate(zip(study.cells, own, strict=True)):
        mean, low, high = (_figure_text(name, row[key]) for key in ("mean", "low_95", "high_95"))
        cells = [*map(cell.word, keys), mean, "-" if low == "-" else f"{low} to {high}"]
        cells.append(f"{row['runs']} of {len(study.seeds)}")
        table.append(cells + ([_figure_text(share, shares[k]["mean"])] if share else []))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join((str.ljust if k < len(keys) else str.rjust)(text, widths[k]) for k, text in enumerate(row))
        for row in table
    ]
    footnote = " An error counts healthy messages alone, so read it with its availability." * bool(share)
    return "\n".join([*lines, f"Each figure is the mean over the seeds that gave one.{footnote}"])
