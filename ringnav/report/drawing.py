"""The look that our PNG plots share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from navcore.formats.files.output import write_chunks

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's, which stay apart under colour blindness."""

PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}")
"""For a logarithmic axis, whose own labels are formulas."""


@contextmanager
def png(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        # Labels hold names from users' files, in which $ is no formula.
        matplotlib.rc("text", parse_math=False)
        matplotlib.rc("axes", grid=True, axisbelow=True, titlesize="medium", titlelocation="left")
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("grid", color="#e6e6e6")
        matplotlib.rc("legend", frameon=False)
        figure, content = Figure((width_in, height_in), dpi=120, layout="constrained"), io.BytesIO()
        yield figure
        figure.savefig(content, format="png")
    write_chunks(path, [content.getvalue()])
