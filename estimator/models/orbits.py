"""The extended Kalman filter of the orbits: a method's motion, and the terms of a clock-free range."""

import numpy as np

from estimator.filtering.covariance import BLOCK, Algebra
from estimator.filtering.parameters import Parameters
from estimator.filtering.rows import Rows
from estimator.filtering.screening import FLOOR_M
from estimator.models import stations
from estimator.models.common_biases import CommonBiases
from estimator.models.delay_changes import DelayChanges
from estimator.models.filter import Filter
from estimator.models.links import GSR, ISL, LINK_SIGMA_M, Links, Scatter
from estimator.models.motion import NEVER, Motion, first_guess
from estimator.models.noise import Noise
from estimator.models.pairs import FIRST_SCATTER_M, Pairs
from estimator.models.round_trips import RoundTrips
from estimator.models.term import Ranges, Terms, ends_then, signatures_of
from estimator.models.terminal_offset import TerminalOffset
from estimator.models.terminals import Terminals
from estimator.models.time_tags import TimeTags
from estimator.models.troposphere import Troposphere
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias
from navcore.numerics.jit import kernel

DRIFT_S = 4000.0  # an orbit that is so many metres off is as many metres in this time off in velocity

_BEND = 2.0
_SCATTERS = {
    # Ground links are too few to earn less than LINK_SIGMA_M.
    "link": (Scatter(LINK_SIGMA_M, 0.01, 200), Scatter(LINK_SIGMA_M, LINK_SIGMA_M)),
    "terminal": (Scatter(0.0, 0.005, 200), Scatter(0.0, LINK_SIGMA_M)),
    "uncalibrated": (Scatter(FIRST_SCATTER_M, 0.005, 300), Scatter(FIRST_SCATTER_M, 0.01, 16)),
}


def _terms(header: RunHeader, table: Parameters) -> Terms:
    settings, biases = header.settings, header.settings.biases
    return Terms(
        links=Links(header, *_SCATTERS[biases]),
        noise=Noise(header),
        common=None if biases == "uncalibrated" else CommonBiases(header, table),
        time_tags=TimeTags(header),
        round_trips=RoundTrips(header),
        terminal_offset=TerminalOffset(header) if any(settings.terminal_offset_m) else None,
        troposphere=Troposphere(header) if settings.troposphere == "estimated" else None,
        stations=stations.Stations(
            header, *stations.COORDINATES, stations.DELAY, stations.DRIFT, stations.TAGS
        ),
        terminals=None if biases == "link" else Terminals(header),
        pairs=Pairs(header) if biases == "uncalibrated" else None,
        delay_changes=DelayChanges(header),
    )


class OrbitFilter(Filter):
    def __init__(self, header: RunHeader, motion: Motion) -> None:
        self._header, self._satellites, self._rows = header, len(header.initial), Rows(0)
        self._algebra = Algebra()
        if header.settings.backend == "filterpy":
            from estimator.filtering.filterpy_reference import FilterpyAlgebra  # it brings matplotlib

            self._algebra = FilterpyAlgebra()
        self.motion, self.last_ground_ns = motion, NEVER
        self.begin(header.start_ns, *first_guess(header, header.start_ns))

    def begin(self, time_ns: int, elements: Floats, sigmas_m: Floats) -> None:
        """Forget all, and start from orbits whose toe is now."""
        self.table = table = Parameters(time_ns, self._satellites, self.motion.block, self._algebra)
        self.motion.begin(table, elements)
        self.terms = _terms(self._header, table)
        roots = {
            sigma_m: self.motion.roots(table, sigma_m, sigma_m / DRIFT_S, 1.0) for sigma_m in set(sigmas_m)
        }
        table.inflate_blocks(np.array([roots[sigma_m][k] for k, sigma_m in enumerate(sigmas_m)]))

    @property
    def time_tags(self) -> TimeTags:
        return vars(self.terms)["time_tags"]

    @property
    def noise_factors(self) -> Floats:
        return vars(self.terms)["noise"].applied

    @property
    def pull(self) -> float:
        return self.motion.pull

    def predict(self, time_ns: int) -> None:
        self.motion.predict(self.table, time_ns)

    def corrected(self, epoch: Epoch, points: Floats) -> Epoch:
        for term in self.terms.that("corrected"):
            epoch = term.corrected(epoch, self.table, points)
        return epoch

    def linearise(self, epoch: Epoch, points: Floats) -> tuple[Ranges, Rows, int]:
        """Of one-way ranges with no clocks. The number is the place of the rows' first lasting term."""
        self.review()
        count, high = len(epoch), np.maximum(epoch.receiver, epoch.transmitter)
        if self.last_ground_ns == NEVER and high.max() >= self._satellites:
            self.motion.before_first_ground(self.table)
        signatures = signatures_of(ends_then(epoch, points, self._satellites), high, self._satellites)
        ranges = Ranges(epoch, points, signatures, high, np.empty(count, np.bool_))
        rows = self._rows = self._rows.emptied(count)
        self.motion.model(self.table, epoch, (epoch.received_ns - epoch.time_ns) / gst.SECOND, rows)
        measured = epoch.receiver, epoch.transmitter, epoch.range_m
        orbits = self.table.lower, self._satellites, self.motion.bending
        _innovations(*measured, *orbits, rows.blocks, rows.innovation, rows.variance)
        return ranges, rows, self.add_terms(rows, ranges)

    def inflate_orbits(self, satellites: Ints | slice, position_m: float, velocity_m_s: float) -> None:
        """The forces are doubted in full once the position is by a metre."""
        roots = np.zeros((self._satellites, BLOCK, BLOCK))
        roots[satellites] = self.motion.roots(self.table, position_m, velocity_m_s, min(position_m, 1.0))[
            satellites
        ]
        self.table.inflate_blocks(roots)

    def inflate_velocities(self, sigmas_m_s: Floats) -> None:
        self.table.inflate_blocks(self.motion.roots(self.table, 0.0, 1.0, 0.0) * sigmas_m_s[:, None, None])

    def biases(self, table: Parameters) -> list[Bias]:
        """`table` is this filter's own, with the stations constrained."""
        found = [
            bias
            for term in sorted(self.terms.that("biases"), key=lambda t: t is self.links)
            for bias in term.biases(table)
        ]
        if isinstance(pairs := vars(self.terms).get("pairs"), Pairs):
            scatters = _SCATTERS["uncalibrated"]
            of_links = [(self.links.sigma_m(k), 2 * scatters[k].remembered) for k in (ISL, GSR)]
            found += pairs.scatters(self.table, of_links)
        return found


@kernel
def _innovations(
    receiver: Ints,
    transmitter: Ints,
    range_m: Floats,
    lower: Floats,
    satellites: int,
    bending: int,
    blocks: Ints,
    innovation: Floats,
    variance: Floats,
) -> None:
    """Turn the modelled ranges in `innovation` into y, and start R with what the model lacks."""
    for k in range(len(range_m)):
        spread = 0.0
        for side, end in enumerate((receiver[k], transmitter[k])):
            blocks[k, side] = end if end < satellites else -1
            for j in range(end * BLOCK, end * BLOCK + bending * (end < satellites)):
                spread += lower[j, j]
        # An orbit error σ bends the range by σ²/range, which the linear model does not know.
        variance[k] = (_BEND * spread / innovation[k]) ** 2 + FLOOR_M**2
        innovation[k] = range_m[k] - innovation[k]
