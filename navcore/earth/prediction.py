"""The prediction of the EOP: periodic terms by least squares, and the remainder by autoregression.

UT1 is predicted by its change from day to day, the length of the day, once the zonal tides are out of it.
The pole is one complex number, x − iy, in which the Chandler wobble is a single turning term.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from navcore import gst
from navcore.constants import Floats
from navcore.earth.frames import zonal_tides
from navcore.earth.table import EarthTable

_YEAR, _CHANDLER = 365.2422, 433.0  # days
_LEARNED_DAYS = 4400
LEAST_HISTORY_DAYS = 1100
"""Enough to tell the annual wobble from Chandler's, roughly."""
_DAY_ORDER, _DAY_LEVEL = 60, 730
_POLE_ORDER, _POLE_DAYS = 60, 3800

_Series = NDArray[np.inexact]


def continued(table: EarthTable, history: EarthTable, until_ns: int) -> EarthTable:
    """`table`, with predicted rows up to `until_ns`. The model is fitted to `history`.

    `history` has `LEAST_HISTORY_DAYS` rows or more, and `table` two. They may be the same, or lie apart.
    """
    if (count := -((table.last_ns - until_ns) // gst.DAY)) <= 0:
        return table
    history = history.between(history.last_ns - _LEARNED_DAYS * gst.DAY, history.last_ns)
    past_days, past = _tide_free(history, history.last_ns)
    days, known = _tide_free(
        table.between(table.last_ns - _LEARNED_DAYS * gst.DAY, table.last_ns), history.last_ns
    )
    days = np.append(days, days[-1] + 1 + np.arange(count))

    pole = _pole(past_days, past[:, 0] - 1j * past[:, 1], days, known[:, 0] - 1j * known[:, 1])
    changes_s = _day_length(past_days[1:], np.diff(past[:, 2]), days[1:], np.diff(known[:, 2]))
    rows = np.column_stack([pole.real, -pole.imag, known[-1, 2] + np.cumsum(changes_s)])
    rows += zonal_tides(table.last_ns + gst.DAY * np.arange(1, count + 1))
    return EarthTable.of(table.first_ns, table.measured_until_ns, np.vstack([table.rows, rows]))


def _tide_free(table: EarthTable, origin_ns: int) -> tuple[Floats, Floats]:
    return (table.times_ns - origin_ns) / gst.DAY, table.rows - zonal_tides(table.times_ns)


def _day_length(past_days: Floats, past: Floats, days: Floats, known: Floats) -> Floats:
    """The values on the `days` after `known`. They tend to the seasonal terms, about the recent level."""

    def seasons(days: Floats) -> Floats:
        phases = np.outer(days, [1, 2, 3]) * math.tau / _YEAR
        return np.hstack([np.cos(phases), np.sin(phases)])

    # Decadal variations would leak into the seasonal terms, so a polynomial absorbs them.
    swings = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(past)), len(past) // 700)
    amplitudes = np.linalg.lstsq(np.hstack([seasons(past_days), swings]), past)[0][:6]
    past, usual = past - seasons(past_days) @ amplitudes, seasons(days) @ amplitudes
    rest = known - usual[: len(known)]
    level = rest[-_DAY_LEVEL:].mean()
    past_levels = sliding_window_view(past, _DAY_LEVEL).mean(axis=1)
    weights = _autoregression(past[_DAY_LEVEL - 1 :] - past_levels, _DAY_ORDER)
    return usual[len(known) :] + level + _run_on(rest - level, weights, len(days) - len(known)).real


def _pole(past_days: Floats, past: _Series, days: Floats, known: _Series) -> _Series:
    def terms(days: Floats) -> _Series:
        turns = np.outer(days, [1 / _CHANDLER, 1 / _YEAR, -1 / _YEAR, 2 / _YEAR, -2 / _YEAR])
        return np.column_stack([np.ones(len(days)), days / _YEAR, np.exp(1j * math.tau * turns)])

    past_terms, past = terms(past_days[-_POLE_DAYS:]), past[-_POLE_DAYS:]
    amplitudes = np.linalg.lstsq(past_terms, past)[0]
    weights, usual = _autoregression(past - past_terms @ amplitudes, _POLE_ORDER), terms(days) @ amplitudes
    return usual[len(known) :] + _run_on(known - usual[: len(known)], weights, len(days) - len(known))


def _autoregression(series: _Series, order: int) -> _Series:
    """The weights of the `order` values before, oldest first. Burg's method, whose predictions never grow."""
    forward, backward = series[1:], series[:-1]
    polynomial: _Series = np.ones(1)
    for _ in range(order):
        power = np.vdot(forward, forward).real + np.vdot(backward, backward).real
        reflection = -2 * np.vdot(backward, forward) / power if power else 0.0
        polynomial = np.append(polynomial, 0)
        polynomial = polynomial + reflection * polynomial[::-1].conj()
        forward, backward = (
            (forward + reflection * backward)[1:],
            (backward + np.conj(reflection) * forward)[:-1],
        )
    return -polynomial[:0:-1]


def _run_on(series: _Series, weights: _Series, count: int) -> _Series:
    order = len(weights)
    values = np.pad(np.pad(series[-order:], (max(order - len(series), 0), 0), "edge"), (0, count))
    for k in range(count):
        values[order + k] = weights @ values[k : order + k]
    return values[order:]
