"""The error over time of one or several runs as a picture, for a paper or a README."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.ticker import FuncFormatter, NullFormatter

from ground_relay.serving.page_outages import bands
from navcore.errors import RingnavError
from ringnav.report.comparison import Comparison
from ringnav.report.drawing import COLOURS, figure_file
from ringnav.report.finished_run import Results
from ringnav.report.sections.accuracy import BASELINES
from ringnav.report.series import tick_text

_LEGEND_CHARACTERS = 120  # that fit across the picture
_STYLES = {"ageing": ("--", "#8c8c8c"), "coasting": ("-.", "#333333"), "eop": (":", "#000000")}


def write_picture(path: Path, runs: Sequence[Results]) -> None:
    comparison = Comparison(runs)
    if not (own := comparison.errors()):
        raise RingnavError("--plot draws the error against the truth, and no folder has a truth.npz")
    with figure_file(path, 9, 4.4) as figure:
        axes, patches = figure.subplots(), {}
        for label, spans, run, lane in comparison.shades:
            tint = "#e69f00" if run is None else COLOURS[run % len(COLOURS)]
            for first, last in bands(spans):
                patches[label] = axes.axvspan(first, last, *lane, color=tint, alpha=0.13, linewidth=0)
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
        labels += patches
        columns = max(1, min(len(labels), _LEGEND_CHARACTERS // (max(map(len, labels)) + 8)))
        figure.set_figheight(4.1 + 0.23 * math.ceil(len(labels) / columns))
        figure.legend([*lines, *patches.values()], labels, loc="outside upper center", ncols=columns)
        axes.set(yscale="log", xlabel=f"{comparison.unit[1]} from the start", ylabel=comparison.measure_names)
        axes.margins(x=0, y=0.1)
        axes.yaxis.set(
            major_formatter=FuncFormatter(lambda value_m, _: tick_text(value_m)),
            minor_formatter=NullFormatter(),
        )
