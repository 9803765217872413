"""Accuracy over real orbits, scored as a receiver from the transmitted bits, on every day and several seeds.

A run is 8 h long unless it says otherwise, and is scored from hour 4 on.
A target of accuracy is held against the mean of the runs, and 1.25 times it against the worst run.
"""

import multiprocessing
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

import numpy as np

from benchmarks import inputs
from benchmarks.verdicts import Skipped, show
from navcore import gst
from navcore.constants import Floats
from navcore.formats.products.sp3 import read_sp3
from navcore.measurement.header import METHODS
from navcore.message.rounding import round_elements
from navcore.orbits import orbit
from ringnav.scenario.loading import load_scenario
from ringnav.scoring.received_errors import Figures, OrbitErrors, receiver_errors, sent_ns, time_grid
from ringnav.study.trial import Trial, run_trial

Result = TypeVar("Result")
Changes = dict[str, Any]

_SEEDS = 5
_WORST_OVER_TARGET = 1.25
_EUROPE = {"stations": ["TROMSO", "NEMEA", "TENERIFE"]}
_TERMINALS = {"errors.bias_owner": "terminal", "estimator.biases": "terminal"}
_CASES = (
    ("ekf", "", {}, 10),
    ("batch", "", {}, 22),
    ("dynamic", "", {}, 3),
    ("dynamic", ", three stations", _EUROPE, 5),
    ("dynamic", ", terminal biases", _TERMINALS, 1.5),
)
_BAD_RANGES = [
    {"kind": "wrong-ranges", "share": 0.02, "size_m": [1, 1000]},
    {"kind": "lost-ranges", "share": 0.05},
    {"kind": "silence", "start": "5h", "length": "4m"},
]
_MOVES = (
    {"kind": "manoeuvre", "delta_v_m_s": [0.01, 0, 0]},
    {"kind": "manoeuvre", "delta_v_m_s": [0, 0.01, 0]},
    {"kind": "manoeuvre", "delta_v_m_s": [0, 0, 0.01]},
    {"kind": "orbit-jump", "offset_m": [1, 0, 0]},
    {"kind": "orbit-jump", "offset_m": [0, 0, 1]},
)


def _trial(method: str, changes: Changes, day: Path, seed: int) -> Trial:
    return run_trial(load_scenario(orbits=[day], method=method, seed=seed, changes=changes))


def _each_run(work: Callable[[Path, int], Result], seeds: int = _SEEDS) -> list[Result]:
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.starmap(work, product(inputs.real_orbits(), range(seeds)), chunksize=1)


def _spread(what: str, values: Sequence[float], unit: str, most: float | None = None) -> None:
    over = "" if most is None else f", {sum(value > most for value in values)} over"
    what += f": {len(values)} runs, best {min(values):.3g}, mean {np.mean(values):.3g}{over}, worst"
    show(what, max(values), unit, most=most)


def _accuracy(what: str, values_cm: Sequence[float], target_cm: float | None) -> None:
    what += f": {len(values_cm)} runs, best {min(values_cm):.3g}, mean"
    show(what, float(np.mean(values_cm)), "cm", most=target_cm)
    show("  the worst run", max(values_cm), "cm", most=target_cm and _WORST_OVER_TARGET * target_cm)


def _column(runs: Sequence[Figures], name: str, scale: float = 100) -> list[float]:
    return [scale * getattr(run, name) for run in runs if getattr(run, name) is not None]


def _honesty(runs: Sequence[Figures]) -> None:
    show("  messages within 3 SISA, in the worst run", min(_column(runs, "within_3_sisa")), "%", least=99)
    ratios = np.divide(_column(runs, "median_sisa_m"), _column(runs, "worst_user_m"))
    _spread("  median SISA over the worst user's RMS", ratios.tolist(), "", most=5)


def _figures(method: str, changes: Changes, day: Path, seed: int) -> Figures:
    return _trial(method, changes, day, seed).figures()


def _an_hour_old(changes: Changes, day: Path, seed: int) -> Figures:
    trial = _trial("dynamic", changes, day, seed)
    times_ns = trial.between("4h").times_ns
    return receiver_errors(trial.ephemerides, trial.simulator.truth, times_ns, delay_ns=gst.HOUR).figures()


def _with_ground(length: Changes, cases: Sequence[tuple[str, str, Changes, float | None]]) -> None:
    for method, detail, changes, most_cm in cases:
        runs = _each_run(partial(_figures, method, changes | length))
        _accuracy(method + detail, _column(runs, "sisre_orb_m"), most_cm)
        parts = (f"{np.mean(_column(runs, name)):.1f}" for name in ("radial_m", "along_m", "cross_m"))
        what = f"  mean R, A, C {', '.join(parts)} cm; availability in the worst run"
        show(what, min(_column(runs, "availability")), "%", least=99)
        _honesty(runs)
    runs = _each_run(partial(_an_hour_old, length))
    _accuracy("dynamic, messages an hour old", _column(runs, "sisre_orb_m"), 6)


def eight_hours() -> None:
    others = (
        ("ekf", ", from 300 m off", {"errors.first_guess_m": 300}, 10),
        ("ekf", ", three stations", _EUROPE, None),
        ("batch", ", three stations", _EUROPE, None),
    )
    _with_ground({}, (*_CASES, *others))


def whole_days() -> None:
    _with_ground({"duration": "1d"}, _CASES)


def _outage(method: str, day: Path, seed: int) -> tuple[Figures, ...]:
    trial = _trial(method, {"duration": "14h", "outages": [{"start": "4h", "length": "6h"}]}, day, seed)
    errors, last_hour_ns = trial.errors, trial.between("9h", "10h").times_ns
    heedless = [replace(message, health=0) for message in trial.ephemerides]
    end = receiver_errors(heedless, trial.simulator.truth, last_hour_ns[:-1], errors.satellites).figures()
    return trial.figures("4h", "10h"), end, trial.figures("11h")


def without_ground() -> None:
    """All stations are away from hour 4 to hour 10."""
    for method in METHODS:
        during, end, after = zip(*_each_run(partial(_outage, method)), strict=True)
        _spread(f"{method}, healthy messages", _column(during, "sisre_orb_m"), "cm")
        show("  mean availability", float(np.mean(_column(during, "availability"))), "%")
        _honesty(during)
        _spread("  the last hour, healthy or not", _column(end, "sisre_orb_m"), "cm")
        _spread("  from an hour after", _column(after, "sisre_orb_m"), "cm")
        show("  availability then, in the worst run", min(_column(after, "availability")), "%", least=99)


def _blackout(days: Sequence[Path], seed: int) -> tuple[Figures, Figures]:
    trial = run_trial(load_scenario("blackout", orbits=days, seed=seed))
    return trial.figures("68h"), trial.figures("24h")


def blackout() -> None:
    """A day with ground, then two with none."""
    files = {int(read_sp3([path]).times_ns[0]) // gst.DAY: path for path in inputs.real_orbits()}
    if not (firsts := [day for day in files if {day + 1, day + 2} <= files.keys()]):
        raise Skipped("no three files are of consecutive days")
    days = [files[firsts[0] + k] for k in range(3)]
    with multiprocessing.get_context("fork").Pool() as pool:
        last, whole = zip(*pool.map(partial(_blackout, days), range(2 * _SEEDS)), strict=True)
    _accuracy("dynamic, the last 4 h", _column(last, "sisre_orb_m"), 20)
    show(
        "  availability over both days, in the worst run", min(_column(whole, "availability")), "%", least=99
    )
    _honesty(whole)


def _rounding_cost_m(method: str, day: Path, seed: int) -> float:
    """SiSRE_orb of the messages, with the estimates that they were rounded from as the truth."""
    with mock.patch("estimator.broadcast.compose.round_elements", wraps=round_elements) as rounding:
        trial = _trial(method, {}, day, seed)
    squares = []
    for message, call in zip(trial.ephemerides, rounding.call_args_list, strict=True):
        if message.healthy:
            times_ns = time_grid(sent_ns(message), sent_ns(message) + 5 * gst.MINUTE)
            exact_m = orbit.trajectory(call.args[0], (times_ns - message.toe_ns) / gst.SECOND)[:, :3]
            error_m = message.position(times_ns) - exact_m
            radial: Floats = np.sum(error_m * exact_m, axis=1) ** 2 / np.sum(exact_m**2, axis=1)
            squares.append(0.98**2 * radial + (np.sum(error_m**2, axis=1) - radial) / 61)
    return float(np.sqrt(np.mean(squares)))


def rounding() -> None:
    for method in METHODS:
        _spread(
            method, [100 * cost_m for cost_m in _each_run(partial(_rounding_cost_m, method), 1)], "cm", 0.3
        )


def _with_bad_ranges(method: str, day: Path, seed: int) -> float:
    bad, clean = (_figures(method, changes, day, seed) for changes in ({"faults": _BAD_RANGES}, {}))
    return (bad.sisre_orb_m or np.inf) / (clean.sisre_orb_m or np.nan)


def _others_m(errors: OrbitErrors, satellite: str) -> float:
    others_m = np.delete(errors.sisre_m, errors.satellites.index(satellite), axis=1)
    return float(np.sqrt(np.nanmean(others_m**2)))


def _with_move(method: str, day: Path, seed: int) -> tuple[bool, float, float]:
    """Whether the next message was unhealthy, the minutes to the last such, and the others' error ratio."""
    clean = _trial(method, {}, day, seed)
    satellite, start = clean.errors.satellites[3 * seed], f"5h{1 + seed % 3}m"
    fault = _MOVES[seed % len(_MOVES)] | {"start": start, "satellite": satellite}
    trial = _trial(method, {"faults": [fault]}, day, seed)
    moved_ns = trial.simulator.faults[0].start_ns
    later = [e for e in trial.ephemerides if e.satellite == satellite and sent_ns(e) > moved_ns]
    healed_ns = max([sent_ns(e) + 5 * gst.MINUTE for e in later if not e.healthy], default=moved_ns)
    ratio = _others_m(trial.between(start), satellite) / _others_m(clean.between(start), satellite)
    return not later[0].healthy, (healed_ns - moved_ns) / gst.MINUTE, ratio


def faults() -> None:
    for method in METHODS:
        ratios = _each_run(partial(_with_bad_ranges, method))
        _spread(f"{method}, bad ranges over clean", ratios, "", most=1.25)
        flagged, minutes, others = zip(*_each_run(partial(_with_move, method)), strict=True)
        show(
            f"  of {len(flagged)} manoeuvres and jumps, not flagged by the next message",
            flagged.count(False),
            most=0,
        )
        _spread("  healthy again after", minutes, "min", most=120)
        _spread("  the others' error over clean", others, "", most=1.5)


PARTS = (eight_hours, whole_days, without_ground, blackout, rounding, faults)
