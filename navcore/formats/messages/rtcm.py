"""RTCM 3 frames, and Galileo's ephemerides: message 1045 for F/NAV, and 1046 for I/NAV."""

import logging
import re
from collections.abc import Iterator

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.http_reply import unchunked
from navcore.formats.files.text import FilePath
from navcore.formats.messages.week_ends import settle_weeks
from navcore.message import packing
from navcore.message.ephemeris import Ephemeris
from navcore.message.inav import as_fnav, inav_twin, is_inav
from navcore.message.packing import crc24q

_SHARED = (
    "number:12 svid week iodnav sisa idot toc af2 af1 af0 crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis"
    " i0 crc omega omega_dot bgd_e5a_s"
)
_BODIES = {
    1045: packing.layout(f"{_SHARED} health validity reserved:7"),
    1046: packing.layout(
        f"{_SHARED} bgd_e5b_s e5b_health:2 e5b_validity:1 e1b_health:2 e1b_validity:1 reserved:2"
    ),
}
_BODY_BYTES = {1045: 62, 1046: 63}
_PREAMBLE = re.compile(rb"\xd3[\x00-\x03]")
_HEAD_BYTES = 8192  # a capture may begin in the middle of a frame
_log = logging.getLogger(__name__)


def encode_1045(ephemeris: Ephemeris) -> bytes:
    """A whole F/NAV frame. Its week is that of toe."""
    return _encode(1045, as_fnav(ephemeris))


def encode_1046(ephemeris: Ephemeris) -> bytes:
    """A whole I/NAV frame, of an I/NAV message or of an F/NAV message's twin."""
    return _encode(1046, inav_twin(ephemeris))


def encode_frame(ephemeris: Ephemeris) -> bytes:
    """The frame of the message's own kind."""
    return _encode(1046 if is_inav(ephemeris) else 1045, ephemeris)


def _encode(number: int, ephemeris: Ephemeris) -> bytes:
    counts = packing.to_counts(ephemeris) | {"number": number, "week": packing.gst_week(ephemeris.toe_ns)}
    size = _BODY_BYTES[number]
    frame = b"\xd3" + size.to_bytes(2) + packing.pack(_BODIES[number], counts).to_bytes(size)
    return frame + crc24q(frame).to_bytes(3)


def _decode(body: bytes) -> Ephemeris | None:
    """The ephemeris in the week that it names, or None if it is no possible one."""
    number = int.from_bytes(body[:2]) >> 4
    if len(body) < (size := _BODY_BYTES[number]):
        return None
    counts = packing.unpack(_BODIES[number], int.from_bytes(body[:size]))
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
    head = content[:_HEAD_BYTES]
    return head.startswith(b"\xd3\x00") or any(any(frames(h, "the file")) for h in (head, unchunked(head)))


def parse_rtcm(content: bytes, path: FilePath) -> list[Ephemeris]:
    """The ephemeris of every 1045 and 1046, each once. Bytes that are in no whole frame are reported."""
    content = unchunked(content)  # a capture may have lost the reply that tells of its chunks
    bodies: dict[bytes, int] = {}
    gaps = []
    end = others = 0
    for offset, frame in frames(content, path):
        if content[end:offset].strip():
            gaps.append((end, offset - end))
        end = offset + len(frame)
        if int.from_bytes(frame[3:5]) >> 4 in _BODIES and len(frame) >= 8:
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
        _log.info("%s: %d messages other than 1045 and 1046 are left out", path, others)
    decoded = {offset: _decode(body) for body, offset in bodies.items()}
    if impossible := [offset for offset, ephemeris in decoded.items() if ephemeris is None]:
        _log.warning(
            "%s byte %d: the message is no possible orbit; %d such are left out",
            path,
            impossible[0],
            len(impossible),
        )
    return list(dict.fromkeys(settle_weeks(list(filter(None, decoded.values())), path)))
