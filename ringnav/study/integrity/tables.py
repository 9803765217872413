"""From the study's runs to a row for each kind of fault, and to text for a terminal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from scipy.special import betaincinv

from ringnav.results.terminal_text import length_text, percent_text
from ringnav.scoring.integrity import BOUND_SISAS
from ringnav.study.integrity.cases import NO_FAULT
from ringnav.study.integrity.kinds import FIRST_HOUR, KINDS

Row = Mapping[str, Any]
CONFIDENCE = 0.95


def upper_bound(failures: int, trials: int) -> float:
    """Clopper and Pearson's one-sided bound on the probability of a failure."""
    return 1.0 if failures >= trials else float(betaincinv(failures + 1, trials - failures, CONFIDENCE))


def is_detected(run: Row) -> bool:
    """The monitor named a victim, or a victim left service."""
    return run["found_after_s"] is not None or run["unhealthy_after_s"] is not None


def _known(runs: Iterable[Row], key: str) -> list[Any]:
    return [run[key] for run in runs if run[key] is not None]


def pooled(runs: Sequence[Row]) -> dict[str, Any]:
    """The bound is on runs, as the messages of one run are far from independent.

    Accuracy leaves out the faults of the first hour, after which the estimate is still settling.
    """
    failed, shares = sum(run["misleading"] > 0 for run in runs), _known(runs, "others_availability")
    errors_m = _known((run for run in runs if run["onset"] != FIRST_HOUR), "others_sisre_m")
    return {
        "runs": len(runs),
        **{key: sum(run[key] for run in runs) for key in ("healthy_messages", "beyond_bound", "misleading")},
        "misleading_runs": failed,
        "misleading_runs_high_95": upper_bound(failed, len(runs)),
        **{
            key: max(_known(runs, key), default=None)
            for key in ("worst_m", "worst_ratio", "time_to_alert_s", "worst_time_ratio")
        },
        **{key: sum(run[key] for run in runs) for key in ("alerts", "findings")},
        "others_availability": sum(shares) / len(shares) if shares else None,
        "others_least_availability": min(shares, default=None),
        "others_sisre_m": math.sqrt(sum(m * m for m in errors_m) / len(errors_m)) if errors_m else None,
    }


def _kind_row(name: str, runs: Sequence[Row]) -> dict[str, Any]:
    kind = KINDS.get(name)
    detected = [run for run in runs if kind and is_detected(run)]
    largest_missed = max(_known((run for run in runs if not is_detected(run)), "size"), default=0)
    sizes = _known(detected, "size")
    return {
        "kind": name,
        "observable": kind.observable if kind else None,
        **pooled(runs),
        "detected_runs": len(detected) if kind else None,
        "least_detected": min(sizes, default=None),
        "always_detected_from": min((size for size in sizes if size > largest_missed), default=None),
        "unit": kind.unit if kind else "",
    }


def summarise(runs: Sequence[Row]) -> dict[str, Any]:
    """`faulty` pools the faults that ranges can show."""
    names = [name for name in (NO_FAULT, *KINDS) if any(run["kind"] == name for run in runs)]
    faulty = [run for run in runs if run["kind"] != NO_FAULT and KINDS[run["kind"]].observable]
    sound = [run for run in runs if run["kind"] == NO_FAULT]
    return {
        "faulty": pooled(faulty) if faulty else None,
        "fault_free": pooled(sound) if sound else None,
        "kinds": [_kind_row(name, [run for run in runs if run["kind"] == name]) for name in names],
    }


def _bound_text(share: float) -> str:
    return f"{math.ceil(share * 1000) / 10:.1f} %"


def _cells(row: Row) -> list[str]:
    least = "-" if row["least_detected"] is None else f"{row['least_detected']:.3g} {row['unit']}"
    return [
        row["kind"] + ("" if row["observable"] else " *"),
        f"{row['misleading']} in {row['misleading_runs']} of {row['runs']}",
        _bound_text(row["misleading_runs_high_95"]),
        f"{row['time_to_alert_s']:g} s",
        str(row["detected_runs"]),
        least,
        percent_text(row["others_availability"]),
        length_text(row["others_sisre_m"]),
    ]


def study_text(result: Row) -> str:
    lines, rows = [], [row for row in result["kinds"] if row["kind"] != NO_FAULT]
    if rows:
        cells = [
            ["", "misleading", "share of", "time to", "runs", "least size", "others", "others'"],
            ["fault", "messages, runs", "runs under", "alert", "detected", "detected", "healthy", "SiSRE"],
            *map(_cells, rows),
        ]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines += ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in cells]
    if not all(row["observable"] for row in rows):
        lines.append("* No range can show this fault. Its row gives the cost, and is not in the total.")
    if total := result["faulty"]:
        lines += [
            "",
            f"With a fault: {total['misleading']:,} misleading messages, in {total['misleading_runs']:,} of"
            f" {total['runs']:,} runs. With {CONFIDENCE * 100:g} % confidence, at most"
            f" {_bound_text(total['misleading_runs_high_95'])} of such runs have one.",
        ]
    if sound := result["fault_free"]:
        lines.append(
            f"With no fault: {sound['beyond_bound']:,} of {sound['healthy_messages']:,} healthy messages"
            f" beyond {BOUND_SISAS} SISA, {sound['alerts']} alerts and {sound['findings']} findings;"
            f" availability {percent_text(sound['others_availability'])},"
            f" SiSRE {length_text(sound['others_sisre_m'])}."
        )
    ratios = [each["worst_time_ratio"] for each in (total, sound) if each and each["worst_time_ratio"]]
    if ratios:
        lines.append(f"The constellation's time was at worst {max(ratios):,.1f} times its stated σ from GST.")
    return "\n".join(lines)
