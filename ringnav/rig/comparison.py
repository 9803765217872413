"""A replay's messages against the recorded ones, as the two logs are read side by side."""

import heapq
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from mcap.records import Header
from mcap.stream_reader import StreamReader

from navcore import gst
from navcore.measurement.header import Settings
from navcore.message.ephemeris import Ephemeris
from navcore.wire.runlog import LogReader
from ringnav.results.terminal_text import length_text
from ringnav.rig.deviations import NO_ORBIT_M, Deviation, deviation, points_of
from ringnav.rig.evidence import Model
from ringnav.rig.signals import clock_offsets_m
from ringnav.scoring.received_errors import sent_ns

_COUNTS = ("recorded", "identical", "missing", "healthy_only_when_recorded", "healthy_only_when_replayed")


class Comparison:
    """Positions and clocks are compared over each message's time on the air, where both are healthy."""

    def __init__(self, settings: Settings) -> None:
        self._interval_ns, self._clocks = settings.message_interval_s * gst.SECOND, settings.whole_messages
        self.counts = dict.fromkeys(_COUNTS, 0)
        self.pairs = 0
        self._squares_m2 = self._position_m = self._clock_m = 0.0
        self.first_difference: tuple[int, str, str] | None = None  # the time, the satellite, and what

    def apart(self, recorded: Ephemeris, replayed: Ephemeris) -> Deviation:
        now, then = (points_of(message, self._interval_ns) for message in (replayed, recorded))
        delays_m = clock_offsets_m(replayed) - clock_offsets_m(recorded)
        return deviation(now, then, self._clocks or recorded.has_clock)._replace(delays_m=delays_m)

    def add(self, recorded: Ephemeris, replayed: Ephemeris | None) -> None:
        self.counts["recorded"] += 1
        if recorded == replayed:
            self.counts["identical"] += 1
            self.pairs += recorded.healthy
            return
        if replayed is None:
            # With other numbers, an alert may come at another epoch or not at all.
            self.counts["missing"] += recorded.healthy or sent_ns(recorded) % self._interval_ns == 0
            text = "is missing"
        elif recorded.healthy != replayed.healthy:
            self.counts[f"healthy_only_when_{'recorded' if recorded.healthy else 'replayed'}"] += 1
            text = "differs in health"
        else:
            apart = self.apart(recorded, replayed)
            text = f"differs, by {length_text(apart.position_m)} in position"
            if recorded.healthy:
                self.pairs += 1
                self._squares_m2 += min(
                    float(np.mean(apart.radial_m**2 + apart.horizontal_m**2)), NO_ORBIT_M**2
                )
                self._position_m = max(self._position_m, apart.position_m)
                self._clock_m = max(self._clock_m, apart.largest_clock_m)
        difference = sent_ns(recorded), recorded.satellite, text
        self.first_difference = min(self.first_difference or difference, difference)

    def within(self, tolerance_m: float) -> bool:
        """A replay that is healthy while the recording is still settling has done no wrong."""
        lacking = self.counts["missing"] + self.counts["healthy_only_when_recorded"]
        return not lacking and max(self._position_m, self._clock_m) <= tolerance_m

    def entries(self) -> dict[str, Any]:
        figures = {
            "difference_rms_m": math.sqrt(self._squares_m2 / max(self.pairs, 1)),
            "difference_max_m": self._position_m,
            **({"clock_difference_max_m": self._clock_m} if self._clocks else {}),
        }
        return self.counts | {name: value if self.pairs else None for name, value in figures.items()}


def paired(recorded: Iterable[Model], replayed: Iterable[Model]) -> Iterator[tuple[Model, Model | None]]:
    """Each recorded message with its replay. Both are nearly in order of time, so few wait for a twin."""
    waiting: tuple[dict[Any, Model], ...] = {}, {}
    sides = ((0, message) for message in recorded), ((1, message) for message in replayed)
    for side, message in heapq.merge(*sides, key=lambda each: sent_ns(each[1].ephemeris)):
        key = message.ephemeris.satellite, sent_ns(message.ephemeris)
        if (twin := waiting[1 - side].pop(key, None)) is None:
            waiting[side][key] = message
        else:
            yield (twin, message) if side else (message, twin)
    yield from ((message, None) for message in waiting[0].values())


def release_of(log: Path) -> str | None:
    """The release that began a log, by the MCAP header. `about` stands in if another tool has copied it."""
    with log.open("rb") as file:
        header = next(StreamReader(file).records)
    if isinstance(header, Header) and header.library.startswith("ringnav "):
        return header.library.removeprefix("ringnav ")
    return dict(LogReader(log).select(["about"])).get("about", {}).get("ringnav")


def platforms_in(log: Path) -> set[str]:
    verdicts = (body for _, body in LogReader(log).select(["verdict"]))
    return {verdict["replica"]["platform"] for verdict in verdicts if verdict["replica"]}
