"""The last step of a run: its summary, and then its report."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ringnav.report.finished_run import Results
from ringnav.report.single import write_report
from ringnav.results.run_folder import REPORT, write_summary
from ringnav.results.summary import Tally


def complete(folder: Path, summary: dict[str, Any], tally: Tally) -> None:
    """Finish the folder of a run whose messages and log are written and closed."""
    write_summary(folder, summary)
    with sparing_the_results(folder):
        write_report(folder / REPORT, Results(folder, summary, tally))


@contextmanager
def sparing_the_results(folder: Path) -> Iterator[None]:
    """Around the writing of a report: whatever goes wrong with it, the run has not failed."""
    try:
        yield
    except Exception as error:
        text = "no %s was written (%s); the other results are intact, and `ringnav report %s` tries again"
        logging.getLogger(__name__).warning(text, REPORT, error, folder)
