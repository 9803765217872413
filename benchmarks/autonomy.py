"""Months with no ground, on the dates of nine issues of the IERS's Bulletin A.

A run has a day with the ground and the realistic truth, and each date has its own seed. `month` and
`half_year` have 12 satellites, ranges every 10 minutes, no clocks and a message an hour. `…_in_full` run
`autonomy` as it is shipped, and take 40 minutes and 2 hours.
The issues are read from ../shared/data/earth, or from RINGNAV_EARTH.
"""

import logging
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy_iers_data import IERS_A_FILE

import ringnav
from benchmarks import inputs
from benchmarks.peers.other_world import write_world
from benchmarks.verdicts import Skipped, show
from navcore import gst
from navcore.earth.prediction import continued
from navcore.formats.products.finals import measured_history, read_finals
from ringnav.results.run_folder import read_summary
from ringnav.scenario.earth_tables import floor_m
from ringnav.scenario.loading import load_scenario
from ringnav.study.scores import score_scenario

_SHARED = Path(__file__).resolve().parents[2] / "shared" / "data" / "earth"
_SPARSE = {
    "constellation.walker.count": 12,
    "interval": "10m",
    "links.ring_hold": "20m",
    "links.ground_hold": "20m",
    "estimator.message_interval": "60m",
    "estimator.clocks": "synchronised",
}
_LEADS_DAYS = np.array([10, 30, 60, 180])

Figures = dict[str, Any]

logging.getLogger("ringnav.scenario.earth_tables").setLevel(logging.ERROR)  # the hindsight is meant


def _issues() -> list[tuple[Path, int]]:
    """Each whose half year has since been measured, and the midnight of its last measured day."""
    folder = Path(os.environ.get("RINGNAV_EARTH", _SHARED))
    dated = [(path, read_finals(path).measured_until_ns) for path in sorted(folder.glob("finals*"))]
    latest_ns = measured_history().last_ns - 190 * gst.DAY
    if not (issues := [(path, at_ns - at_ns % gst.DAY) for path, at_ns in dated if at_ns < latest_ns]):
        raise Skipped(f"there are no IERS finals files in {folder} that are half a year old")
    return issues


def _rms(runs: Sequence[Figures], name: str) -> float:
    return float(np.sqrt(np.mean([run[name] ** 2 for run in runs])))


def _runs(days: int, hindsight: bool, changes: dict[str, Any]) -> list[Figures]:
    runs = []
    for seed, (path, start_ns) in enumerate(_issues(), 100):
        earth = IERS_A_FILE if hindsight else str(path)
        dated = {"start": gst.isoformat(start_ns), "duration": f"{days + 1}d", "estimator.earth": earth}
        runs.append(run := score_scenario(load_scenario("autonomy", seed=seed, changes=changes | dated)))
        errors = f"{100 * run['last_day_sisre_orb_m']:.1f} cm, EOP {100 * run['last_day_floor_m']:.1f} cm"
        print(f"    {dated['start'][:10]}: day {days} has {errors}", flush=True)
    return runs


def _show_health(runs: Sequence[Figures]) -> None:
    show("  healthy, on the worst date", 100 * min(run["outage_availability"] for run in runs), "%", least=99)
    show(
        "  within 3 SISA, on the worst date", 100 * min(run["within_3_sisa"] for run in runs), "%", least=99.5
    )


def prediction() -> None:
    """The error of the EOP prediction of each issue, and that of `auto` from the same last measured day."""

    def automatic_m(start_ns: int) -> np.ndarray:
        history = measured_history().between(0, start_ns + gst.MINUTE)
        table = continued(history, history, start_ns + 190 * gst.DAY)
        return floor_m(table, start_ns + _LEADS_DAYS * gst.DAY)

    issues = _issues()
    theirs_m = [floor_m(read_finals(path), start_ns + _LEADS_DAYS * gst.DAY) for path, start_ns in issues]
    ours_m = [automatic_m(start_ns) for _, start_ns in issues]
    earlier_m = [automatic_m(gst.from_calendar(2005, 1, 1) + k * 53 * gst.DAY) for k in range(110)]
    rows_cm = [100 * np.sqrt(np.mean(np.square(each), axis=0)) for each in (theirs_m, ours_m, earlier_m)]
    for name, row_cm in zip(
        ("Bulletin A", "auto", "auto on 110 dates of 2005 to 2020"), rows_cm, strict=True
    ):
        for days, floor_cm in zip(_LEADS_DAYS, row_cm, strict=True):
            show(f"the EOP error of {name}, {days} days ahead", floor_cm, "cm")
    show("auto's over Bulletin A's, 30 days ahead", rows_cm[1][1] / rows_cm[0][1], most=1.5, goal=1.0)


def calibration() -> None:
    """`blackout` over the real orbits of 2024-034 to 036, and over the realistic truth of those days."""
    if len(real := [str(path) for path in inputs.real_orbits() if "_202403" in path.name]) != 3:
        raise Skipped("it needs the orbits of 2024-034 to 036")
    truths = {"constellation.orbits": real}, {"constellation.truth": "realistic", "start": "2024-02-03"}
    for name, earth in (("the measured orientation", IERS_A_FILE), ("no table", None)):
        errors_m = []
        for truth in truths:
            scenarios = (
                load_scenario("blackout", seed=k, changes=truth | {"estimator.earth": earth})
                for k in range(2)
            )
            errors_m.append(_rms([score_scenario(each) for each in scenarios], "outage_sisre_orb_m"))
        show(f"two days with {name}: over real orbits", 100 * errors_m[0], "cm")
        show("  over the realistic truth", 100 * errors_m[1], "cm", least=100 * errors_m[0])


def _month(changes: dict[str, Any]) -> None:
    runs = _runs(30, False, changes)
    show("Bulletin A uploaded: SiSRE_orb over 30 days", 100 * _rms(runs, "outage_sisre_orb_m"), "cm")
    ratio = _rms(runs, "outage_sisre_orb_m") / _rms(runs, "outage_floor_m")
    show("  over the EOP error", ratio, most=1.3, goal=1.1)
    show("  on day 30", 100 * _rms(runs, "last_day_sisre_orb_m"), "cm")
    _show_health(runs)
    if runs[0]["last_day_clock_m"]:
        show(
            "  the clocks against each other on day 30",
            100 * _rms(runs, "last_day_clock_m"),
            "cm",
            most=3,
            goal=1,
        )
    runs = _runs(30, True, changes)
    error_cm = 100 * _rms(runs, "last_day_sisre_orb_m")
    show("the true orientation uploaded: SiSRE_orb on day 30", error_cm, "cm", most=45, goal=15)
    _show_health(runs)


def _half_year(changes: dict[str, Any]) -> None:
    runs = _runs(180, True, changes)
    show(
        "the true orientation uploaded: SiSRE_orb on day 180", 100 * _rms(runs, "last_day_sisre_orb_m"), "cm"
    )
    _show_health(runs)


def month() -> None:
    _month(_SPARSE)


def shipped() -> None:
    run = score_scenario(load_scenario("autonomy"))
    show("autonomy: SiSRE_orb over 30 days", 100 * run["outage_sisre_orb_m"], "cm")
    show("  the error of the EOP prediction", 100 * run["outage_floor_m"], "cm")
    show("  SiSRE_orb on day 30", 100 * run["last_day_sisre_orb_m"], "cm")
    show("  the error of the EOP prediction", 100 * run["last_day_floor_m"], "cm")
    show("  the clocks against each other on day 30", 100 * run["last_day_clock_m"], "cm", most=3, goal=1)
    show("  the time offset", 100 * run["time_offset_m"], "cm")
    _show_health([run])


def other_simulator() -> None:
    """`estimate --earth` on a month of ranges that our own simulator did not make."""
    issue, start_ns = _issues()[0]
    for crude, uploads in ((False, (issue, IERS_A_FILE)), (True, (IERS_A_FILE,))):
        with tempfile.TemporaryDirectory() as name:
            write_world(folder := Path(name), start_ns, crude)
            truth, out = folder / "truth.sp3", folder / "out"
            given = folder / "ranges.csv", "--stations", folder / "stations.csv", "--initial", truth
            for earth in uploads:
                how = "--method", "dynamic", "--earth", earth, "--truth", truth, "--out", out, "--force"
                inputs.ringnav("estimate", *given, *how)
                lost = read_summary(out)["without_ground"]
                if earth is issue:
                    ratio = lost["sisre_orb_m"] / lost["floor_sisre_orb_m"]
                    show("Bulletin A uploaded: SiSRE_orb over 30 days, over the EOP error", ratio, most=1.3)
                else:
                    error_cm = 100 * ringnav.score(out, skip="30d")["sisre_orb_m"]
                    show(f"the true orientation{', a crude world' * crude}: day 30", error_cm, "cm", most=45)
                _show_health([lost | {"outage_availability": lost["availability"]}])


def half_year() -> None:
    _half_year(_SPARSE)


def month_in_full() -> None:
    _month({})


def half_year_in_full() -> None:
    _half_year({})


PARTS = (prediction, calibration, shipped, month)
ON_REQUEST = (other_simulator, half_year, month_in_full, half_year_in_full)
