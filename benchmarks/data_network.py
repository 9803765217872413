"""What store and forward costs, and how much later it makes an alert. `link_plans` has its accuracy."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import ringnav
from benchmarks.verdicts import show
from estimator.methods.selection import warm_up
from estimator.onboard.rewinding import Replica, make_replica
from navcore import gst
from navcore.measurement.epoch import Epoch
from navcore.measurement.header import METHODS, RunHeader
from ringnav.offline.simulation_files import INITIAL, STATIONS, write_simulation
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from sim_feed.network.routing import Router
from sim_feed.publishing.deliveries import Deliveries

_HOUR = 120  # epochs
_FAULTS: tuple[dict[str, Any], ...] = (
    {"kind": "clock-jump", "size_m": 1.0},
    {"kind": "clock-jump", "size_m": 30.0},
    {"kind": "frequency-step", "size": 1e-11},
    {"kind": "orbit-jump", "offset_m": [2.0, 0.0, 0.0]},
    {"kind": "manoeuvre", "delta_v_m_s": [0.0, 0.01, 0.0]},
)


def _two_ways(satellite: str, **options: Any) -> list[tuple[RunHeader, list[Epoch]]]:
    """A satellite's header and epochs with all heard at once, and as the feed sends them over the links."""
    simulator = build_simulator(load_scenario("crosslinks", **options))
    header, router = simulator.header, Router(simulator.header)
    epochs = list(map(simulator.epoch, range(header.epoch_count)))
    deliveries = Deliveries(header, lambda sequence: router.route(epochs[sequence]))
    late = [deliveries.for_listeners(e.sequence, [header.satellites.index(satellite)]) for e in epochs]
    deliveries.close()
    warm_up(header.settings)
    return [(replace(header, network=None), epochs), (header, late)]


def _cpu_s(replica: Replica, epochs: Sequence[Epoch]) -> float:
    started_s = time.process_time()
    for epoch in epochs:
        replica.step(epoch)
    return time.process_time() - started_s


def _hourly_cpu_s(satellite: str, hours: int, **options: Any) -> np.ndarray:
    """A column for each of the two ways, which take turns so that they meet the same load."""
    ways = [(make_replica(h, [satellite]), e) for h, e in _two_ways(satellite, hours=hours, **options)]
    with threadpool_limits(1):
        starts = range(0, hours * _HOUR, _HOUR)
        return np.array([[_cpu_s(one, epochs[k : k + _HOUR]) for one, epochs in ways] for k in starts])


def one_satellite() -> None:
    for method in METHODS:
        at_once_s, late_s = _hourly_cpu_s("E05", 8, method=method).sum(axis=0)
        what = f"{method}: one satellite's CPU time ({late_s:.2f} s in 8 h) over all heard at once"
        show(what, late_s / at_once_s, most=3, goal=1.5)


def long_partition() -> None:
    outages = [{"start": "2h", "length": "24h", "isolated": "plane 1"}]
    spent_s = _hourly_cpu_s("E12", 28, changes={"outages": outages})
    early, late = (np.divide(*spent_s[hours].sum(axis=0)[::-1]) for hours in (slice(3, 9), slice(20, 26)))
    show("the cost of the last 6 h of a day's partition over its first", late / early, most=1.3)
    show("the whole run, with the meeting, over all heard at once", spent_s[:, 1].sum() / spent_s[:, 0].sum())


def a_day_of_estimate() -> None:
    with tempfile.TemporaryDirectory() as home:
        scenario, folder = load_scenario("crosslinks", hours=24), Path(home)
        files = write_simulation(scenario, build_simulator(scenario), "csv", folder, True)
        warm_up(scenario.settings())
        started_s = time.process_time()
        given = files.ranges, folder / INITIAL, folder / STATIONS
        network = ringnav.estimate(*given, scenario=files.scenario, out=folder / "out").summary["network"]
        show("estimate over the links, 24 satellites, 24 h", time.process_time() - started_s, "s", most=300)
    show("  median age of the data", network["age_median_s"], "s")
    show("  greatest age", network["age_max_s"], "s")
    show("  rate of an open link", network["rate_bps"], "b/s")


def _unhealthy_from(header: RunHeader, epochs: Sequence[Epoch], satellite: str, first: int) -> float:
    replica = make_replica(header, [satellite])
    for epoch in epochs:
        messages = replica.step(epoch).messages
        if epoch.sequence >= first and not all(message.ephemeris.healthy for message in messages):
            return epoch.sequence - first
    return np.inf


def alerts(onsets: Sequence[int] = (240, 243, 246, 249)) -> None:
    for fault in _FAULTS:
        at_once, late = [], []
        for seed, first in enumerate(onsets):
            satellite, start = f"E{5 * seed + 3:02d}", gst.format_duration(first * 30 * gst.SECOND)
            changes = {"faults": [fault | {"satellite": satellite, "start": start}]}
            ways = _two_ways(satellite, hours=2.5, seed=seed, changes=changes)
            with threadpool_limits(1):
                for found, way in zip((at_once, late), ways, strict=True):
                    found.append(_unhealthy_from(*way, satellite, first))
        later = max((b - a for a, b in zip(at_once, late, strict=True) if a < np.inf), default=np.nan)
        what = f"{' '.join(map(str, fault.values()))}: epochs later ({late} against {at_once})"
        show(what, later, most=1)


PARTS = (one_satellite, long_partition, a_day_of_estimate, alerts)
