"""`score`: navigation messages against precise orbits, as a receiver would meet them."""

import logging
import os
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.formats.navigation import read_ephemerides, select_records
from navcore.formats.products.sp3 import read_sp3
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scoring.received_errors import OrbitErrors, receiver_errors, sent_ns, time_grid

Orbits = FilePath | Iterable[FilePath] | TabulatedOrbits
SKIP_NS = 4 * gst.HOUR
MAX_SPAN_NS = 100 * gst.DAY


def default_skip_ns(span_ns: int) -> int:
    """Headline figures leave out the first 4 h, or the first half of a span that is no longer than that."""
    return SKIP_NS if span_ns > SKIP_NS else span_ns // 2


def load_truth(truth: Orbits) -> TabulatedOrbits:
    return truth if isinstance(truth, TabulatedOrbits) else read_sp3(truth)


def truth_for(header: RunHeader, truth: Orbits) -> TabulatedOrbits:
    """The truth, refused if it covers none of the run."""
    orbits = load_truth(truth)
    end_ns = header.start_ns + (header.epoch_count - 1) * header.interval_ns
    if orbits.times_ns[0] > end_ns or orbits.times_ns[-1] < header.start_ns:
        raise RingnavError(
            f"the truth covers {gst.isoformat(orbits.times_ns[0])} to {gst.isoformat(orbits.times_ns[-1])},"
            f" but the ranges {gst.isoformat(header.start_ns)} to {gst.isoformat(end_ns)}"
        )
    return orbits


def headline(errors: OrbitErrors, first_ns: int, last_ns: int) -> dict[str, Any]:
    """The figures that `score --json` and summary.json have in common."""
    return {
        **asdict(errors.figures()),
        "scored_from": gst.isoformat(first_ns),
        "scored_to": gst.isoformat(last_ns),
        "by_satellite": {
            satellite: asdict(errors.of(satellite).figures()) for satellite in errors.satellites
        },
    }


def score(
    navigation: FilePath | Iterable[Ephemeris],
    truth: Orbits,
    *,
    skip: str | None = None,
    records: str = "fnav",
    remove_radial_offset: bool = False,
    delay: str = "0",
    max_age: str = "3h",
) -> dict[str, Any]:
    """Score a navigation file, or ephemerides, against SP3 files. Returns what `score --json` prints.

    The span runs from the first transmission to the last, as far as the truth covers it. `skip`
    leaves out its start: "4h", or half of a shorter span, unless given. `records` is "fnav", "inav"
    or "all". With `delay`, a receiver has each message only that long after it was sent.
    It drops a message that is further than `max_age` from its toe.
    """
    if isinstance(navigation, str | os.PathLike):
        source, ephemerides = str(navigation), read_ephemerides(navigation)
    else:
        source, ephemerides = "the navigation data", list(navigation)
    ephemerides = select_records(ephemerides, records, source)
    orbits, delay_ns = load_truth(truth), gst.parse_duration(delay)
    if untimed := sum(ephemeris.transmit_ns is None for ephemeris in ephemerides):
        logging.getLogger(__name__).warning(
            "%s: %d records have no transmission time, and count as sent at their toe", source, untimed
        )

    sent = [sent_ns(ephemeris) for ephemeris in ephemerides]
    known = int(orbits.times_ns[0]), int(orbits.times_ns[-1])
    start_ns, last_ns = max(min(sent), known[0]), min(max(sent) + delay_ns, known[1])
    if start_ns > last_ns:
        raise RingnavError(
            f"{source} was sent from {_span(min(sent), max(sent))}, but the truth covers {_span(*known)}"
        )
    if last_ns - start_ns > MAX_SPAN_NS:
        raise RingnavError(f"{source}: {_span(start_ns, last_ns)} is longer than the limit of 100 days")
    skip_ns = default_skip_ns(last_ns - start_ns) if skip is None else gst.parse_duration(skip)
    if (first_ns := start_ns + max(skip_ns, delay_ns)) > last_ns:
        raise RingnavError(
            f"skipping {skip or delay} leaves nothing of {source}: it covers {_span(start_ns, last_ns)}"
        )

    times_ns = time_grid(first_ns, last_ns)
    errors = receiver_errors(
        ephemerides,
        orbits,
        times_ns if len(times_ns) else gst.instants([last_ns]),
        delay_ns=delay_ns,
        max_age_ns=gst.parse_duration(max_age),
    )
    if not errors.has_truth.any():
        raise RingnavError(
            f"the truth has none of the satellites of {source} from {_span(first_ns, last_ns)}"
        )
    return headline(errors.without_radial_offsets() if remove_radial_offset else errors, first_ns, last_ns)


def _span(first_ns: int, last_ns: int) -> str:
    return f"{gst.isoformat(first_ns)} to {gst.isoformat(last_ns)}"
