"""What SP3 and RINEX CLK share: values by satellite and time, and how several files of them are joined."""

import logging
import os
import re
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.errors import RingnavError
from navcore.formats.files.dates import TIME_SCALES
from navcore.formats.files.text import FilePath, quote
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.sampling import Breaks, stretches
from navcore.orbits.tabulated import TabulatedOrbits

MAX_POSITIONS = 20_000_000  # epochs times satellites: 45 days of 150 satellites at 30 s
_SATELLITE = re.compile(r"[A-Z ][ 0-9A-Z]\d", re.ASCII)
_NINES = re.compile(r"\s*[-+]?(0?\.|9+\.)9{6,}0*([ED][-+]?\d+)?\s*", re.IGNORECASE)
_RATE_STEPS = 10
_MOST_RIVALS = 8
_log = logging.getLogger(__name__)


def is_nines(number: str) -> bool:
    """Whether a number is written with nines alone, as writers mark a value that is missing."""
    return _NINES.fullmatch(number) is not None


def time_scale(text: str, path: FilePath) -> str:
    """The scale that a header names."""
    scale = text.strip().upper()
    if scale in ("", "CCC"):
        return "GPS"
    if scale not in TIME_SCALES:
        raise ValueError(f"the time system {quote(scale)} is not known")
    if scale == "GLO":
        _log.warning("%s: the time system GLO is read as UTC, as in RINEX, and not as Moscow's time", path)
        return "UTC"
    return scale


@dataclass(frozen=True, eq=False)
class Product:
    """One solution: the values under one header."""

    path: FilePath
    satellites: tuple[str, ...]
    times_ns: Ints
    values: Floats  # shape (times, satellites, 3 or 1); NaN where missing
    breaks: Breaks


class Samples:
    """Gathers a product, line by line."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._columns: dict[str, int] = {}  # by each spelling
        self._names: dict[str, int] = {}
        self._places, self._values = array("q"), array("d")

    def __len__(self) -> int:
        return len(self._values) // self._width

    def add(self, satellite: str, time_ns: int, line_number: int, values: list[float]) -> None:
        if (column := self._columns.get(satellite)) is None:
            column = self._names.setdefault(satellite_name(satellite), len(self._names))
            self._columns[satellite] = column
        self._places.fromlist([time_ns, column, line_number])
        self._values.fromlist(values)

    @property
    def values(self) -> Floats:
        """A row for each line."""
        return np.array(self._values).reshape(-1, self._width)

    def product(
        self, path: FilePath, values: Floats, what: str, tolerance: float, breaks: dict[str, set[int]]
    ) -> Product:
        """With `values` for the lines. Of two for one instant the later holds, if within `tolerance`."""
        satellites = tuple(sorted(self._names))
        times_ns, rows = np.unique(np.array(self._places[::3], np.int64), return_inverse=True)
        _check_size(len(times_ns), len(satellites), path)
        columns = np.searchsorted(satellites, list(self._names))[np.array(self._places[1::3], np.int64)]
        cells = rows * len(satellites) + columns
        known = np.flatnonzero(np.isfinite(values[:, 0]))
        known = known[np.argsort(cells[known], kind="stable")]
        again = np.flatnonzero(np.diff(cells[known]) == 0)
        first, second = known[again], known[again + 1]
        if len(clashes := np.flatnonzero(np.abs(values[first] - values[second]).max(axis=1) > tolerance)):
            clash = clashes[np.argmin(second[clashes])]
            here, before = second[clash], first[clash]
            raise RingnavError(
                f"{path} line {self._places[3 * here + 2]}: {satellites[columns[here]]} has two {what} for"
                f" {gst.isoformat(int(times_ns[rows[here]]))} GST,"
                f" here and in line {self._places[3 * before + 2]}"
            )
        known = np.delete(known, again)
        table = np.full((len(times_ns), len(satellites), values.shape[1]), np.nan)
        table[rows[known], columns[known]] = values[known]
        return Product(path, satellites, times_ns, table, _sorted(breaks))


def satellite_name(text: str) -> str:
    if not _SATELLITE.fullmatch(name := text.upper()):
        raise ValueError(f"{quote(text)} is not a satellite")
    # The first versions knew only GPS.
    return name[0].replace(" ", "G") + name[1:].replace(" ", "0")


def _sorted(breaks: dict[str, set[int]]) -> Breaks:
    return {satellite: tuple(sorted(times_ns)) for satellite, times_ns in sorted(breaks.items()) if times_ns}


def _check_size(epochs: int, satellites: int, source: FilePath) -> None:
    if epochs * satellites > MAX_POSITIONS:
        raise RingnavError(
            f"{source}: {epochs} epochs of {satellites} satellites pass the limit of {MAX_POSITIONS:,} values"
        )


def _rank(product: Product) -> tuple[int, int]:
    return int(product.times_ns[0]), -int(np.diff(product.times_ns[:2]).sum())


def _note_rivals(products: Sequence[Product]) -> None:
    for loser, winner in combinations(products[-_MOST_RIVALS:], 2):
        _, rows, its_rows = np.intersect1d(loser.times_ns, winner.times_ns, return_indices=True)
        _, columns, its_columns = np.intersect1d(loser.satellites, winner.satellites, return_indices=True)
        apart = np.abs(loser.values[np.ix_(rows, columns)] - winner.values[np.ix_(its_rows, its_columns)])
        if (apart > 0).any():
            _log.warning(
                "%s and %s give different %s from the same start, at the same sampling: those of %s are used."
                " Give only one of them",
                *(loser.path, winner.path, "positions" if apart.shape[2] == 3 else "clocks", winner.path),
            )
            return


def _join(products: Sequence[Product]) -> tuple[Product, Ints]:
    """One table, and which product each value is from. A later start holds, and then a finer sampling."""
    if len(products) == 1:
        return products[0], np.zeros(products[0].values.shape[:2], np.int64)
    # Two solutions of one span say nothing of which is better, so at least the order must not matter.
    products = sorted(products, key=lambda p: (*_rank(p), np.isfinite(p.values).sum(), os.fspath(p.path)))
    for _, rivals in groupby(products, _rank):
        _note_rivals(list(rivals))
    satellites = tuple(sorted({satellite for product in products for satellite in product.satellites}))
    times_ns = np.unique(np.concatenate([product.times_ns for product in products]))
    _check_size(len(times_ns), len(satellites), f"{products[0].path} and the other files")
    values = np.full((len(times_ns), len(satellites), products[0].values.shape[2]), np.nan)
    sources = np.zeros(values.shape[:2], np.int64)
    breaks: dict[str, set[int]] = defaultdict(set)
    for number, product in enumerate(products):
        rows, known = np.searchsorted(times_ns, product.times_ns), np.isfinite(product.values[..., 0])
        spans = stretches(product.satellites, product.times_ns, known, {}, 1)
        for its_column, satellite in enumerate(product.satellites):
            column = satellites.index(satellite)
            for span in spans[satellite]:
                # Another solution's samples between these would make the interpolation swing.
                values[rows[span][0] : rows[span][-1], column] = np.nan
                values[rows[span], column] = product.values[span, its_column]
                sources[rows[span], column] = number
            breaks[satellite].update(product.breaks.get(satellite, ()))
    return Product(products[0].path, satellites, times_ns, values, _sorted(breaks)), sources


def join_orbits(products: Sequence[Product], clocks: TabulatedClocks | None) -> TabulatedOrbits:
    whole, _ = _join(products)
    return TabulatedOrbits(whole.satellites, whole.times_ns, whole.values, clocks=clocks, breaks=whole.breaks)


def join_clocks(products: Sequence[Product], continuous: bool = False) -> TabulatedClocks | None:
    """Each product keeps a time of its own, so every clock jumps where one follows another.

    That step is not interpolated across. With `continuous` the jump is taken out of all later values.
    """
    if not (products := [product for product in products if np.isfinite(product.values).any()]):
        return None
    whole, sources = _join(products)
    offsets_s = whole.values[..., 0]
    breaks = {satellite: set(whole.breaks.get(satellite, ())) for satellite in whole.satellites}
    spans = stretches(whole.satellites, whole.times_ns, np.isfinite(offsets_s), whole.breaks, 2)
    for column, satellite in enumerate(whole.satellites):
        for span in spans[satellite]:
            times_ns, values_s = whole.times_ns[span], offsets_s[span, column]
            seams = np.flatnonzero(np.diff(sources[span, column]))
            for seam in seams.tolist():
                if continuous and (jump_s := _jump_s(times_ns, values_s, seam, seams)) is not None:
                    offsets_s[whole.times_ns > times_ns[seam], column] -= jump_s
                else:
                    breaks[satellite].add(int(times_ns[seam + 1]))
    # SP3 lists satellites and epochs that have positions alone.
    rows, columns = (np.flatnonzero(np.isfinite(offsets_s).any(axis=axis)) for axis in (1, 0))
    kept = slice(rows[0], rows[-1] + 1)
    satellites = tuple(whole.satellites[column] for column in columns)
    return TabulatedClocks(satellites, whole.times_ns[kept], offsets_s[kept, columns], breaks=_sorted(breaks))


def _jump_s(times_ns: Ints, values_s: Floats, seam: int, seams: Ints) -> float | None:
    """By how much the step after row `seam` passes what the clock's rate on both sides would give."""
    near = np.arange(max(seam - _RATE_STEPS, 0), min(seam + _RATE_STEPS + 1, len(times_ns) - 1))
    if not len(near := np.setdiff1d(near, seams)):
        return None
    rises_s, steps_ns = np.diff(values_s), np.diff(times_ns)
    return float(rises_s[seam] - rises_s[near].sum() / steps_ns[near].sum() * steps_ns[seam])
