"""F/NAV page dumps. A line has GPS week, seconds at the page's end, satellite, signal, bytes and hex."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath, lines, quote
from navcore.message import fnav
from navcore.message.ephemeris import Ephemeris
from navcore.message.service import ServiceData

PAGE_LINE = re.compile(
    r"^[ \t]*(\d{1,4})[ \t]+(-?\d{1,7}(?:\.\d{0,9})?)[ \t]+E?(\d{1,2})[ \t]+"
    r"\d{1,3}[ \t]+(\d{1,3})[ \t]+([0-9a-f]+)[ \t]*$",
    re.ASCII | re.IGNORECASE | re.MULTILINE,
)
_E5A_SIGNAL = 1
_BYTES = 32
_log = logging.getLogger(__name__)


def parse_page_dump(text: str, path: FilePath) -> list[Ephemeris]:
    """Every whole ephemeris once, as it was first sent. Pages whose CRC fails are reported and left out."""
    assemblers: dict[int, fnav.Assembler] = defaultdict(fnav.Assembler)
    found: dict[Ephemeris, Ephemeris] = {}
    pages, bad_lines = sorted(dumped_pages(text, path)), []
    for received_ns, svid, number, page in pages:
        counts = fnav.decode_page(page)
        if counts is None or counts.get("svid", svid) != svid:
            bad_lines.append(number)
        elif ephemeris := assemblers[svid].add(counts, received_ns):
            found.setdefault(replace(ephemeris, transmit_ns=None), ephemeris)
    if bad_lines and len(bad_lines) == len(pages):
        raise RingnavError(f"{path} line {min(bad_lines)}: no page of the file has the CRC of an F/NAV page")
    if bad_lines:
        _log.warning(
            "%s line %d: the page fails its CRC or is another satellite's; %d such are left out",
            *(path, min(bad_lines), len(bad_lines)),
        )
    return list(found.values())


def dumped_pages(text: str, path: FilePath) -> Iterator[tuple[int, int, int, bytes]]:
    """Each page after the time of its end, its satellite's number and its line's."""
    in_title = True
    for number, line in enumerate(lines(text, path), 1):
        if match := PAGE_LINE.match(line):
            in_title = False
            week, seconds, svid, count, digits = match.groups()
            if len(digits) % 2 or len(digits) < 2 * max(int(count), fnav.PAGE_BYTES):
                raise RingnavError(
                    f"{path} line {number}: the page is cut short, at {len(digits)} hex digits"
                )
            yield gst.from_week(int(week), float(seconds)), int(svid), number, bytes.fromhex(digits)
        elif (plain := line.strip()) and plain[0] != "#" and (plain[0].isdigit() or not in_title):
            raise RingnavError(
                f"{path} line {number}: {quote(line)} is not week, seconds, satellite, signal, bytes and hex"
            )


def page_dump_lines(
    ephemerides: Iterable[Ephemeris], service_at: Callable[[int], ServiceData | None]
) -> Iterator[str]:
    """A satellite sends one message in a subframe, so one that finds it taken waits for the next."""
    pages = []
    free_ns: dict[str, int] = {}
    for ephemeris in sorted(ephemerides, key=fnav.first_page_ns):
        start_ns = max(fnav.first_page_ns(ephemeris), free_ns.get(ephemeris.satellite, 0))
        free_ns[ephemeris.satellite] = start_ns + fnav.SUBFRAME_NS
        sent = replace(ephemeris, transmit_ns=start_ns)
        for kind, page in enumerate(fnav.encode_pages(sent, service_at(start_ns)), 1):
            pages.append((start_ns + kind * fnav.PAGE_NS, ephemeris.satellite, page))
    for end_ns, satellite, page in sorted(pages):
        week, seconds = gst.week_and_seconds(end_ns)
        digits = page.ljust(_BYTES, b"\0").hex()
        yield f"{week:4d}\t{seconds:6.0f}\t{int(satellite[1:]):3d}\t{_E5A_SIGNAL}\t{_BYTES:3d}\t{digits}\n"
