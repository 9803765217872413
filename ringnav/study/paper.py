"""`study paper`: the paper's Tables 2 to 4 and Figures 1 to 4, over given orbits.

These are errors inside and just beyond one fitted arc, of parameters that are not rounded to bits.
They are not what a receiver has.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimator.methods.selection import warm_up
from navcore import __version__, gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from navcore.formats.files.output import write_lines
from navcore.formats.products.sp3 import read_sp3
from navcore.measurement.header import Settings
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.report import paper_tables
from ringnav.report.closing import sparing_the_results
from ringnav.report.paper import FORMAT, RESULT, VERSION, cm_text, write_paper_report
from ringnav.results import run_folder
from ringnav.scenario.loading import load_scenario
from ringnav.scenario.true_orbits import load_orbits
from ringnav.scoring.received_errors import STEP_NS, sisre
from ringnav.study.arcs import TrueArc, cut_arcs, fit_to_orbits, fit_to_ranges
from ringnav.study.paper_plots import PLOTS, draw_plots
from ringnav.study.tidy import write_tidy
from ringnav.study.workers import run_jobs

TABLES, CURVES = "tables.csv", "curves.csv"
COMPONENTS = ("radial", "along", "cross", "total")

_COLUMNS = ("radial_m", "along_m", "cross_m", "sisre_orb_m")
_LONGEST_ARC_H = max(row.arc_h for row in paper_tables.ROWS)
_FIT_MINUTES = {"2a": range(10, 121, 10), "2b": range(120, 361, 30)}


@dataclass(frozen=True)
class _Job:
    row: paper_tables.Row
    arc: TrueArc
    seed: int


def study_paper(
    orbits: Sequence[Path], hours: float | None, seed: int, out: Path | None, force: bool, workers: int | None
) -> tuple[dict[str, Any], Path]:
    """The content of paper.json, and its folder. Without `hours`, all of the orbits, or a built-in day."""
    scenario = load_scenario(orbits=orbits, hours=24 if hours is None else hours, seed=seed)
    if orbits and hours is None:
        scenario = scenario.model_copy(update={"duration_ns": int(np.ptp(read_sp3(orbits).times_ns))})
    truth, start_ns = load_orbits(scenario)
    end_ns = min(start_ns + scenario.duration_ns, int(truth.times_ns[-1]))

    jobs: list[_Job] = []
    for arc_h in sorted({row.arc_h for row in paper_tables.ROWS}, reverse=True):
        arcs = cut_arcs(truth, start_ns, end_ns, arc_h * gst.HOUR)
        if not arcs:
            raise RingnavError(f"the tables need at least {_LONGEST_ARC_H} h of orbits without a gap")
        # Each arc has its own links and errors, which the rows share, so rows differ only by their subject.
        seeds = np.random.default_rng([seed, arc_h]).integers(2**62, size=len(arcs)).tolist()
        rows = [row for row in paper_tables.ROWS if row.arc_h == arc_h]
        jobs += (_Job(row, arc, arc_seed) for row in rows for arc, arc_seed in zip(arcs, seeds, strict=True))
    folder = run_folder.prepare(out, force, also=(RESULT, TABLES, CURVES, *PLOTS))

    warm_up(Settings("batch"))
    fits: dict[tuple[paper_tables.Row, int], _Fit] = {}
    run_jobs(
        _fit, jobs, lambda job, fit: fits.update({(job.row, job.seed): fit}), label="Arcs", workers=workers
    )
    by_row = defaultdict(list)
    for job in jobs:
        by_row[job.row].append(fits[job.row, job.seed])

    result = {
        "format": FORMAT,
        "version": VERSION,
        "ringnav": __version__,
        "paper": paper_tables.SOURCE,
        "orbits": [path.name for path in orbits],
        "start": gst.isoformat(start_ns),
        "end": gst.isoformat(end_ns),
        "satellites": list(truth.satellites),
        "seed": seed,
        "tables": [_table_row(row, by_row[row]) for row in paper_tables.ROWS],
        "curves": _orbit_curves(truth, start_ns, end_ns) | _range_curves(by_row),
        "paper_points": [point._asdict() for point in paper_tables.POINTS],
    }
    _write(folder, result)
    return result, folder


@dataclass(frozen=True)
class _Fit:
    reason: str  # why the fit failed, or ""
    rmse_m: Floats  # (satellites, 3), inside the arc
    sizes_m: Floats  # (times, 4), as `_mean_sizes_m` gives them, inside the arc and for an hour beyond


def _fit(job: _Job) -> _Fit:
    ephemerides, reason = fit_to_ranges(job.arc, job.row, job.seed)
    errors_m = job.arc.errors_m(ephemerides, gst.HOUR)
    return _Fit(reason, _rms(errors_m[: len(job.arc.times_ns)]), _mean_sizes_m(errors_m))


def _rms(errors_m: Floats) -> Floats:
    return np.sqrt(np.mean(errors_m**2, axis=0))


def _with_total(errors_m: Floats) -> Floats:
    return np.concatenate([errors_m, np.linalg.norm(errors_m, axis=-1, keepdims=True)], axis=-1)


def _mean_sizes_m(errors_m: Floats) -> Floats:
    """The paper's "average absolute error" over the satellites, for each of `COMPONENTS`."""
    return abs(_with_total(errors_m)).mean(axis=1)


def table_figures(rmse_m: Floats) -> Floats:
    """One arc's row from its satellites' RMSEs: their means, and the paper's equation 7 over those."""
    means_m = rmse_m.mean(axis=0)
    return np.append(means_m, sisre(means_m**2))


def _table_row(row: paper_tables.Row, fits: Sequence[_Fit]) -> dict[str, Any]:
    entry: dict[str, Any] = {key: getattr(row, key) for key in ("table", "stations", "errors", "arc_h")}
    good = [fit for fit in fits if not fit.reason]
    entry |= {"arcs": len(good), "failed_arcs": len(fits) - len(good)}
    ours: list[float | None] = [None] * 7
    if good:
        by_arc_m = np.array([table_figures(fit.rmse_m) for fit in good])
        pooled_m = sisre(np.mean(np.vstack([fit.rmse_m for fit in good]) ** 2, axis=0))
        ours = [*by_arc_m.mean(axis=0).tolist(), by_arc_m[:, 3].min(), by_arc_m[:, 3].max(), float(pooled_m)]
    spread = ("best_sisre_orb_m", "worst_sisre_orb_m", "pooled_sisre_orb_m")
    entry |= zip((*_COLUMNS, *spread), ours, strict=True)
    entry |= {f"paper_{name}": round(cm / 100, 4) for name, cm in zip(_COLUMNS, row.rmse_cm, strict=True)}
    entry["ratio"] = entry["sisre_orb_m"] and entry["sisre_orb_m"] / entry["paper_sisre_orb_m"]
    entry["failure"] = next((fit.reason for fit in fits if fit.reason), "")
    return entry


def _curve(minutes: Floats, sizes_m: Floats) -> dict[str, list[float]]:
    known = np.isfinite(sizes_m).all(axis=1)
    columns = {
        f"{name}_m": column for name, column in zip(COMPONENTS, sizes_m[known].T.tolist(), strict=True)
    }
    return {"minutes": minutes[known].tolist(), **columns}


def _inside_and_beyond(figure: str, by_arc_m: list[Floats], length_ns: int) -> dict[str, Any]:
    """A figure's two panels, each the mean over the arcs whose truth covers all of that panel."""
    last, curves = length_ns // STEP_NS, {}
    for panel, times in (("a", slice(last + 1)), ("b", slice(last, None))):
        if whole := [sizes_m[times] for sizes_m in by_arc_m if np.isfinite(sizes_m[times]).all()]:
            minutes = np.arange(len(whole[0])) * STEP_NS / gst.MINUTE
            curves[figure + panel] = _curve(minutes, np.mean(whole, axis=0))
    return curves


def _orbit_curves(truth: TabulatedOrbits, start_ns: int, end_ns: int) -> dict[str, Any]:
    """Figures 1 and 2."""
    short_ns, sizes_m = 10 * gst.MINUTE, []
    # Interpolation near the edge of a table is coarser than the errors of so short a fit.
    for arc in cut_arcs(truth, start_ns + gst.HOUR, end_ns - gst.HOUR, short_ns, most=24):
        sizes_m.append(_mean_sizes_m(arc.errors_m(fit_to_orbits(arc), 20 * gst.MINUTE)))
    curves = _inside_and_beyond("1", sizes_m, short_ns)

    for figure, lengths in _FIT_MINUTES.items():
        worst_m = np.full((len(lengths), len(COMPONENTS)), np.nan)
        for k, minutes in enumerate(lengths):
            if arcs := cut_arcs(truth, start_ns, end_ns, minutes * gst.MINUTE, most=8):
                rmse_m = (_rms(_with_total(arc.errors_m(fit_to_orbits(arc), 0))) for arc in arcs)
                worst_m[k] = np.mean([by_satellite.max(axis=0) for by_satellite in rmse_m], axis=0)
        curves[figure] = _curve(np.array(lengths, dtype=float), worst_m)
    return curves


def _range_curves(by_row: dict[paper_tables.Row, list[_Fit]]) -> dict[str, Any]:
    """Figures 3 and 4."""
    curves: dict[str, Any] = {}
    for row, fits in by_row.items():
        sizes_m = [fit.sizes_m for fit in fits if not fit.reason]
        if (row.errors, row.arc_h) == (paper_tables.NOISE_AND_BIAS, 2):
            # The figure has the number of the table.
            curves |= _inside_and_beyond(row.table, sizes_m, row.arc_h * gst.HOUR)
    return curves


def _write(folder: Path, result: dict[str, Any]) -> None:
    write_lines(folder / RESULT, [json.dumps(result, indent=1, ensure_ascii=False, allow_nan=False), "\n"])
    write_tidy(folder / TABLES, result["tables"])
    points = [
        {"figure": figure, **dict(zip(curve, values, strict=True))}
        for figure, curve in result["curves"].items()
        for values in zip(*curve.values(), strict=True)
    ]
    write_tidy(folder / CURVES, points)
    draw_plots(folder, result)
    with sparing_the_results(folder):
        write_paper_report(folder / run_folder.REPORT, result)


def comparison_text(result: dict[str, Any]) -> str:
    """Ours beside the paper's, for a terminal."""
    lines = [
        "Mean RMSE inside a fitted arc, in cm: ours (the paper's)",
        f"{len(result['satellites'])} satellites, {result['start']} to {result['end']} GST",
        "",
        f"table stations {'errors':<14} arc arcs"
        + "".join(f"{name:>17}" for name in ("radial", "along-track", "cross-track", "SiSRE_orb"))
        + "  ratio",
    ]
    for row in result["tables"]:
        cells = "".join(
            f"{cm_text(row[name]):>8} {'(' + cm_text(row['paper_' + name]) + ')':>8}" for name in _COLUMNS
        )
        ratio = "-" if row["ratio"] is None else f"{row['ratio']:.2f}"
        case = f"{row['table']:<5} {row['stations']:>8} {row['errors']:<14} {row['arc_h']} h {row['arcs']:>4}"
        lines.append(f"{case}{cells} {ratio:>6}")
    lines += (
        f"Table {row['table']}, errors {row['errors']}, {row['arc_h']} h: "
        f"{row['failed_arcs']} failed arcs are left out ({row['failure']})"
        for row in result["tables"]
        if row["failed_arcs"]
    )
    if single := sorted({row["arc_h"] for row in result["tables"] if row["arcs"] == 1}):
        lines.append(
            f"The rows of {' and '.join(map(str, single))} h rest on one arc each, so chance may put them at "
            "twice the paper's or at half: give more --hours to average over several."
        )
    lines += ["", "figure  minutes  error      ours  the paper's text"]
    for point in result["paper_points"]:
        curve = result["curves"].get(point["figure"], {"minutes": []})
        if point["minutes"] in curve["minutes"]:
            ours_m = curve[f"{point['component']}_m"][curve["minutes"].index(point["minutes"])]
            theirs = " to ".join(f"{m:g}" for m in sorted({point["low_m"], point["high_m"]}))
            place = f"{point['figure']:<7} {point['minutes']:>7}  {point['component']:<6}"
            lines.append(f"{place} {ours_m:>6.3g} m  {theirs} m")
    return "\n".join(lines)
