"""Other software's results as a report sees them: a file of messages or positions, with no log behind it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from navcore import __version__, gst
from navcore.errors import RingnavError
from navcore.measurement.header import RunHeader, Settings
from ringnav.report.document import Html, note, section, table, tag, tiles, write_page
from ringnav.report.finished_run import Results
from ringnav.report.sections.accuracy import accuracy
from ringnav.report.sections.clocks import clocks_by_satellite
from ringnav.report.sections.ground_user import ground_user
from ringnav.report.sections.headline import figures_table, span_text, time_text
from ringnav.results.tally import Tally
from ringnav.results.terminal_text import length_text, percent_text, unscored_lines
from ringnav.scenario.antennas import antenna_offsets
from ringnav.scoring.navigation_score import score_solution
from ringnav.scoring.received_errors import STEP_NS
from ringnav.scoring.solutions import Solution
from ringnav.scoring.sources import Orbits


@dataclass(frozen=True)
class ScoredFile(Results):
    """Its `folder` is the file, and its summary what `score` says of it."""

    @property
    def method(self) -> str:
        return ""


@dataclass(frozen=True)
class _Roster(RunHeader):
    """The header of a run that had no upload."""

    names: tuple[str, ...] = ()

    @property
    def satellites(self) -> tuple[str, ...]:
        return self.names


def score_file(
    path: Path, truth: Orbits | None, antenna: str | None, beside: Sequence[Results]
) -> ScoredFile:
    """Beside runs, it is scored over the first one's span, and by default against that run's truth."""
    first = next((run for run in beside if run.tally.scored), None)
    if truth is None and first and first.tally.scored:
        truth = first.tally.scored.truth
    solution = Solution(path, truth)
    known_ns = solution.truth.times_ns[[0, -1]].tolist()
    if first:
        span_ns = first.start_ns, first.start_ns + first.span_ns
        if solution.last_ns < span_ns[0] or solution.first_ns > span_ns[1]:
            raise RingnavError(f"{path} has no time in common with {first.folder}")
        # Messages that are missing cost availability. A table has no epochs beyond its ends to be missing.
        reach_ns = round(solution.table["step_s"] * gst.SECOND) if solution.table else first.span_ns
        if solution.first_ns - reach_ns <= span_ns[0]:
            solution.first_ns = span_ns[0]
        if solution.last_ns + reach_ns >= span_ns[1]:
            solution.last_ns = span_ns[1]
    score = score_solution(solution, antenna=antenna)
    start_ns, end_ns = max(solution.first_ns, known_ns[0]), gst.instant(score["scored_to"])

    # The plots pool whole message intervals, and each must hold an epoch of a table.
    interval_s = min(max(60 * math.ceil(score.get("table", {}).get("step_s", 0) / 60), 300), 3600)
    names = tuple(name for name in solution.satellites if name in solution.truth.satellites)
    antenna_m = solution.run.antenna_m if solution.run else ()
    if antenna:
        antenna_m = antenna_offsets(antenna, names, start_ns, solution.ever_healthy)
    elif solution.run:
        names = solution.run.satellites
    settings = Settings(
        message_interval_s=interval_s, clocks="estimated" if "sisre_m" in score else "synchronised"
    )
    epochs = (end_ns - start_ns) // STEP_NS + 1
    tally = Tally()
    for rows in solution.spool:
        tally.messages.add(rows[rows["sent_ns"] <= end_ns])
    tally.count = tally.messages.count
    header = _Roster(start_ns, STEP_NS, epochs, (), (), settings, antenna_m, names=names)
    tally.score(header, solution.truth, solution.satellites, end_ns, real_earth=True)
    summary = {
        "start": gst.isoformat(start_ns),
        "end": gst.isoformat(end_ns),
        "settings": {"message_interval_s": interval_s},
        "satellites": list(solution.satellites),
        "outages": [],
        "residual_rms_m": None,
        "antenna": antenna,
    }
    return ScoredFile(path, summary | score, tally)


def write_file_report(path: Path, results: ScoredFile) -> None:
    summary = results.summary
    facts = (
        "a table of positions" if "table" in summary else "navigation messages",
        f"{len(summary['satellites'])} satellites",
        f"{span_text(results.span_ns)} from {time_text(summary['start'])} GST",
    )
    sections = [_verdict(results), *accuracy(results), *ground_user(results), *clocks_by_satellite(results)]
    write_page(path, f"ringnav score: {results.name}", " · ".join(facts), [*sections, how_scored([results])])


def _verdict(results: ScoredFile) -> Html:
    summary = results.summary
    name, key = ("SiSRE_orb", "sisre_orb_m") if summary.get("sisre_m") is None else ("SiSRE", "sisre_m")
    share = percent_text(summary["availability"])
    lead = f"{results.name} is good to {length_text(summary[key])} {name}, {share} of the time."
    if summary[key] is None:
        lead = f"Nothing of {results.name} in the scored span was usable, so there is no error to give."
    shown = [
        (length_text(summary[key]), name),
        (share, "availability"),
        (length_text(summary["worst_user_m"]), "worst user, RMS"),
    ]
    if summary["within_3_sisa"] is not None:
        shown += [
            (length_text(summary["median_sisa_m"]), "median SISA"),
            (percent_text(summary["within_3_sisa"]), "within 3 SISA"),
        ]
    return section(
        "Verdict",
        tag("p", lead, css="lead"),
        tiles(*shown),
        figures_table([(results.name, summary)]),
        note(
            f"RMS over all satellites from {time_text(summary['scored_from'])} to"
            f" {time_text(summary['scored_to'])} GST."
        ),
        *(note(f"{line}.") for line in unscored_lines(summary)),
    )


def how_scored(files: Sequence[ScoredFile]) -> Html:
    rows = ([str(each.folder), " ".join(_reading(each))] for each in files)
    return section("How the files were scored", table((), rows, "words"), note(f"By ringnav {__version__}."))


def _reading(results: ScoredFile) -> Iterator[str]:
    summary = results.summary
    if read := summary.get("table"):
        yield f"At the table's own epochs, {read['step_s']:g} s apart, with no fit and no rounding."
        if "clocks_hold_relativity" in read:
            holds = "hold" if read["clocks_hold_relativity"] else "lack"
            yield f"Its clocks are taken to {holds} the periodic relativistic term."
    else:
        yield "As a receiver would meet it: the newest healthy message, decoded from its bits."
    if summary["antenna"]:
        yield f"Positions are those of the phase centre, by {summary['antenna']}."
    elif not read and summary.get("worst_user_covers_clock") is not True:
        yield "Positions are taken for the centre of mass. A real broadcast needs --antenna."
