"""A span of any length, scored a piece at a time."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from navcore import gst, progress
from navcore.measurement.header import RunHeader
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scoring.figures import OrbitErrors, Sums
from ringnav.scoring.integrity import Integrity
from ringnav.scoring.message_rows import is_tabulated, still_needed
from ringnav.scoring.received_errors import STEP_NS, Antennas, Reference, antennas_of, time_grid
from ringnav.scoring.spool import Rows, Spool

_WORK = "Scoring"
_PIECE_SAMPLES = 36_000  # satellites × moments: half a day of Galileo


def pieces(
    messages: Spool,
    truth: TabulatedOrbits,
    satellites: Sequence[str],
    span_ns: tuple[int, int],
    antenna_m: Antennas | None = None,
    delay_ns: int = 0,
    step_ns: int = STEP_NS,
) -> Iterator[tuple[Reference, Rows]]:
    """The truth over each piece of the span that has some, and the messages that may be in use in it."""
    (first_ns, last_ns), days, held = span_ns, deque(messages.days), np.empty(0, messages.dtype)
    width_ns = max(_PIECE_SAMPLES // max(len(satellites), 1), 1) * step_ns
    for start_ns in range(first_ns, last_ns + 1, width_ns):
        progress.tell(_WORK, start_ns - first_ns, last_ns - first_ns)
        end_ns = min(start_ns + width_ns - 1, last_ns)
        if np.ptp(np.searchsorted(truth.times_ns, [start_ns - gst.DAY, end_ns + gst.DAY])) == 0:
            continue
        while days and days[0] * gst.DAY <= end_ns - delay_ns:
            held = np.concatenate([still_needed(held, start_ns - delay_ns), messages.day(days.popleft())])
        times_ns = time_grid(start_ns, end_ns, step_ns)
        if is_tabulated(held):
            times_ns = np.unique(held["sent_ns"][(held["sent_ns"] >= start_ns) & (held["sent_ns"] <= end_ns)])
        elif not len(times_ns) and (start_ns, end_ns) == span_ns:
            times_ns = np.array([last_ns])
        if len(times_ns):
            held = still_needed(held, start_ns - delay_ns)
            yield (
                Reference(truth, satellites, times_ns, antenna_m),
                held[held["sent_ns"] <= end_ns - delay_ns],
            )
    progress.tell(_WORK, last_ns - first_ns, last_ns - first_ns)


class RunIntegrity(Integrity):
    """That of a whole run. Where its epochs lie on the grid of the other figures, one pass serves both."""

    def __init__(self, header: RunHeader, satellites: Sequence[str]) -> None:
        super().__init__(satellites, header.interval_ns)
        self._header = header

    def offer(self, errors: OrbitErrors) -> None:
        """`errors` are at the usual steps of 30 s."""
        if self.step_ns == STEP_NS:
            self.add(errors)

    def finish(self, messages: Spool, truth: TabulatedOrbits, span_ns: tuple[int, int]) -> None:
        """Make the finer pass, if one is needed."""
        if self.step_ns != STEP_NS:
            antenna_m = antennas_of(self._header)
            for reference, rows in pieces(
                messages, truth, self.satellites, span_ns, antenna_m, 0, self.step_ns
            ):
                self.add(reference.received(rows))


class Headline(Sums):
    """The figures that `score --json` and summary.json have in common."""

    def __init__(self, satellites: Sequence[str], first_ns: int, last_ns: int) -> None:
        super().__init__(satellites)
        self.first_ns, self.last_ns = first_ns, last_ns
        self._gaps: dict[str, dict[str, Any]] = {}

    def add(self, errors: OrbitErrors) -> None:
        super().add(errors := errors.between(self.first_ns, self.last_ns))
        for column in np.flatnonzero(errors.clock_gap.any(axis=0)).tolist():
            times_ns = errors.times_ns[errors.clock_gap[:, column]].tolist()
            gap = self._gaps.setdefault(self.satellites[column], {"first": gst.isoformat(times_ns[0])})
            step_ns = int(np.median(np.diff(errors.times_ns))) if len(errors.times_ns) > 1 else STEP_NS
            seconds = gap.get("seconds", 0) + len(times_ns) * step_ns // gst.SECOND
            gap |= {"last": gst.isoformat(times_ns[-1]), "seconds": seconds}

    def entries(self, clocks: bool) -> dict[str, Any]:
        return {
            **self.figures().entries(clocks),
            "scored_from": gst.isoformat(self.first_ns),
            "scored_to": gst.isoformat(self.last_ns),
            "by_satellite": {name: self.figures(name).entries(clocks) for name in self.satellites},
            **({"clock_gaps": dict(sorted(self._gaps.items()))} if clocks else {}),
        }
