"""Noise and biases: the ε of Testa et al., equation 1."""

import numpy as np

from navcore.constants import Floats
from navcore.measurement.header import RunHeader
from sim_feed.draws import Draws, to_normal
from sim_feed.plan.errors import Errors
from sim_feed.ranges.chunk import Chunk
from sim_feed.ranges.delays import Delays

_LEAST_SIGMA_M = 1e-4  # what is claimed for a range without noise, as nobody can weigh by zero
_SIZE, _SIGN, _PHASE = range(3)


class RangeErrors:
    def __init__(self, errors: Errors, header: RunHeader, seed: int, returning: bool = False) -> None:
        """With `returning`, of the way back of each dual link: its chunks have their ends swapped."""
        self._returning, self._way = returning, " back" if returning else ""
        self._errors, self._seed, self._start_ns = errors, seed, header.start_ns
        self._in_ring = np.arange(len(header.ends)) < len(header.initial)
        self._noise_m = np.where(self._in_ring, errors.ring_sigma_m, errors.ground_sigma_m)
        self.sigma_m = np.maximum(self._noise_m, _LEAST_SIGMA_M)
        self.delays = Delays(errors, header, seed)

    def noise_m(self, chunk: Chunk) -> Floats:
        draws = Draws(self._seed, "noise" + self._way, (len(self._in_ring), 2))
        return self._noise_m * to_normal(draws.uniform(chunk.sequences))

    def bias_m(self, chunk: Chunk) -> Floats:
        return self._owned_bias_m(chunk) + self.delays.of_ranges_m(chunk)

    def _owned_bias_m(self, chunk: Chunk) -> Floats:
        ends = len(self._in_ring)
        if self._errors.bias_owner == "link":
            opened, row = np.unique(chunk.opened, return_inverse=True)
            drawn = Draws(self._seed, "link bias" + self._way, (ends, 3)).uniform(opened)
            return self._bias_m(drawn[row.reshape(chunk.opened.shape), np.arange(ends)], chunk)
        if self._errors.bias_owner == "pair":
            drawn = Draws(self._seed, "pair bias", (ends, ends, 3)).first_row()
            low, high = np.sort([chunk.receiver, chunk.transmitter], axis=0)
            return self._bias_m(drawn[low, high], chunk)
        receiving, transmitting = Draws(self._seed, "terminal bias", (2, ends, 3)).first_row()
        sent_m = self._bias_m(transmitting[chunk.transmitter], chunk)
        received_m = self._bias_m(receiving[chunk.receiver], chunk)
        # A ring link's two terminals share the scenario's range. A ground link has its station's alone.
        return np.where(self._in_ring, (sent_m + received_m) / 2, received_m if self._returning else sent_m)

    def _bias_m(self, drawn: Floats, chunk: Chunk) -> Floats:
        errors = self._errors
        least_m, greatest_m = errors.bias_m
        bias_m = least_m + (greatest_m - least_m) * drawn[..., _SIZE]
        if errors.bias_signed:
            bias_m = np.copysign(bias_m, drawn[..., _SIGN] - 0.5)
        turns = (chunk.times_ns[:, None] - self._start_ns) / errors.bias_drift_period_ns
        return bias_m + errors.bias_drift_m * np.sin(2 * np.pi * (turns + drawn[..., _PHASE]))
