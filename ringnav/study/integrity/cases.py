"""The runs of one seed: which fault, how large, when, and on whom."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader, Settings
from ringnav.study.integrity.kinds import FIRST_HOUR, KINDS, OUTAGE, SETTLED, START, Draw, Kind, Table
from sim_feed.plan.sections import suggest

NO_FAULT = "none"
SIZE_STEPS = 4
"""A kind's sizes are cut into so many equal steps on a logarithmic scale. Each seed draws one from each."""

_SHORTEST_NS = gst.HOUR
_SHORTEST_MESSAGES = 8


@dataclass(frozen=True)
class Timing:
    """When faults begin, and for how long they are watched. A run of under 8 h has all of it to scale."""

    onsets_ns: dict[str, int]  # each at a message; a fault begins within the message interval after it
    outage_ns: tuple[int, int]  # the start and the length of one of all stations
    watched_ns: int  # after a fault's start
    judged_ns: int  # at the end of that, over which the other satellites are judged

    @classmethod
    def of(cls, header: RunHeader) -> Self:
        length_ns = header.epoch_count * header.interval_ns
        message_ns = header.settings.message_interval_s * gst.SECOND
        if length_ns < (least_ns := max(_SHORTEST_NS, _SHORTEST_MESSAGES * message_ns)):
            raise RingnavError(
                f"the study needs a run of {gst.format_duration(least_ns)} or more, and this one has"
                f" {gst.format_duration(length_ns)}"
            )
        minute_ns = min(gst.MINUTE, length_ns // 480)

        def message_after(minutes: int) -> int:
            return minutes * minute_ns + -(header.start_ns + minutes * minute_ns) % message_ns

        onsets_ns = {FIRST_HOUR: message_after(20), SETTLED: message_after(240), OUTAGE: message_after(300)}
        # The stations come back while the fault is watched, so that one of theirs shows too.
        outage_ns = onsets_ns[SETTLED], message_after(330) + message_ns - onsets_ns[SETTLED]
        return cls({START: 0} | onsets_ns, outage_ns, 75 * minute_ns, 15 * minute_ns)


@dataclass(frozen=True)
class Case:
    """One run. Its times count from the run's start."""

    seed: int
    kind: str
    step: int = 0
    size: float | None = None
    onset: str = START
    start_ns: int = 0
    end_ns: int = 0
    victims: tuple[str, ...] = ()
    second: str = ""  # another fault at about the same time, in words
    tables: tuple[Table, ...] = ()
    outage: str = ""  # as --outage takes it

    def entries(self) -> dict[str, Any]:
        """The first columns of runs.csv."""
        faulty = self.kind != NO_FAULT
        return {
            "kind": self.kind,
            "size": self.size,
            "unit": KINDS[self.kind].unit if faulty else "",
            "onset": self.onset if faulty else "",
            "start_s": self.start_ns / gst.SECOND if faulty else None,
            "victims": " ".join(self.victims),
            "second_fault": self.second,
            "outage": self.outage,
            "seed": self.seed,
        }


def chosen_kinds(names: Sequence[str], header: RunHeader) -> list[str]:
    """By default, no fault and every kind that this run can have."""
    for name in names:
        if name != NO_FAULT and name not in KINDS:
            raise RingnavError(f"--faults: there is no kind {name!r}; {suggest(name, [NO_FAULT, *KINDS])}")
        if name != NO_FAULT and (lack := _lack(KINDS[name], header)):
            raise RingnavError(f"--faults: {name} needs {lack}")
    possible = [NO_FAULT, *(name for name, kind in KINDS.items() if not _lack(kind, header))]
    return [name for name in possible if name in names or not names]


def _lack(kind: Kind, header: RunHeader) -> str:
    if kind.needs_clocks and not header.settings.whole_messages:
        return "--clocks estimated"
    if kind.victim in ("station", "stations") and not header.stations:
        return "a station"
    return "two satellites" if kind.victim == "satellites" and len(header.satellites) < 2 else ""


def plan_cases(header: RunHeader, seed: int, kinds: Sequence[str], at_once: int = 1) -> list[Case]:
    """A case depends on its seed, kind and step alone, so a study can be widened and go on."""
    timing, cases = Timing.of(header), []
    for name in kinds:
        if name == NO_FAULT:
            cases.append(Case(seed, name, end_ns=(header.epoch_count - 1) * header.interval_ns))
        elif at_once == 1 or KINDS[name].observable:
            cases += [_case(header, timing, seed, KINDS[name], step, at_once) for step in range(SIZE_STEPS)]
    return [case for case in cases if _last_start_ns(case.tables) < case.end_ns]


def _last_start_ns(tables: Sequence[Table]) -> int:
    return max((gst.parse_duration(table["start"]) for table in tables), default=0)


def _case(header: RunHeader, timing: Timing, seed: int, kind: Kind, step: int, at_once: int) -> Case:
    number = zlib.crc32(kind.name.encode())
    random = np.random.default_rng([seed, number, step])
    onset = kind.onsets[(seed + number + step) % len(kind.onsets)]  # so each size meets each onset in turn
    draw = _draw(header, random, kind, (step + random.random()) / SIZE_STEPS, timing.onsets_ns[onset])
    tables, victims, second, last_ns = kind.tables(draw), kind.victims(draw), "", draw.start_ns
    if at_once > 1:
        fitting = [k for k in KINDS.values() if k.observable and onset in k.onsets and not _lack(k, header)]
        other = fitting[random.integers(len(fitting))]
        later = _draw(header, random, other, random.random(), timing.onsets_ns[onset])
        tables, victims = tables + other.tables(later), (*victims, *other.victims(later))
        second = f"{other.name} {abs(later.size):.3g} {other.unit}".strip() if later.size else other.name
        last_ns = max(last_ns, later.start_ns)
    # What is wrong from the start shows only as the estimate settles.
    end_ns = timing.onsets_ns[SETTLED] + timing.judged_ns if onset == START else last_ns + timing.watched_ns
    # In a short run, the jump that follows a silence would otherwise come after the end.
    end_ns = max(end_ns, _last_start_ns(tables) + timing.judged_ns)
    end_ns = min(end_ns // header.interval_ns, header.epoch_count - 1) * header.interval_ns
    return Case(
        *(seed, kind.name, step, abs(draw.size) or None, onset, draw.start_ns, end_ns),
        *(tuple(dict.fromkeys(victims)), second, tuple(tables)),
        "+".join(map(gst.format_duration, timing.outage_ns)) if onset == OUTAGE else "",
    )


def _draw(header: RunHeader, random: np.random.Generator, kind: Kind, share: float, onset_ns: int) -> Draw:
    """`share` places the size between the kind's least and greatest."""
    least, greatest = kind.sizes
    size = float(f"{least * (greatest / least) ** share:.3g}") if least else 0.0
    epochs = header.settings.message_interval_s * gst.SECOND // header.interval_ns
    directions = random.normal(size=(len(header.stations) + 1, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return Draw(
        start_ns=onset_ns and onset_ns + int(random.integers(epochs)) * header.interval_ns,
        size=size * float(random.choice([-1, 1])),
        satellites=tuple(random.permutation(header.satellites).tolist()),
        stations=tuple(random.permutation([station.name for station in header.stations]).tolist()),
        directions=tuple(map(tuple, directions.round(6).tolist())),
        side=str(random.choice(["receive", "transmit", "both"])),
        unmonitored_ns=(header.settings.unmonitored_s or Settings().unmonitored_s or 0) * gst.SECOND,
    )
