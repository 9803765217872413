"""What a run came to: the content of summary.json, for `run`, `estimate` and `replay` alike."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from navcore import __version__, gst
from navcore.measurement.header import RunHeader
from navcore.message.status import Bias
from navcore.orbits.tabulated import TabulatedOrbits
from ringnav.results.baselines import has_real_earth
from ringnav.results.integrity_summary import integrity_entries
from ringnav.results.outage_figures import Outages
from ringnav.results.outage_figures import OutageSpan as OutageSpan
from ringnav.results.run_folder import SUMMARY_FORMAT, SUMMARY_VERSION
from ringnav.results.tally import Tally as Tally
from ringnav.scoring.alert_times import Injected, from_log
from ringnav.scoring.figures import Figures
from ringnav.scoring.integrity import HEADLINE

_MAX_REASONS = 10
_SCATTER = "scatter of "  # begins the owner of an estimated σ, which comes among the biases


def build_summary(
    command: str,
    header: RunHeader,
    tally: Tally,
    *,
    epochs: int | None = None,
    estimated: int | None = None,
    truth: TabulatedOrbits | None = None,
    satellites: Sequence[str] | None = None,
    outages: Iterable[OutageSpan] = (),
    biases: Iterable[Bias] = (),
    injected: Sequence[Injected] = (),
    **details: Any,
) -> dict[str, Any]:
    """The summary of a run that got through `epochs` of the header's epochs (by default, all).

    Only the first `estimated` of them are scored, if the estimators were stopped behind the feed.
    `satellites` are those that should have had messages (by default, the header's). `details` are
    the command's own entries, and must be fit for JSON. Without truth, the figures are None.
    The faults that were `injected` are by default the `faults` among `details`, as a log lists them.
    """
    epochs = header.epoch_count if epochs is None else epochs
    estimated = epochs if estimated is None else estimated
    satellites = header.satellites if satellites is None else satellites
    end_ns, last_ns = (header.start_ns + max(n - 1, 0) * header.interval_ns for n in (epochs, estimated))
    clocks = header.settings.whole_messages
    summary = {
        "format": SUMMARY_FORMAT,
        "version": SUMMARY_VERSION,
        "ringnav": __version__,
        "command": command,
        "start": gst.isoformat(header.start_ns),
        "end": gst.isoformat(end_ns),
        "epochs": epochs,
        "complete": estimated >= header.epoch_count,
        "settings": asdict(header.settings) | {"terminal_offset_m": list(header.settings.terminal_offset_m)},
        "satellites": list(satellites),
        "stations": [station.name for station in header.stations],
        "messages": tally.count,
        "unhealthy_messages": tally.reasons.total(),
        "unhealthy_reasons": dict(tally.reasons.most_common(_MAX_REASONS)),
        "rejected_ranges": tally.rejected.total(),
        "rejected_by_satellite": dict(sorted(tally.rejected.items())),
        "events": dict(sorted(tally.events.items())),
        **_residuals(tally),
        **({"misfit": tally.model_error} if tally.model_error else {}),
        **({"sigma_time_m": tally.sigma_time_m} if clocks else {}),
        **(tally.ages.entries() if tally.ages else {}),
        **details,
        **Figures().entries(clocks),
        **dict.fromkeys(HEADLINE),
    }
    listed = Outages(outages, len(header.stations), end_ns)
    if truth is not None:
        real_earth = has_real_earth(details.get("scenario"))
        scored = tally.score(header, truth, satellites, last_ns, real_earth, listed.spans)
        reasons = tally.reasons_since(scored.headline.first_ns)
        summary |= scored.entries()
        summary["scored_unhealthy_reasons"] = dict(reasons.most_common(_MAX_REASONS))
    faults = [fault for fault in injected or from_log(details.get("faults", ())) if fault.start_ns <= last_ns]
    judged = tally.scored.integrity if tally.scored and truth is not None else None
    summary["integrity"] = integrity_entries(judged, tally.alerts, tally.findings, faults)
    summary["outages"] = listed.entries(tally.scored if truth is not None else None)
    known = [bias for bias in biases if math.isfinite(bias.value_m + bias.sigma_m)]
    summary["biases"] = [asdict(bias) for bias in known if not bias.owner.startswith(_SCATTER)]
    if header.settings.biases == "uncalibrated" and known:
        summary["calibration"] = _calibration(known, header)
    return summary


def _residuals(tally: Tally) -> dict[str, float | None]:
    count, squares = 0.0, np.zeros(2)
    for rows in tally.readings():
        rows = rows[rows["weight"] > 0]
        count += rows["weight"].sum()
        squares += [(rows[name] ** 2 * rows["weight"]).sum() for name in ("residual_rms_m", "normalised_rms")]
    values = np.sqrt(squares / count).tolist() if count else [None, None]
    return dict(zip(("residual_rms_m", "normalised_residual_rms"), values, strict=True))


def _calibration(biases: Sequence[Bias], header: RunHeader) -> dict[str, Any]:
    """The delays that were found, kind by kind, and the scatter that is left."""
    kinds: dict[str, list[Bias]] = {}
    scatter, stations = {}, {station.name for station in header.stations}
    for bias in biases:
        if bias.owner.startswith(_SCATTER):
            scatter[bias.owner.removeprefix(_SCATTER)] = {"value_m": bias.value_m, "sigma_m": bias.sigma_m}
        else:
            kind = "station" if bias.owner in stations else bias.owner.partition(" ")[2] or "link"
            kinds.setdefault(kind, []).append(bias)
    delays = {
        kind: {
            "count": len(group),
            "lowest_m": min(bias.value_m for bias in group),
            "highest_m": max(bias.value_m for bias in group),
            "median_sigma_m": float(np.median([bias.sigma_m for bias in group])),
        }
        for kind, group in kinds.items()
    }
    return {"delays": delays, "scatter": scatter}
