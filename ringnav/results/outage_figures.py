"""The outages in a summary, and the spans before, during and after each that are scored."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from navcore import gst
from ringnav.results.run_scores import RunScores, Span
from ringnav.scoring.received_errors import STEP_NS

MOST_SCORED = 200
_BEFORE_NS = gst.HOUR


class OutageSpan(NamedTuple):
    label: str  # what was out: "all stations", "PAPEETE"
    start_ns: int
    end_ns: int
    stations: tuple[str, ...] = ()  # none for an outage of inter-satellite links
    live: bool = False  # commanded during the run


def by_stations_away(outages: Sequence[OutageSpan], station_count: int) -> Iterator[OutageSpan]:
    """Outages of stations as spans that do not overlap, in each of which the same stations were away.

    An error belongs to all the stations that were away at the time, whichever outage took each of them.
    """
    changes = [(o.start_ns, 1, o) for o in outages] + [(o.end_ns, -1, o) for o in outages]
    planned, commanded, span = Counter[str](), Counter[str](), None
    for time_ns, group in groupby(sorted(changes, key=lambda change: change[0]), lambda change: change[0]):
        for _, step, outage in group:
            (commanded if outage.live else planned).update(dict.fromkeys(outage.stations, step))
        planned, commanded = +planned, +commanded
        away, live = tuple(planned + commanded), bool(commanded.keys() - planned.keys())
        if span and (set(span.stations), span.live) == (set(away), live):
            continue
        if span:
            yield span._replace(end_ns=time_ns)
        label = ("all stations" if len(away) == station_count else ", ".join(away)) + " (live)" * live
        span = OutageSpan(label, time_ns, time_ns, away, live) if away else None


class Outages:
    """All that began by `end_ns` are listed, and the longest `MOST_SCORED` of them have figures."""

    def __init__(self, outages: Iterable[OutageSpan], station_count: int, end_ns: int) -> None:
        self._end_ns = end_ns
        begun = [outage for outage in outages if outage.start_ns <= end_ns]
        ground = list(by_stations_away([outage for outage in begun if outage.stations], station_count))
        self._all = sorted(ground + [o for o in begun if not o.stations], key=lambda outage: outage.start_ns)
        # The time after an outage lasts until something more is lost, and stations may return one by one.
        returns = {
            b for a, b in pairwise(ground) if a.end_ns == b.start_ns and {*b.stations} <= {*a.stations}
        }
        starts_ns = [*(outage.start_ns for outage in self._all if outage not in returns), end_ns + 1]
        lengths_ns = [min(outage.end_ns, end_ns) - outage.start_ns for outage in self._all]
        self._phases: dict[int, dict[str, Span]] = {}
        for k in sorted(range(len(lengths_ns)), key=lambda k: -lengths_ns[k])[:MOST_SCORED]:
            first_ns, back_ns = self._all[k].start_ns, self._all[k].end_ns
            next_ns = starts_ns[min(bisect_left(starts_ns, back_ns), len(starts_ns) - 1)]
            self._phases[k] = {
                "before": (first_ns - _BEFORE_NS, first_ns - 1),
                "during": (first_ns, back_ns - 1),
                # An outage that lasts to the run's last epoch has no time after it.
                "after": (back_ns, next_ns - 1) if back_ns < end_ns // STEP_NS * STEP_NS else (0, 0),
            }

    @property
    def spans(self) -> list[Span]:
        return [span for phases in self._phases.values() for span in phases.values()]

    def entries(self, scores: RunScores | None) -> list[dict[str, Any]]:
        entries: list[dict[str, Any]] = [
            {
                "label": label,
                "start": gst.isoformat(first_ns),
                "end": gst.isoformat(min(back_ns, self._end_ns)),
            }
            for label, first_ns, back_ns, *_ in self._all
        ]
        if scores is not None:
            for k, phases in self._phases.items():
                for phase, span in phases.items():
                    entries[k][phase] = {
                        **scores.spans[span].own.figures().entries(scores.header.settings.whole_messages),
                        "ageing_sisre_orb_m": scores.spans[span].other_m("ageing"),
                    }
        return entries
