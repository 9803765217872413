"""A run's outages for the live page and the report, at a cost that does not follow their number."""

from collections.abc import Iterable, Sequence

import numpy as np

from navcore.message.status import Event
from navcore.wire.envelope import Body

_MOST_BANDS = 100


def bands(spans: Sequence[tuple[float, float]] | np.ndarray) -> list[tuple[float, float]]:
    """What to shade for these spans. Where they are too many, a band fills its share of an equal stretch."""
    if len(spans) <= _MOST_BANDS:
        return [(first, last) for first, last in np.asarray(spans, float).tolist()]
    firsts, lasts = np.asarray(spans, float)[np.argsort(np.asarray(spans)[:, 0])].T
    lasts = np.maximum.accumulate(lasts)
    firsts = np.maximum(firsts, np.append(firsts[0], lasts[:-1]))  # so that no time counts twice
    out_until = np.cumsum(lasts - firsts)
    edges = np.linspace(firsts[0], lasts[-1], _MOST_BANDS + 1)
    corners = (
        np.column_stack([firsts, lasts]).ravel(),
        np.column_stack([out_until - (lasts - firsts), out_until]),
    )
    widths = np.diff(np.interp(edges, corners[0], corners[1].ravel()))
    return [
        (edge, edge + width)
        for edge, width in zip(edges.tolist(), widths.tolist(), strict=False)
        if width > 0
    ]


class PlannedOutages:
    """Those of the scenario, as the log's `about` lists them."""

    def __init__(self, outages: Iterable[Body]) -> None:
        self._outages = list(outages)
        self._spans_ns = np.array([(o["start_ns"], o["end_ns"]) for o in self._outages], np.int64).reshape(
            -1, 2
        )
        self._order = np.argsort(self._spans_ns.ravel(), kind="stable")  # of all beginnings and ends
        self._moments_ns = self._spans_ns.ravel()[self._order]

    def spans_ns(self, time_ns: int) -> np.ndarray:
        """Those that have begun, up to this time."""
        return np.minimum(self._spans_ns[self._spans_ns[:, 0] <= time_ns], time_ns)

    def stations_out(self, time_ns: int) -> set[str]:
        present = np.flatnonzero((self._spans_ns[:, 0] <= time_ns) & (time_ns < self._spans_ns[:, 1]))
        outages = (self._outages[k] for k in present.tolist())
        return {name for outage in outages if outage["kind"] == "ground" for name in outage["subjects"]}

    def events(self, time_ns: int, most: int) -> list[Event]:
        """The latest beginnings and ends."""
        events = []
        for place in self._order[: np.searchsorted(self._moments_ns, time_ns, "right")][-most:].tolist():
            kind, verb = (("outage-start", "begins"), ("outage-stop", "ends"))[place % 2]
            text = f"the planned outage of {self._outages[place // 2]['label']} {verb}"
            events.append(Event(int(self._spans_ns.flat[place]), kind, "", text))
        return events
