"""`ringnav run`: a scenario or live ranges through the real processes."""

import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from estimator.methods.selection import announcing_compilation
from navcore import __version__, gst
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.live.launcher import Outcome, Programme, Setup, launch
from ringnav.report.closing import complete
from ringnav.results import run_folder
from ringnav.scenario.about import about_run
from ringnav.scenario.building import build_simulator
from ringnav.scenario.model import Scenario
from sim_feed.plan.timeline import resolve
from sim_feed.publishing.live.source import LiveRanges
from sim_feed.ranges.simulator import Simulator

LONG_OUTAGE_NS = gst.HOUR
UNTABLED_OUTAGE_NS = 5 * gst.DAY


class Places(NamedTuple):
    """Those that are left to devices."""

    satellites: Sequence[str]  # as the user spelt them
    wait_s: float
    judge: Callable[[Path, TabulatedOrbits | None], dict[str, Any]]  # of a run's folder and its truth


def advice(simulator: Simulator) -> list[str]:
    """What the user should know before the run begins."""
    header = simulator.header
    without_ground_ns = 0 if header.stations else header.epoch_count * header.interval_ns
    longest_ns = max([without_ground_ns, *(o.end_ns - o.start_ns for o in simulator.outages if o.total)])
    method, lost = header.settings.method, f"With no ground range for {gst.format_duration(longest_ns)}"
    if method != "dynamic" and longest_ns >= LONG_OUTAGE_NS:
        text = "cannot hold the constellation in place, and its error will grow to metres."
        return [*simulator.notes, f"{lost}, {method} {text} --method dynamic can."]
    if not header.earth and longest_ns >= UNTABLED_OUTAGE_NS:
        text = "loses track of the Earth's rotation, and may turn unhealthy. --earth auto predicts it."
        return [*simulator.notes, f"{lost}, {method} {text}"]
    return simulator.notes


def run_scenario(
    scenario: Scenario, setup: Setup, places: Places | None = None
) -> tuple[Outcome, dict[str, Any]]:
    """Returns how the run ended, and its summary."""
    # The built-in truth has kernels too. A person should hear of that wait at once, but for a script a
    # scenario that is refused must stay one line.
    with announcing_compilation() if sys.stderr.isatty() else nullcontext():
        simulator = build_simulator(scenario)
    for line in advice(simulator):
        print(line, file=sys.stderr)
    about = {"ringnav": __version__} | run_folder.storable(about_run(scenario, simulator.header))
    programme = Programme(simulator, about, simulator.truth, scenario.process_faults)
    return _play(programme, simulator.header.satellites, setup, places)


def run_live(
    source: LiveRanges, inputs: Sequence[Path], setup: Setup, places: Places | None = None
) -> tuple[Outcome, dict[str, Any]]:
    """`inputs` are the files that must not be overwritten."""
    return _play(Programme(source, {"ringnav": __version__}, inputs=inputs), source.satellites, setup, places)


def _play(
    programme: Programme, satellites: Sequence[str], setup: Setup, places: Places | None
) -> tuple[Outcome, dict[str, Any]]:
    if places:
        external = resolve(places.satellites, satellites, "satellite")
        programme = replace(programme, external=external, wait_s=places.wait_s)
    outcome = launch(programme, setup)
    recording = outcome.recording()
    verdict = {"rig": places.judge(outcome.folder, programme.truth)} if places else {}
    summary = recording.summary("run", programme.truth, outcome.restarts, **verdict)
    complete(outcome.folder, summary, recording.tally)
    return outcome, summary
