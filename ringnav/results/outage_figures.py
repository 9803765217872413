"""The outages in a summary, and the spans before, during and after each that are scored."""

from bisect import bisect_left
from collections.abc import Iterable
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


class Outages:
    """All that began by `end_ns` are listed, and the longest `MOST_SCORED` of them have figures."""

    def __init__(self, outages: Iterable[OutageSpan], end_ns: int) -> None:
        self._end_ns = end_ns
        self._all = sorted((o for o in outages if o.start_ns <= end_ns), key=lambda outage: outage.start_ns)
        starts_ns = [*(outage.start_ns for outage in self._all), end_ns + 1]
        lengths_ns = [min(outage.end_ns, end_ns) - outage.start_ns for outage in self._all]
        self._phases: dict[int, dict[str, Span]] = {}
        for k in sorted(range(len(lengths_ns)), key=lambda k: -lengths_ns[k])[:MOST_SCORED]:
            _, first_ns, back_ns = self._all[k]
            next_ns = starts_ns[min(bisect_left(starts_ns, back_ns), len(self._all))]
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
            for label, first_ns, back_ns in self._all
        ]
        if scores is not None:
            for k, phases in self._phases.items():
                for phase, span in phases.items():
                    entries[k][phase] = {
                        **scores.spans[span].own.figures().entries(scores.header.settings.whole_messages),
                        "ageing_sisre_orb_m": scores.spans[span].other_m("ageing"),
                    }
        return entries
