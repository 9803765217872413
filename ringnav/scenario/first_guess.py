"""One ephemeris for each satellite to start an estimator from, out of messages or tabulated orbits."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from navcore import gst
from navcore.measurement.rangelog import is_satellite
from navcore.message.ephemeris import Ephemeris
from navcore.message.fitting import fit_ephemeris
from navcore.message.inav import as_fnav, is_inav
from navcore.message.scales import CLOCK_FIELDS
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.tabulated import TabulatedOrbits

MAX_AGE_NS = 7 * gst.DAY
_FIT_NS = 2 * gst.HOUR
_FIT_STEP_NS = 5 * gst.MINUTE
_CLOCK_FIT_NS = gst.HOUR
_CLOCK_STEP_NS = 30 * gst.SECOND


def nearest_records(
    ephemerides: Iterable[Ephemeris], start_ns: int, clocks: bool = False
) -> dict[str, Ephemeris]:
    """Each satellite's record with the nearest toe. A healthy one is preferred, unless it is far older.

    The health word is always the nearest record's, so a satellite that the ground has just taken out
    of service stays out.
    Of two with one toe, that which was first sent later holds. With `clocks`, F/NAV is preferred too,
    and each record has the clock of E1/E5a and both group delays.
    """
    first_sent_ns: dict[Ephemeris, int] = {}
    for e in (ephemerides := list(ephemerides)):
        values, sent_ns = replace(e, transmit_ns=None), e.transmit_ns or 0
        first_sent_ns[values] = min(first_sent_ns.get(values, sent_ns), sent_ns)

    def rank(ephemeris: Ephemeris) -> tuple[object, ...]:
        penalty_ns = 0 if ephemeris.healthy else 4 * gst.HOUR
        if clocks:
            penalty_ns += is_inav(ephemeris) * gst.HOUR + (not ephemeris.has_clock) * 4 * gst.HOUR
        # The later terms make the choice independent of the file's order.
        e = ephemeris
        issue = -first_sent_ns[replace(e, transmit_ns=None)], e.m0, e.af0, e.sqrt_a, e.iodnav
        return abs(e.toe_ns - start_ns) + penalty_ns, e.toe_ns, e.source, *issue

    ranked = sorted(ephemerides, key=rank, reverse=True)
    records = {ephemeris.satellite: ephemeris for ephemeris in ranked}
    # Of a record and its twin on another signal, the one that warns comes last, and so holds.
    by_nearness = sorted(ranked, key=lambda e: (-abs(e.toe_ns - start_ns), -e.toe_ns, e.health))
    for name, health in {e.satellite: e.health for e in by_nearness}.items():
        if health and records[name].healthy:
            records[name] = replace(records[name], health=health)
    if not clocks:
        return records
    # F/NAV has no BGD(E1,E5b). Where no record gives it, that of E5a is within a nanosecond or two.
    e5b_s = {e.satellite: e.bgd_e5b_s for e in ranked if is_inav(e) or e.bgd_e5b_s}
    return {name: replace(as_fnav(e), bgd_e5b_s=e5b_s.get(name, e.bgd_e5a_s)) for name, e in records.items()}


def fitted_records(orbits: TabulatedOrbits, start_ns: int, clocks: bool = False) -> dict[str, Ephemeris]:
    """A fit to each Galileo satellite's 2 h from `start_ns` on, or to the nearest 2 h that it has.

    With `clocks`, af0 and af1 are fitted too, for each satellite whose clock the table has.
    """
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
    if clocks and orbits.clocks:
        return {name: with_clock(e, orbits.clocks, start_ns, _FIT_NS) or e for name, e in records.items()}
    return records


def with_clock(
    ephemeris: Ephemeris, clocks: TabulatedClocks, from_ns: int, reach_ns: int
) -> Ephemeris | None:
    """With af0 and af1 on their bits, fitted to the hour from `from_ns` on or to the nearest unbroken one.

    None if the table has no clock within `reach_ns`, or if the fields cannot hold it.
    """
    span = clocks.span(ephemeris.satellite, from_ns)
    if span is None or not span[0] - reach_ns <= from_ns <= span[1] + reach_ns:
        return None
    last_ns = min(max(from_ns, span[0]) + _CLOCK_FIT_NS, span[1])
    first_ns = max(last_ns - _CLOCK_FIT_NS, span[0])
    times_ns = np.append(np.arange(first_ns, last_ns, _CLOCK_STEP_NS), last_ns)
    dt_s, offsets_s = (times_ns - ephemeris.toe_ns) / gst.SECOND, clocks.at(ephemeris.satellite, times_ns)
    phase, rate = CLOCK_FIELDS["af0"], CLOCK_FIELDS["af1"]
    af1 = round(np.polyfit(dt_s, offsets_s, 1)[0] / rate.unit)
    af0 = round(np.mean(offsets_s - af1 * rate.unit * dt_s) / phase.unit)
    if not (phase.lowest <= af0 <= phase.highest and rate.lowest <= af1 <= rate.highest):
        return None
    return replace(ephemeris, af0=af0 * phase.unit, af1=af1 * rate.unit)
