"""What the monitor has found, in words."""

from collections.abc import Sequence

import numpy as np

from estimator.filtering.stateful import Stateful
from estimator.integrity.hypotheses import (
    HYPOTHESES,
    POSITION,
    RISK,
    STATION_DELAY,
    STATION_DRIFT,
    STATION_TAGS,
    TAGS,
    Hypothesis,
)
from estimator.integrity.mixture import EVERY_STATION, Mixture
from estimator.models.stations import TAG_RATE_M_S, Stations
from navcore import gst
from navcore.constants import LIGHT_SPEED, Floats
from navcore.measurement.header import RunHeader
from navcore.message.status import FINDING, Event

_CERTAIN = 0.99
_RETOLD = 1.3  # a finding is told again when its size has changed by this factor


class Log:
    """The events of one epoch. An end's index names the subject, and any other number the whole run."""

    def __init__(self, ends: Sequence[str], time_ns: int) -> None:
        self._ends, self.time_ns = ends, time_ns
        self.events: list[Event] = []

    def add(self, kind: str, end: int, text: str, fault: str = "", size: float | None = None) -> None:
        subject = self._ends[end] if 0 <= end < len(self._ends) else ""
        self.events.append(Event(self.time_ns, kind, subject, text, fault, size))


class Findings(Stateful):
    def __init__(self, header: RunHeader) -> None:
        self._ends = header.ends
        self.told = np.zeros((len(HYPOTHESES), len(self._ends) + 1))  # the sizes. The last is the whole's

    def tell(self, log: Log, fault: Hypothesis, end: int, size: float, text: str, anew: bool = False) -> None:
        """With `anew`, this is another fault than any that was told before."""
        place = HYPOTHESES.index(fault), end
        if anew or not 1 / _RETOLD < size / (self.told[place] or np.inf) < _RETOLD:
            self.told[place] = size
            log.add(FINDING, end, text, fault.name, float(size))

    def tell_stations(self, log: Log, mixture: Mixture, stations: Stations) -> None:
        causes = dict(mixture.causes)
        for (fault, end), weight in mixture.causes.items():
            if fault is STATION_DRIFT and weight < _CERTAIN:  # it is a delay, whether or not it drifts
                causes[STATION_DELAY, end] = causes.get((STATION_DELAY, end), 0.0) + weight
        for (fault, end), weight in causes.items():
            if weight < _CERTAIN:
                if weight < RISK**0.5:
                    self.told[HYPOTHESES.index(fault), end] = 0.0
                continue
            ends = stations.present.tolist() if end == EVERY_STATION else [end]
            kinds = [stations.own_kinds.index(kind) for kind in fault.kinds]
            values = stations.totals(mixture.sound, mixture.state)[np.ix_(ends, kinds)].T
            sizes = np.linalg.norm(values, axis=0) if fault is POSITION else values[0]
            names = [self._ends[k] for k in ends]
            texts = [_station_text(fault, name, own) for name, own in zip(names, values.T, strict=True)]
            size, text = (
                max(sizes, key=abs) / (TAG_RATE_M_S if fault is STATION_TAGS else 1),
                "; ".join(texts),
            )
            self.tell(log, fault, end, size, text)

    def tell_tags(self, log: Log, offset_s: float) -> None:
        self.tell(log, TAGS, -1, offset_s, tags_text(offset_s, log.time_ns))


def _station_text(fault: Hypothesis, name: str, values: Floats) -> str:
    size = values[0]
    if fault is POSITION:
        (up, east, north), size = values, np.linalg.norm(values)
        return f"{name} seems {size:.2f} m off (east {east:.2f}, north {north:.2f}, up {up:.2f})"
    if fault is STATION_TAGS:
        return f"{name}'s time tags seem {abs(size) / TAG_RATE_M_S:.3g} s {'late' if size > 0 else 'early'}"
    if fault.of_clocks:
        return f"{name}'s clock seems {size / LIGHT_SPEED * 1e9:.3g} ns off, or {size:.2f} m"
    drift = f", which changes by {values[1]:.2f} m an hour" if fault is STATION_DRIFT else ""
    return f"{name}'s ranges seem to have a delay of {size:.2f} m{drift}"


def tags_text(offset_s: float, time_ns: int) -> str:
    hint = ": UTC?" if abs(offset_s + gst.leap_seconds(time_ns)) < 0.5 else ""
    return f"the time tags seem {abs(offset_s):.3g} s {'late' if offset_s > 0 else 'early'}{hint}"
