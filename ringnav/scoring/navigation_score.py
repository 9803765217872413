"""`score`: navigation messages against precise orbits and clocks, as a receiver would meet them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from navcore import gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from ringnav.arguments import checked
from ringnav.scoring.alert_times import fault_entries
from ringnav.scoring.figures import OrbitErrors, Sums
from ringnav.scoring.integrity import Integrity
from ringnav.scoring.long_spans import Headline, pieces
from ringnav.scoring.received_errors import STEP_NS, Antennas, antennas_of
from ringnav.scoring.site_series import Site, SiteSeries
from ringnav.scoring.solutions import Scorable, Solution
from ringnav.scoring.sources import Orbits as Orbits
from ringnav.scoring.sources import truth_for as truth_for

SKIP_NS = 4 * gst.HOUR


def default_skip_ns(span_ns: int) -> int:
    """Headline figures leave out the first 4 h, or the first half of a span that is no longer than that."""
    return SKIP_NS if span_ns > SKIP_NS else span_ns // 2


@checked
def score(
    navigation: Scorable,
    truth: Orbits | None = None,
    *,
    skip: str | None = None,
    records: str = "fnav",
    remove_radial_offset: bool = False,
    delay: str = "0",
    max_age: str = "3h",
    antenna: FilePath | None = None,
    site: Site | Sequence[Site] = (),
) -> dict[str, Any]:
    """Score messages, or a table of positions and clocks. Returns what `score --json` prints.

    `navigation` is a navigation file, a run's folder, the result of `estimate`, or ephemerides. Or it is a
    table, which is scored at its own epochs: an SP3 file, a list of SP3 and CLK files, or a CSV file or
    columns with time, satellite, x_m, y_m, z_m, and perhaps clock_s and sigma_m.

    `truth` is SP3 and CLK files, or a run's truth.npz or folder; by default, that of the messages' run.
    The span runs from the first transmission to the last, as far as the truth covers it. `skip`
    leaves out its start: "4h", or half of a shorter span, unless given. Integrity is judged over
    the whole span unless `skip` is given. `records` is "fnav", "inav"
    or "all". With `delay`, a receiver has each message only that long after it was sent.
    It drops a message that is further than `max_age` from its toe. `antenna` is an ANTEX file or
    "nominal", for messages that give the phase centre; a run's folder knows its own.
    `site` is a place, as "LAT,LON" or (lat, lon), or a list of places: "sites" then has the fixes at each.
    """
    return score_solution(
        Solution(navigation, truth, records), skip, remove_radial_offset, delay, max_age, antenna, site
    )


def score_solution(
    messages: Solution,
    skip: str | None = None,
    remove_radial_offset: bool = False,
    delay: str = "0",
    max_age: str = "3h",
    antenna: FilePath | None = None,
    site: Site | Sequence[Site] = (),
) -> dict[str, Any]:
    sites = SiteSeries(site)
    delay_ns, max_age_ns = gst.parse_duration(delay), gst.parse_duration(max_age)
    source, run, orbits = messages.source, messages.run, messages.truth
    if messages.table and delay_ns:
        raise RingnavError(f"{source} is a table, which is scored at its own epochs: leave out --delay")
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
    clocks = orbits.clocks is not None and messages.has_clocks
    headline, orbit_alone = (
        Headline(messages.satellites, first_ns, last_ns),
        Sums(messages.satellites, users=False),
    )
    # Where nothing says which point a message gives, its clock is not added to its orbit for the worst user.
    apart = clocks and antenna is None and run is None and not messages.table
    integrity = Integrity(messages.satellites, run.interval_ns if run else STEP_NS)
    shared = integrity.step_ns == STEP_NS  # then one pass serves both, but for the start that is skipped
    for part in errors(judged_ns, first_ns - 1, offsets_m) if shared and judged_ns < first_ns else ():
        integrity.add(part)
    for part in errors(first_ns, last_ns, offsets_m):
        headline.add(part)
        sites.add(part, clocks)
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
    result = headline.entries(clocks) | sites.entries(clocks)
    if apart:
        for satellite, entry in ((None, result), *result["by_satellite"].items()):
            entry["worst_user_m"] = orbit_alone.figures(satellite).worst_user_m
    faults = fault_entries(integrity, messages.faults)
    result |= integrity.headline() | {"integrity": integrity.entries() | {"faults": faults}}
    result |= {"table": messages.table} if messages.table else {}
    return result | ({"worst_user_covers_clock": not apart} if clocks else {})


def _mean_radial_m(satellites: tuple[str, ...], errors: Iterable[OrbitErrors]) -> Floats:
    """For a real broadcast against centres of mass, that is about each antenna's offset."""
    sums = Sums(satellites, users=False)
    for part in errors:
        sums.add(part)
    return sums.mean_radial_m


def _scored_span(
    messages: Solution, known_ns: list[int], source: str, skip: str | None, delay: str
) -> tuple[int, int]:
    delay_ns = gst.parse_duration(delay)
    start_ns, last_ns = max(messages.first_ns, known_ns[0]), min(messages.last_ns + delay_ns, known_ns[1])
    if start_ns > last_ns:
        verb = "runs" if messages.table else "was sent"
        raise RingnavError(
            f"{source} {verb} from {_span(messages.first_ns, messages.last_ns)},"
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
