"""The kinds of fault that the study injects, and their sizes from harmless to gross."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from navcore import gst

Table = dict[str, Any]
"""A fault as a scenario gives it."""

Vector = tuple[float, float, float]
START, FIRST_HOUR, SETTLED, OUTAGE = ONSETS = ("start", "first hour", "settled", "outage")
_SUDDEN = (FIRST_HOUR, SETTLED, OUTAGE)
_NOTICE_NS = 5 * gst.MINUTE


@dataclass(frozen=True)
class Draw:
    """What was drawn at random for one fault."""

    start_ns: int  # after the run's start
    size: float  # of either sign
    satellites: tuple[str, ...]  # all of them, in a random order: the first is the victim
    stations: tuple[str, ...]  # likewise
    directions: tuple[Vector, ...]  # unit vectors, one more than there are stations
    side: str  # of a terminal
    unmonitored_ns: int

    def fault(self, kind: str, after_ns: int = 0, **keys: Any) -> Table:
        return {"kind": kind, "start": gst.format_duration(self.start_ns + after_ns), **keys}

    def of_satellite(self, kind: str, after_ns: int = 0, **keys: Any) -> Table:
        return self.fault(kind, after_ns, satellite=self.satellites[0], **keys)

    def of_station(self, kind: str, **keys: Any) -> Table:
        return self.fault(kind, station=self.stations[0], **keys)

    def vector(self, number: int = 0) -> list[float]:
        return [self.size * share for share in self.directions[number]]


@dataclass(frozen=True)
class Kind:
    name: str
    victim: Literal["satellite", "satellites", "station", "stations", "system"]
    sizes: tuple[float, float]  # the least and the greatest
    unit: str
    tables: Callable[[Draw], list[Table]]
    onsets: tuple[str, ...] = ONSETS
    needs_clocks: bool = False
    observable: bool = True  # if not, no range shows it, and the study only measures what it costs

    def victims(self, draw: Draw) -> tuple[str, ...]:
        return {
            "satellite": draw.satellites[:1],
            "satellites": draw.satellites[:2],
            "station": draw.stations[:1],
            "stations": tuple(sorted(draw.stations)),
            "system": (),
        }[self.victim]


def _tags(draw: Draw) -> list[Table]:
    return [draw.fault("time-tags", size_s=draw.size)]


def _all_positions(draw: Draw) -> list[Table]:
    return [
        draw.fault("station-position", station=name, offset_m=draw.vector(k))
        for k, name in enumerate(draw.stations)
    ]


def _silent_jump(draw: Draw, after_ns: int) -> list[Table]:
    length = gst.format_duration(draw.unmonitored_ns + 15 * gst.MINUTE)
    return [
        draw.of_satellite("dropout", length=length),
        draw.of_satellite("clock-jump", after_ns, size_m=draw.size),
    ]


def _announced(draw: Draw) -> list[Table]:
    notice = gst.format_duration(_NOTICE_NS)
    return [draw.of_satellite("manoeuvre", _NOTICE_NS, delta_v_m_s=draw.vector(), announced=notice)]


# fmt: off
_KINDS = (
    Kind("time-tag-step", "system", (1e-6, 10), "s", _tags, _SUDDEN),
    Kind("time-tag-shift", "system", (1e-2, 10), "s", _tags, (START,)),
    Kind("utc-tags", "system", (18, 18), "s", lambda d: [d.fault("time-tags", size_s="utc")]),
    Kind("station-tags", "station", (1e-6, 1), "s", lambda d: [d.of_station("time-tags", size_s=d.size)]),
    Kind("station-position", "station", (0.02, 100), "m",
         lambda d: [d.of_station("station-position", offset_m=d.vector())]),
    Kind("all-station-positions", "stations", (0.01, 3), "m", _all_positions),
    Kind("station-delay", "station", (0.02, 100), "m",
         lambda d: [d.of_station("station-delay", size_m=d.size)]),
    Kind("all-station-delays", "stations", (0.03, 10), "m",
         lambda d: [d.fault("station-delay", size_m=d.size, spread_m=abs(d.size) / 2)]),
    Kind("station-ramp", "station", (0.02, 20), "m/h",
         lambda d: [d.of_station("station-delay", size_m=0, rate_m_h=d.size)]),
    Kind("station-clock", "station", (0.03, 300), "m",
         lambda d: [d.of_station("station-clock", size_m=d.size)], needs_clocks=True),
    Kind("swapped-names", "satellites", (0, 0), "",
         lambda d: [d.fault("swapped-names", satellites=d.satellites[:2])]),
    Kind("terminal-step", "satellite", (0.02, 100), "m",
         lambda d: [d.of_satellite("terminal-delay", side=d.side, size_m=d.size)]),
    Kind("terminal-ramp", "satellite", (0.02, 20), "m/h",
         lambda d: [d.of_satellite("terminal-delay", side=d.side, size_m=0, rate_m_h=d.size)], _SUDDEN),
    Kind("clock-jump", "satellite", (0.02, 300), "m",
         lambda d: [d.of_satellite("clock-jump", size_m=d.size)], _SUDDEN, needs_clocks=True),
    Kind("silent-clock-jump", "satellite", (0.02, 300), "m",
         lambda d: _silent_jump(d, d.unmonitored_ns), _SUDDEN, needs_clocks=True),
    Kind("frequency-step", "satellite", (1e-14, 1e-10), "s/s",
         lambda d: [d.of_satellite("frequency-step", size=d.size)], _SUDDEN, needs_clocks=True),
    Kind("manoeuvre", "satellite", (1e-5, 1), "m/s",
         lambda d: [d.of_satellite("manoeuvre", delta_v_m_s=d.vector())], _SUDDEN),
    Kind("announced-manoeuvre", "satellite", (1e-4, 1), "m/s", _announced, _SUDDEN),
    Kind("orbit-jump", "satellite", (0.02, 100), "m",
         lambda d: [d.of_satellite("orbit-jump", offset_m=d.vector())], _SUDDEN),
    Kind("thrust", "satellite", (1e-9, 1e-5), "m/s²",
         lambda d: [d.of_satellite("thrust", acceleration_m_s2=d.vector())], _SUDDEN),
    Kind("wrong-ranges", "system", (0.02, 1000), "m",
         lambda d: [d.fault("wrong-ranges", size_m=[abs(d.size), 3 * abs(d.size)])], _SUDDEN),
    # Tags that are a little off from the start fit the ranges, and the upload is too coarse to object.
    Kind("small-tag-shift", "system", (1e-5, 1e-2), "s", _tags, (START,), observable=False),
    # A satellite with no ranges stays healthy until it counts as unmonitored.
    Kind("unwatched-clock-jump", "satellite", (0.02, 300), "m",
         lambda d: _silent_jump(d, gst.MINUTE), _SUDDEN, needs_clocks=True, observable=False),
)
# fmt: on
KINDS = {kind.name: kind for kind in _KINDS}
