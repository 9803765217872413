"""The scheduled ranges of a run of epochs, before they are cut into `Epoch`s."""

from dataclasses import dataclass

import numpy as np

from navcore.constants import Flags, Floats, Ints
from navcore.measurement.header import RunHeader
from sim_feed.draws import Draws
from sim_feed.links.schedule import NO_COLUMN, Schedule


@dataclass(slots=True, eq=False)
class Chunk:
    """The arrays have one entry for each row of `links`."""

    header: RunHeader
    links: Schedule
    received_ns: Ints  # the time tag
    true_ns: Ints  # when the range was really received
    made: Flags  # False once an outage or a fault has taken the range away
    range_m: Floats

    @property
    def station(self) -> Ints:
        """The index into `RunHeader.stations`, which is negative between satellites."""
        return np.maximum(self.links.receiver, self.links.transmitter) - len(self.header.initial)

    def uniform(self, seed: int, purpose: str, count: int, times_ns: Ints) -> Floats:
        """`count` numbers for each range, which depend on nothing but its link's ends and its `times_ns`."""
        links, numbers = self.links, np.empty((len(times_ns), count))
        age_ns, keyed = times_ns - self.header.start_ns, links.column == NO_COLUMN
        keys = age_ns[keyed], links.receiver[keyed], links.transmitter[keyed]
        numbers[keyed] = Draws(seed, purpose, (count,)).keyed(*keys)
        for rows, way in ((~keyed & ~links.returning, ""), (~keyed & links.returning, " back")):
            if rows.any():
                epochs, row = np.unique(age_ns[rows] // self.header.interval_ns, return_inverse=True)
                table = Draws(seed, purpose + way, (len(self.header.ends), count)).uniform(epochs)
                numbers[rows] = table[row, links.column[rows]]
        return numbers
