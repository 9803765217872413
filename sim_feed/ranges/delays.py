"""What uncalibrated hardware adds to a range: its two terminals' delays, and a bias of the pair.

Every end, a station too, has a receiving and a transmitting terminal. A delay is in metres of range.
"""

import numpy as np

from navcore.constants import Floats, Ints
from navcore.measurement.header import RunHeader
from sim_feed.draws import Draws, to_normal
from sim_feed.plan.errors import Errors
from sim_feed.ranges.chunk import Chunk

RECEIVING, TRANSMITTING = range(2)


class Delays:
    def __init__(self, errors: Errors, header: RunHeader, seed: int) -> None:
        self._errors, self._start_ns = errors, header.start_ns
        self._satellites, self._ends = len(header.initial), len(header.ends)
        places = self._ends + (self._satellites if errors.ground_delay == "own" else 0)
        size, self._phase = Draws(seed, "delay", (places, 2, 2)).first_row().T
        self._first_m = errors.delay_m * (2 * size - 1)
        pairs_m = np.triu(to_normal(Draws(seed, "pair delay", (self._ends, self._ends, 2)).first_row()), 1)
        self._pairs_m = errors.pair_sigma_m * (pairs_m + pairs_m.T)

        # One jump in each period, at any moment of it.
        every_ns, length_ns = errors.delay_jump_every_ns, header.epoch_count * header.interval_ns
        periods = np.arange(length_ns // every_ns + 1)
        moment, terminal, size, sign = Draws(seed, "delay jump", (4,)).uniform(periods).T
        self.jumps_ns = header.start_ns + ((periods + moment) * every_ns).astype(np.int64)
        self._jumpers = (terminal * self._first_m.size).astype(np.int64)
        self._jumps_m = np.copysign(errors.delay_jump_m * (1 + size) / 2, sign - 0.5)

    def at_m(self, times_ns: Ints) -> Floats:
        """Shape (times, 2, places), for increasing times. The middle axis is `RECEIVING`, `TRANSMITTING`.

        The places are `RunHeader.ends`, then each satellite's terminals for the ground if it has its own.
        """
        turns = (times_ns[:, None, None] - self._start_ns) / self._errors.bias_drift_period_ns
        drift_m = self._errors.delay_drift_m * np.sin(2 * np.pi * (turns + self._phase))
        steps_m = np.zeros((len(times_ns) + 1, self._first_m.size))
        np.add.at(steps_m, (np.searchsorted(times_ns, self.jumps_ns), self._jumpers), self._jumps_m)
        return self._first_m + drift_m + np.cumsum(steps_m[:-1], axis=0).reshape(drift_m.shape)

    def of_ranges_m(self, chunk: Chunk) -> Floats | float:
        errors = self._errors
        if not (errors.delay_m or errors.delay_drift_m or errors.delay_jump_m or errors.pair_sigma_m):
            return 0.0
        times_ns, rows = np.unique(chunk.received_ns, return_inverse=True)
        delays_m, links = self.at_m(times_ns), chunk.links
        total_m = self._pairs_m[links.receiver, links.transmitter]
        for side, end in ((RECEIVING, links.receiver), (TRANSMITTING, links.transmitter)):
            looks_down = (chunk.station >= 0) & (end < self._satellites)
            place = end + self._ends * looks_down if errors.ground_delay == "own" else end
            total_m += np.where(
                looks_down & (errors.ground_delay == "none"), 0.0, delays_m[rows, side, place]
            )
        return total_m
