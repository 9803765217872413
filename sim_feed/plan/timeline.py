"""A scenario's outages and faults, placed in time and checked against the names in the run."""

from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import dataclass

from navcore.constants import Flags, Ints
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader
from navcore.measurement.rangelog import MAX_NAME, end_name
from sim_feed.plan import faults
from sim_feed.plan.sections import suggest
from sim_feed.plan.tables import Outage


@dataclass(frozen=True, slots=True)
class Incident:
    kind: str  # a fault's kind, or "ground", "terminals" or "split" for an outage
    start_ns: int
    end_ns: int  # equal to `start_ns` for what takes no time
    subjects: tuple[str, ...]  # stations, satellites or a process; none for the whole run
    text: str  # for an outage, what is out
    total: bool = False  # no station is left

    def covers(self, times_ns: Ints) -> Flags:
        return (times_ns >= self.start_ns) & (times_ns < self.end_ns)


def fold_name(name: str) -> str:
    """What two spellings of one station or satellite have in common."""
    with suppress(ValueError):
        name = end_name(name)  # "e5" is E05
    return ",".join(map(str.strip, name.split(","))).casefold().replace("ø", "o")


def _rejoined(names: Sequence[str], folds: Container[str]) -> list[str]:
    """Lists are parted at commas, and a station's own name may hold some."""
    whole, rest = [], list(names)
    while rest:
        counts = range(min(len(rest), MAX_NAME), 1, -1)
        count = next((n for n in counts if fold_name(",".join(rest[:n])) in folds), 1)
        whole.append(",".join(rest[:count]))
        del rest[:count]
    return whole


def resolve(names: Sequence[str], known: Sequence[str], what: str) -> tuple[str, ...]:
    """The run's own spelling of each name."""
    by_fold = {fold_name(name): name for name in known}
    names = _rejoined(names, by_fold)
    for name in names:
        if fold_name(name) not in by_fold:
            hint = f"it has {' '.join(known)}" if what == "satellite" else suggest(name, known)
            raise RingnavError(f"the run has no {what} {name!r}; {hint}")
    return tuple(dict.fromkeys(by_fold[fold_name(name)] for name in names))


def _span_ns(header: RunHeader, offset_ns: int, length_ns: int | None) -> tuple[int, int]:
    start_ns = header.start_ns + offset_ns
    run_end_ns = header.start_ns + header.epoch_count * header.interval_ns
    return start_ns, run_end_ns if length_ns is None else min(start_ns + length_ns, run_end_ns)


def place_outage(outage: Outage, header: RunHeader) -> Incident:
    span_ns = _span_ns(header, outage.start_ns, outage.length_ns)
    if outage.terminals:
        names = resolve(outage.terminals, header.satellites, "satellite")
        return Incident("terminals", *span_ns, names, f"the ring terminals of {', '.join(names)}")
    if outage.split:
        names = resolve(outage.split, header.satellites, "satellite")
        return Incident("split", *span_ns, names, f"the links between {', '.join(names)} and the rest")
    stations = header.ends[len(header.initial) :]
    names = resolve(outage.stations, stations, "station") or stations
    total = len(names) == len(stations)
    return Incident("ground", *span_ns, names, "all stations" if total else ", ".join(names), total)


def place_fault(fault: faults.Fault, header: RunHeader) -> Incident:
    length_ns = getattr(fault, "length_ns", 0)
    subjects: tuple[str, ...] = ()
    if isinstance(fault, faults.BiasJump):
        subjects, length_ns = resolve([fault.terminal], header.ends, "terminal"), length_ns or 0
    elif isinstance(fault, faults.Kill):
        subjects = resolve([fault.process], ("feed", "relay", *header.satellites), "process")
    elif hasattr(fault, "satellite"):
        subjects = resolve([fault.satellite], header.satellites, "satellite")
    details = fault.model_dump(mode="json", exclude={"kind", "start_ns", "length_ns"})
    settings = [f"{key} {value}" for key, value in details.items() if not isinstance(value, str) and value]
    text = ", ".join([" ".join([fault.kind, *subjects]), *settings])
    return Incident(fault.kind, *_span_ns(header, fault.start_ns, length_ns), subjects, text)
