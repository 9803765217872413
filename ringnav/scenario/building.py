"""From a scenario to its simulator."""

from dataclasses import replace

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.detect import read_content
from navcore.formats.navigation import parse_orbits, read_service_data
from navcore.message.ephemeris import Ephemeris
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.scenario.briefing import Briefing
from ringnav.scenario.first_guess import MAX_AGE_NS, fitted_records, nearest_records
from ringnav.scenario.model import Scenario
from ringnav.scenario.orbit_limits import beyond_limits, shapes_of_table
from ringnav.scenario.true_orbits import load_orbits
from sim_feed.links.planned import LinkFunction
from sim_feed.ranges.simulator import Simulator
from sim_feed.truth.clocks import built_in_clocks
from sim_feed.truth.constellation import count_epochs, select_satellites

_MOST_NAMED = 8


def build_simulator(scenario: Scenario, schedule: LinkFunction | None = None) -> Simulator:
    """A `schedule` takes the place of the scenario's links between satellites."""
    (orbits, start_ns), settings, notes = load_orbits(scenario), scenario.settings(), list[str]()
    stations = tuple(site.station() for site in scenario.stations)
    try:
        epochs = count_epochs(orbits, start_ns, scenario.duration_ns, scenario.interval_ns)
        span_ns = start_ns, start_ns + epochs * scenario.interval_ns
        if scenario.constellation.orbits:  # the built-in constellation is within every limit
            orbits = _within_limits(orbits, settings.method, span_ns, notes)
        if settings.whole_messages:
            orbits = _with_clocks(scenario, orbits, span_ns, notes)
        else:
            orbits = replace(orbits, clocks=None)
        upload = None
        if scenario.initial:
            records = _uploaded(scenario, start_ns)
            lacking = [name for name in orbits.satellites if name not in records]
            why = f"{scenario.initial.name} has no record within 7 days of {gst.isoformat(start_ns)}"
            orbits = _without(orbits, lacking, why, span_ns, notes)
            upload = tuple(records[name] for name in orbits.satellites)
        simulator = Simulator(scenario, orbits, start_ns, stations, settings, upload, schedule)
        simulator.header = Briefing(scenario=scenario).apply(simulator.header)
        if scenario.initial and settings.whole_messages:
            simulator.header = replace(
                simulator.header, service=read_service_data(scenario.initial, start_ns)
            )
    except RingnavError as error:
        raise RingnavError(f"scenario {scenario.name}: {error}") from None
    simulator.notes += notes
    return simulator


def _uploaded(scenario: Scenario, start_ns: int) -> dict[str, Ephemeris]:
    assert scenario.initial
    content, clocks = parse_orbits(read_content(scenario.initial)), scenario.settings().whole_messages
    if isinstance(content, TabulatedOrbits):
        records = fitted_records(content, start_ns, clocks)
    else:
        records = nearest_records(content, start_ns, clocks)
    return {name: record for name, record in records.items() if abs(record.toe_ns - start_ns) <= MAX_AGE_NS}


def _without(
    orbits: TabulatedOrbits, lacking: list[str], why: str, span_ns: tuple[int, int], notes: list[str]
) -> TabulatedOrbits:
    if not lacking:
        return orbits
    if len(lacking) == len(orbits.satellites):
        raise RingnavError(f"{why} for any of the satellites")
    notes.append(f"Left out, as {why} for them: {', '.join(lacking)}.")
    return select_satellites(orbits, *span_ns, (), lacking)


def _within_limits(
    orbits: TabulatedOrbits, method: str, span_ns: tuple[int, int], notes: list[str]
) -> TabulatedOrbits:
    if not (reasons := beyond_limits(shapes_of_table(orbits, span_ns[0]), method)):
        return orbits
    if len(reasons) == len(orbits.satellites):
        raise RingnavError(f"no satellite is left. {reasons[orbits.satellites[0]]}")
    notes += (f"{reason}." for reason in reasons.values())
    return select_satellites(orbits, *span_ns, (), list(reasons))


def _with_clocks(
    scenario: Scenario, orbits: TabulatedOrbits, span_ns: tuple[int, int], notes: list[str]
) -> TabulatedOrbits:
    if orbits.clocks is None or scenario.clocks.source == "built-in":
        if scenario.constellation.orbits and scenario.clocks.source != "built-in":
            notes.append("The orbit files have no clocks, so the true clocks are the built-in ones.")
        share = scenario.clocks.rubidium_share
        return replace(orbits, clocks=built_in_clocks(orbits.satellites, *span_ns, share, scenario.seed))

    times_ns, lacking, gaps = np.arange(*span_ns, scenario.interval_ns), [], []
    for name in orbits.satellites:
        if (missing := np.isnan(orbits.clocks.at(name, times_ns))).all():
            lacking.append(name)
        elif missing.any():
            length = gst.format_duration(int(missing.sum()) * scenario.interval_ns)
            gaps.append(f"{name} for {length} from {gst.isoformat(times_ns[missing][0])}")
    if gaps:
        more = f", and {len(gaps) - _MOST_NAMED} more" if len(gaps) > _MOST_NAMED else ""
        notes.append(f"No range is made in the true clocks' gaps: {', '.join(gaps[:_MOST_NAMED])}{more}.")
    return _without(
        orbits, lacking, f"there is no true clock from {gst.isoformat(span_ns[0])} on", span_ns, notes
    )
