"""Outages and injected faults for the live page and the report, which stay small however many there are."""

from collections.abc import Iterable, Sequence

import numpy as np

from navcore.message.status import Event
from navcore.wire.envelope import Body

_MOST_BANDS = 100


def bands(spans: Sequence[tuple[float, float]] | np.ndarray) -> list[tuple[float, float]]:
    """What to shade for these spans. Where they are too many, a band fills its share of an equal stretch."""
    if not len(spans):
        return []
    firsts, lasts = np.asarray(spans, float)[np.argsort(np.asarray(spans)[:, 0])].T
    # Spans that overlap or touch become one, so that no time is shaded twice.
    lasts = np.maximum.accumulate(lasts)
    apart = firsts[1:] > lasts[:-1]
    firsts, lasts = firsts[np.append(True, apart)], lasts[np.append(apart, True)]
    if len(firsts) <= _MOST_BANDS:
        return list(zip(firsts.tolist(), lasts.tolist(), strict=True))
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


class Incidents:
    """The scenario's outages, or its faults, as the log's `about` lists them."""

    def __init__(self, incidents: Iterable[Body], kind: str, naming: str) -> None:
        """The events are `kind`-start and `kind`-stop. `naming` is the template for a label in them."""
        self._all, self._kind, self._naming = list(incidents), kind, naming
        self._spans_ns = np.array([(i["start_ns"], i["end_ns"]) for i in self._all], np.int64).reshape(-1, 2)
        order = np.argsort(self._spans_ns.ravel(), kind="stable")  # of all beginnings and ends
        instant = self._spans_ns[:, 0] == self._spans_ns[:, 1]
        self._order = order[~(instant[order // 2] & (order % 2 == 1))]
        self._moments_ns = self._spans_ns.ravel()[self._order]

    def spans_ns(self, time_ns: int) -> np.ndarray:
        """The spans of those that have begun, cut off at this time."""
        return np.minimum(self._spans_ns[self._spans_ns[:, 0] <= time_ns], time_ns)

    def begun(self, time_ns: int, most: int) -> list[Body]:
        """The latest to have begun by this time."""
        places = self._order[: np.searchsorted(self._moments_ns, time_ns, "right")]
        return [self._all[place // 2] for place in places[places % 2 == 0][-most:].tolist()]

    def present(self, time_ns: int) -> list[Body]:
        lasting = (self._spans_ns[:, 0] <= time_ns) & (time_ns < self._spans_ns[:, 1])
        return [self._all[k] for k in np.flatnonzero(lasting).tolist()]

    def events(self, time_ns: int, most: int) -> list[Event]:
        """The latest beginnings and ends."""
        events = []
        for place in self._order[: np.searchsorted(self._moments_ns, time_ns, "right")][-most:].tolist():
            incident = self._all[place // 2]
            suffix, verb = (("start", "begins"), ("stop", "ends"))[place % 2]
            verb = verb if incident["end_ns"] > incident["start_ns"] else "occurs"
            text = f"{self._naming.format(incident['label'])} {verb}"
            events.append(Event(int(self._spans_ns.flat[place]), f"{self._kind}-{suffix}", "", text))
        return events


class Plan:
    """The outages and faults that the scenario plans for the run."""

    def __init__(self, about: Body) -> None:
        self.outages = Incidents(about.get("outages", ()), "outage", "the planned outage of {}")
        self.faults = Incidents(about.get("faults", ()), "fault", "the injected fault ({})")

    def stations_out(self, time_ns: int) -> set[str]:
        outages = self.outages.present(time_ns)
        return {name for outage in outages if outage["kind"] == "ground" for name in outage["subjects"]}

    def events(self, time_ns: int, most: int) -> list[Event]:
        return self.outages.events(time_ns, most) + self.faults.events(time_ns, most)
