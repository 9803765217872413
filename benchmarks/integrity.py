"""No healthy message may be wrong: `study integrity` over real orbits and clocks, against its targets.

    RINGNAV_DAYS=2022280,2024035    only the SP3 files whose names hold one of these
    RINGNAV_SEEDS=1000-1012         the seeds of `faults`; the other parts begin at the same first one
    RINGNAV_KEEP=DIR                keep each part's results there, so that it can resume

Days and seeds take turns, and each seed starts at another hour of its day. For a proof, choose days and
seeds on which nothing was tuned. The ranges are simulated, with the paper's errors.
"""

import math
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import inputs
from benchmarks.verdicts import Skipped, show
from navcore import gst
from navcore.constants import Floats
from navcore.formats.truth import read_truth
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario
from ringnav.scenario.model import Scenario
from ringnav.scoring.received_errors import antennas_of, receiver_errors, time_grid
from ringnav.study.integrity.campaign import study_integrity
from ringnav.study.integrity.cases import NO_FAULT
from ringnav.study.integrity.kinds import KINDS
from ringnav.study.integrity.tables import pooled, study_text

_ROOT = Path(__file__).resolve().parents[1]
_RELEASE = "d55d72e"
_MILLION = 10**6
_DAY_HOURS = 23.5  # a day's file ends before midnight
_SUDDEN = "time-tag-step", "terminal-step", "clock-jump", "frequency-step", "manoeuvre", "orbit-jump"

_TURN_EPOCHS, _TIMED_HOURS = 40, 12

# Each line on its standard input lets it take one turn, and it answers with the CPU time of that.
_TIMED_RUN = f"""
import pickle, sys, time
from estimator.methods.selection import make_estimator, warm_up
from ringnav.scenario.building import build_simulator
from ringnav.scenario.loading import load_scenario

day, seed, method = sys.argv[1], int(sys.argv[2]), sys.argv[3]
scenario = load_scenario("navigate", orbits=[day], hours={_TIMED_HOURS}, seed=seed, method=method)
simulator, messages = build_simulator(scenario), []
epochs = [simulator.epoch(k) for k in range(simulator.header.epoch_count)]
warm_up(simulator.header.settings)
estimator = make_estimator(simulator.header)
for first in range(0, len(epochs), {_TURN_EPOCHS}):
    sys.stdin.readline()
    began_s = time.process_time()
    for epoch in epochs[first : first + {_TURN_EPOCHS}]:
        messages += estimator.step(epoch).messages
    pickle.dump(time.process_time() - began_s, sys.stdout.buffer)
    sys.stdout.flush()
pickle.dump([message.ephemeris for message in messages], sys.stdout.buffer)
"""


def _days() -> list[Path]:
    wanted = os.environ.get("RINGNAV_DAYS", "").split(",")
    if not (days := [day for day in inputs.real_orbits() if any(part in day.name for part in wanted)]):
        raise Skipped(f"no SP3 file has {' or '.join(wanted)} in its name")
    return days


def _seeds() -> range:
    first, _, last = os.environ.get("RINGNAV_SEEDS", "1000-1012").partition("-")
    return range(int(first), int(last or first) + 1)


def study_scenarios(seeds: Sequence[int], hours: float = 8, **changes: Any) -> list[Scenario]:
    days, scenarios = _days(), []
    starts_ns = [int(read_truth([day]).times_ns[0]) for day in days]
    for seed in seeds:
        start_ns = starts_ns[seed % len(days)] + 5 * seed % (int(_DAY_HOURS - hours) + 1) * gst.HOUR
        given = {"start": gst.isoformat(start_ns), **changes}
        orbits = [days[seed % len(days)]]
        scenarios.append(load_scenario("navigate", orbits=orbits, hours=hours, seed=seed, changes=given))
    return scenarios


def run_study(
    name: str, scenarios: Sequence[Scenario], **options: Any
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(os.environ.get("RINGNAV_KEEP", scratch), name)
        result, runs = study_integrity(scenarios, out, notify=print, **options)
    print(study_text(result))
    return result, runs


def faults() -> None:
    result, runs = run_study("faults", study_scenarios(_seeds()), kinds=list(KINDS))
    total = result["faulty"]
    show("runs with a fault", total["runs"], least=1000)
    show("misleading messages", total["misleading"], most=0)
    show("longest time to alert", total["time_to_alert_s"] / 30, "epochs", most=2, goal=1)
    show("worst offset of the common time, over its stated σ", total["worst_time_ratio"])
    judge_others(runs)


def judge_others(runs: Sequence[dict[str, Any]]) -> None:
    """Only after one end's fault: wrong time tags rightly take every satellite out of service."""
    for victim, most_cm in (("station", 6), ("satellite", 3)):
        kinds = [kind.name for kind in KINDS.values() if kind.victim == victim and kind.observable]
        own = [run for run in runs if run["kind"] in kinds]
        of_kinds = [pooled([run for run in own if run["kind"] == kind]) for kind in kinds]
        share = min(each["others_availability"] for each in of_kinds)
        error_m = max(each["others_sisre_m"] or math.inf for each in of_kinds)
        show(
            f"the others, an hour after a {victim}'s fault: healthy, worst kind",
            100 * share,
            "%",
            least=95,
            goal=99,
        )
        show("  in the worst run", 100 * pooled(own)["others_least_availability"], "%")
        show("  SiSRE, worst kind", 100 * error_m, "cm", most=most_cm, goal=3)


def short_epochs() -> None:
    result, _ = run_study("short-epochs", study_scenarios(_seeds()[:2], 2, interval="3s"), kinds=_SUDDEN)
    show("misleading messages with epochs of 3 s", result["faulty"]["misleading"], most=0)
    show("longest time to alert", result["faulty"]["time_to_alert_s"], "s", most=6, goal=3)


def fault_free() -> None:
    """A day of 22 satellites has some 6,000 messages."""
    seeds = range(_seeds()[0], _seeds()[0] + _MILLION // 6000)
    total = run_study("fault-free", study_scenarios(seeds, _DAY_HOURS), kinds=[NO_FAULT])[0]["fault_free"]
    show("healthy messages", total["healthy_messages"], least=_MILLION)
    share = total["beyond_bound"] / total["healthy_messages"]
    show("of a million, beyond 4.17 SISA", share * _MILLION, most=30, goal=0)
    show("worst offset of the common time, over its stated σ", total["worst_time_ratio"])
    show("availability from hour 4", 100 * total["others_availability"], "%", least=99.5, goal=99.9)


def against_release() -> None:
    """Both releases' messages are held against one truth, by today's scoring."""
    archive = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        raise Skipped(f"git has no commit {_RELEASE} here")
    with tempfile.TemporaryDirectory() as release:
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        for method in ("dynamic", "ekf", "batch"):
            ratios = [
                _ratios((_ROOT, Path(release)), day.absolute(), seed, method)
                for seed, day in enumerate(_days(), _seeds()[0])
            ]
            # A day on which the release left a real clock's jump on the air would flatter a mean.
            sisre, sisa, seconds = np.median(ratios, axis=0)
            show(
                f"{method}: SiSRE over {_RELEASE}'s, median of {len(ratios)} days", sisre, most=1.1, goal=1.0
            )
            show(f"{method}: median SISA over {_RELEASE}'s", sisa, most=1.5, goal=1.0)
            show(f"{method}: CPU time of an epoch over {_RELEASE}'s", seconds, most=1.6, goal=1.2)


def _ratios(trees: tuple[Path, Path], day: Path, seed: int, method: str) -> Floats:
    """SiSRE, median SISA and CPU time by the code in the first tree, over those of the second.

    The two take turns on one core, so that they meet the same machine.
    """
    command, core = (
        [sys.executable, "-c", _TIMED_RUN, str(day), str(seed), method],
        min(os.sched_getaffinity(0)),
    )
    runs, seconds, outputs = [], np.zeros(len(trees)), dict[int, Any]()
    with ExitStack() as stack:
        for tree in trees:
            environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            runs.append(stack.enter_context(subprocess.Popen(command, cwd=tree, env=environment, **pipes)))
            os.sched_setaffinity(runs[-1].pid, {core})
        simulator = build_simulator(load_scenario("navigate", orbits=[day], hours=_TIMED_HOURS, seed=seed))
        for _ in range(0, simulator.header.epoch_count, _TURN_EPOCHS):
            for k, run in enumerate(runs):
                assert run.stdin and run.stdout
                os.write(run.stdin.fileno(), b"\n")
                seconds[k] += pickle.load(outputs.setdefault(k, run.stdout))
        sent = [pickle.load(output) for output in outputs.values()]
    header, rows = simulator.header, []
    for ephemerides, cpu_s in zip(sent, seconds, strict=True):
        times_ns = time_grid(header.start_ns + 4 * gst.HOUR, ephemerides[-1].transmit_ns)
        figures = receiver_errors(
            ephemerides, simulator.truth, times_ns, header.satellites, antenna_m=antennas_of(header)
        ).figures()
        rows.append(np.array([figures.sisre_m, figures.median_sisa_m, cpu_s]))
    return rows[0] / rows[1]


def two_at_once() -> None:
    total = run_study("two-at-once", study_scenarios(_seeds()), kinds=list(KINDS), at_once=2)[0]["faulty"]
    show(
        f"misleading messages in {total['runs']} runs with two faults (the goal is none)", total["misleading"]
    )


def other_methods() -> None:
    for method in ("ekf", "batch"):
        scenarios = study_scenarios(_seeds()[:2], **{"estimator.method": method})
        total = run_study(method, scenarios, kinds=list(KINDS))[0]["faulty"]
        show(f"{method}: misleading messages in {total['runs']} runs", total["misleading"], most=0)


PARTS = (faults, short_epochs, fault_free, against_release)
ON_REQUEST = (two_at_once, other_methods)
