"""The header lines that RINEX's navigation and clock files share."""

from navcore import __version__, gst

END = "END OF HEADER"


def header_line(content: str, label: str) -> str:
    return f"{content:60}{label:20}\n"


def program_line(time_ns: int) -> str:
    """The date is that of the data, and not of the writing, so equal runs give equal files."""
    utc_ns = max(time_ns - gst.leap_seconds(time_ns) * gst.SECOND, 0)
    date = f"{gst.to_datetime(utc_ns):%Y%m%d %H%M%S} UTC"
    return header_line(f"{'ringnav ' + __version__:20.20}{'ringnav':20}{date}", "PGM / RUN BY / DATE")
