"""`ringnav report`: from folders to the kind of page that suits them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from navcore.errors import RingnavError
from ringnav.report import paper
from ringnav.report.document import GENERATOR
from ringnav.report.finished_run import read_results
from ringnav.report.several import write_comparison
from ringnav.report.single import write_report
from ringnav.results import run_folder

COMPARISON = Path("comparison.html")


def report_on(
    folders: Sequence[Path], out: Path | None, plot: Path | None, force: bool = False
) -> list[Path]:
    """Returns the files that were written."""
    # A shell's completion often gives a file of the folder.
    folders = [
        path.parent if path.name in run_folder.RESULTS and path.is_file() else path for path in folders
    ]
    page = out or (folders[0] / run_folder.REPORT if len(folders) == 1 else COMPARISON)
    if out or len(folders) > 1:
        _check_page(page, folders, force)
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise RingnavError(f"--plot {plot}: the name must end in .png, .svg or .pdf")
    if study := next((folder for folder in folders if (folder / paper.RESULT).exists()), None):
        if len(folders) > 1 or plot:
            raise RingnavError(
                f"{study} holds a paper study, which has no error over time to compare or plot"
            )
        with _blaming(study / paper.RESULT):
            paper.write_paper_report(page, paper.read_study(study))
        return [page]

    runs = []
    for folder in folders:
        with _blaming(folder / run_folder.SUMMARY):
            runs.append(read_results(folder))
    with _blaming(*(folder / run_folder.SUMMARY for folder in folders)):
        if plot:
            from ringnav.report.picture import write_picture  # it brings matplotlib

            write_picture(plot, runs)
        if len(runs) == 1:
            write_report(page, runs[0])
        else:
            write_comparison(page, runs)
    return [page, plot] if plot else [page]


def _check_page(page: Path, folders: Sequence[Path], force: bool) -> None:
    if page.suffix.lower() not in (".html", ".htm"):
        raise RingnavError(f"--out {page}: name a file that ends in .html")
    if page.exists():
        with page.open("rb") as file:
            if GENERATOR.encode() not in file.read(200):
                raise RingnavError(f"{page} is not a report, and would be overwritten: choose another --out")
        home = page.resolve().parent
        holds_results = any(
            (home / name).exists() for name in (run_folder.LOG, run_folder.SUMMARY, paper.RESULT)
        )
        is_its_own = [folder.resolve() for folder in folders] == [home]
        if page.resolve().name == run_folder.REPORT and holds_results and not (is_its_own or force):
            raise RingnavError(f"{page} is the report of {home.name}: choose another --out, or add --force")


@contextmanager
def _blaming(*files: Path) -> Iterator[None]:
    """Only the format and the version of these files are checked as they are read."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        names = " or ".join(map(str, files))
        raise RingnavError(f"{names} is not as ringnav wrote it ({type(error).__name__}: {error})") from None
