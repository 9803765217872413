"""Several runs on one time axis: their names, their curves and their outages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from navcore.constants import Floats
from ringnav.report.document import Html, chart
from ringnav.report.finished_run import Results
from ringnav.report.sections.accuracy import BASELINES, baseline_curve, flagged_curve
from ringnav.report.series import Trace, colour, line, shading, time_axis, time_unit

Curve = tuple[str, Floats, Floats]
_LEGEND_ROW_PX = 24
_ALIKE_SHARE = 0.01  # of a run's length


class Measure(NamedTuple):
    """An error by its name for people, its key in a summary, and its name among a run's curves."""

    name: str
    key: str
    curve: str


WITH_CLOCKS, ORBITS_ALONE = Measure("SiSRE", "sisre_m", "sisre"), Measure("SiSRE_orb", "sisre_orb_m", "orbit")


def leading_measure(run: Results) -> Measure:
    """The error that the run's own report leads with."""
    return ORBITS_ALONE if run.summary.get("sisre_m") is None else WITH_CLOCKS


def alike_in_time(run: Results, one_ns: int, other_ns: int) -> bool:
    """Whether two times differ by too little to change the figures of a run of this length."""
    return abs(one_ns - other_ns) <= max(run.interval_ns, _ALIKE_SHARE * run.span_ns)


class Shade(NamedTuple):
    label: str
    spans: list[tuple[float, float]]
    run: int | None  # whose colour it takes; None if every run had these outages
    lane: tuple[float, float] = (0, 1)  # its part of the plot's height, so that no two colours mix


@dataclass(frozen=True)
class Comparison:
    """Each run's time counts from its own start."""

    runs: Sequence[Results]

    @cached_property
    def labels(self) -> list[str]:
        """The shortest kind of name that tells the runs apart."""
        for labels in (
            [run.name if run.method in run.name else f"{run.name} ({run.method})" for run in self.runs],
            [str(run.folder) for run in self.runs],
        ):
            if len(set(labels)) == len(labels):
                break
        return labels

    @cached_property
    def unit(self) -> tuple[int, str]:
        return time_unit(max(run.span_ns for run in self.runs))

    def each(self) -> Iterator[tuple[int, Results, Floats]]:
        """Each run's number, the run, and the times of its points."""
        return ((k, run, run.bins.x(self.unit[0])) for k, run in enumerate(self.runs))

    @cached_property
    def shades(self) -> list[Shade]:
        """The outages, with one entry for all the runs that had the same ones."""
        groups: list[list[int]] = []
        for k, run in enumerate(self.runs):
            group = next((group for group in groups if _same_outages(run, self.runs[group[0]])), None)
            if group is None:
                groups.append(group := [])
            group.append(k)
        shades = []
        for group in groups:
            run, shared = self.runs[group[0]], len(groups) == 1
            labels = {outage["label"] for outage in run.summary["outages"]}
            what = f"outage of {min(labels)}" if len(labels) == 1 else "outages"
            whose = "every run" if shared else " and ".join(self.labels[k] for k in group)
            if labels:
                label = f"{what}, in {whose}" if len(self.runs) > 1 else what
                shades.append(Shade(label, run.outage_spans(self.unit[0]), None if shared else group[0]))
        count = len(shades)
        return [shade._replace(lane=(1 - (k + 1) / count, 1 - k / count)) for k, shade in enumerate(shades)]

    @cached_property
    def measures(self) -> dict[int, Measure]:
        """What is drawn of each run that has truth. One run alone is set beside baselines of orbits."""
        return {
            k: leading_measure(run) if len(self.runs) > 1 else ORBITS_ALONE
            for k, run in enumerate(self.runs)
            if run.tally.scored
        }

    @property
    def measure_names(self) -> str:
        return " or ".join(sorted({measure.name for measure in self.measures.values()}))

    def error_label(self, k: int) -> str:
        mixed = len(set(self.measures.values())) > 1
        return f"{self.labels[k]}, {self.measures[k].name}" if mixed else self.labels[k]

    def errors(self) -> dict[int, Curve]:
        """The `measures` over time, by the run's number."""
        return {
            k: (self.error_label(k), x, run.tally.scored.curves.over_time.rms(self.measures[k].curve))
            for k, run, x in self.each()
            if run.tally.scored
        }

    def flagged(self) -> dict[int, Curve]:
        """What fills the gaps in `errors`."""
        return {
            k: (f"{self.labels[k]}, unhealthy", x, flagged_m)
            for k, run, x in self.each()
            if run.tally.scored and (flagged_m := flagged_curve(run.tally.scored)) is not None
        }

    def baselines(self, name: str) -> dict[int | None, Curve]:
        """One of `BASELINES`, by each run in which it differs, or under None if all share it."""
        label, curves = BASELINES[name][0], dict[int | None, Curve]()
        for k, run, x in self.each():
            if run.tally.scored and (values_m := baseline_curve(run.tally.scored, name)) is not None:
                if any(np.array_equal(values_m, other, equal_nan=True) for _, _, other in curves.values()):
                    continue
                curves[k] = f"{label} ({self.labels[k]})", x, values_m
        return {None: (label, *curves.popitem()[1][1:])} if len(curves) == 1 else curves

    def line(self, k: int, x: Floats, y: Floats, unit: str = " m") -> Trace:
        return line(self.labels[k], x, y, colour(k), unit, dash=("solid", "longdash", "dashdot")[k // 6 % 3])

    def over_time(self, title: str, data: list[Trace], axis: dict[str, Any], height: int = 300) -> Html:
        shapes = []
        for label, spans, run, (low, high) in self.shades:
            own = {} if run is None else {"fillcolor": colour(run), "opacity": 0.14}
            own |= {"name": label, "legendgroup": label, "y0": low, "y1": high}
            shapes += [{**shape, **own} for shape in shading(spans)]
        height += _LEGEND_ROW_PX * max(len(data) + len(self.shades) - 3, 0) // 2
        across = time_axis(max(run.span_ns for run in self.runs))
        return chart(title, data, height, xaxis=across, yaxis=axis, shapes=shapes, showlegend=True)


def _same_outages(run: Results, other: Results) -> bool:
    return len(run.outages_ns) == len(other.outages_ns) and all(
        own["label"] == theirs["label"]
        and own_ns[0] == theirs_ns[0]
        and alike_in_time(run, own_ns[1], theirs_ns[1])
        for own, theirs, own_ns, theirs_ns in zip(
            run.summary["outages"], other.summary["outages"], run.outages_ns, other.outages_ns, strict=True
        )
    )
