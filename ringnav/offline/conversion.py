"""`convert`: between the formats of orbits, and between those of ranges."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.detect import read_content
from navcore.formats.files.output import extension
from navcore.formats.navigation import MESSAGE_EXTENSIONS, parse_orbits, select_records, write_ephemerides
from navcore.formats.products.samples import MAX_POSITIONS
from navcore.formats.products.sp3 import write_sp3
from navcore.formats.ranges import RANGE_WRITERS, parse_ranges, write_ranges
from navcore.measurement.rangelog import is_satellite
from navcore.message.ephemeris import UNHEALTHY, Ephemeris
from navcore.message.scales import IODNAV_COUNT, sisa_index, sisa_metres
from navcore.orbits.tabulated import TabulatedOrbits

EXTENSIONS = (*MESSAGE_EXTENSIONS, ".sp3", *RANGE_WRITERS)
_FEWEST_EPOCHS = 12  # readers of SP3 interpolate over about ten
_FITTED_EVERY_NS = 30 * gst.MINUTE
_FIT_OFFSETS_NS = np.arange(-12, 13) * 5 * gst.MINUTE
_log = logging.getLogger(__name__)


def convert(source: Path, target: Path, records: str | None = None, interval: str = "5m") -> str:
    """Write `source` in the format that `target`'s extension names, and say what was written."""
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
    if isinstance(orbits, TabulatedOrbits):
        _log.info("%s: clocks are left out", source)
    else:
        chosen = select_records(orbits, records or ("all" if kind == ".rnx" else "fnav"), source)
        if left_out := len(orbits) - len(chosen):
            _log.info("%s: %d records of another message type are left out (see --records)", source, left_out)
        orbits = chosen
    if kind == ".sp3":
        table = (
            orbits if isinstance(orbits, TabulatedOrbits) else tabulate(orbits, gst.parse_duration(interval))
        )
        if np.isnan(table.positions_m).all():
            raise RingnavError(f"{source} has no healthy message to make positions of")
        write_sp3(target, table)
        return f"{len(table.times_ns)} epochs of {len(table.satellites)} satellites"
    ephemerides = fit_messages(orbits) if isinstance(orbits, TabulatedOrbits) else orbits
    if not ephemerides:
        raise RingnavError(f"{source} has no Galileo orbit of ten epochs in a row to fit a message to")
    write_ephemerides(target, ephemerides)
    return f"{len(ephemerides)} Galileo {'ephemeris' if len(ephemerides) == 1 else 'ephemerides'}"


def tabulate(ephemerides: Sequence[Ephemeris], interval_ns: int) -> TabulatedOrbits:
    """The positions that a receiver has, from the first transmission to the last."""
    from ringnav.scoring.received_errors import by_satellite, received_positions, sent_ns

    if not gst.SECOND <= interval_ns <= gst.HOUR:
        raise RingnavError(f"the interval must be 1s to 1h, not {gst.format_duration(interval_ns)}")
    groups, sent = by_satellite(ephemerides), [sent_ns(ephemeris) for ephemeris in ephemerides]
    first = -(-min(sent) // interval_ns)
    count = max(-(-max(sent) // interval_ns) - first + 1, _FEWEST_EPOCHS)
    if count * len(groups) > MAX_POSITIONS:
        raise RingnavError(
            f"{gst.isoformat(min(sent))} to {gst.isoformat(max(sent))} at this interval passes the limit of"
            f" {MAX_POSITIONS:,} positions"
        )
    times_ns = (first + np.arange(count)) * interval_ns
    positions_m = np.stack(
        [received_positions(messages, times_ns)[0] for messages in groups.values()], axis=1
    )
    return TabulatedOrbits(tuple(groups), times_ns, positions_m)


def fit_messages(orbits: TabulatedOrbits) -> list[Ephemeris]:
    """A message every half hour for each Galileo satellite, fitted to the next hour or else the last."""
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
            sisa_m = sisa_metres(sisa_index(max(float(miss_m), 0.01)))
            iodnav = transmit_ns // _FITTED_EVERY_NS % IODNAV_COUNT
            health = UNHEALTHY if sisa_m is None else 0
            messages.append(
                replace(rounded, transmit_ns=transmit_ns, iodnav=iodnav, sisa_m=sisa_m, health=health)
            )
    return sorted(messages, key=lambda message: message.toe_ns)
