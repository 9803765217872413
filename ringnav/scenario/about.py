"""What a run's log and summary say of its scenario."""

from typing import Any

from navcore.measurement.header import RunHeader
from ringnav.scenario.model import Scenario
from sim_feed.plan.timeline import Incident, place_fault, place_outage


def about_run(scenario: Scenario, header: RunHeader) -> dict[str, Any]:
    """With the outages and faults that begin within the header's epochs."""
    length_ns = header.epoch_count * header.interval_ns
    return {
        "scenario": scenario.model_dump(mode="json"),
        "seed": scenario.seed,
        "outages": [_entry(place_outage(o, header)) for o in scenario.outages if o.start_ns < length_ns],
        "faults": [_entry(place_fault(f, header)) for f in scenario.faults if f.start_ns < length_ns],
    }


def _entry(incident: Incident) -> dict[str, Any]:
    return {
        "kind": incident.kind,
        "label": incident.text,
        "subjects": list(incident.subjects),
        "start_ns": incident.start_ns,
        "end_ns": incident.end_ns,
    }
