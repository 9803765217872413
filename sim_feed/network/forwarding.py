"""Store and forward, as a simulation of discrete events.

Over a contact, the transmitter sends the batches that it has and the receiver lacks, the oldest first
(epidemic routing: Vahdat and Becker, 2000). It is taken to know what the receiver has or is being sent.
A batch arrives after the time to send it, the light time and the hop. One that a contact cuts short is
finished on a later contact, and one that is lost is sent again after a round trip.
"""

import heapq
import math

import numpy as np

from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.contacts import Contacts
from navcore.measurement.network import Network
from navcore.numerics.jit import kernel

# The tables of the state, each with a row for the satellite that listens and a column for a batch's owner:
# the epoch after the newest batch that has arrived, and after the newest that has been sent; when that one
# arrives; the bits of the next that have been sent; and when the next may be sent again after a loss.
_HEARD, _SENT, _DUE_NS, _BEGUN_BITS, _RETRY_NS = range(5)
_ARRIVAL, _TURN = range(2)  # kinds of event: a batch arrives, or a contact may send


class Forwarding:
    def __init__(self, network: Network, satellites: int, interval_ns: int) -> None:
        self._network, self._interval_ns = network, interval_ns
        self._state = np.zeros((5, satellites, satellites), np.int64)
        self._under_way = np.zeros((0, 5), np.int64)
        self._bits = np.zeros((2 * network.lifetime_epochs(interval_ns), satellites), np.int64)  # a ring
        self._random = np.random.default_rng([network.seed, 0x6C6F7373])
        # So that the kernel is loaded once, before a launcher forks, and not while epochs are due.
        _forward(np.zeros((5, 0), np.int64), np.zeros(0), self._bits, self._state, self._under_way, 0, 0.0, 0)

    def advance(self, sequence: int, time_ns: int, contacts: Contacts, bits: Ints) -> tuple[Ints, int]:
        """Run `contacts`, which lie within the interval before the epoch, and then add its batches.

        `bits` is the size of each satellite's batch. Returns `Hearing.heard` and the bits that were sent.
        """
        network, state = self._network, self._state
        oldest = network.oldest(sequence, self._interval_ns)
        expired = state[_SENT] < oldest
        state[_SENT][expired], state[_BEGUN_BITS][expired] = oldest, 0
        order = np.argsort(contacts.transmitter, kind="stable")
        ends_ns = contacts.start_ns, contacts.end_ns, contacts.light_time_ns + network.hop_ns
        table = np.array([contacts.transmitter, contacts.receiver, *ends_ns], np.int64)[:, order]
        self._under_way, sent_bits = _forward(
            np.ascontiguousarray(table),
            contacts.rate_bps[order].astype(float),
            self._bits,
            state,
            self._under_way[self._under_way[:, 2] >= oldest],
            time_ns,
            float(network.loss),
            int(self._random.integers(2**31)),
        )
        self._bits[sequence % len(self._bits)] = bits
        np.fill_diagonal(state[_HEARD], sequence + 1)
        np.fill_diagonal(state[_SENT], sequence + 1)
        return state[_HEARD].copy(), sent_bits


@kernel
def _forward(
    contacts: Ints,
    rates_bps: Floats,
    bits: Ints,
    state: Ints,
    under_way: Ints,
    until_ns: int,
    loss: float,
    seed: int,
) -> tuple[Ints, int]:
    """Returns the arrivals that come after `until_ns`, and the bits that were sent.

    An event is its time and kind, then an arrival's epoch, listener and owner, or a turn's contact.
    """
    np.random.seed(seed)  # numba's own generator
    count, transmitters = state.shape[1], contacts[0]
    first_of = np.searchsorted(transmitters, np.arange(count + 1))
    free_ns = np.zeros((count, count), np.int64)  # contacts of one pair that overlap share one line
    idle, sent_bits = np.zeros(len(transmitters), np.bool_), 0
    events = [(contacts[2, c], _TURN, c, 0, 0) for c in range(len(transmitters))]
    for row in under_way:
        events.append((row[0], _ARRIVAL, row[2], row[3], row[4]))
    heapq.heapify(events)

    while len(events) and events[0][0] <= until_ns:
        now_ns, kind, number, listener, owner = heapq.heappop(events)
        if kind == _ARRIVAL:
            state[_HEARD, listener, owner] = number + 1
            for c in range(first_of[listener], first_of[listener + 1]):
                if idle[c] and state[_SENT, contacts[1, c], owner] <= number:
                    idle[c] = False
                    heapq.heappush(events, (now_ns, _TURN, c, 0, 0))
            continue
        sender, listener, _, end_ns, delay_ns = contacts[:, number]
        idle[number] = False
        if now_ns >= end_ns:
            continue
        if now_ns < free_ns[sender, listener]:
            heapq.heappush(events, (free_ns[sender, listener], _TURN, number, 0, 0))
            continue
        owner, retry_ns = _oldest_wanted(state, sender, listener, now_ns, end_ns)
        if owner < 0:
            idle[number] = True
            if retry_ns < end_ns:
                heapq.heappush(events, (retry_ns, _TURN, number, 0, 0))
            continue

        epoch = state[_SENT, listener, owner]
        left_bits = bits[epoch % len(bits), owner] - state[_BEGUN_BITS, listener, owner]
        room_bits = (end_ns - now_ns) / gst.SECOND * rates_bps[number]
        size_bits = left_bits if left_bits <= room_bits else int(room_bits)
        if size_bits == 0:
            continue
        done_ns = min(now_ns + math.ceil(size_bits / rates_bps[number] * gst.SECOND), end_ns)
        sent_bits, free_ns[sender, listener] = sent_bits + size_bits, done_ns
        if loss > 0 and np.random.random() < loss:
            state[_RETRY_NS, listener, owner] = done_ns + 2 * delay_ns
        else:
            due_ns = state[_DUE_NS, listener, owner] = max(
                done_ns + delay_ns, state[_DUE_NS, listener, owner]
            )
            state[_BEGUN_BITS, listener, owner] += size_bits
            if size_bits == left_bits:
                state[_SENT, listener, owner], state[_BEGUN_BITS, listener, owner] = epoch + 1, 0
                heapq.heappush(events, (due_ns, _ARRIVAL, epoch, listener, owner))
        heapq.heappush(events, (done_ns, _TURN, number, 0, 0))

    later, kept = np.zeros((len(events), 5), np.int64), 0
    for event in events:
        if event[1] == _ARRIVAL:
            for column in range(5):
                later[kept, column] = event[column]
            kept += 1
    return later[:kept], sent_bits


@kernel
def _oldest_wanted(state: Ints, sender: int, listener: int, now_ns: int, end_ns: int) -> tuple[int, int]:
    """The owner of the batch to send now, or −1 and the time at which a lost one may be sent again."""
    chosen, retry_ns = -1, end_ns
    for owner in range(state.shape[1]):
        wanted = state[_SENT, listener, owner]
        if wanted < state[_HEARD, sender, owner]:
            if state[_RETRY_NS, listener, owner] > now_ns:
                retry_ns = min(retry_ns, state[_RETRY_NS, listener, owner])
            elif chosen < 0 or wanted < state[_SENT, listener, chosen]:
                chosen = owner
    return chosen, retry_ns
