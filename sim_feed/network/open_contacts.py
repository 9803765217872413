"""The contacts of each interval between two epochs: from the ranging links, or from a plan."""

from dataclasses import replace

import numpy as np

from navcore import gst
from navcore.constants import Ints
from navcore.measurement.contacts import Contacts
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader

LIGHT_TIME_NS = gst.SECOND // 5
"""Across Galileo's orbit. It stands for every link, so that no measured range decides who hears it."""

_SAME_SLOT_NS = gst.SECOND // 2


def _within(contacts: Contacts, first_ns: int, last_ns: int) -> Contacts:
    start_ns, end_ns = np.maximum(contacts.start_ns, first_ns), np.minimum(contacts.end_ns, last_ns)
    return replace(contacts, start_ns=start_ns, end_ns=end_ns).rows(start_ns < end_ns)


class LinkContacts:
    """A range between two satellites opens a contact both ways, at its time tag.

    The contact lasts until either of them next ranges to a satellite, and for one interval at most.
    Tags within half a second count as one slot, as those of a satellite with several terminals do.
    """

    def __init__(self, header: RunHeader, rate_bps: float) -> None:
        self._count, self._interval_ns, self._rate_bps = len(header.initial), header.interval_ns, rate_bps
        self._previous = np.zeros((3, 0), np.int64)

    def before(self, epoch: Epoch) -> Contacts:
        count, interval_ns = self._count, self._interval_ns
        links = np.array([epoch.received_ns, epoch.receiver, epoch.transmitter])
        links = links[:, np.maximum(epoch.receiver, epoch.transmitter) < count]
        (tags_ns, *ends), self._previous = np.hstack([self._previous, links]), links

        # Each satellite has a stretch of one axis, so that one search finds the next tag of every end.
        origin_ns, stretch_ns = epoch.time_ns - 2 * interval_ns, 4 * interval_ns
        after_ns = np.maximum(tags_ns - origin_ns, 0)
        places = np.array(ends) * stretch_ns + after_ns
        axis = np.append(np.sort(places, axis=None), (count + 1) * stretch_ns)
        lengths_ns = (axis[np.searchsorted(axis, places + _SAME_SLOT_NS)] - places).min(axis=0)

        # Both directions of a dual link are one contact.
        first, second = np.minimum(*ends), np.maximum(*ends)
        once = np.unique((after_ns * count + first) * count + second, return_index=True)[1]
        start_ns = np.tile(origin_ns + after_ns[once], 2)
        contacts = Contacts(
            start_ns,
            start_ns + np.tile(np.minimum(lengths_ns[once], interval_ns), 2),
            np.append(first[once], second[once]),
            np.append(second[once], first[once]),
            np.full(len(start_ns), self._rate_bps),
            np.full(len(start_ns), LIGHT_TIME_NS),
        )
        return _within(contacts, epoch.time_ns - interval_ns, epoch.time_ns)


class PlannedContacts:
    """Each interval costs as much as the contacts that are open in it, however long the plan is."""

    def __init__(self, header: RunHeader, plan: Contacts) -> None:
        self._interval_ns, self._plan = header.interval_ns, plan
        self._open: Ints = np.zeros(0, np.int64)
        self._begun = 0

    def before(self, epoch: Epoch) -> Contacts:
        plan, first_ns = self._plan, epoch.time_ns - self._interval_ns
        begun = int(np.searchsorted(plan.start_ns, epoch.time_ns))
        rows = np.append(self._open, np.arange(self._begun, begun))
        self._open, self._begun = rows[plan.end_ns[rows] > first_ns], begun
        contacts = _within(plan.rows(self._open), first_ns, epoch.time_ns)
        return replace(contacts, light_time_ns=np.maximum(contacts.light_time_ns, LIGHT_TIME_NS))
