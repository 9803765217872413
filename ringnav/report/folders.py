"""`ringnav report`: from folders and files to the kind of page that suits them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from navcore.errors import RingnavError
from ringnav.report import paper
from ringnav.report.document import GENERATOR
from ringnav.report.finished_run import read_results
from ringnav.report.scored_file import ScoredFile, score_file, write_file_report
from ringnav.report.several import write_comparison
from ringnav.report.single import write_report
from ringnav.results import run_folder

COMPARISON = Path("comparison.html")


def report_on(
    folders: Sequence[Path],
    out: Path | None,
    plot: Path | None,
    force: bool = False,
    truth: Sequence[Path] = (),
    antenna: str | None = None,
) -> list[Path]:
    """Returns the files that were written. `truth` and `antenna` are for other software's results."""
    folders = [_meant(path, bool(truth)) for path in folders]
    files = [path for path in folders if not path.is_dir()]
    if (truth or antenna) and not files:
        raise RingnavError(
            f"--truth and --antenna are for a file, such as {folders[0] / run_folder.EPHEMERIS}"
        )
    own_page = Path(f"{folders[0].name.partition('.')[0]}.html") if files else folders[0] / run_folder.REPORT
    page = out or (own_page if len(folders) == 1 else COMPARISON)
    if out or files or len(folders) > 1:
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

    ours = {}
    for folder in filter(Path.is_dir, folders):
        with _blaming(folder / run_folder.SUMMARY):
            ours[folder] = read_results(folder)
    runs = [
        ours.get(path) or score_file(path, truth or None, antenna, list(ours.values())) for path in folders
    ]
    with _blaming(*(folder / run_folder.SUMMARY for folder in ours)) if ours else nullcontext():
        if plot:
            from ringnav.report.picture import write_picture  # it brings matplotlib

            write_picture(plot, runs)
        if len(runs) > 1:
            write_comparison(page, runs)
        elif isinstance(runs[0], ScoredFile):
            write_file_report(page, runs[0])
        else:
            write_report(page, runs[0])
    return [page, plot] if plot else [page]


def _meant(path: Path, has_truth: bool) -> Path:
    """A shell's completion often gives a file of a run's folder. A folder with no log has its messages."""
    if not path.exists():
        raise RingnavError(f"{path} is neither a run's folder nor a file")
    if path.is_dir():
        bare = not (path / run_folder.LOG).exists() and (path / run_folder.EPHEMERIS).is_file()
        return path / run_folder.EPHEMERIS if bare else path
    if path.name == run_folder.EPHEMERIS and (has_truth or not path.with_name(run_folder.LOG).exists()):
        return path
    return path.parent if path.name in run_folder.RESULTS else path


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
