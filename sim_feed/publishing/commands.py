"""An operator's commands to the feed: stations are switched off, and satellites are cut off."""

from collections.abc import Sequence

import numpy as np

from navcore.errors import RingnavError
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.wire.envelope import Body
from sim_feed.plan.timeline import resolve
from sim_feed.publishing.journal import Journal


def obey(command: Body, header: RunHeader, journal: Journal) -> None:
    """The command holds from the first epoch that has not been published."""
    sequence, starts = journal.published, command["action"] == "start"
    if command.get("satellites"):
        named = resolve(command["satellites"], header.satellites, "satellite")
        groups = [[name for name in group if name not in named] for group in journal.cut_off(sequence)]
        groups += [sorted(named)] if starts else []
        earlier = [cut for cut in journal.cuts if cut[0] < sequence]
        journal.cuts = [*earlier, (sequence, sorted(filter(None, groups)))]
        return
    stations = [station.name for station in header.stations]
    if not stations:
        raise RingnavError("the run has no stations")
    chosen = set(resolve(command["stations"], stations, "station") or stations)
    off = set(journal.stations_off(sequence))
    off = off | chosen if starts else off - chosen
    before = [switch for switch in journal.switches if switch[0] < sequence]
    journal.switches = [*before, (sequence, [name for name in stations if name in off])]


def what_is_left(epoch: Epoch, header: RunHeader, journal: Journal) -> Epoch:
    """Satellites that are cut off together still range to each other, and to nothing else."""
    groups: list[Sequence[str]] = [[name] for name in journal.stations_off(epoch.sequence)]
    groups += journal.cut_off(epoch.sequence)
    if not groups:
        return epoch
    group_of = np.zeros(len(header.ends), np.int64)
    for number, group in enumerate(groups, 1):
        group_of[np.isin(header.ends, group)] = number
    return epoch.rows(group_of[epoch.receiver] == group_of[epoch.transmitter])
