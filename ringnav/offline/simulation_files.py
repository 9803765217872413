"""A simulation as files that `estimate`, `score` and other orbit software read."""

import shlex
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import head_bytes
from navcore.formats.messages.rinex import RinexWriter
from navcore.formats.products.clk import write_clk
from navcore.formats.products.sp3 import write_sp3
from navcore.formats.ranges import write_ranges
from navcore.formats.tracking.contact_plans import write_contacts
from navcore.formats.tracking.stations import write_stations
from navcore.measurement.header import RunHeader
from navcore.measurement.network import Network
from navcore.measurement.rangelog import RangeLog
from navcore.orbits.clocks import TabulatedClocks
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.results import run_folder
from ringnav.scenario.loading import write_scenario
from ringnav.scenario.model import Scenario
from sim_feed.ranges.simulator import Simulator
from sim_feed.truth.clocks import SteppedClocks
from sim_feed.truth.manoeuvres import ManoeuvredOrbits

STATIONS = "stations.csv"
INITIAL = "initial.rnx"
SCENARIO = "scenario.toml"
TRUTH = "truth.sp3"
CLOCKS = "truth.clk"
CONTACTS = "contacts.ionrc"
_MARK = "Written by ringnav simulate, for the --scenario of estimate and replay."
_RANGES = {"csv": "ranges.csv", "tdm": "ranges.tdm"}


@dataclass(frozen=True)
class RangeFiles:
    ranges: Path  # the other files lie beside it
    range_count: int
    truth: tuple[Path, ...]  # ours, or the scenario's own files where nothing was added to them
    scenario: Path


def write_simulation(
    scenario: Scenario, simulator: Simulator, range_format: str, out: Path | None, force: bool
) -> RangeFiles:
    if range_format not in _RANGES:
        raise RingnavError(f"--format {range_format!r} is not one of {', '.join(_RANGES)}")
    header, truth_files = simulator.header, scenario.constellation.orbits
    log = RangeLog.from_epochs(header, map(simulator.epoch, range(header.epoch_count)))
    if not len(log):
        raise RingnavError(f"scenario {scenario.name} gives no range at all")
    plans = scenario.links.plan_file, scenario.network.plan_file
    folder = run_folder.prepare(
        out,
        force,
        also=(*_RANGES.values(), STATIONS, INITIAL, TRUTH, CLOCKS, CONTACTS),
        inputs=[*truth_files, *filter(None, [scenario.initial, *plans])],
    )
    settings = _scenario_path(folder)
    write_scenario(settings, scenario.model_copy(update={"start_ns": header.start_ns}), _MARK)
    write_ranges(folder / _RANGES[range_format], log)
    write_stations(folder / STATIONS, header.stations)
    flown = simulator.contacts((header.network or Network()).rate_bps)
    write_contacts(folder / CONTACTS, flown, header.satellites, header.start_ns)
    with RinexWriter(folder / INITIAL, header=header) as rinex:
        rinex.write(*header.initial)
    if not truth_files or isinstance(simulator.truth, ManoeuvredOrbits) or simulator.truth.clocks:
        truth_files = (folder / TRUTH,)
        write_sp3(folder / TRUTH, _tabulated_truth(simulator))
    if simulator.truth.clocks:
        truth_files = (*truth_files, folder / CLOCKS)
        write_clk(folder / CLOCKS, _tabulated_clocks(simulator.truth.clocks, simulator.header))
    return RangeFiles(folder / _RANGES[range_format], len(log), truth_files, settings)


def _scenario_path(folder: Path) -> Path:
    """A user's own scenario is apt to lie in the folder under the same name, and is never overwritten."""
    paths = (folder / (f"scenario-{number}.toml" if number > 1 else SCENARIO) for number in count(1))
    return next(p for p in paths if not p.exists() or head_bytes(p).startswith(f"# {_MARK}".encode()))


def _tabulated_truth(simulator: Simulator) -> TabulatedOrbits:
    """The truth as a plain table. A row is blank at each manoeuvre, so nobody interpolates across it."""
    truth, header = simulator.truth, simulator.header
    if not isinstance(truth, ManoeuvredOrbits):
        return replace(truth, clocks=None)
    end_ns = header.start_ns + header.epoch_count * header.interval_ns
    times_ns = np.arange(header.start_ns, end_ns + 15 * gst.MINUTE, gst.MINUTE)
    positions_m = np.stack([truth.states(name, times_ns)[:, :3] for name in truth.satellites], axis=1)
    for departure in truth.departures:
        row = np.searchsorted(times_ns, departure.times_ns[0])
        positions_m[row, truth.satellites.index(departure.satellites[0])] = np.nan
    return TabulatedOrbits(truth.satellites, times_ns, positions_m)


def _tabulated_clocks(clocks: TabulatedClocks, header: RunHeader) -> TabulatedClocks:
    """The run's satellites alone, at its epochs, with a break at each fault."""
    times_ns = header.start_ns + header.interval_ns * np.arange(header.epoch_count + 1)
    breaks = {name: list(clocks.breaks.get(name, ())) for name in header.satellites}
    for step in clocks.steps if isinstance(clocks, SteppedClocks) else ():
        breaks[step.satellite].append(int(times_ns[times_ns > step.time_ns][0]))
    offsets_s = np.stack([clocks.at(name, times_ns) for name in header.satellites], axis=1)
    known = {name: tuple(sorted(times)) for name, times in breaks.items() if times}
    return TabulatedClocks(header.satellites, times_ns, offsets_s, breaks=known)


def next_steps(scenario: Scenario, simulator: Simulator, files: RangeFiles) -> str:
    """What was written, and the commands that take it further."""
    header, folder = simulator.header, files.ranges.parent
    estimate = ["ringnav", "estimate", files.ranges, "--initial", folder / INITIAL]
    estimate += ["--stations", folder / STATIONS, "--scenario", files.scenario, "--out", folder / "estimate"]
    score = ["ringnav", "score", folder / "estimate" / run_folder.EPHEMERIS, "--truth", *files.truth]
    score += ["--antenna", scenario.estimator.antenna] if scenario.estimator.antenna else []
    return "\n".join(
        [
            f"{files.range_count:,} ranges among {len(header.initial)} satellites and {len(header.stations)} "
            f"stations, from {gst.isoformat(header.start_ns)} GST, are in {folder}. Next:",
            *(f"  {shlex.join(map(str, command))}" for command in (estimate, score)),
        ]
    )
