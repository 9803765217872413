"""Mistakes in a log that would otherwise show only as a run that never converges."""

import numpy as np

from navcore import gst
from navcore.constants import Flags, Floats, Ints
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import KILOMETRES_BELOW, RangeLog
from ringnav.offline.ranging.geometry import by_first_guess, clock_terms_m

MAX_SILENCE_NS = 7 * gst.DAY
MAX_SPAN_NS = 366 * gst.DAY
_TWINS_WITHIN_MS = 2000
_ROWS_TRIED = 1000
_MOST_DELAY_M = 30.0  # of terminals. The two ways of a link differ by more only through clocks
_FEWEST_TWINS = 0.5


def check_span(log: RangeLog) -> None:
    """One mistyped year would otherwise be a million empty epochs."""
    if len(gaps := np.flatnonzero(np.diff(log.time_ns) > MAX_SILENCE_NS)):
        before, after = int(gaps[0]), int(gaps[0]) + 1
        stray, other = (before, after) if after < len(log) / 2 else (after, before)
        raise RingnavError(
            f"{log.place(stray)}: {gst.isoformat(log.time_ns[stray])} is over 7 days from the next range,"
            f" at {gst.isoformat(log.time_ns[other])}: mend the time, or split the log"
        )
    if log.time_ns[-1] - log.time_ns[0] > MAX_SPAN_NS:
        raise RingnavError(f"{log.source} is longer than the limit of 366 days: split it")


def check_a_satellite_in_each(log: RangeLog, on_ground: Flags) -> None:
    if (both := on_ground[log.receiver] & on_ground[log.transmitter]).any():
        raise RingnavError(f"{log.place(log.first_row(both))}: both ends of the range are stations")


def check_geometry(log: RangeLog, header: RunHeader) -> None:
    """The log need not be tidy, but its names must be the header's."""
    check_a_satellite_in_each(log, ~np.isin(log.names, header.satellites))
    # Two satellites can pass that close, so only the first guess can tell such a range from kilometres.
    if (short := (log.range_m < KILOMETRES_BELOW) & (log.range_m > 0)).any():
        short[short] = np.abs(_guessed_m(log.rows(short), header) / (1000 * log.range_m[short]) - 1) < 0.1
        if short.any():
            raise log.kilometres_error(log.first_row(short))
    if log.two_way is not None:
        tried = log.rows(np.flatnonzero(log.two_way)[:_ROWS_TRIED])
        check_halved(tried, _guessed_m(tried, header))


def check_halved(log: RangeLog, modelled_m: Floats) -> None:
    """CCSDS leaves it open whether a two-way range is the round trip or half of it."""
    whole = log.is_two_way & (np.abs(log.range_m / modelled_m - 2) < 0.01)
    if whole.sum() > min(_ROWS_TRIED // 100, log.is_two_way.sum() / 2):
        raise RingnavError(
            f"{log.place(log.first_row(whole))}: the two-way range is twice the distance:"
            " give half the round trip"
        )


def check_clocks(log: RangeLog, header: RunHeader) -> None:
    """Refuse a tidy log, or its first minutes, if it does not suit the header's `clocks`."""
    one_way = log if log.two_way is None else log.rows(~log.two_way)
    if not len(one_way):
        return
    if header.settings.clocks == "estimated":
        if (lone := _twins(one_way) < 0).mean() > 1 - _FEWEST_TWINS:
            row = one_way.first_row(lone)
            ends = (one_way.names[end[row]] for end in (one_way.transmitter, one_way.receiver))
            raise RingnavError(
                f"{one_way.place(row)}: {' to '.join(ends)} has no return direction, like"
                f" {lone.mean() * 100:.0f} % of the one-way ranges:"
                " --clocks estimated needs dual one-way links"
            )
    elif clocks_m := _clocks_m(one_way.rows(np.arange(min(len(one_way), _ROWS_TRIED))), header):
        raise RingnavError(
            f"{log.source}: the ranges carry clock offsets, of about {clocks_m:,.0f} m:"
            " add --clocks estimated"
        )


def _twins(log: RangeLog) -> Ints:
    """For each range, the row of one that goes the other way at about that time, or −1."""
    time_ms = (log.time_ns - log.time_ns.min()) // 10**6
    apart_ms = int(time_ms.max()) + 2 * _TWINS_WITHIN_MS + 1
    there = (log.receiver * len(log.names) + log.transmitter) * apart_ms + time_ms
    back = (log.transmitter * len(log.names) + log.receiver) * apart_ms + time_ms
    order = np.argsort(there)
    rows = order[np.minimum(np.searchsorted(there[order], back - _TWINS_WITHIN_MS), len(log) - 1)]
    return np.where(np.abs(there[rows] - back) <= _TWINS_WITHIN_MS, rows, -1)


def _clocks_m(log: RangeLog, header: RunHeader) -> float:
    """The usual size of the clocks in the ranges, or zero if they show none.

    A wrong first guess moves both ways of a link alike, and is nothing like the upload's own clocks.
    """
    twins, records = _twins(log), dict(zip(header.satellites, header.initial, strict=True))
    if (twins < 0).all() and not any(record.has_clock for record in header.initial):
        return 0.0
    guessed_m = _guessed_m(log, header)
    misses_m = log.range_m - guessed_m
    if (twins >= 0).sum() > 2:
        usual_m = float(np.median(np.abs(misses_m - misses_m[twins])[twins >= 0])) / 2
        if usual_m > _MOST_DELAY_M:
            return usual_m
    on_ground = ~np.isin(log.names, header.satellites)
    uploaded_m = clock_terms_m(
        log, guessed_m, on_ground, lambda name, times_ns: records[name].clock(times_ns)
    )
    usual_m = float(np.median(np.abs(misses_m)))
    return usual_m if usual_m > max(_MOST_DELAY_M, 5 * np.median(np.abs(misses_m - uploaded_m))) else 0.0


def _guessed_m(log: RangeLog, header: RunHeader) -> Floats:
    return np.add(*by_first_guess(log, header))
