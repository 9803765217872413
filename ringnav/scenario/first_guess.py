"""One ephemeris for each satellite to start an estimator from, out of messages or tabulated orbits."""

from collections.abc import Iterable

import numpy as np

from navcore import gst
from navcore.measurement.rangelog import is_satellite
from navcore.message.ephemeris import Ephemeris
from navcore.message.fitting import fit_ephemeris
from navcore.orbits.tabulated import TabulatedOrbits

MAX_AGE_NS = 7 * gst.DAY
_FIT_NS = 2 * gst.HOUR
_FIT_STEP_NS = 5 * gst.MINUTE


def nearest_records(ephemerides: Iterable[Ephemeris], start_ns: int) -> dict[str, Ephemeris]:
    """Each satellite's record with the nearest toe. A healthy one is preferred, unless it is far older."""

    def rank(ephemeris: Ephemeris) -> tuple[object, ...]:
        penalty_ns = 0 if ephemeris.healthy else 4 * gst.HOUR
        # The later terms make the choice independent of the file's order.
        return abs(ephemeris.toe_ns - start_ns) + penalty_ns, ephemeris.toe_ns, ephemeris.source, ephemeris.m0

    return {ephemeris.satellite: ephemeris for ephemeris in sorted(ephemerides, key=rank, reverse=True)}


def fitted_records(orbits: TabulatedOrbits, start_ns: int) -> dict[str, Ephemeris]:
    """A fit to each Galileo satellite's 2 h from `start_ns` on, or to the nearest 2 h that it has."""
    records = {}
    for satellite in filter(is_satellite, orbits.satellites):
        known_ns = orbits.times_ns[np.isfinite(orbits.positions_m[:, orbits.satellites.index(satellite), 0])]
        if not len(known_ns):
            continue
        nearest_ns = int(known_ns[np.argmin(np.abs(known_ns - start_ns))])
        times_ns = nearest_ns + np.arange(-_FIT_NS, _FIT_NS + 1, _FIT_STEP_NS)
        positions_m = orbits.states(satellite, times_ns)[:, :3]
        rows = np.flatnonzero(np.isfinite(positions_m[:, 0]))[-(_FIT_NS // _FIT_STEP_NS + 1) :]
        if len(rows) >= 8:
            toe_ns = nearest_ns // gst.MINUTE * gst.MINUTE
            records[satellite] = fit_ephemeris(satellite, times_ns[rows], positions_m[rows], toe_ns)
    return records
