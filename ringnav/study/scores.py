"""One run of a sweep, scored as a receiver. Messages wait on disk, so a run of months needs little memory."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from navcore import gst
from navcore.measurement.header import RunHeader
from navcore.message.ephemeris import Ephemeris
from ringnav.offline.constellation import Constellation
from ringnav.scenario.building import build_simulator
from ringnav.scenario.earth_tables import floor_m
from ringnav.scenario.model import Scenario
from ringnav.scoring.alert_times import fault_entries, from_simulator
from ringnav.scoring.figures import Sums
from ringnav.scoring.long_spans import RunIntegrity, pieces
from ringnav.scoring.message_rows import ROW, to_rows
from ringnav.scoring.navigation_score import default_skip_ns
from ringnav.scoring.received_errors import antennas_of, time_grid
from ringnav.scoring.spool import Spool
from sim_feed.ranges.simulator import Simulator

_HELD_MESSAGES = 5000


def score_scenario(scenario: Scenario, skip_ns: int | None = None) -> dict[str, Any]:
    """The figures of runs.csv. Those of clocks and of the EOP come only where the run has them.

    "notes" says where the run departs from its scenario, as by a value that was rounded.
    """
    simulator = build_simulator(scenario)
    header, outage = simulator.header, simulator.outages[-1] if simulator.outages else None
    constellation = Constellation(header, simulator.outages)
    messages, rejected = _estimate(simulator, constellation)

    span_ns = header.start_ns, header.start_ns + (header.epoch_count - 1) * header.interval_ns
    first_ns, last_ns = time_grid(*span_ns)[[0, -1]].tolist()
    scored_ns = first_ns + (default_skip_ns(last_ns - first_ns) if skip_ns is None else skip_ns)
    last_day_ns = max(last_ns - gst.DAY, first_ns)
    whole, during, last_day = (Sums(header.satellites, users) for users in (True, False, False))
    integrity = RunIntegrity(header, header.satellites)
    for reference, rows in pieces(messages, simulator.truth, header.satellites, span_ns, antennas_of(header)):
        errors = reference.received(rows)
        integrity.offer(errors)
        whole.add(errors.between(scored_ns, last_ns))
        if outage:
            during.add(errors.between(outage.start_ns, outage.end_ns - 1))
        if header.earth and reference.times_ns[-1] >= last_day_ns:
            last_day.add(reference.received(rows, heed_health=False).between(last_day_ns, last_ns))
    integrity.finish(messages, simulator.truth, span_ns)
    alerts_s = [
        entry["time_to_alert_s"] for entry in fault_entries(integrity, from_simulator(simulator.faults))
    ]

    figures: dict[str, Any] = whole.figures().entries(header.settings.whole_messages) | {
        "outage_sisre_orb_m": during.figures().sisre_orb_m,
        "outage_availability": during.figures().availability,
        "rejected_ranges": rejected,
        "notes": simulator.notes,
        **integrity.headline(),
        "time_to_alert_s": max((each for each in alerts_s if each is not None), default=None),
    }
    if network := constellation.ages.entries().get("network"):
        figures |= {name: network[name] for name in ("age_median_s", "age_max_s", "rate_bps")}
    if header.earth:
        figures |= {
            "last_day_sisre_orb_m": last_day.figures().sisre_orb_m,
            "last_day_clock_m": last_day.figures().clock_m,
        }
        if outage and outage.total:
            figures["outage_floor_m"] = _floor_m(header, outage.start_ns, outage.start_ns, outage.end_ns)
            if outage.start_ns <= last_day_ns and outage.end_ns > last_ns:
                figures["last_day_floor_m"] = _floor_m(header, outage.start_ns, last_day_ns, last_ns)
    return figures


def _estimate(simulator: Simulator, constellation: Constellation) -> tuple[Spool, int]:
    """All messages, and the number of ranges that were rejected."""
    messages, held, rejected = Spool(ROW), list[Ephemeris](), 0
    with threadpool_limits(1):
        count = simulator.header.epoch_count
        for sequence in range(count):
            _, output = constellation.step(simulator.epoch(sequence))
            held += (message.ephemeris for message in output.messages)
            rejected += sum(event.kind == "rejected" for event in output.events)
            if len(held) >= _HELD_MESSAGES or sequence == count - 1:
                messages.add(to_rows(held, messages.count))
                held = []
    return messages, rejected


def _floor_m(header: RunHeader, lost_ns: int, first_ns: int, last_ns: int) -> float | None:
    assert header.earth
    square_m2 = np.mean(floor_m(header.earth, np.arange(first_ns, last_ns + 1, gst.HOUR), lost_ns) ** 2)
    return None if np.isnan(square_m2) else float(np.sqrt(square_m2))
