"""Range logs in either of their formats: read by content, written by extension."""

from navcore.errors import RingnavError
from navcore.formats.detect import Content, Kind, read_content
from navcore.formats.files.output import extension, write_lines
from navcore.formats.files.text import FilePath
from navcore.formats.tracking.range_csv import parse_range_csv, range_csv_lines
from navcore.formats.tracking.tdm import parse_tdm, tdm_lines
from navcore.measurement.rangelog import RangeLog

RANGE_WRITERS = {".csv": range_csv_lines, ".tdm": tdm_lines}


def read_ranges(path: FilePath) -> RangeLog:
    """A tidy log."""
    return parse_ranges(read_content(path))


def parse_ranges(content: Content, clocks: bool = False) -> RangeLog:
    if content.kind is Kind.CRD:
        raise RingnavError(
            f"{content.path} holds laser ranges, whose weather no other format has room for:"
            " give it as it is to estimate, replay or residuals"
        )
    if content.kind not in (Kind.TDM, Kind.OTHER):
        raise RingnavError(f"{content.path} is {content.kind.value}, and a range log is needed: CSV or TDM")
    parse = parse_tdm if content.kind is Kind.TDM else parse_range_csv
    return parse(content.text, content.path).tidy(clocks)


def write_ranges(path: FilePath, log: RangeLog) -> None:
    if extension(path) not in RANGE_WRITERS:
        raise RingnavError(f"{path}: a range log's name must end in .csv or .tdm, with or without .gz")
    write_lines(path, RANGE_WRITERS[extension(path)](log))
