"""`convert`: between the formats of orbits, and between those of ranges."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.errors import RingnavError
from navcore.formats.detect import read_content
from navcore.formats.files.output import extension
from navcore.formats.navigation import (
    MESSAGE_EXTENSIONS,
    parse_orbits,
    select_records,
    service_history,
    write_ephemerides,
)
from navcore.formats.products.samples import MAX_POSITIONS
from navcore.formats.products.sp3 import write_sp3
from navcore.formats.ranges import RANGE_WRITERS, parse_ranges, write_ranges
from navcore.measurement.rangelog import is_satellite
from navcore.message.ephemeris import UNHEALTHY, Ephemeris
from navcore.message.inav import as_fnav, is_inav
from navcore.message.scales import IODNAV_COUNT, sisa_index, sisa_metres
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.offline import log_export

EXTENSIONS = (*MESSAGE_EXTENSIONS, ".sp3", *RANGE_WRITERS)
_FEWEST_EPOCHS = 12  # readers of SP3 interpolate over about ten
_FITTED_EVERY_NS = 30 * gst.MINUTE
_FIT_OFFSETS_NS = np.arange(-12, 13) * 5 * gst.MINUTE
_CLOCK_REACH_NS = 15 * gst.MINUTE  # a day's last epoch often has no clock
_log = logging.getLogger(__name__)


def convert(
    source: Path, target: Path, records: str | None = None, interval: str = "5m", clocks: bool = False
) -> str:
    """Write `source` in the format that `target`'s extension names, and say what was written.

    `clocks` asks that messages which are fitted to an SP3 file have its clocks too.
    """
    if log_export.is_run(source):
        return log_export.export(source, target)
    kind = extension(target)
    if kind not in EXTENSIONS:
        raise RingnavError(
            f"{target}: the name must end in one of {', '.join(EXTENSIONS)}, with or without .gz"
        )
    content = read_content(source)
    if target.exists() and target.samefile(source):
        raise RingnavError(f"{target} is the input too: choose another name")
    if kind in RANGE_WRITERS:
        write_ranges(target, log := parse_ranges(content))
        return f"{len(log)} ranges"

    orbits = parse_orbits(content)
    if not isinstance(orbits, TabulatedOrbits):
        orbits = _chosen(orbits, records, kind, source)
    if kind == ".sp3":
        table = (
            orbits if isinstance(orbits, TabulatedOrbits) else tabulate(orbits, gst.parse_duration(interval))
        )
        if not len(filled := np.flatnonzero(np.isfinite(table.positions_m).any(axis=(1, 2)))):
            raise RingnavError(f"{source} has no healthy message to make positions of")
        rows = slice(filled[0], filled[-1] + 1)  # Orekit refuses a file whose first epoch is empty
        table = replace(table, times_ns=table.times_ns[rows], positions_m=table.positions_m[rows])
        write_sp3(target, table)
        return f"{len(table.times_ns)} epochs of {len(table.satellites)} satellites"
    if isinstance(orbits, TabulatedOrbits):
        if clocks and not orbits.clocks:
            raise RingnavError(f"{source} has no clocks: leave --clocks out")
        if orbits.clocks and not clocks:
            _log.info("%s: clocks are left out (see --clocks)", source)
        orbits = fit_messages(orbits if clocks else replace(orbits, clocks=None))
    if not orbits:
        raise RingnavError(f"{source} has no Galileo orbit of ten epochs in a row to fit a message to")
    if unknown := sum(ephemeris.sisa_m == 0 for ephemeris in orbits):
        _log.warning("%s: %d records whose SISA is blank or zero get no accuracy prediction", source, unknown)
        orbits = [replace(e, sisa_m=None) if e.sisa_m == 0 else e for e in orbits]
    write_ephemerides(target, orbits, None if kind == ".rtcm3" else service_history(content))
    return f"{len(orbits)} Galileo {'ephemeris' if len(orbits) == 1 else 'ephemerides'}"


def _chosen(ephemerides: list[Ephemeris], records: str | None, kind: str, source: Path) -> list[Ephemeris]:
    holds_all = kind == ".rnx" or (kind == ".rtcm3" and all(map(is_inav, ephemerides)))
    chosen = select_records(ephemerides, records or ("all" if holds_all else "fnav"), source)
    if left_out := len(ephemerides) - len(chosen):
        _log.info("%s: %d records of another message type are left out (see --records)", source, left_out)
    return chosen


def tabulate(ephemerides: Sequence[Ephemeris], interval_ns: int) -> TabulatedOrbits:
    """The positions and E1/E5a clocks that a receiver has, from the first healthy message to the last."""
    from ringnav.scoring.received_errors import by_satellite, received_positions, sent_ns

    if not gst.SECOND <= interval_ns <= gst.HOUR:
        raise RingnavError(f"the interval must be 1s to 1h, not {gst.format_duration(interval_ns)}")
    groups, last_ns = by_satellite(ephemerides), max(map(sent_ns, ephemerides))
    first_ns = min((sent_ns(ephemeris) for ephemeris in ephemerides if ephemeris.healthy), default=last_ns)
    first = -(-first_ns // interval_ns)
    count = max(-(-last_ns // interval_ns) - first + 1, _FEWEST_EPOCHS)
    if count * len(groups) > MAX_POSITIONS:
        raise RingnavError(
            f"{gst.isoformat(first_ns)} to {gst.isoformat(last_ns)} at this interval passes the limit of"
            f" {MAX_POSITIONS:,} positions"
        )
    times_ns = (first + np.arange(count)) * interval_ns
    positions_m, offsets_s = np.empty((count, len(groups), 3)), np.full((count, len(groups)), np.nan)
    for column, messages in enumerate(groups.values()):
        positions_m[:, column], used = received_positions(messages, times_ns)
        for rows in np.split(np.arange(count), np.flatnonzero(np.diff(used)) + 1):
            if used[rows[0]] >= 0 and (message := messages[used[rows[0]]]).has_clock:
                offsets_s[rows, column] = as_fnav(message).clock(times_ns[rows], relativity=False)
    clocks = TabulatedClocks(tuple(groups), times_ns, offsets_s) if np.isfinite(offsets_s).any() else None
    return TabulatedOrbits(tuple(groups), times_ns, positions_m, clocks=clocks)


def fit_messages(orbits: TabulatedOrbits) -> list[Ephemeris]:
    """A message every half hour for each Galileo satellite, fitted to the next hour or else the last.

    If the table has clocks they are fitted too, and a message that has to go without one is unhealthy.
    """
    from navcore.message.fitting import fit_ephemeris
    from navcore.message.rounding import round_ephemeris

    satellites = list(filter(is_satellite, orbits.satellites))
    if others := len(orbits.satellites) - len(satellites):
        _log.info("%d satellites of other systems are left out", others)
    slots_ns = np.unique(-(-orbits.times_ns // _FITTED_EVERY_NS)) * _FITTED_EVERY_NS
    around_ns = slots_ns[:, None] + _FIT_OFFSETS_NS
    now = len(_FIT_OFFSETS_NS) // 2
    messages = []
    for satellite in satellites:
        around_m = orbits.states(satellite, around_ns.ravel())[:, :3].reshape(*around_ns.shape, 3)
        for times_ns, positions_m in zip(around_ns, around_m, strict=True):
            rows = np.flatnonzero(np.isfinite(positions_m[:, 0]))[-(now + 1) :]
            if now not in rows or len(rows) < 8:
                continue
            transmit_ns = int(times_ns[now])
            toe_ns = transmit_ns - gst.MINUTE  # RTKLIB uses no Galileo message before its toe has passed
            fitted = fit_ephemeris(satellite, times_ns[rows], positions_m[rows], toe_ns)
            first_s, last_s = (times_ns[rows[[0, -1]]] - toe_ns) / gst.SECOND
            rounded = round_ephemeris(fitted, (first_s, last_s))
            miss_m = np.linalg.norm(rounded.position(times_ns[rows]) - positions_m[rows], axis=1).max()
            if orbits.clocks:
                rounded, clock_miss_m = _clocked(rounded, orbits.clocks, transmit_ns)
                miss_m += clock_miss_m
            sisa_m = sisa_metres(sisa_index(max(float(miss_m), 0.01)))
            iodnav = transmit_ns // _FITTED_EVERY_NS % IODNAV_COUNT
            health = UNHEALTHY if sisa_m is None else 0
            messages.append(
                replace(rounded, transmit_ns=transmit_ns, iodnav=iodnav, sisa_m=sisa_m, health=health)
            )
    return sorted(messages, key=lambda message: message.toe_ns)


def _clocked(ephemeris: Ephemeris, clocks: TabulatedClocks, sent_ns: int) -> tuple[Ephemeris, float]:
    """With its clock, and by how many metres that differs from the table's until the next message."""
    from ringnav.scenario.first_guess import with_clock

    if not (clocked := with_clock(ephemeris, clocks, sent_ns, _CLOCK_REACH_NS)):
        return ephemeris, math.inf
    times_ns = sent_ns + np.arange(0, _FITTED_EVERY_NS, 30 * gst.SECOND)
    misses_s = clocked.clock(times_ns, relativity=False) - clocks.at(ephemeris.satellite, times_ns)
    return clocked, LIGHT_SPEED * float(np.nanmax(np.abs(misses_s), initial=0.0))
