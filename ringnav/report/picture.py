"""The error over time of one or several runs as a PNG, for a paper or a README."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.ticker import FuncFormatter, NullFormatter

from navcore.errors import RingnavError
from ringnav.report.accuracy import flagged_curve
from ringnav.report.drawing import COLOURS, png
from ringnav.report.finished_run import Results
from ringnav.report.several import Comparison


def _tick(value_m: float, _: object) -> str:
    units = (("km", 1000), ("m", 1), ("cm", 0.01), ("mm", 0.001))
    unit, size_m = next((entry for entry in units if value_m >= 0.999 * entry[1]), units[-1])
    return f"{value_m / size_m:g} {unit}"


def write_picture(path: Path, runs: Sequence[Results]) -> None:
    comparison = Comparison(runs)
    own, uploads = comparison.errors()
    if not own:
        raise RingnavError("--plot draws the error against the truth, and no folder has a truth.npz")
    outages = {outage["label"] for run in runs for outage in run.summary["outages"]}
    with png(path, 9, 4.4) as figure:
        axes = figure.subplots()
        for first, last in comparison.outage_spans:
            axes.axvspan(first, last, color="#e69f00", alpha=0.13, linewidth=0)
        if len(comparison.outage_spans) == len(outages) == 1:
            middle, label = sum(comparison.outage_spans[0]) / 2, f"outage of {outages.pop()}"
            along_top = axes.get_xaxis_transform()
            axes.text(middle, 0.98, label, ha="center", va="top", color="#7a5200", transform=along_top)
        lines = [axes.plot(x, y, color=COLOURS[k % len(COLOURS)])[0] for k, (_, x, y) in own.items()]
        lines += (axes.plot(x, y, "--", color="#666666")[0] for _, x, y in uploads)
        # Given by hand, since matplotlib drops a label that begins with an underscore.
        labels = [label for label, _, _ in (*own.values(), *uploads)]
        flagged = {k: flagged_curve(runs[k], own_m) for k, (_, _, own_m) in own.items()}
        for k, flagged_m in flagged.items():
            if flagged_m is not None:
                axes.plot(own[k][1], flagged_m, ":", color=COLOURS[k % len(COLOURS)])
        if any(flagged_m is not None for flagged_m in flagged.values()):
            lines += axes.plot([], ":", color="#666666")
            labels.append("sent as unhealthy")
        figure.legend(lines, labels, loc="outside upper center", ncols=min(len(lines), 5))
        axes.set(yscale="log", xlabel=f"{comparison.unit[1]} from the start", ylabel="orbit error, SiSRE_orb")
        axes.margins(x=0, y=0.1)
        axes.yaxis.set(major_formatter=FuncFormatter(_tick), minor_formatter=NullFormatter())
