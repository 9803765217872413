"""From the ranges between satellites back to a contact plan."""

import numpy as np

from navcore.measurement.contacts import Contacts
from navcore.measurement.header import RunHeader
from sim_feed.links.schedule import Schedule


def contacts_of(schedule: Schedule, header: RunHeader, rate_bps: float) -> Contacts:
    """The contacts that give these ranges again. Those that have no rate of their own get `rate_bps`."""
    rows = schedule.rows(np.lexsort((schedule.time_ns, schedule.receiver, schedule.transmitter)))
    rates_bps, fresh = np.nan_to_num(rows.rate_bps, nan=rate_bps), np.ones(len(rows), dtype=bool)
    fresh[1:] = (np.diff(rows.time_ns) != header.interval_ns) | (rows.since_ns[1:] > rows.until_ns[:-1])
    for column in (rows.receiver, rows.transmitter, rates_bps):
        fresh[1:] |= np.diff(column) != 0
    ends = rows.transmitter[fresh], rows.receiver[fresh]
    span_ns = rows.since_ns[fresh], rows.until_ns[np.roll(fresh, -1)]
    contacts = Contacts(*span_ns, *ends, rates_bps[fresh], np.zeros_like(ends[0]))
    return contacts.rows(np.argsort(contacts.start_ns, kind="stable"))
