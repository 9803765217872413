"""What outages and faults do to the ranges. Each touches only the ranges that it is about."""

import numpy as np

from navcore.constants import Flags
from navcore.measurement.header import RunHeader
from sim_feed.draws import Draws
from sim_feed.plan import faults
from sim_feed.plan.timeline import Incident
from sim_feed.ranges.chunk import Chunk


def _named(header: RunHeader, incident: Incident) -> Flags:
    return np.array([end in incident.subjects for end in header.ends])


def apply_outage(chunk: Chunk, outage: Incident, header: RunHeader) -> None:
    named = _named(header, outage)
    in_ring = np.arange(len(named)) < len(header.initial)
    receives, transmits = named[chunk.receiver], named[chunk.transmitter]
    if outage.kind == "ground":
        cut = receives | transmits
    elif outage.kind == "terminals":
        cut = in_ring & (receives | transmits)
    else:
        # The scheduler closes two rings, but only from its next slot on.
        cut = in_ring & (receives != transmits)
    chunk.made &= ~(cut & outage.covers(chunk.times_ns)[:, None])


def apply_fault(
    chunk: Chunk, fault: faults.RangeFault, incident: Incident, header: RunHeader, seed: int
) -> None:
    during = incident.covers(chunk.times_ns)[:, None]
    named = _named(header, incident)
    # The stream is named for the fault itself and not for its place in the list, which others would shift.
    draws = Draws(seed, fault.model_dump_json() + " back" * chunk.returning, (len(named), 3))
    match fault:
        case faults.Silence():
            chunk.made &= ~during
        case faults.Dropout():
            chunk.made &= ~(during & (named[chunk.receiver] | named[chunk.transmitter]))
        case faults.LostDirection():
            chunk.made &= ~(
                during & named[chunk.receiver if fault.direction == "receive" else chunk.transmitter]
            )
        case faults.LostRanges():
            chunk.made &= ~(during & (draws.uniform(chunk.sequences)[..., 0] < fault.share))
        case faults.WrongRanges(size_m=(least_m, greatest_m)):
            chance, size, sign = np.moveaxis(draws.uniform(chunk.sequences), 2, 0)
            error_m = np.copysign(least_m * (greatest_m / least_m) ** size, sign - 0.5)
            chunk.range_m += np.where(during & (chance < fault.share), error_m, 0.0)
        case faults.BiasJump():
            if fault.length_ns is None:
                first = -(-fault.start_ns // header.interval_ns)
                during = (chunk.sequences[:, None] >= first) & (chunk.opened <= first)
            if chunk.returning:  # a satellite's receiver has two ring links, and a station's transmitter none
                named = named[chunk.receiver] & (np.arange(len(named)) < len(header.initial))
            chunk.range_m += np.where(during & named, fault.size_m, 0.0)
