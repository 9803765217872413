"""RTCM 3 frames, and message 1045: Galileo's F/NAV ephemeris."""

import logging
import re
from collections.abc import Iterator

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.message import packing
from navcore.message.ephemeris import Ephemeris
from navcore.message.packing import crc24q

NUMBER = 1045
_BODY = packing.layout(
    "number:12 svid week iodnav sisa idot toc af2 af1 af0 crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis"
    " i0 crc omega omega_dot bgd_e5a_s health validity reserved:7"
)
_BODY_BYTES = 62
_PREAMBLE = re.compile(rb"\xd3[\x00-\x03]")
_HEAD_BYTES = 8192  # a capture may begin with a caster's reply, or in the middle of a frame
_log = logging.getLogger(__name__)


def encode_1045(ephemeris: Ephemeris) -> bytes:
    """A whole frame. Its week is that of toe."""
    counts = packing.to_counts(ephemeris) | {"number": NUMBER, "week": packing.gst_week(ephemeris.toe_ns)}
    frame = b"\xd3" + _BODY_BYTES.to_bytes(2) + packing.pack(_BODY, counts).to_bytes(_BODY_BYTES)
    return frame + crc24q(frame).to_bytes(3)


def decode_1045(body: bytes) -> Ephemeris | None:
    """The ephemeris, or None if the body holds no possible one. RTCM has no transmission time."""
    if len(body) < _BODY_BYTES:
        return None
    counts = packing.unpack(_BODY, int.from_bytes(body[:_BODY_BYTES]))
    return packing.from_counts(
        counts, gst.from_week(packing.GST_FIRST_WEEK + counts["week"], counts["toe"] * 60)
    )


def frames(content: bytes, path: FilePath) -> Iterator[tuple[int, bytes]]:
    """Each frame whose CRC holds, after its offset. What lies between frames is passed over."""
    # A false start costs up to 1 kB of CRC, so a file full of them would take hours.
    spare_bytes = len(content) + (1 << 21)
    offset = 0
    while match := _PREAMBLE.search(content, offset):
        start = match.start()
        size = 6 + (int.from_bytes(content[start + 1 : start + 3]) & 0x3FF)
        if len(frame := content[start : start + size]) == size and crc24q(frame) == 0:
            yield start, frame
            offset = start + size
        else:
            offset, spare_bytes = start + 1, spare_bytes - size
            if spare_bytes < 0:
                raise RingnavError(
                    f"{path} byte {start}: too many frames fail their CRC for this to be RTCM 3"
                )


def is_rtcm(content: bytes) -> bool:
    return content.startswith(b"\xd3\x00") or any(frames(content[:_HEAD_BYTES], "the file"))


def parse_rtcm(content: bytes, path: FilePath) -> list[Ephemeris]:
    """The ephemeris of every message 1045, each once. Bytes that are in no whole frame are reported."""
    bodies: dict[bytes, int] = {}
    gaps = []
    end = others = 0
    for offset, frame in frames(content, path):
        if content[end:offset].strip():
            gaps.append((end, offset - end))
        end = offset + len(frame)
        if int.from_bytes(frame[3:5]) >> 4 == NUMBER and len(frame) >= 8:
            bodies.setdefault(frame[3:-3], offset)
        else:
            others += 1
    if not end:
        raise RingnavError(f"{path} byte 0: the file is cut short or damaged, with no whole RTCM 3 frame")
    if content[end:].strip():
        gaps.append((end, len(content) - end))
    if gaps:
        _log.warning(
            "%s byte %d: a frame is cut or damaged, or is not RTCM 3; %d such bytes are left out",
            *(path, gaps[0][0], sum(size for _, size in gaps)),
        )
    if others:
        _log.info("%s: %d messages other than %d are left out", path, others, NUMBER)
    decoded = {offset: decode_1045(body) for body, offset in bodies.items()}
    if impossible := [offset for offset, ephemeris in decoded.items() if ephemeris is None]:
        _log.warning(
            "%s byte %d: the message is no possible orbit; %d such are left out",
            path,
            impossible[0],
            len(impossible),
        )
    return [ephemeris for ephemeris in decoded.values() if ephemeris]
