"""`ringnav run`: a scenario through the real processes."""

import sys
from contextlib import nullcontext
from typing import Any

from estimator.methods.selection import announcing_compilation
from navcore import __version__, gst
from navcore.wire.envelope import Body
from ringnav.live.launcher import Outcome, Programme, Setup, launch
from ringnav.report.closing import complete
from ringnav.results import run_folder
from ringnav.scenario.building import build_simulator
from ringnav.scenario.model import Scenario
from sim_feed.plan.timeline import Incident
from sim_feed.ranges.simulator import Simulator

LONG_OUTAGE_NS = gst.HOUR


def _incident(incident: Incident) -> Body:
    return {
        "kind": incident.kind,
        "label": incident.text,
        "subjects": list(incident.subjects),
        "start_ns": incident.start_ns,
        "end_ns": incident.end_ns,
    }


def advice(simulator: Simulator) -> list[str]:
    """What the user should know before the run begins."""
    header = simulator.header
    without_ground_ns = 0 if header.stations else header.epoch_count * header.interval_ns
    longest_ns = max([without_ground_ns, *(o.end_ns - o.start_ns for o in simulator.outages if o.total)])
    if header.settings.method == "dynamic" or longest_ns < LONG_OUTAGE_NS:
        return simulator.notes
    return [
        *simulator.notes,
        f"With no ground range for {gst.format_duration(longest_ns)}, {header.settings.method} cannot hold"
        " the constellation in place, and its error will grow to metres. --method dynamic can.",
    ]


def run_scenario(scenario: Scenario, setup: Setup) -> tuple[Outcome, dict[str, Any]]:
    """Returns how the run ended, and its summary."""
    # The built-in truth has kernels too. A person should hear of that wait at once, but for a script a
    # scenario that is refused must stay one line.
    with announcing_compilation() if sys.stderr.isatty() else nullcontext():
        simulator = build_simulator(scenario)
    for line in advice(simulator):
        print(line, file=sys.stderr)
    about = {
        "ringnav": __version__,
        "scenario": run_folder.storable(scenario.model_dump(mode="json")),
        "seed": scenario.seed,
        "outages": list(map(_incident, simulator.outages)),
        "faults": list(map(_incident, simulator.faults)),
    }
    outcome = launch(Programme(simulator, about, simulator.truth, scenario.process_faults), setup)
    recording = outcome.recording()
    summary = recording.summary("run", simulator.truth, outcome.restarts)
    complete(outcome.folder, summary, recording.tally)
    return outcome, summary
