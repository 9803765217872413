"""The IERS's `finals` files of Earth orientation parameters (EOP): measured, then predicted by Bulletin A."""

import functools
import math
import re

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.earth.table import EarthTable
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, lines, quote, read_text

_LIMIT_BYTES = 32 << 20  # the whole history has 4 MiB
_ORIGIN_MJD, _LAST_MJD = 44_244, 88_069  # 1980-01-06 and 2100-01-01
_ARCSECOND = math.radians(1 / 3600)
_COLUMNS = "the pole's x", "the pole's y", "UT1 − UTC"
# In ″, ″ and s. Since 1980 the most in a day was 5.4 mas and 3.6 ms, and those changed by 1.5 mas and 0.5 ms.
_FASTEST = np.array([0.02, 0.02, 0.007])
_SHARPEST = np.array([0.005, 0.005, 0.0015])

# Numbers may touch, so each is known by its count of decimals. A value is followed by its σ.
_DATE = re.compile(r"\s*(?:\d\s*){3,6}\s(\d{5})\.00(?!\d)\s*")
_POLE, _UT1 = r"\s*([-+]?\d?\.\d{6})\s*\d?\.\d{6}", r"\s*([-+]?\d?\.\d{7})\s*\d?\.\d{7}"
_VALUES = re.compile(rf"([IP]){_POLE}{_POLE}\s*([IP]){_UT1}", re.IGNORECASE)
_NUMBERS = re.compile(r"\d\.\d{6}")

_Row = tuple[bool, float, float, float]  # whether it was measured, x and y in arcseconds, UT1 − UTC


def read_finals(path: FilePath) -> EarthTable:
    """Rows from before GST began are left out."""
    days, places = _read_days(path)
    mjds = sorted(mjd for mjd in days if mjd >= _ORIGIN_MJD)
    if len(mjds) < 2:
        raise RingnavError(
            f"{path} has fewer than two days of EOP: give an IERS file such as finals2000A.all"
        )
    if len(gaps := np.flatnonzero(np.diff(mjds) > 1)):
        before, after = mjds[gaps[0]], mjds[gaps[0] + 1]
        raise RingnavError(
            f"{path} line {places[after]}: the days between MJD {before} and {after} are missing"
        )
    rows: Floats = np.array([days[mjd][1:] for mjd in mjds])
    # The file's own jumps count, as a prediction cannot know of a leap second that was announced later.
    dates = np.datetime64("1858-11-17") + np.array(mjds[1:])
    rows[1:, 2] -= np.cumsum(np.round(np.diff(rows[:, 2])) * (dates == dates.astype("datetime64[M]")))
    if impossible := _impossible_row(rows):
        row, column = impossible
        raise RingnavError(
            f"{path} line {places[mjds[row]]}: the Earth cannot move so far from the days around it:"
            f" {_COLUMNS[column]} of MJD {mjds[row]} is wrong, or two issues were joined there"
        )
    midnight_ns = (mjds[0] - _ORIGIN_MJD) * gst.DAY
    rows[:, 2] -= gst.leap_seconds(midnight_ns)
    rows[:, :2] *= _ARCSECOND
    first_ns = gst.from_utc(midnight_ns)
    measured = max((k for k, mjd in enumerate(mjds) if days[mjd][0]), default=-1)
    return EarthTable.of(first_ns, first_ns + measured * gst.DAY, rows)


def _impossible_row(rows: Floats) -> tuple[int, int] | None:
    """The row and the column of the first value that changes, or changes its rate, as the Earth cannot."""
    if len(rows) > 3 and len(bends := np.argwhere(np.abs(np.diff(rows, 2, axis=0)) > _SHARPEST)):
        bend, column = bends[0].tolist()
        # A wrong row bends the curve on three days, and a step on two. The likeliest of those is named.
        first = max(bend - 2, 0)
        near = rows[first : bend + 5, column]
        shapes = np.diff(np.vstack([np.eye(len(near)), np.triu(np.ones((len(near),) * 2))]), 2)
        fits = (shapes @ np.diff(near, 2)) ** 2 / np.maximum((shapes**2).sum(axis=1), 1)
        return first + int(np.argmax(fits)) % len(near), column
    if len(jumps := np.argwhere(np.abs(np.diff(rows, axis=0)) > _FASTEST)):
        return int(jumps[0, 0]) + 1, int(jumps[0, 1])
    return None


def _read_days(path: FilePath) -> tuple[dict[int, _Row], dict[int, int]]:
    """By MJD, the rows that have values, and their line numbers. Titles and comments are passed over."""
    days: dict[int, _Row] = {}
    places: dict[int, int] = {}
    for number, line in enumerate(lines(read_text(path, _LIMIT_BYTES), path), 1):
        date = _DATE.match(line := line.replace("−", "-"))
        if date and date.end() == len(line):
            continue
        if not date and (line.lstrip().startswith("#") or not _NUMBERS.search(line)):
            continue
        if not date or not (values := _VALUES.match(line, date.end())) or int(date[1]) > _LAST_MJD:
            raise RingnavError(
                f"{path} line {number}: {quote(line)} is not a whole row in the fixed columns of an IERS "
                "finals file"
            )
        measured = (values[1] + values[4]).upper() == "II"
        row = measured, float(values[2]), float(values[3]), float(values[5])
        if days.setdefault(mjd := int(date[1]), row) != row:
            raise RingnavError(
                f"{path} line {number}: MJD {mjd} has other values on line {places[mjd]}: give one issue"
            )
        places.setdefault(mjd, number)
    return days, places


@functools.cache
def measured_history() -> EarthTable:
    """All that the IERS had measured when the installed astropy-iers-data was made, and no prediction."""
    from astropy_iers_data import IERS_A_FILE

    table = read_finals(IERS_A_FILE)
    return table.between(table.first_ns, table.measured_until_ns)
