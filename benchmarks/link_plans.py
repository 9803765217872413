"""Link plans over real orbits and clocks: their accuracy, their cost, and the time to read one.

The ranges are simulated, with the paper's errors. Scores are a receiver's, from hour 4 on.
"""

import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import ringnav
from benchmarks import inputs
from benchmarks.verdicts import show
from navcore import gst
from navcore.formats.tracking.contact_plans import read_contacts, write_contacts
from ringnav.offline.simulation_files import INITIAL, STATIONS, write_simulation
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.study.scores import score_scenario

_SEEDS = 2
_TURNS = 3


def _case(
    what: str, scenario: str, method: str, hours: float, changes: dict[str, Any], **bounds: float
) -> None:
    chosen = partial(
        load_scenario, scenario, orbits=inputs.real_orbits_and_clocks(), hours=hours, method=method
    )
    runs = [score_scenario(chosen(seed=seed, changes=changes), 4 * gst.HOUR) for seed in range(_SEEDS)]
    show(
        f"{what}, {method}: mean SiSRE",
        100 * np.mean([run["sisre_m"] or np.inf for run in runs]),
        "cm",
        **bounds,
    )
    show("  availability in the worst run", 100 * min(run["availability"] for run in runs), "%", least=99)
    show("  misleading messages", sum(run["misleading"] for run in runs), most=0)


def crosslinks() -> None:
    _case("one terminal, store and forward", "crosslinks", "dynamic", 24, {}, most=3, goal=2)
    _case("one terminal, store and forward", "crosslinks", "ekf", 24, {}, most=8, goal=6)


def partition() -> None:
    """The run ends with the cut, so its figures are those of the cut alone."""
    _case("all, while one plane is cut off for 6 h", "partition", "dynamic", 10, {}, most=4, goal=2.5)


def links_that_take_turns() -> None:
    changes = {"links.bias_hold": "30m", "network.contacts": "none"}
    _case("partners that keep their link for 30 minutes", "crosslinks", "dynamic", 24, changes, most=4)


def _least_cpu_s(jobs: Sequence[Callable[[], object]]) -> list[float]:
    """The jobs take turns, so that they meet the same load."""
    spent_s = np.empty((_TURNS, len(jobs)))
    for turn, k in np.ndindex(spent_s.shape):
        started_s = time.process_time()
        jobs[k]()
        spent_s[turn, k] = time.process_time() - started_s
    return spent_s.min(axis=0).tolist()


def short_slots(hours: float = 24) -> None:
    """`estimate` from files, with no data network."""
    for name in ("navigate", "default"):
        with tempfile.TemporaryDirectory() as home:
            jobs = []
            for plan in ("ring", "tdma"):
                scenario = load_scenario(
                    name,
                    hours=hours,
                    changes={"links.plan": plan, "links.slot": "3s" if plan == "tdma" else None},
                )
                files = write_simulation(
                    scenario, build_simulator(scenario), "csv", folder := Path(home, plan), False
                )
                given = files.ranges, folder / INITIAL, folder / STATIONS
                jobs.append(
                    partial(ringnav.estimate, *given, scenario=files.scenario, out=folder / "out", force=True)
                )
            ring_s, tdma_s = _least_cpu_s(jobs)
        what = f"{name}, {hours:g} h: slots of 3 s ({tdma_s:.1f} s of CPU) over the ring ({ring_s:.1f} s)"
        show(what, tdma_s / ring_s, most=6, goal=3)


def reading() -> None:
    with tempfile.TemporaryDirectory() as home:
        jobs, counts = [], []
        for hours in (2, 20):
            simulator = build_simulator(
                load_scenario(hours=hours, changes={"links.plan": "tdma", "links.slot": "3s"})
            )
            contacts, header, path = simulator.contacts(8000), simulator.header, Path(home, str(hours))
            write_contacts(path, contacts, header.satellites, header.start_ns)
            jobs.append(partial(read_contacts, path, header.satellites, header.start_ns))
            counts.append(len(contacts))
        short_s, long_s = _least_cpu_s(jobs)
    what = f"{counts[1]:,} contacts ({long_s:.1f} s of CPU) over {counts[0]:,} ({short_s:.2f} s)"
    show(what, long_s / short_s, most=15, goal=11)


PARTS = (crosslinks, partition, links_that_take_turns, short_slots, reading)
