"""`--biases uncalibrated`: a lasting bias for each pair of ends, and how widely those scatter."""

import math

import numpy as np

from estimator.filtering.parameters import OTHER, PRIOR, USED_NS, Kind, Parameters
from estimator.filtering.rows import Rows
from estimator.models.term import Ranges, Term
from estimator.models.terminals import REVIEW_NS
from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias

PAIR_BIAS = Kind("pair bias", lambda ends, low, high: f"{ends[low]} {ends[high]}")
FIRST_SCATTER_M = 0.10  # wide, so that the start is honest

_LEAST_SCATTER_M = (0.003, 0.01)  # between satellites, and to the ground
_PAIRS_ASSUMED = 6  # the ground's few pairs are taken to scatter as the others do, with so much weight
_CORRELATION_NS = 30 * gst.DAY
_MOST_PAIRS_AN_END = 20  # with more, those that have been silent longest make way


class Pairs(Term):
    def __init__(self, header: RunHeader) -> None:
        super().__init__(header)
        self.variances = np.full(2, FIRST_SCATTER_M**2)
        self.reviewed = header.start_ns // REVIEW_NS

    def add_to(self, rows: Rows, ranges: Ranges, table: Parameters) -> None:
        low, high = np.minimum(ranges.epoch.receiver, ranges.epoch.transmitter), ranges.high
        numbers = np.where(self._laser[high], -1, low * len(self._ends) + high)
        if table.use(PAIR_BIAS, numbers)[1]:
            pairs = table.of_kind(PAIR_BIAS)
            if (excess := len(pairs) - _MOST_PAIRS_AN_END * len(self._ends)) > 0:
                table.retire(pairs[np.argsort(table.entries[pairs, USED_NS], kind="stable")[:excess]])
        variance = self.variances[(high >= self._satellites).astype(np.int64)]
        rows.add(table.add(PAIR_BIAS, numbers, (low, high), variance))

    def review(self, table: Parameters) -> None:
        """MacKay's step to the likeliest scatter of the pairs, which then becomes the prior of all."""
        if not (reviews := table.time_ns // REVIEW_NS - self.reviewed):
            return
        self.reviewed += reviews
        pairs = table.of_kind(PAIR_BIAS)
        grounded, priors = table.entries[pairs, OTHER] >= self._satellites, table.models[pairs, PRIOR]
        squares, seen = table.state[pairs] ** 2, np.maximum(1 - table.lower[pairs, pairs] / priors, 0.0)
        for ground, least_m in enumerate(_LEAST_SCATTER_M):
            these = grounded == ground
            total = squares[these].sum() + _PAIRS_ASSUMED * self.variances[0]
            likeliest = max(total / (seen[these].sum() + _PAIRS_ASSUMED), least_m**2)
            if abs(math.log(likeliest / self.variances[ground])) > 0.15:
                self.variances[ground] = likeliest
        wanted = self.variances[grounded.astype(int)]
        if (changed := np.flatnonzero(wanted != priors)).size:
            table.constrain(pairs[changed], 1 / wanted[changed] - 1 / priors[changed])
        kept = math.exp(-reviews * REVIEW_NS / _CORRELATION_NS)
        table.fade(pairs, kept)
        table.inflate(pairs, (1 - kept**2) * wanted)
        table.models[pairs, PRIOR] = wanted

    def scatters(self, table: Parameters, of_links: list[tuple[float, float]]) -> list[Bias]:
        """`of_links` is the σ of the links' own biases and the number that it rests on, for both classes."""
        pairs, found = table.of_kind(PAIR_BIAS), []
        seen = 1 - table.lower[pairs, pairs] / table.models[pairs, PRIOR]
        for ground, where in enumerate(("", "ground ")):
            if (these := (table.entries[pairs, OTHER] >= self._satellites) == ground).any():
                of_pairs = math.sqrt(self.variances[ground]), float(np.sum(seen[these] ** 2))
                for what, (sigma_m, count) in (("pairs", of_pairs), ("links", of_links[ground])):
                    found.append(
                        Bias(f"scatter of {where}{what}", sigma_m, sigma_m / math.sqrt(1 + 2 * count))
                    )
        return found
