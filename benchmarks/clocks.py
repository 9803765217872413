"""Messages with clocks: their accuracy over real orbits and clocks, a real receiver on them, and their cost.

The ranges are simulated, with the paper's errors. Everything else is real.
"""

import multiprocessing
import re
import shutil
import tempfile
import time
from collections.abc import Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import inputs
from benchmarks.peers.rtklib_receiver import Fixes, as_rinex, capturing, navigate, rms_m, since
from benchmarks.verdicts import Skipped, show
from estimator.methods.selection import make_estimator
from navcore import gst
from navcore.constants import LIGHT_SPEED
from navcore.formats.files.text import read_text
from navcore.measurement.header import METHODS
from ringnav.report.drawing import COLOURS, figure_file
from ringnav.results.run_folder import read_summary
from ringnav.scenario.loading import load_scenario
from ringnav.scoring.figures import Figures
from ringnav.study.trial import run_trial

_SEEDS = 5
_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
_ORBITS, _CLOCKS = "orbits/GRG0MGXFIN_20201770000*", "clocks/GRG0MGXFIN_20201770000*"
_ANTENNA, _UPLOAD, _OBSERVATIONS = "antenna/galileo.atx", "nav/ESBC*", "receiver/ESBC*"
_NO_GROUND = {"outages": [{"start": "6h"}]}
_GALILEO, _ALONE = "Galileo's broadcast", "ours with no ground after 6 h"
_RESTATED = "the same with a SISA of 0.1 m"
_PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "receiver.png"
_TURN = 40  # epochs


def _file(pattern: str) -> Path:
    if not (found := sorted(_DATA.glob(pattern))):
        raise Skipped(f"there is no {_DATA / pattern}")
    return found[0]


def _figures(method: str, changes: dict[str, Any], files: Sequence[Path], seed: int) -> Figures:
    changes = changes | {"estimator.antenna": str(_file(_ANTENNA))}
    return run_trial(
        load_scenario("navigate", orbits=files, hours=24, method=method, seed=seed, changes=changes)
    ).figures()


def _case(
    what: str, days: list[list[Path]], seeds: int, method: str, changes: dict[str, Any], **bounds: float
) -> list[Figures]:
    with multiprocessing.get_context("fork").Pool() as pool:
        runs = pool.starmap(partial(_figures, method, changes), product(days, range(seeds)), chunksize=1)
    sisre_cm, clock_cm = (
        100 * np.array([getattr(run, name) for run in runs]) for name in ("sisre_m", "clock_m")
    )
    spread = f"{sisre_cm.min():.2f} to {sisre_cm.max():.2f}, clock {clock_cm.mean():.2f}"
    show(f"{what}: {len(runs)} runs, {spread}, mean SiSRE", sisre_cm.mean(), "cm", **bounds)
    show("  availability in the worst run", 100 * min(run.availability for run in runs), "%", least=99)
    show("  within 3 SISA in the worst run", 100 * min(run.within_3_sisa for run in runs), "%", least=99.5)
    return runs


def _cases(days: list[list[Path]], seeds: int, methods: Sequence[str]) -> None:
    targets = {"dynamic": {"most": 3, "goal": 2}, "ekf": {"most": 7, "goal": 5}, "batch": {}}
    for method in methods:
        _case(method, days, seeds, method, {}, **targets[method])
    runs = _case("no ground after 6 h", days, seeds, "dynamic", _NO_GROUND, most=5, goal=3)
    offsets_ns = np.array([run.time_offset_m for run in runs]) / LIGHT_SPEED * 1e9
    show(f"  time offset, at worst {offsets_ns.max():.2f}, mean", offsets_ns.mean(), "ns", most=1, goal=0.2)


def accuracy() -> None:
    """CNES/CLS's orbits and 30 s clocks of 2020-177."""
    _cases([[_file(_ORBITS), _file(_CLOCKS)]], _SEEDS, METHODS)


def other_days() -> None:
    """CODE's three days of 2024, with the 5-minute clocks of their SP3 files."""
    _cases([[_file(f"orbits/COD*2024{day:03d}*")] for day in (34, 35, 36)], 1, ("dynamic", "ekf"))


def _with_sisa(source: Path, sisa_m: float, target: Path) -> Path:
    """RTKLIB weighs each range by its message's SISA, so Galileo's cautious 3.12 m costs it accuracy."""
    record = r"^(E\d\d \d{4} .*\n(?:.*\n){5} {4}).{19}"
    target.write_text(re.sub(record, rf"\g<1>{sisa_m:19.12E}", read_text(source), flags=re.MULTILINE))
    return target


@cache
def _navigated() -> tuple[int, dict[str, list[Fixes]]]:
    """When the count begins, and RTKLIB's fixes by PPP and by code on each source of messages."""
    if not all(map(shutil.which, ("rnx2rtkp", "str2str", "convbin"))):
        raise Skipped("RTKLIB is not installed")
    truth = "--orbits", _file(_ORBITS), _file(_CLOCKS), "--antenna", _file(_ANTENNA)
    day = "run", "navigate", *truth, "--initial", _file(_UPLOAD), "--hours", 24, "--nodes", 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with capturing(folder / "caster.rtcm3") as port:  # paced, as str2str tries only once a second
            inputs.ringnav(*day, "--speed", 3000, "--ntrip", port, "--out", folder / "a")
        inputs.ringnav(*day, "--outage", "6h+18h", "--out", folder / "b")
        start_ns = gst.instant(read_summary(folder / "a")["start"])
        first_ns, counted_ns, last_ns = (start_ns + minutes * gst.MINUTE for minutes in (240, 360, 1370))
        sources = {
            _GALILEO: _file(_UPLOAD),
            _RESTATED: _with_sisa(_file(_UPLOAD), 0.1, folder / "restated.rnx"),
            "our ephemeris.rnx": folder / "a" / "ephemeris.rnx",
            "our caster, by str2str": as_rinex(folder / "caster.rtcm3", start_ns),
            _ALONE: folder / "b" / "ephemeris.rnx",
        }
        fixes = {
            source: [
                navigate(_file(_OBSERVATIONS), path, mode, first_ns, last_ns) for mode in ("ppp", "code")
            ]
            for source, path in sources.items()
        }
    return counted_ns, fixes


def receiver() -> None:
    """RTKLIB at Esbjerg from 04:00, counted from 06:00 to 22:50."""
    counted_ns, fixes = _navigated()
    theirs = fixes[_GALILEO]
    # The station is taken to be where Galileo's own broadcast puts it, which does not favour us.
    station_m = since(theirs[0], counted_ns).mean(axis=0)
    their_ppp_m, their_code_m = (rms_m(since(each, counted_ns), station_m) for each in theirs)
    for source, (ppp, code) in fixes.items():
        ppp_m, code_m = rms_m(since(ppp, counted_ns)), rms_m(since(code, counted_ns), station_m)
        show(f"{source}: {len(ppp)} fixes, scatter of kinematic PPP", 100 * ppp_m, "cm")
        show("  error by code alone", code_m, "m")
        if source not in (_GALILEO, _RESTATED):
            show(
                "  Galileo's fixes that are missing",
                len((theirs[0].keys() - ppp) | (theirs[1].keys() - code)),
                most=0,
            )
            show("  scatter over Galileo's", ppp_m / their_ppp_m, most=1 / 3, goal=1 / 6)
            show("  error by code over Galileo's", code_m / their_code_m, most=1.0)


def picture() -> None:
    """The receiver's figures, and the manual's picture of them."""
    receiver()
    counted_ns, fixes = _navigated()
    with figure_file(_PICTURE, 8, 3.4) as figure:
        axes = figure.subplots()
        labels = {_GALILEO: "on Galileo's real broadcast", _ALONE: "on ringnav's messages"}
        for (source, label), colour in zip(labels.items(), (COLOURS[1], COLOURS[0]), strict=True):
            ppp = fixes[source][0]
            apart_m = np.linalg.norm(since(ppp, 0) - since(ppp, counted_ns).mean(axis=0), axis=1)
            hours = np.array(list(ppp)) % gst.DAY / gst.HOUR
            axes.plot(hours, 100 * apart_m, color=colour, linewidth=0.9, label=label)
        axes.axvspan(6, 23, color="#00000012", linewidth=0, label="ringnav has no ground")
        axes.set(xlim=(4, 23), xticks=range(4, 23, 2), xlabel="hours of 2020-06-25")
        axes.set(ylim=(0, 150), ylabel="cm from the mean position")
        axes.set_title(
            "RTKLIB's kinematic PPP at Esbjerg: real observations, orbits and clocks; simulated ranges"
        )
        figure.legend(ncols=3, loc="outside lower center")


def epoch_time() -> None:
    """One satellite's process, its messages included. The two take turns."""
    whole = {"estimator.clocks": "estimated", "estimator.antenna": "nominal"}
    for method in METHODS:
        runs = [inputs.simulated(6, method, changes) for changes in ({}, whole)]
        estimators, turns_s = [make_estimator(simulator.header, ["E01"]) for simulator, _ in runs], []
        for first in range(0, len(runs[0][1]), _TURN):
            for estimator, (_, epochs) in zip(estimators, runs, strict=True):
                started_s = time.perf_counter()
                for epoch in epochs[first : first + _TURN]:
                    estimator.step(epoch)
                turns_s.append(time.perf_counter() - started_s)
        plain_ms, whole_ms = 1e3 * np.median(np.reshape(turns_s, (-1, 2))[6:], axis=0) / _TURN
        show(
            f"{method}: {whole_ms:.2f} ms with clocks, over {plain_ms:.2f} ms",
            whole_ms / plain_ms,
            most=1.6,
            goal=1.2,
        )


PARTS = (accuracy, other_days, receiver, epoch_time)
ON_REQUEST = (picture,)
