"""A finished run as a report sees it: from memory as the run ends, or later from its folder."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from navcore import gst
from navcore.constants import Floats
from navcore.errors import RingnavError
from ringnav.report.series import shading, time_axis, time_unit
from ringnav.report.stated import Stated
from ringnav.results import run_folder
from ringnav.results.baselines import has_real_earth
from ringnav.results.pooling import Bins
from ringnav.results.tally import Tally


@dataclass(frozen=True)
class Results:
    folder: Path
    summary: dict[str, Any]
    tally: Tally

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def method(self) -> str:
        return str(self.summary["settings"]["method"])

    @cached_property
    def start_ns(self) -> int:
        return gst.instant(self.summary["start"])

    @cached_property
    def span_ns(self) -> int:
        return gst.instant(self.summary["end"]) - self.start_ns

    @property
    def interval_ns(self) -> int:
        return int(self.summary["settings"]["message_interval_s"]) * gst.SECOND

    @cached_property
    def unit_ns(self) -> int:
        """The unit of the time axis."""
        return time_unit(self.span_ns)[0]

    @cached_property
    def bins(self) -> Bins:
        scored = self.tally.scored
        return scored.curves.bins if scored else Bins.over(self.start_ns, self.span_ns, self.interval_ns)

    @cached_property
    def x(self) -> Floats:
        return self.bins.x(self.unit_ns)

    @cached_property
    def stated(self) -> Stated:
        return Stated(self.tally, self.bins, self.summary["satellites"])

    @cached_property
    def outages_ns(self) -> list[tuple[int, int]]:
        """Each outage's beginning and end, from the start of the run."""
        instant, start_ns = gst.instant, self.start_ns
        return [
            (instant(o["start"]) - start_ns, instant(o["end"]) - start_ns) for o in self.summary["outages"]
        ]

    @cached_property
    def faults(self) -> list[dict[str, Any]]:
        """The injected faults that happened. A run that was stopped early may not have reached them all."""
        end_ns = self.start_ns + self.span_ns
        return [fault for fault in self.summary.get("faults", ()) if fault["start_ns"] <= end_ns]

    def outage_spans(self, unit_ns: int) -> list[tuple[float, float]]:
        return [(first_ns / unit_ns, last_ns / unit_ns) for first_ns, last_ns in self.outages_ns]

    @cached_property
    def _shading(self) -> list[Any]:
        return shading(self.outage_spans(self.unit_ns))

    def over_time(self) -> dict[str, Any]:
        """The layout of a chart over the run's time."""
        return {
            "xaxis": time_axis(self.span_ns) | {"range": [0, max(self.span_ns, gst.MINUTE) / self.unit_ns]},
            "shapes": list(self._shading),
            "showlegend": True,
        }


def read_results(folder: Path) -> Results:
    """A folder with a log and no summary, as a lone relay or a killed run leaves it, will do too."""
    # These bring the relay's and the simulator's libraries, which would slow the start of `estimate`.
    from ringnav.results.recording import Recording
    from sim_feed.truth.store import load_truth

    log, stored = folder / run_folder.LOG, folder / run_folder.TRUTH
    if not log.is_file():
        raise RingnavError(f"{folder} is not a run's folder: it has no {run_folder.LOG}")
    summary = run_folder.read_summary(folder) if (folder / run_folder.SUMMARY).exists() else None
    recording = Recording.read(log)
    truth = load_truth(stored) if stored.exists() else None
    if recording.cut:
        logging.getLogger(__name__).warning("%s is cut short: the plots show the part that is intact", log)
    if summary is None:
        return Results(folder, recording.summary("relay", truth, {}), recording.tally)
    if "scored_from" in summary and truth is None:
        logging.getLogger(__name__).warning("%s is missing, so the plots of errors are left out", stored)
    elif "scored_from" in summary and truth is not None:
        end_ns, real_earth = gst.instant(summary["scored_to"]), has_real_earth(summary.get("scenario"))
        scored = recording.tally.score(recording.run.header, truth, summary["satellites"], end_ns, real_earth)
        # A summary of an earlier release lacks the figures that came later.
        summary = scored.headline.figures().entries(recording.run.header.settings.whole_messages) | summary
    return Results(folder, summary, recording.tally)
