"""What the live page shows of the network between the satellites: its parts, and the age of its data."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ground_relay.collecting.state import RelayState
from navcore import gst
from navcore.message.planes import orbital_planes

if TYPE_CHECKING:
    from navcore.wire.outage_command import Switched

_planes = lru_cache(1)(orbital_planes)


def network_view(state: RelayState, switched: "Switched | None") -> dict[str, Any] | None:
    """`switched` is the feed's last answer to a command. It holds from an epoch that may be yet to come."""
    if state.run is None:
        return None
    header, epoch = state.run.header, state.epoch
    pending = switched if switched and (epoch is None or switched.time_ns > state.time_ns) else None
    shown: dict[str, Any] = {
        "planes": [sorted(header.satellites[k] for k in plane) for plane in _planes(header.initial)],
        "cut_off": pending.cut_off if pending else state.cut_off,
        "parts": _parts(state, header.satellites),
        "carries_data": header.network is not None,
    }
    if epoch and (hearing := epoch.hearing) and len(hearing.heard) > 1:
        behind = epoch.sequence + 1 - hearing.heard[~np.eye(len(hearing.heard), dtype=bool)]
        ages_s = behind * header.interval_ns / gst.SECOND
        shown |= {"age_median_s": float(np.median(ages_s)), "age_max_s": float(ages_s.max())}
        shown["rate_bps"] = hearing.sent_bits / hearing.contact_s if hearing.contact_s else 0.0
    return shown


def _parts(state: RelayState, satellites: Sequence[str]) -> list[list[str]]:
    """The largest first. A cut shows at once; a part that nobody made shows when its data have grown old."""
    groups = list(state.cut_off)
    for outage in state.about.get("outages", ()):
        if outage["kind"] != "ground" and outage["start_ns"] <= state.time_ns < outage["end_ns"]:
            names = outage["subjects"]
            groups += [[name] for name in names] if outage["kind"] == "terminals" else [names]
    hearing = state.epoch and state.epoch.hearing
    parts: dict[tuple[int, ...], list[str]] = {}
    for k, name in enumerate(satellites):
        sides = (int(hearing.part[k]) if hearing else 0, *(name in group for group in groups))
        parts.setdefault(sides, []).append(name)
    return sorted(parts.values(), key=len, reverse=True)
