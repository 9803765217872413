"""Why a live row cannot be a range of the run. These are the checks that a whole log gets."""

from collections.abc import Callable

import numpy as np

from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import KILOMETRES_BELOW, MAX_RANGE_M
from sim_feed.publishing.live.lines import Row

EXPLAINED = "a note has said why one of its ends is left out of the run"
_MOST_SIGMA_M = 1e6


class RowChecks:
    def __init__(self, header: RunHeader, lack: Callable[[str], str]) -> None:
        """`lack` says why the header does not have a satellite or a station, unless a note has said so."""
        self._header, self._lack = header, lack
        self.ends = {name: k for k, name in enumerate(header.ends)}

    def fault(self, row: Row) -> str:
        """Empty for a row that may be used."""
        header = self._header
        if cause := _unusable(row, header.settings.whole_messages):
            return cause
        for name in (row.receiver, row.transmitter):
            if name not in self.ends:
                return self._lack(name) or EXPLAINED
        ends, count = (self.ends[row.receiver], self.ends[row.transmitter]), len(header.initial)
        if min(ends) >= count:
            return "both ends of the range are stations"
        if 0 < row.range_m < KILOMETRES_BELOW:  # two satellites can pass that close
            a, b = (
                header.initial[k].position(row.time_ns)
                if k < count
                else header.stations[k - count].position_m
                for k in ends
            )
            if abs(np.linalg.norm(np.subtract(a, b)) / (1000 * row.range_m) - 1) < 0.1:
                return f"a range of {row.range_m:.12g} m looks like kilometres: name the column range_km"
        return ""


def _unusable(row: Row, clocks: bool) -> str:
    if row.receiver == row.transmitter:
        return f"{row.receiver} is at both ends of the range"
    range_m = abs(row.range_m) if clocks and not row.two_way else row.range_m  # clocks can outweigh it
    if not 0 < range_m <= MAX_RANGE_M:
        return f"range_m is {row.range_m:.12g}, but must be metres, above 0 and at most {MAX_RANGE_M:,.0f}"
    if not 0 < row.sigma_m <= _MOST_SIGMA_M:
        return f"sigma_m is {row.sigma_m:.12g}, but must be metres, above 0 and at most {_MOST_SIGMA_M:,.0f}"
    return ""
