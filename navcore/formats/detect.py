"""Which format a file has, by its content and whatever its name."""

from dataclasses import dataclass
from enum import Enum

from navcore.formats.files.text import FilePath, decode, read_bytes
from navcore.formats.messages.page_dump import PAGE_LINE
from navcore.formats.messages.rinex_records import RINEX_START
from navcore.formats.messages.rtcm import is_rtcm
from navcore.formats.products.antex import ANTEX_START
from navcore.formats.products.clk import CLK_START
from navcore.formats.products.sp3 import SP3_START
from navcore.formats.tracking.crd import CRD_START
from navcore.formats.tracking.sinex import SINEX_START
from navcore.formats.tracking.tdm import TDM_START

_HEAD = 20_000  # characters


class Kind(Enum):
    RINEX = "a RINEX file"
    SP3 = "an SP3 file"
    CLK = "a RINEX CLK file"
    ANTEX = "an ANTEX file"
    RTCM = "an RTCM 3 stream"
    PAGES = "an F/NAV page dump"
    TDM = "a Tracking Data Message"
    CRD = "a file of laser ranges (CRD)"
    SINEX = "a SINEX file"
    OTHER = "other text"  # a table has no mark of its own


@dataclass(frozen=True)
class Content:
    path: FilePath
    kind: Kind
    text: str = ""
    frames: bytes = b""  # RTCM alone is not text

    @property
    def holds_orbits(self) -> bool:
        return self.kind in (Kind.RINEX, Kind.SP3, Kind.RTCM, Kind.PAGES)


def read_content(path: FilePath) -> Content:
    raw = read_bytes(path)
    if is_rtcm(raw):
        return Content(path, Kind.RTCM, frames=raw)
    text = decode(raw, path)
    head = text[:_HEAD]
    marks = {
        Kind.CLK: CLK_START.match,
        Kind.ANTEX: ANTEX_START.match,
        Kind.RINEX: RINEX_START.match,
        Kind.SP3: SP3_START.match,
        Kind.TDM: TDM_START.search,
        Kind.CRD: CRD_START.search,
        Kind.SINEX: SINEX_START.search,
        Kind.PAGES: PAGE_LINE.search,
    }
    return Content(path, next((kind for kind, find in marks.items() if find(head)), Kind.OTHER), text)
