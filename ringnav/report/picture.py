"""The error over time of one or several runs as a PNG, for a paper or a README."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.ticker import FuncFormatter, NullFormatter

from ground_relay.serving.page_outages import bands
from navcore.errors import RingnavError
from ringnav.report.drawing import COLOURS, png
from ringnav.report.finished_run import Results
from ringnav.report.sections.accuracy import BASELINES
from ringnav.report.several import Comparison

_STYLES = {"ageing": ("--", "#8c8c8c"), "coasting": ("-.", "#333333"), "floor": (":", "#000000")}


def _tick(value_m: float, _: object) -> str:
    units = (("km", 1000), ("m", 1), ("cm", 0.01), ("mm", 0.001))
    unit, size_m = next((entry for entry in units if value_m >= 0.999 * entry[1]), units[-1])
    return f"{value_m / size_m:g} {unit}"


def write_picture(path: Path, runs: Sequence[Results]) -> None:
    comparison = Comparison(runs)
    if not (own := comparison.errors()):
        raise RingnavError("--plot draws the error against the truth, and no folder has a truth.npz")
    outages = {outage["label"] for run in runs for outage in run.summary["outages"]}
    with png(path, 9, 4.4) as figure:
        axes = figure.subplots()
        for first, last in bands(comparison.outage_spans):
            axes.axvspan(first, last, color="#e69f00", alpha=0.13, linewidth=0)
        if len(comparison.outage_spans) == len(outages) == 1:
            middle, label = sum(comparison.outage_spans[0]) / 2, f"outage of {outages.pop()}"
            along_top = axes.get_xaxis_transform()
            axes.text(middle, 0.98, label, ha="center", va="top", color="#7a5200", transform=along_top)
        lines = [axes.plot(x, y, color=COLOURS[k % len(COLOURS)])[0] for k, (_, x, y) in own.items()]
        # Given by hand, since matplotlib drops a label that begins with an underscore.
        labels = [label for label, _, _ in own.values()]
        for k, (label, x, y) in (flagged := comparison.flagged()).items():
            lines += axes.plot(x, y, ":", color=COLOURS[k % len(COLOURS)])
            labels.append(label if len(flagged) > 1 else "sent as unhealthy")
        for name in BASELINES:
            style, shared = _STYLES[name]
            for run, (label, x, y) in comparison.baselines(name).items():
                lines += axes.plot(x, y, style, color=shared if run is None else COLOURS[run % len(COLOURS)])
                labels.append(label)
        figure.legend(lines, labels, loc="outside upper center", ncols=len(lines) if len(lines) < 5 else 3)
        axes.set(yscale="log", xlabel=f"{comparison.unit[1]} from the start", ylabel="orbit error, SiSRE_orb")
        axes.margins(x=0, y=0.1)
        axes.yaxis.set(major_formatter=FuncFormatter(_tick), minor_formatter=NullFormatter())
