"""The report of one run."""

from pathlib import Path

from ringnav.report.document import write_page
from ringnav.report.finished_run import Results
from ringnav.report.sections.accuracy import accuracy
from ringnav.report.sections.circumstances import incidents, repetition
from ringnav.report.sections.clocks import clocks_by_satellite
from ringnav.report.sections.device import devices
from ringnav.report.sections.ground_user import ground_user
from ringnav.report.sections.headline import span_text, time_text, verdict
from ringnav.report.sections.integrity import integrity
from ringnav.report.sections.network import data_network
from ringnav.report.sections.self_checks import self_checks


def write_report(path: Path, results: Results) -> None:
    summary = results.summary
    facts = (
        results.method,
        f"{len(summary['satellites'])} satellites",
        f"{len(summary['stations'])} stations",
        f"{span_text(results.span_ns)} from {time_text(summary['start'])} GST",
    )
    sections = [
        verdict(results),
        *accuracy(results),
        *ground_user(results),
        *clocks_by_satellite(results),
        *integrity(results),
        *data_network(results),
        *self_checks(results),
        incidents(results),
    ]
    sections[1:1] = devices(results)
    title = f"ringnav {summary['command']}: {results.name}"
    write_page(path, title, " · ".join(facts), [*sections, repetition(results)])
