"""A scenario's outages and faults, placed in time and checked against the names in the run."""

from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import dataclass

from navcore.constants import Flags, Ints
from navcore.errors import RingnavError
from navcore.measurement.header import Notice, RunHeader
from navcore.measurement.rangelog import MAX_NAME, end_name
from navcore.message.planes import orbital_planes
from sim_feed.plan import faults
from sim_feed.plan.sections import suggest
from sim_feed.plan.tables import Outage

# The keys of a fault that an incident has apart from its text.
_PLACED = {"kind", "start_ns", "length_ns", "satellite", "satellites", "station", "terminal", "process"}


@dataclass(frozen=True, slots=True)
class Incident:
    kind: str  # a fault's kind, or "ground", "terminals", "split" or "isolated" for an outage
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
    return ",".join(map(str.strip, name.split(","))).casefold().replace("ø", "o").replace("é", "e")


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


def _members(group: Sequence[str], header: RunHeader) -> tuple[str, ...]:
    names, planes = [], orbital_planes(header.initial)
    for name in group:
        if not name.startswith("plane "):
            names.append(name)
        elif (number := int(name.split()[1])) <= len(planes):
            names += [header.satellites[index] for index in sorted(planes[number - 1])]
        else:
            raise RingnavError(f"the run has no {name}; its satellites lie in {len(planes)}")
    return resolve(names, header.satellites, "satellite")


def place_outage(outage: Outage, header: RunHeader) -> Incident:
    span_ns = _span_ns(header, outage.start_ns, outage.length_ns)
    if outage.terminals:
        names = _members(outage.terminals, header)
        return Incident("terminals", *span_ns, names, f"the inter-satellite links of {', '.join(names)}")
    if outage.split:
        names = _members(outage.split, header)
        return Incident("split", *span_ns, names, f"the links between {', '.join(names)} and the rest")
    if outage.isolated:
        names = _members(outage.isolated, header)
        text = f"the links between {', '.join(names)} and the rest, the ground too"
        return Incident("isolated", *span_ns, names, text)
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
    elif isinstance(fault, faults.SwappedNames):
        subjects = resolve(fault.satellites, header.satellites, "satellite")
    elif isinstance(fault, faults.StationFault | faults.TimeTags):
        stations = header.ends[len(header.initial) :]
        every = () if isinstance(fault, faults.TimeTags) else stations
        subjects = every if fault.station is None else resolve([fault.station], stations, "station")
    elif hasattr(fault, "satellite"):
        subjects = resolve([fault.satellite], header.satellites, "satellite")
    details = fault.model_dump(mode="json", exclude=_PLACED)
    settings = [f"{key} {value}" for key, value in details.items() if value]
    text = ", ".join([" ".join([fault.kind, *subjects]), *settings])
    return Incident(fault.kind, *_span_ns(header, fault.start_ns, length_ns), subjects, text)


def notices(planned: Sequence[faults.Fault], header: RunHeader, start_ns: int) -> tuple[Notice, ...]:
    """What the upload says of the manoeuvres that are announced: who and when, but not by how much.

    The faults' times count from `start_ns`.
    """
    return tuple(
        Notice(
            resolve([fault.satellite], header.satellites, "satellite")[0],
            start_ns + fault.start_ns - fault.announced_ns,
            start_ns + fault.start_ns + fault.announced_ns,
        )
        for fault in planned
        if isinstance(fault, faults.Manoeuvre) and fault.announced_ns
    )
