"""The look that our plots share, and the files that they are saved as."""

import io
from collections.abc import Iterator, Sequence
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

FORMATS: dict[str, dict[str, None]] = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
"""By a file's ending, the metadata that is left out so that the same plot gives the same bytes."""


@contextmanager
def figure_file(path: Path, width_in: float, height_in: float, also: Sequence[str] = ()) -> Iterator[Figure]:
    """The figure is saved in the format that `path` ends in, and beside it with the endings in `also`."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        # Labels hold names from users' files, in which $ is no formula.
        matplotlib.rc("text", parse_math=False)
        matplotlib.rc("axes", grid=True, axisbelow=True, titlesize="medium", titlelocation="left")
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("grid", color="#e6e6e6")
        matplotlib.rc("legend", frameon=False)
        # Journals refuse PDF with Type 3 fonts, and an SVG's labels should stay editable.
        matplotlib.rc("pdf", fonttype=42)
        matplotlib.rc("svg", fonttype="none", hashsalt="ringnav")
        yield (figure := Figure((width_in, height_in), dpi=120, layout="constrained"))
        for file in (path, *map(path.with_suffix, also)):
            content, ending = io.BytesIO(), file.suffix.lower()
            figure.savefig(content, format=ending[1:], metadata=FORMATS[ending])
            write_chunks(file, [content.getvalue()])
