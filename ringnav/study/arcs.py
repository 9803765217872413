"""The paper's two experiments on one arc: 15 parameters fitted to the orbit itself, and to ranges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from estimator.methods.batch import fit_arc
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.header import Settings
from navcore.message.ephemeris import Ephemeris
from navcore.message.fitting import fit_ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.report.paper_tables import ERROR_FREE, NOISE, NOISE_AND_BIAS, Row
from ringnav.scenario.sites import PAPER_SITES
from ringnav.scoring.received_errors import STEP_NS, ageing_errors
from sim_feed.plan.tables import Plan
from sim_feed.ranges.simulator import Simulator

_FIRST_GUESS_M = 300.0
_MODEL_SIGMA_M = {1: 0.01, 2: 0.05, 3: 0.10}
"""By the hours of an arc: the longer it is, the more the 15 parameters miss of it (Figure 2)."""
_ERRORS: dict[str, dict[str, object]] = {
    ERROR_FREE: {"ring_sigma_m": 0, "ground_sigma_m": 0, "bias_m": (0, 0)},
    NOISE: {"bias_m": (0, 0)},
    NOISE_AND_BIAS: {},
}


@dataclass(frozen=True)
class TrueArc:
    """A stretch of the orbits of those satellites that have truth all along it."""

    orbits: TabulatedOrbits
    times_ns: Ints  # every 30 s, with both ends

    def errors_m(self, ephemerides: Sequence[Ephemeris], beyond_ns: int) -> Floats:
        """Radial, along- and cross-track errors (times, satellites, 3) over the arc and `beyond_ns` more."""
        times_ns = np.arange(self.times_ns[0], self.times_ns[-1] + beyond_ns + 1, STEP_NS)
        return ageing_errors(ephemerides, self.orbits, times_ns).error_m


def cut_arcs(
    orbits: TabulatedOrbits, start_ns: int, end_ns: int, length_ns: int, most: int | None = None
) -> list[TrueArc]:
    """Arcs that follow each other from `start_ns`, or at `most` so many of them, evenly spread."""
    starts_ns = start_ns + length_ns * np.arange((end_ns - start_ns) // length_ns)
    # The files may be of days that are years apart.
    following_ns = orbits.times_ns[np.searchsorted(orbits.times_ns, starts_ns)]
    starts_ns = starts_ns[following_ns - starts_ns < gst.HOUR]
    arcs = []
    for first_ns in starts_ns[:: max(math.ceil(len(starts_ns) / most), 1) if most else 1].tolist():
        times_ns = np.arange(first_ns, first_ns + length_ns + 1, STEP_NS)
        # Some hours either side serve the first guess and the extrapolation, and keep a job small.
        rows = abs(orbits.times_ns - (first_ns + length_ns // 2)) <= length_ns // 2 + 4 * gst.HOUR
        near = TabulatedOrbits(orbits.satellites, orbits.times_ns[rows], orbits.positions_m[rows])
        whole = [np.isfinite(near.states(name, times_ns[::4])).all() for name in near.satellites]
        if names := tuple(np.array(near.satellites)[whole].tolist()):
            arcs.append(TrueArc(TabulatedOrbits(names, near.times_ns, near.positions_m[:, whole]), times_ns))
    return arcs


def fit_to_orbits(arc: TrueArc) -> list[Ephemeris]:
    """Section 5: the best that 15 parameters can do."""
    toe_ns = int(arc.times_ns[len(arc.times_ns) // 2])
    return [
        fit_ephemeris(name, arc.times_ns, arc.orbits.states(name, arc.times_ns)[:, :3], toe_ns)
        for name in arc.orbits.satellites
    ]


def fit_to_ranges(arc: TrueArc, row: Row, seed: int) -> tuple[Sequence[Ephemeris], str]:
    """Section 6: the fit to the ranges of one row of the tables, and why it failed, if it did."""
    plan = Plan.model_validate(
        {
            "seed": seed,
            "duration": gst.format_duration(len(arc.times_ns) * STEP_NS),
            "errors": {"first_guess_m": _FIRST_GUESS_M, **_ERRORS[row.errors]},
        }
    )
    stations = tuple(site.station() for site in PAPER_SITES[: row.stations])
    settings = Settings("batch", initial_sigma_m=_FIRST_GUESS_M)
    simulator = Simulator(plan, arc.orbits, int(arc.times_ns[0]), stations, settings)
    epochs = map(simulator.epoch, range(simulator.header.epoch_count))
    with threadpool_limits(1):
        fit = fit_arc(
            simulator.header,
            epochs,
            model_sigma_m=_MODEL_SIGMA_M[row.arc_h],
            unit_weights=row.errors == ERROR_FREE,
            biases=row.errors == NOISE_AND_BIAS,
        )
    return fit.ephemerides, fit.reason
