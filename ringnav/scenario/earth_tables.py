"""The Earth's orientation for a run: the table that is uploaded, and the one that was measured."""

import logging

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.earth.frames import slow_angles
from navcore.earth.prediction import LEAST_HISTORY_DAYS, continued
from navcore.earth.table import EarthTable
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.formats.products.finals import measured_history, read_finals
from navcore.measurement.header import RunHeader
from navcore.orbits.orbit import LENGTH_M

_MARGIN_NS = 3 * gst.DAY  # for interpolation
_SPAN_NS = 400 * gst.DAY  # whatever the run's length, so that a shorter run has the same messages
_LEAPS_NS = gst.MINUTE  # a row is for midnight of UTC, which is some seconds after that of GST
_STALE_NS = 30 * gst.DAY
_SISRE_A_RADIAN_M = LENGTH_M * (2 / 183) ** 0.5  # two thirds of a turn's square, horizontal, so over 61

_log = logging.getLogger(__name__)


def uploaded_table(source: FilePath, header: RunHeader) -> EarthTable:
    """`source` is an IERS finals file, or "auto". What the user should know of it goes to the log."""
    start_ns = header.start_ns
    history = measured_history().between(0, start_ns - _LEAPS_NS)
    if len(history.pole_x) < LEAST_HISTORY_DAYS:
        raise RingnavError(f"--earth needs a run that starts in 1984 or later, not {gst.isoformat(start_ns)}")
    automatic = isinstance(source, str) and source.lower() == "auto"
    table = history if automatic else _users_table(source, header)
    if (age_ns := start_ns - table.measured_until_ns) > _STALE_NS:
        _log.warning(
            "--earth %s: the last measured day, %s, is %d days before the run, which costs accuracy without "
            "the ground: %s",
            *(source, _day(table.measured_until_ns), age_ns // gst.DAY),
            "upgrade astropy-iers-data, or give an IERS finals file" if automatic else "give a later issue",
        )
    if header.settings.method != "dynamic":
        _log.warning("--earth changes nothing for %s: only dynamic has a force model", header.settings.method)
    last_ns = start_ns + _SPAN_NS
    return continued(table, history, last_ns).between(start_ns - _MARGIN_NS, last_ns)


def _users_table(path: FilePath, header: RunHeader) -> EarthTable:
    table, start_ns = read_finals(path), header.start_ns
    if table.first_ns > start_ns + _LEAPS_NS:
        raise RingnavError(
            f"{path} begins on {_day(table.first_ns)}, after the run's start at {gst.isoformat(start_ns)}: "
            "give an issue from before the run, or --earth auto"
        )
    if table.measured_until_ns > start_ns + _LEAPS_NS:
        _log.warning(
            "%s was measured up to %s, after the run's start. That is hindsight, which no real upload has",
            *(path, _day(table.measured_until_ns)),
        )
    if table.last_ns < start_ns + (header.epoch_count - 1) * header.interval_ns:
        _log.warning("%s ends on %s. After that, ringnav's own prediction is used", path, _day(table.last_ns))
    return table


def _day(time_ns: int) -> str:
    return gst.isoformat(time_ns)[:10]


def true_table(start_ns: int, end_ns: int) -> EarthTable:
    """What the IERS measured over a run, for its truth."""
    history = measured_history()
    if start_ns < history.first_ns + _MARGIN_NS or end_ns > history.last_ns - _MARGIN_NS:
        raise RingnavError(
            f"the realistic truth needs the Earth's measured rotation, which astropy-iers-data has from "
            f"{_day(history.first_ns + _MARGIN_NS)} to {_day(history.last_ns - _MARGIN_NS)}: "
            "move the run's start, or upgrade that package"
        )
    return history.between(start_ns - _MARGIN_NS, end_ns + _MARGIN_NS)


def floor_m(uploaded: EarthTable, times_ns: Ints, lost_ns: int | None = None) -> Floats:
    """The SiSRE_orb that `uploaded` alone costs, against what was measured. NaN where nothing was.

    With `lost_ns`, it counts from their error when the ground was lost, which ranges had shown.
    """
    history = measured_history()
    moments_ns = np.append(times_ns, lost_ns or 0)
    errors = slow_angles(uploaded, moments_ns) - slow_angles(history, moments_ns)
    errors[moments_ns > history.last_ns] = np.nan
    return _SISRE_A_RADIAN_M * np.linalg.norm(errors[:-1] - (errors[-1] if lost_ns else 0.0), axis=1)
