"""`score`: navigation messages against precise orbits and clocks, as a receiver would meet them."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from navcore import gst, progress
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.formats.navigation import select_records, stream_ephemerides
from navcore.message.ephemeris import UNHEALTHY, Ephemeris
from ringnav.scoring.alert_times import fault_entries
from ringnav.scoring.figures import OrbitErrors, Sums
from ringnav.scoring.integrity import Integrity
from ringnav.scoring.long_spans import Headline, pieces
from ringnav.scoring.message_rows import ROW, satellites_of, to_rows
from ringnav.scoring.received_errors import STEP_NS, Antennas, antennas_of
from ringnav.scoring.sources import EPHEMERIS, TRUTH, faults_behind, in_folder, load_truth, run_behind
from ringnav.scoring.sources import Orbits as Orbits
from ringnav.scoring.sources import truth_for as truth_for
from ringnav.scoring.spool import Spool

SKIP_NS = 4 * gst.HOUR
_BATCH = 8192
_NOTES = {
    "untimed": "have no transmission time, and count as sent at their toe",
    "no prediction": "have no accuracy prediction, which Galileo does not count as healthy",
    "zero": "have a SISA of 0, which is taken for no promise at all",
}
_log = logging.getLogger(__name__)


def default_skip_ns(span_ns: int) -> int:
    """Headline figures leave out the first 4 h, or the first half of a span that is no longer than that."""
    return SKIP_NS if span_ns > SKIP_NS else span_ns // 2


class _Messages:
    """The records of one type, taken in as they are read."""

    def __init__(self, ephemerides: Iterable[Ephemeris], records: str, source: str, needs_sisa: bool) -> None:
        self.spool, names, notes, sent = Spool(ROW), set[str](), Counter[str](), list[int]()
        self.ever_healthy: set[str] = set()
        for batch in _batches(ephemerides, records, source):
            rows = to_rows(batch, self.spool.count)
            notes["untimed"] += sum(ephemeris.transmit_ns is None for ephemeris in batch)
            notes["zero"] += int((rows["sisa_m"] == 0).sum())
            if needs_sisa:
                unpredicted = np.isnan(rows["sisa_m"]) & (rows["health"] == 0)
                rows["health"][unpredicted] = UNHEALTHY
                notes["no prediction"] += int(unpredicted.sum())
            self.spool.add(rows)
            names.update(satellites_of(rows))
            self.ever_healthy.update(satellites_of(rows[rows["health"] == 0]))
            sent += int(rows["sent_ns"].min()), int(rows["sent_ns"].max())
            progress.tell("Reading the messages", (len(self.spool.days) - 1) * gst.DAY, None)
        self.satellites, self.first_ns, self.last_ns = tuple(sorted(names)), min(sent), max(sent)
        for kind, count in (+notes).items():
            _log.warning("%s: %d records %s", source, count, _NOTES[kind])


def _batches(ephemerides: Iterable[Ephemeris], records: str, source: str) -> Iterator[list[Ephemeris]]:
    """At least one, or else the refusal that `select_records` has for all of them."""
    remaining, found, other = iter(ephemerides), False, []
    while batch := list(islice(remaining, _BATCH)):
        try:
            chosen = select_records(batch, records, source)
        except RingnavError:
            other = batch
        else:
            found = True
            yield chosen
    if not found:
        select_records(other, records, source)


def score(
    navigation: FilePath | Iterable[Ephemeris],
    truth: Orbits | None = None,
    *,
    skip: str | None = None,
    records: str = "fnav",
    remove_radial_offset: bool = False,
    delay: str = "0",
    max_age: str = "3h",
    antenna: FilePath | None = None,
) -> dict[str, Any]:
    """Score a navigation file, a run's folder or ephemerides. Returns what `score --json` prints.

    `truth` is SP3 and CLK files, or a run's truth.npz or folder; by default, that of the messages' run.
    The span runs from the first transmission to the last, as far as the truth covers it. `skip`
    leaves out its start: "4h", or half of a shorter span, unless given. Integrity is judged over
    the whole span unless `skip` is given. `records` is "fnav", "inav"
    or "all". With `delay`, a receiver has each message only that long after it was sent.
    It drops a message that is further than `max_age` from its toe. `antenna` is an ANTEX file or
    "nominal", for messages that give the phase centre; a run's folder knows its own.
    """
    delay_ns, max_age_ns, run = gst.parse_duration(delay), gst.parse_duration(max_age), None
    if isinstance(navigation, str | os.PathLike):
        path = in_folder(Path(navigation), EPHEMERIS) if Path(navigation).is_dir() else Path(navigation)
        source, run, ephemerides = str(path), run_behind(path), stream_ephemerides(path)
        if truth is None and path.name == EPHEMERIS and path.with_name(TRUTH).is_file():
            truth = path.with_name(TRUTH)
    else:
        source, path, ephemerides = "the navigation data", None, iter(navigation)
    if truth is None:
        raise RingnavError(f"{source} comes with no {TRUTH}: give the precise orbits with --truth")
    # A run of ours says by its health flag alone what may be used, as in its summary.
    messages = _Messages(ephemerides, records, source, path is not None and run is None)
    orbits = load_truth(truth)
    known_ns = orbits.times_ns[[0, -1]].tolist()
    first_ns, last_ns = _scored_span(messages, known_ns, source, skip, delay)
    judged_ns, _ = _scored_span(messages, known_ns, source, skip or "0", delay)
    antenna_m: Antennas = antennas_of(run) if run else {}
    if antenna is not None:
        from ringnav.scenario.antennas import antenna_offsets

        scored = [satellite for satellite in messages.satellites if satellite in orbits.satellites]
        phase_centres_m = antenna_offsets(antenna, scored, first_ns, messages.ever_healthy)
        antenna_m = dict(zip(scored, phase_centres_m, strict=True))

    def errors(
        from_ns: int, to_ns: int, raised_m: Floats | None = None, step_ns: int = STEP_NS
    ) -> Iterator[OrbitErrors]:
        span_ns = from_ns, to_ns
        for reference, rows in pieces(
            messages.spool, orbits, messages.satellites, span_ns, antenna_m, delay_ns, step_ns
        ):
            if raised_m is not None:
                reference.raise_by(raised_m)
            yield reference.received(rows, delay_ns, max_age_ns)

    offsets_m = (
        _mean_radial_m(messages.satellites, errors(first_ns, last_ns)) if remove_radial_offset else None
    )
    clocks = orbits.clocks is not None and (run is None or run.settings.whole_messages)
    headline, orbit_alone = Headline(messages.satellites, first_ns, last_ns), Sums(messages.satellites)
    # Where nothing says which point a message gives, its clock is not added to its orbit for the worst user.
    apart = clocks and antenna is None and run is None
    integrity = Integrity(messages.satellites, run.interval_ns if run else STEP_NS)
    shared = integrity.step_ns == STEP_NS  # then one pass serves both, but for the start that is skipped
    for part in errors(judged_ns, first_ns - 1, offsets_m) if shared and judged_ns < first_ns else ():
        integrity.add(part)
    for part in errors(first_ns, last_ns, offsets_m):
        headline.add(part)
        if apart:
            orbit_alone.add(replace(part, raw_clock_m=np.full_like(part.raw_clock_m, np.nan)))
        if shared:
            integrity.add(part)
    for part in () if shared else errors(judged_ns, last_ns, offsets_m, integrity.step_ns):
        integrity.add(part)
    if headline.figures().availability is None:
        raise RingnavError(
            f"the truth has none of the satellites of {source} from {_span(first_ns, last_ns)}"
        )
    result = headline.entries(clocks)
    if apart:
        for satellite, entry in ((None, result), *result["by_satellite"].items()):
            entry["worst_user_m"] = orbit_alone.figures(satellite).worst_user_m
    faults = fault_entries(integrity, faults_behind(path) if path and run else ())
    result |= integrity.headline() | {"integrity": integrity.entries() | {"faults": faults}}
    return result | ({"worst_user_covers_clock": not apart} if clocks else {})


def _mean_radial_m(satellites: tuple[str, ...], errors: Iterable[OrbitErrors]) -> Floats:
    """For a real broadcast against centres of mass, that is about each antenna's offset."""
    sums = Sums(satellites)
    for part in errors:
        sums.add(part)
    return sums.mean_radial_m


def _scored_span(
    messages: _Messages, known_ns: list[int], source: str, skip: str | None, delay: str
) -> tuple[int, int]:
    delay_ns = gst.parse_duration(delay)
    start_ns, last_ns = max(messages.first_ns, known_ns[0]), min(messages.last_ns + delay_ns, known_ns[1])
    if start_ns > last_ns:
        raise RingnavError(
            f"{source} was sent from {_span(messages.first_ns, messages.last_ns)},"
            f" but the truth covers {_span(*known_ns)}"
        )
    skip_ns = default_skip_ns(last_ns - start_ns) if skip is None else gst.parse_duration(skip)
    if (first_ns := start_ns + max(skip_ns, delay_ns)) > last_ns:
        raise RingnavError(
            f"skipping {skip or delay} leaves nothing of {source}: it covers {_span(start_ns, last_ns)}"
        )
    return first_ns, last_ns


def _span(first_ns: int, last_ns: int) -> str:
    return f"{gst.isoformat(first_ns)} to {gst.isoformat(last_ns)}"
