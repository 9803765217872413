"""The estimator of satellites whose ranges come late, over a data network.

The contract: a satellite's regular message is that of an estimator that was given exactly the ranges which
the satellite had heard by then, each in its own epoch. So for each message it goes back to a state that
the new arrivals leave valid, and steps forward again. Between messages it steps on with the ranges of
its own links, without going back, and so an alert waits for no remote range.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import msgpack
import numpy as np

from estimator.methods.epoch_cycle import Estimator
from estimator.methods.selection import make_estimator
from estimator.onboard.history import Basis, History, Knowledge, State
from estimator.onboard.range_store import RangeStore
from navcore import gst
from navcore.errors import RingnavError
from navcore.measurement.batches import Stored
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.measurement.network import Hearing
from navcore.message.status import Bias, Event, Message, Output

VERSION = 1
_MOST_GAPS = 3  # for each satellite, beyond which no more states are kept
_HEALTH_EVENTS = ("healthy", "unhealthy")


class Ballot(NamedTuple):
    """What the relay's cross-check compares."""

    digest: str
    basis: str
    constellation_m: Sequence[float]


@dataclass(slots=True)
class _Satellite:
    name: str
    index: int
    knowledge: Knowledge
    agreed: int = 0  # `Hearing.agreed` at its last message
    leads: bool = False  # it is the first of its part, and tells the events that concern no satellite
    told: int = 0  # the events of the epochs before this have been told
    healthy: bool = False  # its message on the air
    ahead: Estimator | None = field(default=None, repr=False)  # from its last message on, on its own ranges


class Rewinding:
    """It is driven as an `Estimator` is, with epochs that have a `Hearing` of its satellites."""

    def __init__(self, header: RunHeader, speaks_for: Sequence[str] | None = None) -> None:
        assert header.network
        self.header, self._network = header, header.network
        self.next_sequence = 0
        self._names = header.satellites
        own = [name for name in self._names if speaks_for is None or name in speaks_for]
        first = make_estimator(header, speaks_for)
        nothing = np.zeros(len(self._names), np.int64)
        self._satellites = [_Satellite(name, self._names.index(name), Knowledge(nothing)) for name in own]
        self._store = RangeStore(header)
        self._history = History(self._store, {Knowledge(nothing).basis(0): State(first, [])})
        self._message_interval_ns = header.settings.message_interval_s * gst.SECOND
        self._settled = 0  # the epochs of the earliest states that are kept

    def step(self, epoch: Epoch) -> Output:
        hearing, sequence = epoch.hearing, epoch.sequence
        if hearing is None or sequence != self.next_sequence:
            raise RingnavError(f"epoch {sequence} is out of order, or does not say who has heard its ranges")
        places = self._hear(hearing, sequence)
        self._store.add(self._store.batches.stored(epoch))
        self.next_sequence = sequence + 1

        output, due = Output(), epoch.time_ns % self._message_interval_ns == 0
        last = sequence == self.header.epoch_count - 1
        if due or last:
            for satellite, place in zip(self._satellites, places, strict=True):
                satellite.agreed = min(int(hearing.agreed[place]), sequence)
                satellite.leads = bool(hearing.part[place] == satellite.index)
            self._settle(min(hearing.settled, sequence))
        latest = None if due else self._store.latest(sequence - 1)
        for satellite in self._satellites:
            if latest is None:
                agreed = self._history.states[satellite.knowledge.basis(satellite.agreed)]
                output.events += self._tell(satellite, agreed, satellite.agreed)
                self._send(satellite, self._go_back(satellite), output)
            elif satellite.ahead and satellite.healthy:  # an unhealthy message needs no alert
                own = self._store.batches.epoch(sequence, self._own(latest, satellite, epoch))
                self._send(satellite, satellite.ahead.step(own, [satellite.name]).messages, output)
        if last:
            output.events += self.last_events()
        return output

    def _own(self, rows: Stored, satellite: _Satellite, epoch: Epoch) -> Stored:
        """Of the rows of this epoch and the one before, those of the satellite's links that are new to it.

        The other direction of a link comes straight back over it, so a dual link's pair is whole one epoch
        late. Ground ranges then wait as long, or the older pair would vouch for the satellite against them.
        """
        ours, late = rows["owner"] == satellite.index, rows["epoch"] < epoch.sequence
        heard = satellite.knowledge.heard[rows["owner"]] >= epoch.sequence
        returned = late & heard & ~ours & (rows["transmitter"] == satellite.index)
        waits = np.maximum(rows["receiver"], rows["transmitter"]) >= len(self._names)
        waits &= self.header.settings.whole_messages
        if (epoch.time_ns - self.header.interval_ns) % self._message_interval_ns == 0:
            ours &= ~late  # the message has had them all
        return rows[returned | (ours & (late == waits))]

    def _hear(self, hearing: Hearing, sequence: int) -> list[int]:
        """Returns each of our satellites' place among the listeners."""
        listeners, oldest = (
            hearing.listeners.tolist(),
            self._network.oldest(sequence, self.header.interval_ns),
        )
        if missing := [s.name for s in self._satellites if s.index not in listeners]:
            raise RingnavError(f"epoch {sequence} does not say what {missing[0]} has heard")
        if oldest > self._settled:
            self._settle(oldest)
        places = [listeners.index(satellite.index) for satellite in self._satellites]
        for satellite, place in zip(self._satellites, places, strict=True):
            self._history.hear(satellite.knowledge, hearing.heard[place], oldest)
        return places

    def _settle(self, settled: int) -> None:
        """Keep the states that later arrivals will send us back to, and forget what lies before them."""
        self._settled, wanted = max(self._settled, settled), list[tuple[Knowledge, int]]()
        for satellite in self._satellites:
            satellite.agreed = max(satellite.agreed, self._settled)
            wanted += ((satellite.knowledge, epochs) for epochs in self._stops(satellite))
        self._history.keep(wanted, min(satellite.told for satellite in self._satellites))
        self._store.forget_before(self._settled)

    def _stops(self, satellite: _Satellite) -> set[int]:
        """Satellites that have fallen silent leave a gap in what is heard, and a state is kept beyond it.

        So each message of a partition goes back only as far as its own part's ranges are late.
        """
        stops = {self._settled, satellite.agreed}
        heard = np.clip(satellite.knowledge.heard, self._settled, self.next_sequence - 1)
        marks = sorted(stops.union(heard.tolist()))
        gaps = sorted((later - earlier, later) for earlier, later in pairwise(marks))
        least = self._message_interval_ns // self.header.interval_ns
        return stops | {later for gap, later in gaps[-_MOST_GAPS:] if gap > least}

    def _go_back(self, satellite: _Satellite) -> list[Message]:
        """The regular message of the newest epoch."""
        sequence, knowledge = self.next_sequence - 1, satellite.knowledge
        satellite.ahead = self._history.forward(knowledge, sequence).estimator
        return satellite.ahead.step(self._store.epoch(sequence, knowledge.heard), [satellite.name]).messages

    def _send(self, satellite: _Satellite, messages: list[Message], output: Output) -> None:
        """Health is told of the messages that were sent, and not of those that going back has made again."""
        for message in messages:
            output.messages.append(message)
            if satellite.healthy != message.ephemeris.healthy:
                satellite.healthy = message.ephemeris.healthy
                time_ns = self.header.start_ns + (self.next_sequence - 1) * self.header.interval_ns
                kind, text = _HEALTH_EVENTS[not satellite.healthy], message.status.reason or "within its SISA"
                output.events.append(Event(time_ns, kind, satellite.name, text))

    def _tell(self, satellite: _Satellite, state: State, epochs: int) -> list[Event]:
        """An epoch is stepped many times. Its events are told once, when the part has heard all of it."""
        first, satellite.told = satellite.told, max(satellite.told, epochs)
        return [
            event
            for sequence, event in state.events
            if sequence >= first
            and event.kind not in _HEALTH_EVENTS
            and (event.subject == satellite.name or (satellite.leads and event.subject not in self._names))
        ]

    def last_events(self) -> list[Event]:
        """At the end of a run, those of the epochs that have not settled."""
        count = self.next_sequence
        return [
            event
            for satellite in self._satellites
            for event in self._tell(satellite, self._history.forward(satellite.knowledge, count), count)
        ]

    def estimator(self) -> Estimator:
        """A plain estimator with all that the best informed of our satellites has heard."""
        best = max(self._satellites, key=lambda satellite: satellite.knowledge.heard.sum())
        return self._history.forward(best.knowledge, self.next_sequence).estimator

    def biases(self) -> list[Bias]:
        return self.estimator().biases()

    def ballot(self) -> Ballot:
        """Of the state that most of our satellites share with their part, as at the last message."""
        bases = [satellite.knowledge.basis(satellite.agreed) for satellite in self._satellites]
        basis = Counter(bases).most_common(1)[0][0]
        knowledge = self._satellites[bases.index(basis)].knowledge
        state = self._history.states.get(basis) or self._history.forward(knowledge, basis.epochs)
        positions_m = state.estimator.solution().positions_m.ravel().tolist()
        return Ballot(state.estimator.digest(), basis.name(), positions_m)

    def digest(self) -> str:
        return self.ballot().digest

    def perturb(self, satellite: str, metres: float) -> None:
        estimators = [state.estimator for state in self._history.states.values()]
        for estimator in {
            id(e): e for e in (*estimators, *(s.ahead for s in self._satellites)) if e
        }.values():
            estimator.perturb(satellite, metres)

    def snapshot(self) -> bytes:
        """The settled states and the ranges since. It is to be taken right after a regular message."""
        settled = [pair for pair in self._history.states.items() if pair[0].epochs == self._settled]
        states = [(basis, state.estimator.snapshot()) for basis, state in settled]
        if not all(packed for _, packed in states):
            return b""  # a user's method may have no snapshot to give
        return msgpack.packb(
            {
                "network": VERSION,
                "next_sequence": self.next_sequence,
                "settled": self._settled,
                "states": states,
                "ranges": self._store.packed(),
                "satellites": {
                    s.name: (
                        s.knowledge.heard.tolist(),
                        s.knowledge.missed,
                        s.agreed,
                        s.leads,
                        s.told,
                        s.healthy,
                    )
                    for s in self._satellites
                },
            }
        )

    def restore(self, packed: bytes) -> None:
        """Into a new object, from one that spoke for the same satellites."""
        try:
            stored = msgpack.unpackb(packed)
            if stored["network"] != VERSION:
                raise RingnavError(
                    f"the network's state has version {stored['network']}; this reads {VERSION}"
                )
            if list(stored["satellites"]) != (own := [satellite.name for satellite in self._satellites]):
                raise RingnavError("the state is of other satellites, which have heard other ranges")
            self.next_sequence, self._settled = stored["next_sequence"], stored["settled"]
            for s in self._satellites:
                heard, missed, s.agreed, s.leads, s.told, s.healthy = stored["satellites"][s.name]
                s.knowledge = Knowledge(np.array(heard, np.int64), missed)
            self._history.states = {}
            for basis, state in stored["states"]:
                (estimator := make_estimator(self.header, own)).restore(state)
                self._history.states[Basis(*basis)] = State(estimator, [])
            self._store.add(np.frombuffer(stored["ranges"], self._store.batches.dtype))
        except (ValueError, TypeError, KeyError, msgpack.UnpackException) as error:
            raise RingnavError(f"the estimator state is damaged: {error}") from None
        self._settle(self._settled)
        for satellite in self._satellites:
            self._go_back(satellite)


Replica = Estimator | Rewinding


def make_replica(header: RunHeader, speaks_for: Sequence[str] | None = None) -> Replica:
    """What a process that speaks for those satellites runs, with a data network or without."""
    return Rewinding(header, speaks_for) if header.network else make_estimator(header, speaks_for)
