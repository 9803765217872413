"""What outages and faults do to the ranges. Each touches only the ranges that it is about."""

import numpy as np

from navcore import gst
from navcore.constants import Flags, Ints
from navcore.measurement.header import RunHeader
from sim_feed.draws import Draws
from sim_feed.links.schedule import Schedule
from sim_feed.plan import faults
from sim_feed.plan.timeline import Incident
from sim_feed.ranges.chunk import Chunk


def _named_ends(links: Schedule, header: RunHeader, incident: Incident) -> tuple[Flags, Flags]:
    """Whether each range's receiver, and its transmitter, is one of the incident's subjects."""
    named = np.array([end in incident.subjects for end in header.ends])
    return named[links.receiver], named[links.transmitter]


def apply_outage(chunk: Chunk, outage: Incident) -> None:
    receives, transmits = _named_ends(chunk.links, chunk.header, outage)
    # Across a split, the ring and TDMA choose no link, but only from their next slot on.
    cut = receives != transmits if outage.kind in ("split", "isolated") else receives | transmits
    if outage.kind in ("split", "terminals"):
        cut &= chunk.station < 0
    chunk.made &= ~(cut & outage.covers(chunk.links.time_ns))


def tag_errors_ns(links: Schedule, fault: faults.TimeTags, incident: Incident, header: RunHeader) -> Ints:
    """Each range's tag less its true time."""
    size_s = -gst.leap_seconds(header.start_ns) if fault.size_s == "utc" else fault.size_s
    wrong = incident.covers(links.time_ns)
    if incident.subjects:
        wrong &= np.logical_or(*_named_ends(links, header, incident))
    return wrong * round(size_s * gst.SECOND)


def apply_fault(chunk: Chunk, fault: faults.Fault, incident: Incident, seed: int, two_way: Flags) -> None:
    """Does nothing for a fault that acts elsewhere. `two_way` marks the round trips."""
    header, links = chunk.header, chunk.links
    during, (receives, transmits) = incident.covers(links.time_ns), _named_ends(links, header, incident)
    hours = (links.time_ns - incident.start_ns) / gst.HOUR
    # The stream is named for the fault itself and not for its place in the list, which others would shift.
    stream = fault.model_dump_json()
    match fault:
        case faults.Silence():
            chunk.made &= ~during
        case faults.Dropout():
            chunk.made &= ~(during & (receives | transmits))
        case faults.ClockJump(dropout_ns=int(length_ns)):
            silent_ns = links.time_ns - (incident.start_ns - fault.dropout_lead_ns)
            chunk.made &= ~((silent_ns >= 0) & (silent_ns < length_ns) & (receives | transmits))
        case faults.LostDirection():
            chunk.made &= ~(during & (receives if fault.direction == "receive" else transmits))
        case faults.LostRanges():
            chunk.made &= ~(during & (chunk.uniform(seed, stream, 3, links.time_ns)[:, 0] < fault.share))
        case faults.WrongRanges(size_m=(least_m, greatest_m)):
            chance, size, sign = chunk.uniform(seed, stream, 3, links.time_ns).T
            error_m = np.copysign(least_m * (greatest_m / least_m) ** size, sign - 0.5)
            chunk.range_m += np.where(during & (chance < fault.share), error_m, 0.0)
        case faults.BiasJump():
            if fault.length_ns is None:
                first_ns = incident.start_ns + -fault.start_ns % header.interval_ns
                during = (links.time_ns >= first_ns) & (links.opened_ns <= first_ns)
            stepped = np.where(chunk.station < 0, receives, transmits & ~links.returning)
            chunk.range_m += np.where(during & stepped, fault.size_m, 0.0)
        case faults.TerminalDelay():
            passes = receives * (fault.side != "transmit") * 1.0 + transmits * (fault.side != "receive")
            passes[two_way & receives] = 1.0 if fault.side == "both" else 0.5
            passes *= during & ((chunk.station < 0) | fault.ground)
            chunk.range_m += passes * (fault.size_m + fault.rate_m_h * hours)
        case faults.StationDelay():
            spread = 2 * Draws(seed, "station delay", (len(header.ends),)).first_row() - 1
            delay_m = fault.size_m + fault.spread_m * spread[chunk.station] + fault.rate_m_h * hours
            chunk.range_m += np.where(during & (receives | transmits), delay_m, 0.0)
        case faults.StationClock():
            sign = (receives * 1.0 - transmits) * (during & ~two_way)
            chunk.range_m += sign * (fault.size_m + fault.rate_m_h * hours)


def swap_names(chunk: Chunk, incident: Incident) -> None:
    """This comes after all other faults, which go by the true names."""
    pair = [chunk.header.ends.index(name) for name in incident.subjects]
    swapped, during = np.arange(len(chunk.header.ends)), incident.covers(chunk.links.time_ns)
    swapped[pair] = pair[::-1]
    for end in (chunk.links.receiver, chunk.links.transmitter):
        end[during] = swapped[end[during]]
