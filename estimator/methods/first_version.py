"""Going on from a snapshot of version 1, whose states had no names.

The orbits, the clocks and the lasting biases are kept with their covariance. The biases of the links that
were open start anew, and the stations are weighed from here on, as after a silence. `batch` had no filter
that saw all of its ranges, so one is run over its window.
"""

from typing import Any

import numpy as np

from estimator.filtering.covariance import BLOCK
from estimator.filtering.parameters import PRIOR, WALK, Kind, Parameters
from estimator.integrity.alarms import SETTLING_RANGES
from estimator.integrity.findings import Log
from estimator.methods.elements import with_toe_moved
from estimator.models import terminals
from estimator.models.clocks.delay_differences import DIFFERENCE, GROUND_DIFFERENCE
from estimator.models.clocks.dual_links import as_columns
from estimator.models.clocks.filter import ClockFilter
from estimator.models.common_biases import COMMON_BIAS
from estimator.models.links import GSR, ISL
from estimator.models.orbits import OrbitFilter
from estimator.models.pairs import PAIR_BIAS
from navcore import gst
from navcore.constants import Floats, Ints
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import RunHeader

Arrays = dict[str, np.ndarray]

_CALIBRATED_KINDS = terminals.TERMINAL, terminals.GROUND_TERMINAL, PAIR_BIAS  # by their codes in version 1
_WINDOW_SIGMA_M = 30.0  # of the last fit, at the start of its window


def migrate(header: RunHeader, old: Arrays, estimator: Any) -> None:
    """`estimator` is given the state `old`, whatever its own was."""
    estimator.method = method = estimator.method.anew()
    time_ns, count = int(old["time_ns"]), len(header.initial)
    estimator.next_sequence, estimator.time_ns = int(old["next_sequence"]), time_ns
    estimator.last_ground_ns, estimator.tally = int(old["_last_ground_ns"]), old["_tally"]
    if header.settings.method != "batch":
        _take_orbits(header, old, method.orbits, time_ns)
    elif "_calibrator.state" in old:
        own = {
            name.removeprefix("_calibrator."): value for name, value in old.items() if "_calibrator." in name
        }
        _take_orbits(header, own, method.orbits, time_ns)
        used = np.pad(old["_used"], (0, old["_real"].shape[1] - len(old["_used"])), constant_values=True)
        method.tags, method.values = (old[name].compress(used, axis=1) for name in ("_whole", "_real"))
    else:
        _run_over_window(header, old, method, time_ns)
    method.orbits.last_ground_ns = estimator.last_ground_ns
    monitor = method.monitor
    monitor.standing.settling, monitor.ranged_ns[:] = (
        np.minimum(old["_watch.settling"], SETTLING_RANGES),
        time_ns,
    )
    if method.clocks:
        _take_clocks(header, old, method.clocks, time_ns)
        monitor.standing.settling = np.maximum(monitor.standing.settling, old["clocks.counts"][:count, 3])

    # What is on the air was made by another release. It is held to this one's solution from now on.
    on_air, interval_ns = estimator.on_air, header.settings.message_interval_s * gst.SECOND
    on_air.time_ns, on_air.heard_ns[:], on_air.healthy = (
        time_ns - time_ns % interval_ns,
        time_ns,
        old["_healthy"],
    )
    on_air.sisa_m = method.go_on_air(Log(header.ends, time_ns)).sisa_m


def _take(table: Parameters, columns: Ints, state: Floats, lower: Floats, origins: Ints) -> None:
    whole = np.tril(lower) + np.tril(lower, -1).T
    priors = table.models[columns, PRIOR]
    table.reset(columns, 0.0)
    table.models[columns, PRIOR] = priors
    table.shift(columns, state[origins] - table.state[columns])
    table.inflate_along(np.eye(len(table.state))[columns], whole[np.ix_(origins, origins)])


def _take_orbits(header: RunHeader, old: Arrays, orbits: OrbitFilter, time_ns: int) -> None:
    table, settings, count, ends = orbits.table, header.settings, len(header.initial), len(header.ends)
    table.time_ns, terms = time_ns, vars(orbits.terms)
    first = count * BLOCK + 6 * (settings.method == "dynamic")
    pairs = [(k, k) for k in range(first)]  # of a new column and its old one

    def keep(kind: Kind, number: int, end: int, other: int, origin: int, variance: float) -> None:
        owners = np.array([end]), np.array([other])
        pairs.append((int(table.add(kind, np.array([number]), owners, variance)[0]), origin))

    if settings.biases == "uncalibrated":
        for slot, (_, code, end, other, _) in enumerate(old["_biases.slots"].tolist()):
            if code in range(len(_CALIBRATED_KINDS)):
                kind = _CALIBRATED_KINDS[code]
                number = end * (ends if kind is PAIR_BIAS else len(terminals.SIDES)) + other
                keep(kind, number, end, other, first + slot, old["_biases.priors"][slot])
        terms["terminals"].ground_delays, terms["terminals"].drift = (
            old["_biases.ground_delays"],
            float(old["_biases.drift"]),
        )
        terms["pairs"].variances, of_links, terms["noise"].factors[:2] = old["_biases.learnt"].copy()
        orbits.links.classes[[ISL, GSR], 0] = of_links
        terms["terminals"].reviewed = terms["pairs"].reviewed = time_ns // terminals.REVIEW_NS
    else:
        pairs += zip(table.of_kind(COMMON_BIAS).tolist(), (first, first + 1), strict=True)
    if settings.biases == "link":
        orbits.links.classes[ISL, 0] = old["_biases.scatter"][0]
    if settings.biases == "terminal":
        sides = [terminals.MEAN] if settings.whole_messages else [0, 1]
        owners = [(k, side) for k in range(count) for side in sides] + [
            (k, sides[-1]) for k in range(count, ends)
        ]
        for place, (end, side) in enumerate(owners):
            number = end * len(terminals.SIDES) + side
            keep(terminals.TERMINAL, number, end, side, first + 2 + place, terminals.CALIBRATED_SIGMA_M**2)
    if "terminals" in terms:
        table.models[table.of_kind(terminals.TERMINAL, terminals.GROUND_TERMINAL), WALK] = terms[
            "terminals"
        ].drift
    columns, origins = np.array(pairs).T
    _take(table, columns, old["state"], old["covariance.lower"], origins)
    if "_wander.rate" in old:
        noise = vars(orbits.motion)["noise"]
        noise.period, noise.before, noise.rate = (
            int(old["_wander.period"]),
            old["_wander.before"],
            float(old["_wander.rate"]),
        )


def _take_clocks(header: RunHeader, old: Arrays, clocks: ClockFilter, time_ns: int) -> None:
    table, count, stations = clocks.table, len(header.initial), len(header.stations)
    table.time_ns, satellites = time_ns, np.arange(count)
    columns = [np.arange(2 * count), table.find(DIFFERENCE, count + np.arange(stations))]
    if header.settings.biases != "link":
        columns += [table.find(kind, satellites) for kind in (DIFFERENCE, GROUND_DIFFERENCE)]
    origins = np.flatnonzero((joined := np.concatenate(columns)) >= 0)
    _take(table, joined[origins], old["clocks.state"], old["clocks.covariance"], origins)
    scale = clocks.time_scale
    scale.common, scale.unknown, scale.noise = (
        old["clocks.common"],
        old["clocks.unknown"],
        old["clocks.noise"],
    )
    scale.scale_noise(table, 1.0)
    clocks.waiting_tags, clocks.waiting_values = old["clocks.waiting_whole"], old["clocks.waiting_real"]
    clocks.names, clocks.lessons = old["clocks.names"], int(old["clocks.lessons"])
    clocks.links.classes[ISL, 0], clocks.paired_ns[:count] = old["clocks.scatter"][0], time_ns


def _run_over_window(header: RunHeader, old: Arrays, method: Any, time_ns: int) -> None:
    """The window's ranges are free of clocks already."""
    tags, values, count = old["_whole"], old["_real"], len(header.initial)
    sequences = -((header.start_ns - tags[0]) // header.interval_ns)
    first_ns = header.start_ns + int(sequences.min()) * header.interval_ns if len(sequences) else time_ns
    if first_ns > header.start_ns:
        fitted = old["_unknowns"][: count * BLOCK].reshape(count, BLOCK)
        elements = with_toe_moved(fitted, (first_ns - int(old["_toe_ns"])) / gst.SECOND)
        method.orbits.begin(first_ns, elements, np.full(count, _WINDOW_SIGMA_M))
    clocks, method.clocks = method.clocks, None
    for at_ns in range(first_ns, time_ns + 1, header.interval_ns):
        sequence = (at_ns - header.start_ns) // header.interval_ns
        own_tags, own_values = (each.compress(sequences == sequence, axis=1) for each in (tags, values))
        method.update(Epoch(sequence, at_ns, *as_columns(own_tags, own_values)), Log(header.ends, at_ns))
    method.clocks = clocks
