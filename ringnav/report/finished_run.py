"""A finished run as a report sees it: from memory as the run ends, or later from its folder."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from navcore import gst
from navcore.errors import RingnavError
from ringnav.report.series import MOST_POINTS, Bins, shading, time_unit
from ringnav.results import run_folder
from ringnav.results.summary import Reading, Tally
from ringnav.scoring.received_errors import OrbitErrors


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
    def headline_errors(self) -> OrbitErrors:
        """Over the span that the summary's figures cover. Only for a run with truth."""
        assert self.tally.scored
        span_ns = (gst.instant(self.summary[key]) for key in ("scored_from", "scored_to"))
        return self.tally.scored.errors.between(*span_ns)

    @cached_property
    def readings(self) -> Any:
        """A `Reading` whose fields are arrays, with one entry for each message."""
        columns = list(zip(*self.tally.readings, strict=True)) or [()] * len(Reading._fields)
        return Reading._make(map(np.array, columns, (str, np.int64, *[float] * (len(columns) - 2))))

    def bins(self, most: int = MOST_POINTS, unit_ns: int | None = None) -> Bins:
        """Of whole message intervals, so that the rise of the error within each makes no false pattern."""
        width_ns = max(1, math.ceil(self.span_ns / self.interval_ns / most)) * self.interval_ns
        count = self.span_ns // width_ns + 1
        return Bins(self.start_ns, width_ns, count, unit_ns or time_unit(self.span_ns)[0])

    def outage_spans(self, unit_ns: int) -> list[tuple[float, float]]:
        spans_ns = ((gst.instant(o["start"]), gst.instant(o["end"])) for o in self.summary["outages"])
        return [((a - self.start_ns) / unit_ns, (b - self.start_ns) / unit_ns) for a, b in spans_ns]

    def over_time(self) -> dict[str, Any]:
        """The layout of a chart over the run's time."""
        unit_ns, unit = time_unit(self.span_ns)
        axis = {"title": f"{unit} from the start", "hoverformat": ".2f"}
        return {
            "xaxis": axis | {"range": [0, max(self.span_ns, gst.MINUTE) / unit_ns]},
            "shapes": shading(self.outage_spans(unit_ns)),
            "showlegend": True,
        }


def read_results(folder: Path) -> Results:
    """A folder with a log and no summary, as a lone relay or a killed run leaves it, will do too."""
    # These bring the relay's and the simulator's libraries, which `estimate` has no time for.
    from ringnav.results.recording import Recording
    from sim_feed.truth.store import load_truth

    log, stored = folder / run_folder.LOG, folder / run_folder.TRUTH
    if not log.is_file():
        raise RingnavError(f"{folder} is not a run's folder: it has no {run_folder.LOG}")
    summary = run_folder.read_summary(folder) if (folder / run_folder.SUMMARY).exists() else None
    recording = Recording.read(log)
    truth = load_truth(stored) if stored.exists() else None
    if recording.cut:
        logging.getLogger(__name__).warning("%s is cut short: the plots show what is whole of it", log)
    if summary is None:
        return Results(folder, recording.summary("relay", truth, {}), recording.tally)
    if "scored_from" in summary and truth is None:
        logging.getLogger(__name__).warning("%s is missing, so the plots of errors are left out", stored)
    elif "scored_from" in summary and truth is not None:
        end_ns = gst.instant(summary["end"])
        recording.tally.score(recording.run.header, truth, summary["satellites"], end_ns)
    return Results(folder, summary, recording.tally)
