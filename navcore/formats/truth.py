"""Precise orbits and clocks, from SP3 and RINEX CLK files in any order."""

import logging
from collections.abc import Iterable

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, as_paths, quote, read_text
from navcore.formats.products.clk import CLK_START, clk_products
from navcore.formats.products.samples import Product, join_clocks, join_orbits
from navcore.formats.products.sp3 import SP3_START, sp3_products
from navcore.orbits.tabulated import TabulatedOrbits

_log = logging.getLogger(__name__)


def read_truth(paths: FilePath | Iterable[FilePath], *, continuous: bool = False) -> TabulatedOrbits:
    """The clocks are those of the CLK files if there are any, and else those of SP3's column.

    The two are never mixed, as their time references may differ. Clocks jump from one file to the next,
    and are not interpolated there. `continuous` takes those jumps out, for a simulation of real clocks.
    """
    orbits: list[Product] = []
    columns: list[Product] = []
    clocks: list[Product] = []
    for path in as_paths(paths):
        text = read_text(path)
        if CLK_START.match(text):
            clocks += clk_products(text, path)
        elif SP3_START.match(text):
            for positions, column in sp3_products(text, path):
                orbits.append(positions)
                columns.append(column)
        else:
            raise RingnavError(
                f"{path} is not an SP3 file of version a to d, nor RINEX CLK: it starts {quote(text[:200])}"
            )
    if not orbits:
        alone = f"{clocks[0].path} holds clocks alone: give the SP3 file too" if clocks else None
        raise RingnavError(alone or "no SP3 file is given")
    truth = join_orbits(orbits, join_clocks(clocks or columns, continuous))
    if clocks and truth.clocks:
        first_ns, last_ns = truth.clocks.times_ns[[0, -1]].tolist()
        if first_ns > truth.times_ns[-1] or last_ns < truth.times_ns[0]:
            raise RingnavError(
                f"{clocks[0].path}: the clocks, from {gst.isoformat(first_ns)} to {gst.isoformat(last_ns)},"
                f" have no time in common with the orbits of {orbits[0].path}"
            )
        lacking = [s for s in truth.satellites if s[0] == "E" and s not in truth.clocks.satellites]
        if lacking:
            _log.warning("%s has no clock of %s", clocks[0].path, ", ".join(lacking))
    return truth
