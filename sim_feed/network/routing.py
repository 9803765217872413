"""Gives each epoch of a run its `Hearing`: what every satellite has heard by then."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from navcore import gst
from navcore.constants import Ints
from navcore.formats.tracking.contact_plans import read_contacts
from navcore.measurement.batches import owners
from navcore.measurement.contacts import Contacts
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.network import BATCH_BITS, LINKS, RANGE_BITS, Hearing, Network
from sim_feed.network.forwarding import Forwarding
from sim_feed.network.load import Load
from sim_feed.network.open_contacts import LinkContacts, PlannedContacts

APART_NS = 15 * gst.MINUTE
"""Two satellites are in one part while each has a batch of the other that is newer than this."""


class Outage(Protocol):
    """A scenario's, placed in time."""

    @property
    def kind(self) -> str: ...
    @property
    def subjects(self) -> Sequence[str]: ...
    @property
    def start_ns(self) -> int: ...
    @property
    def end_ns(self) -> int: ...


def planned_outages(about: Mapping[str, Any]) -> list[Outage]:
    """Those that a log's `about` lists."""
    return [SimpleNamespace(**outage) for outage in about.get("outages", ())]


class Router:
    """It must be given every epoch, in order. What it says of an epoch depends on no later one."""

    def __init__(
        self, header: RunHeader, outages: Iterable[Outage] = (), ranged: Collection[str] | None = None
    ) -> None:
        """`outages` cut a plan's contacts. The links need no telling, as they have no ranges then.

        A plan must have a contact for each of the `ranged` satellites, which by default are all.
        """
        assert header.network
        self._header, self._network, self._count = header, header.network, len(header.initial)
        self._forwarding = Forwarding(header.network, self._count, header.interval_ns)
        self._load = Load(max(APART_NS // header.interval_ns, 1))
        self._contacts: LinkContacts | PlannedContacts
        if header.network.contacts == LINKS:
            self._contacts, outages = LinkContacts(header, header.network.rate_bps), ()
        else:
            plan = read_contacts(Path(header.network.contacts), header.satellites, header.start_ns, ranged)
            self._contacts = PlannedContacts(header, plan)
            if header.network.rate_bps != Network().rate_bps:
                logging.getLogger(__name__).warning("the rate is that of `links`: a plan gives its own")
        self._outages = [outage for outage in outages if outage.kind in ("terminals", "split", "isolated")]
        self._spans_ns = np.array([(o.start_ns, o.end_ns) for o in self._outages], np.int64).reshape(-1, 2).T

    def route(self, epoch: Epoch, cut_off: Sequence[Sequence[str]] = ()) -> Epoch:
        """`cut_off` are groups of satellites that a command has cut off from all the others."""
        count, sequence, interval_ns = self._count, epoch.sequence, self._header.interval_ns
        contacts = self._uncut(self._contacts.before(epoch), epoch.time_ns, cut_off)
        bits = BATCH_BITS + RANGE_BITS * np.bincount(owners(epoch, count), minlength=count)[:count]
        heard, sent_bits = self._forwarding.advance(sequence, epoch.time_ns, contacts, bits)
        self._load.add(contacts, int(bits.sum()) * (count - 1) / (1 - self._network.loss), sent_bits)

        settled = max(int(heard.min()), self._network.oldest(sequence, interval_ns))
        part = _parts(heard > max(sequence - APART_NS // interval_ns, -1))
        agreed = np.full(count, settled)
        for first in np.flatnonzero(np.bincount(part) > 1).tolist():
            members = part == first
            agreed[members] = max(heard[members][:, members].min(), settled)
        contact_s = float((contacts.end_ns - contacts.start_ns).sum() / gst.SECOND)
        hearing = Hearing(np.arange(count), heard, settled, part, agreed, float(sent_bits), contact_s)
        return replace(epoch, hearing=hearing)

    def _uncut(self, contacts: Contacts, time_ns: int, cut_off: Sequence[Sequence[str]]) -> Contacts:
        starts_ns, ends_ns = self._spans_ns
        present = np.flatnonzero((starts_ns < time_ns) & (ends_ns > time_ns - self._header.interval_ns))
        cuts = [(self._outages[k].subjects, self._outages[k].kind == "terminals") for k in present.tolist()]
        for names, among_themselves in [*cuts, *((group, False) for group in cut_off)]:
            named = np.isin(self._header.satellites, names)
            sends, listens = named[contacts.transmitter], named[contacts.receiver]
            contacts = contacts.rows(~(sends | listens) if among_themselves else sends == listens)
        return contacts


def _parts(fresh: np.ndarray) -> Ints:
    """For each satellite, the first of those that are joined to it by pairs that hear each other."""
    joined, part = fresh & fresh.T, np.arange(len(fresh))
    while ((lower := np.where(joined, part, len(part)).min(axis=1)) != part).any():
        part = lower
    return part
