"""The range model on the ILRS's real normal points, beside Orekit's, and what laser passes buy.

The real files are read from ../shared/data, or from beside the folder that RINGNAV_ORBITS names.
"""

import logging
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import ringnav
from benchmarks import inputs
from benchmarks.verdicts import Skipped, show
from navcore import gst
from navcore.formats.files.text import read_text
from navcore.formats.ranges import write_ranges
from navcore.formats.tracking.stations import write_stations
from navcore.formats.truth import read_truth
from navcore.measurement.header import Settings
from navcore.measurement.rangelog import RangeLog
from ringnav.offline.ranging.comparison import compared
from ringnav.offline.ranging.laser import Targets, laser_ranges
from ringnav.offline.ranging.sources import load_ranges, load_stations
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from sim_feed.ranges.simulator import Simulator
from tests import laser

TARGETS = {"etalon1": (0.576, 2.0), "lageos1": (0.245, 1.5)}  # the reflector in m, and the goal in cm
MOST_GROWTH = 1.3  # of the time for each point, from some data to ten times as much
PASSES_A_DAY = (0, 4, 48)
METHODS_BY_SEED = {0: ("dynamic", "ekf"), 1: ("dynamic",), 2: ("dynamic",)}
WRONG_BY_M = (-3, -0.8, -0.5, -0.3, 0.3, 0.5, 0.8, 3)

Key = tuple[str, float]


def _files(target: str) -> tuple[list[Path], list[Path], list[Path]]:
    """The normal points, the orbits and the stations."""
    folder = inputs.real_orbits()[0].parent.with_name("laser")
    points, orbits, stations = (sorted(folder.glob(p)) for p in (f"{target}_*", f"*.{target}.*", "*.snx*"))
    if not (points and orbits and stations):
        raise Skipped(f"the laser files of {target} are not in {folder}")
    return points, orbits, stations


def normal_points() -> None:
    for target, (reflector_m, goal_cm) in TARGETS.items():
        result = ringnav.residuals(*_files(target), reflector=reflector_m)
        used = result["count"] / (result["count"] + sum(result["left_out"]["no_station"].values()))
        show(f"{target}: used, of the points with an orbit ({result['count']})", 100 * used, "%", least=97)
        show(f"{target}: size of the median", 100 * abs(result["median_m"]), "cm", most=1.5)
        show(f"{target}: robust σ", 100 * result["robust_sigma_m"], "cm", most=3.0, goal=goal_cm)
        show(f"{target}: RMS", 100 * result["rms_m"], "cm")
        show(
            f"{target}: robust σ with each week's orbit turned to fit, as a diagnosis",
            _turned_cm(target),
            "cm",
        )


def _turned_cm(target: str) -> float:
    """What is left once three angles are fitted between each orbit file's frame and the stations'."""
    points, weeks, stations = _files(target)
    passes, catalogue, left_m = load_ranges(points, False)[1], load_stations(stations), []
    for week in weeks:
        orbits = read_truth(week)
        placed = laser_ranges(
            passes, catalogue, Targets(orbits.satellites, orbits.states, 0), TARGETS[target][0]
        )
        found = compared(placed.log, orbits, catalogue, placed, Settings(), {"no_orbit": Counter()})
        stations_m = np.array([placed.stations[found.log.names[k]].position_m for k in found.log.receiver])
        sights_m = orbits.states(orbits.satellites[0], found.log.time_ns)[:, :3] - stations_m
        partials, sound = (
            np.cross(stations_m, sights_m) / found.log.range_m[:, None],
            abs(found.residual_m) < 0.2,
        )
        left_m += list(
            found.residual_m - partials @ np.linalg.lstsq(partials[sound], found.residual_m[sound])[0]
        )
    return 148.26 * float(np.median(np.abs(left_m - np.median(left_m))))


def orekit() -> None:
    """Every real point, by Orekit's readers, tide, atmosphere and light time. The orbits are the same."""
    from benchmarks.peers.orekit_laser import residuals_m

    for target in TARGETS:
        points, weeks, stations = _files(target)
        orbits, catalogue = read_truth(weeks), load_stations(stations)
        passes = [replace(each, reflector_applied=True) for each in load_ranges(points, False)[1]]
        placed = laser_ranges(passes, catalogue, Targets(orbits.satellites, orbits.states, 0))
        ours = compared(placed.log, orbits, catalogue, placed, Settings(), {"no_orbit": Counter()})
        theirs = residuals_m(points[0], orbits, stations)
        keys = zip(ours.log.receiver.tolist(), ours.log.range_m.tolist(), strict=True)
        apart_m = ours.residual_m - [theirs[ours.log.names[k], round(range_m, 3)] for k, range_m in keys]
        show(
            f"{target}: RMS difference from Orekit, {len(apart_m)} points",
            1e3 * np.mean(apart_m**2) ** 0.5,
            "mm",
            most=1.5,
        )
        show(f"{target}: largest difference from Orekit", 1e3 * np.abs(apart_m).max(), "mm", most=3)


def growth() -> None:
    """The real passes of LAGEOS, again and again. Each copy has another occupancy, and so is a new pass."""
    points, orbits, stations = _files("lageos1")
    lines, truth, seconds = read_text(points[0]).splitlines(), read_truth(orbits), []
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        for copies in (9, 90):
            with (path := Path(folder, "copies.np2")).open("w") as file:
                for copy in range(copies):
                    for line in lines:
                        fields = line.split()
                        if line.upper().startswith("H2"):
                            fields[4] = str(copy)
                        print(*fields, file=file)
            spent_s = []
            for _ in range(3):
                start = time.process_time()
                count = ringnav.residuals(path, truth, stations, reflector=0.245)["count"]
                spent_s.append(time.process_time() - start)
            seconds.append(min(spent_s) / count)
            show(f"{count} normal points", min(spent_s), "s")
    logging.disable(logging.NOTSET)
    show("time for each point, at ten times the points", seconds[1] / seconds[0], "×", most=MOST_GROWTH)


def _scores(
    hours: int, seed: int, trials: Callable[[Simulator], Iterable[tuple[Key, str, list[laser.Visit]]]]
) -> Iterator[tuple[Key, dict[str, Any]]]:
    """Real orbits and simulated ranges: radio stations for 6 h, and then each trial's method and passes."""
    days = [path for path in inputs.real_orbits() if "_202403" in path.name]
    if len(days) < 3:
        raise Skipped("the orbits of 2024-034 to 036 are absent")
    simulator = build_simulator(
        load_scenario(hours=hours, orbits=days, seed=seed, changes={"outages": [{"start": "6h"}]})
    )
    header, truth = simulator.header, simulator.truth
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        radio, points, sites, stations = (Path(folder, name) for name in ("a.csv", "a.np2", "a.snx", "b.csv"))
        write_ranges(radio, RangeLog.from_epochs(header, map(simulator.epoch, range(header.epoch_count))))
        write_stations(stations, header.stations)
        sites.write_text(laser.sinex())
        for key, method, passes in trials(simulator):
            points.write_text(laser.crd(truth, passes))
            given = [radio, points] if passes else [radio]
            result = ringnav.estimate(given, header.initial, [stations, sites], method=method)
            yield key, ringnav.score(result.ephemerides, truth, skip="24h")
    logging.disable(logging.NOTSET)


def _passes(simulator: Simulator, first_h: int, last_h: int, count: int, seed: int) -> list[laser.Visit]:
    first_ns, last_ns = (simulator.header.start_ns + hours * gst.HOUR for hours in (first_h, last_h))
    return laser.visits(simulator.truth, first_ns, last_ns, count, seed)


def sparse_passes() -> None:
    scores: dict[Key, list[list[float]]] = {}
    for seed, methods in METHODS_BY_SEED.items():

        def trials(
            simulator: Simulator, seed: int = seed, methods: tuple[str, ...] = methods
        ) -> Iterator[Any]:
            for rate, method in product(PASSES_A_DAY, methods):
                yield (method, rate), method, _passes(simulator, 6, 72, rate * 66 // 24, seed)

        for key, score in _scores(72, seed, trials):
            scores.setdefault(key, []).append(
                [score[k] for k in ("sisre_orb_m", "availability", "within_3_sisa")]
            )
    for (method, rate), figures in sorted(scores.items()):
        error_m, available, within = np.array(figures, float).T
        what = f"{method}, {rate} passes a day, from hour 24"
        show(f"{what}: healthy", 100 * available.mean(), "%")
        if available.any():
            show(f"{what}: SiSRE_orb", 100 * np.nanmean(error_m**2) ** 0.5, "cm")
            show(f"{what}: within 3 SISA", 100 * np.nanmean(within), "%", least=99.5)


def wrong_pass() -> None:
    """One pass, 18 h after the last ground range, with nothing to check it for the 6 h that follow."""

    def trials(simulator: Simulator) -> Iterator[Any]:
        [visit] = _passes(simulator, 23, 24, 1, 0)
        for error_m in WRONG_BY_M:
            yield ("dynamic", error_m), "dynamic", [visit._replace(error_m=visit.error_m + error_m)]

    for (_, error_m), score in _scores(30, 0, trials):
        show(f"a lone pass {error_m:g} m wrong: within 3 SISA", 100 * score["within_3_sisa"], "%", least=99.5)


PARTS = (normal_points, orekit, growth, sparse_passes, wrong_pass)
