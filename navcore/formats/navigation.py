"""Navigation messages in any of their formats: read by content, written by extension."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from navcore.errors import RingnavError
from navcore.formats.detect import Content, Kind, read_content
from navcore.formats.files.output import extension, write_chunks, write_lines
from navcore.formats.files.text import FilePath, head_bytes, quote
from navcore.formats.messages import rinex
from navcore.formats.messages.page_dump import page_dump_lines, parse_page_dump
from navcore.formats.messages.rinex_records import RINEX_START
from navcore.formats.messages.rtcm import encode_frame, parse_rtcm
from navcore.formats.messages.service_data import ServiceHistory, page_issues, rinex_issues
from navcore.formats.products.sp3 import parse_sp3
from navcore.message.ephemeris import Ephemeris
from navcore.message.service import ServiceData
from navcore.orbits.tabulated import TabulatedOrbits

MESSAGE_EXTENSIONS = (".rnx", ".rtcm3", ".fnav")
# The bits of RINEX's data-source word that name the signal.
_SOURCE_BITS = {"fnav": 0b010, "inav": 0b101, "all": -1}


def read_ephemerides(path: FilePath) -> list[Ephemeris]:
    orbits = parse_orbits(read_content(path))
    if isinstance(orbits, TabulatedOrbits):
        raise RingnavError(f"{path} is an SP3 file, and messages are needed: RINEX, RTCM 3 or F/NAV pages")
    return orbits


def is_streamed(path: FilePath) -> bool:
    """Whether it is a RINEX file that can be read piece by piece. Nothing is read from a pipe."""
    start = Path(path).is_file() and RINEX_START.match(head_bytes(path).decode("utf-8-sig", "replace"))
    return bool(start and start[2].upper() != "C")


def stream_ephemerides(path: FilePath) -> Iterator[Ephemeris]:
    """`read_ephemerides`, in flat memory and with no limit on size for RINEX that is plain or gzip.

    A record that such a file repeats comes again.
    """
    if not is_streamed(path):
        yield from read_ephemerides(path)
        return
    ephemerides = rinex.stream_rinex(path)
    if (first := next(ephemerides, None)) is None:
        raise _no_ephemeris(path, Kind.RINEX)
    yield first
    yield from ephemerides


def _no_ephemeris(path: FilePath, kind: Kind) -> RingnavError:
    return RingnavError(f"{path} is {kind.value} with no whole Galileo ephemeris")


def parse_orbits(content: Content) -> list[Ephemeris] | TabulatedOrbits:
    """The table of an SP3 file, or the one or more Galileo ephemerides of any other."""
    path = content.path
    match content.kind:
        case Kind.SP3:
            return parse_sp3(content.text, path)
        case Kind.RINEX:
            ephemerides = rinex.parse_rinex(content.text, path)
        case Kind.RTCM:
            ephemerides = parse_rtcm(content.frames, path)
        case Kind.PAGES:
            ephemerides = parse_page_dump(content.text, path)
        case Kind.CLK | Kind.ANTEX | Kind.CRD | Kind.SINEX:
            raise RingnavError(f"{path} is {content.kind.value}, which holds no orbits")
        case _:
            raise RingnavError(
                f"{path} is not RINEX, SP3, RTCM 3 or an F/NAV page dump:"
                f" it starts {quote(content.text[:200])}"
            )
    if not ephemerides:
        raise _no_ephemeris(path, content.kind)
    return ephemerides


def read_service_data(path: FilePath, time_ns: int | None = None) -> ServiceData | None:
    """The ionosphere's model and the time offsets of a RINEX file or a page dump. Others have none.

    They are those in force and valid at `time_ns`, or else at the file's first message.
    """
    content = read_content(path)
    if time_ns is None and content.kind in (Kind.RINEX, Kind.PAGES):
        time_ns = read_ephemerides(path)[0].toe_ns
    return service_history(content).at(time_ns or 0)


def service_history(content: Content) -> ServiceHistory:
    read = {Kind.PAGES: page_issues, Kind.RINEX: rinex_issues}.get(content.kind)
    return ServiceHistory(read(content.text, content.path) if read else (), content.path)


def parse_service_data(content: Content, time_ns: int) -> ServiceData | None:
    return service_history(content).at(time_ns)


def write_ephemerides(
    path: FilePath, ephemerides: Sequence[Ephemeris], service: ServiceData | ServiceHistory | None = None
) -> None:
    def service_at(time_ns: int) -> ServiceData | None:
        return service.at(time_ns) if isinstance(service, ServiceHistory) else service

    match extension(path):
        case ".rnx":
            first_ns = ephemerides[0].toe_ns if ephemerides else 0
            header = rinex.header_text(first_ns, service_at(first_ns))
            write_lines(path, chain([header], map(rinex.format_record, ephemerides)))
        case ".rtcm3":
            write_chunks(path, map(encode_frame, ephemerides))
        case ".fnav":
            write_lines(path, page_dump_lines(ephemerides, service_at))
        case _:
            raise RingnavError(f"{path}: the name must end in one of {', '.join(MESSAGE_EXTENSIONS)}")


def select_records(ephemerides: Sequence[Ephemeris], records: str, source: FilePath) -> list[Ephemeris]:
    """The records of one message type: "fnav", "inav" or "all"."""
    if records not in _SOURCE_BITS:
        raise RingnavError(f"records {records!r} is not one of {', '.join(_SOURCE_BITS)}")
    if not ephemerides:
        raise RingnavError(f"{source} holds no Galileo ephemeris")
    if chosen := [ephemeris for ephemeris in ephemerides if ephemeris.source & _SOURCE_BITS[records]]:
        return chosen
    raise RingnavError(
        f"{source} holds no {records[0].upper()}/NAV record: use its others with --records all"
    )
