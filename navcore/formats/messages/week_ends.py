"""The week of an RTCM ephemeris whose toe lies near the end of one.

Some encoders give the week of toe, and others that of transmission, which may be the next or the last.
A message holds no other time, so only its neighbours in the stream can tell.
"""

import logging
from dataclasses import replace

from navcore import gst
from navcore.formats.files.text import FilePath
from navcore.message.ephemeris import Ephemeris

_NEAR_NS = 12 * gst.HOUR  # as far as a toe lies behind its transmission, or from its neighbour's
_AHEAD_NS = 4 * gst.HOUR
# Galileo's toe lies before its transmission, so of two ways to mend a stream, going back is the likelier.
_COST_OF_SHIFT = {0: 0, -1: 1, 1: 1000}
_COST_OF_LEAP = 10**9
_log = logging.getLogger(__name__)


def settle_weeks(ephemerides: list[Ephemeris], path: FilePath) -> list[Ephemeris]:
    """Moves as few by a week as will leave the stream with the fewest leaps in time."""
    toes_ns = [ephemeris.toe_ns for ephemeris in ephemerides]
    costs, last_ns, trail = {0: 0}, None, []
    for toe_ns, shifts in zip(toes_ns, _possible_shifts(toes_ns), strict=True):
        best = {}
        for shift in shifts:
            cost, before = min(
                (cost + _leap_cost(last_ns, toe_ns + (shift - before) * gst.WEEK), before)
                for before, cost in costs.items()
            )
            best[shift] = cost + _COST_OF_SHIFT[shift], before
        trail.append(best)
        costs, last_ns = {shift: cost for shift, (cost, _) in best.items()}, toe_ns

    settled, moved = list(ephemerides), []
    shift = min(costs, key=costs.__getitem__)
    for k in reversed(range(len(settled))):
        if shift:
            e, by_ns = settled[k], shift * gst.WEEK
            settled[k] = replace(e, toe_ns=e.toe_ns + by_ns, toc_ns=e.toc_ns and e.toc_ns + by_ns)
            moved.append(settled[k])
        shift = trail[k][shift][1]
    if moved:
        _log.warning(
            "%s: %s with toe %s names the week in which it was sent; %d such are dated by their neighbours",
            *(path, moved[-1].satellite, gst.isoformat(moved[-1].toe_ns), len(moved)),
        )
    return settled


def _leap_cost(last_ns: int | None, toe_ns: int) -> int:
    return _COST_OF_LEAP * (last_ns is not None and abs(toe_ns - last_ns) > _NEAR_NS)


def _possible_shifts(toes_ns: list[int]) -> list[tuple[int, ...]]:
    """A message from the middle of a week shows that its start is over, and that its end is to come."""
    first: dict[int, int] = {}
    last: dict[int, int] = {}
    for k, toe_ns in enumerate(toes_ns):
        if 2 * _NEAR_NS < toe_ns % gst.WEEK < gst.WEEK - 2 * _NEAR_NS:
            first.setdefault(toe_ns // gst.WEEK, k)
            last[toe_ns // gst.WEEK] = k
    shifts: list[tuple[int, ...]] = []
    for k, toe_ns in enumerate(toes_ns):
        week, into_ns = divmod(toe_ns, gst.WEEK)
        if into_ns >= gst.WEEK - _NEAR_NS and k <= first.get(week, k):
            shifts.append((0, -1))
        elif into_ns <= _AHEAD_NS and k >= last.get(week, k):
            shifts.append((0, 1))
        else:
            shifts.append((0,))
    return shifts
