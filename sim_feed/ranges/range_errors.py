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
    def __init__(self, errors: Errors, header: RunHeader, seed: int) -> None:
        self._errors, self._seed, self._delays = errors, seed, Delays(errors, header, seed)

    def sigma_m(self, chunk: Chunk) -> Floats:
        return np.maximum(self._noise_sigma_m(chunk), _LEAST_SIGMA_M)

    def _noise_sigma_m(self, chunk: Chunk) -> Floats:
        return np.where(chunk.station < 0, self._errors.ring_sigma_m, self._errors.ground_sigma_m)

    def noise_m(self, chunk: Chunk) -> Floats:
        return self._noise_sigma_m(chunk) * to_normal(
            chunk.uniform(self._seed, "noise", 2, chunk.links.time_ns)
        )

    def bias_m(self, chunk: Chunk) -> Floats:
        return self._owned_bias_m(chunk) + self._delays.of_ranges_m(chunk)

    def _owned_bias_m(self, chunk: Chunk) -> Floats:
        ends, links = len(chunk.header.ends), chunk.links
        if self._errors.bias_owner == "link":
            return self._bias_m(chunk.uniform(self._seed, "link bias", 3, links.opened_ns), chunk)
        if self._errors.bias_owner == "pair":
            drawn = Draws(self._seed, "pair bias", (ends, ends, 3)).first_row()
            low, high = np.sort([links.receiver, links.transmitter], axis=0)
            return self._bias_m(drawn[low, high], chunk)
        receiving, transmitting = Draws(self._seed, "terminal bias", (2, ends, 3)).first_row()
        sent_m = self._bias_m(transmitting[links.transmitter], chunk)
        received_m = self._bias_m(receiving[links.receiver], chunk)
        # Two satellites' terminals share the scenario's range. A ground link has its station's alone.
        own_m = np.where(links.returning, received_m, sent_m)
        return np.where(chunk.station < 0, (sent_m + received_m) / 2, own_m)

    def _bias_m(self, drawn: Floats, chunk: Chunk) -> Floats:
        errors = self._errors
        least_m, greatest_m = errors.bias_m
        bias_m = least_m + (greatest_m - least_m) * drawn[:, _SIZE]
        if errors.bias_signed:
            bias_m = np.copysign(bias_m, drawn[:, _SIGN] - 0.5)
        turns = (chunk.received_ns - chunk.header.start_ns) / errors.bias_drift_period_ns
        return bias_m + errors.bias_drift_m * np.sin(2 * np.pi * (turns + drawn[:, _PHASE]))
