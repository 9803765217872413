"""F/NAV pages 1 to 4, which carry one ephemeris.

A page is 214 bits of data, their CRC-24Q and 6 zero tail bits. It stands at the left of 31 bytes.
A subframe is five pages, and starts with page 1 on a multiple of 50 s. Its last page is almanac.
"""

from navcore import gst
from navcore.message import packing, service_bits
from navcore.message.ephemeris import Ephemeris
from navcore.message.inav import as_fnav
from navcore.message.packing import crc24q, layout
from navcore.message.service import ServiceData

PAGE_BYTES = 31
PAGE_NS = 10 * gst.SECOND
SUBFRAME_NS = 5 * PAGE_NS
_PAGES = {
    1: layout(
        f"type:6 svid iodnav toc af0 af1 af2 sisa {service_bits.IONOSPHERE}"
        " bgd_e5a_s health week tow validity spare:26"
    ),
    2: layout("type:6 iodnav m0 omega_dot e sqrt_a omega0 idot week tow"),
    3: layout("type:6 iodnav i0 omega delta_n cuc cus crc crs toe week tow spare:8"),
    4: layout(f"type:6 iodnav cic cis {service_bits.UTC} {service_bits.GPS} tow spare:5"),
}
_SPARE = {1: 0x2AAAAAA, 2: 0, 3: 0x55, 4: 0b01010}  # ones and zeros by turns, as the satellites send them
_AFTER_CRC = 6 + 4  # the tail, and what fills the last byte
_PAGES_SPAN_NS = 3 * gst.HOUR  # the longest that one IODnav is broadcast, and the soonest it recurs


def first_page_ns(ephemeris: Ephemeris) -> int:
    """When page 1 starts: with the first subframe from the transmission time on, or else from toe on."""
    sent_ns = ephemeris.toe_ns if ephemeris.transmit_ns is None else ephemeris.transmit_ns
    return sent_ns + -sent_ns % SUBFRAME_NS


def encode_pages(ephemeris: Ephemeris, service: ServiceData | None = None) -> tuple[bytes, ...]:
    """Pages 1 to 4 of one subframe.

    Without `service`, they have the leap seconds, no ionosphere, and a GPS offset that is marked invalid.
    """
    counts = packing.to_counts(as_fnav(ephemeris))
    counts.update(service_bits.to_counts(service or ServiceData(), first_page_ns(ephemeris)))
    pages = []
    for kind, fields in _PAGES.items():
        start_ns = first_page_ns(ephemeris) + (kind - 1) * PAGE_NS
        counts.update(
            type=kind,
            week=packing.gst_week(start_ns),
            tow=start_ns % gst.WEEK // gst.SECOND,
            spare=_SPARE[kind],
        )
        data = packing.pack(fields, counts)
        # Zeros in front do not change this CRC, so 214 bits can be taken as 27 bytes.
        pages.append(((data << 24 | crc24q(data.to_bytes(27))) << _AFTER_CRC).to_bytes(PAGE_BYTES))
    return tuple(pages)


def decode_page(page: bytes) -> dict[str, int] | None:
    """A page's counts, or None if its CRC fails. An almanac or dummy page gives only its type."""
    checked = int.from_bytes(page[:PAGE_BYTES]) >> _AFTER_CRC
    if len(page) < PAGE_BYTES or crc24q(checked.to_bytes(30)):
        return None
    kind = page[0] >> 2
    return packing.unpack(_PAGES[kind], checked >> 24) if kind in _PAGES else {"type": kind}


class Assembler:
    """Joins one satellite's pages, in the order received, into ephemerides. It never mixes IODnavs."""

    def __init__(self) -> None:
        self._pages: dict[int, dict[int, tuple[int, dict[str, int]]]] = {}

    def add(self, counts: dict[str, int], received_ns: int) -> Ephemeris | None:
        """The ephemeris that this page completes, sent when the first of its four pages began.

        Pages that are sent again give it again.
        """
        if counts["type"] not in _PAGES:
            return None
        pages = self._pages.setdefault(counts["iodnav"], {})
        pages[counts["type"]] = received_ns, counts
        for kind in [kind for kind, (time_ns, _) in pages.items() if received_ns - time_ns > _PAGES_SPAN_NS]:
            del pages[kind]
        if len(pages) < len(_PAGES):
            return None
        del self._pages[counts["iodnav"]]
        first = pages[1][1]
        first_ns = gst.from_week(packing.GST_FIRST_WEEK + first["week"], first["tow"])
        sent_ns = min(packing.near_week_time(page["tow"], first_ns) for _, page in pages.values())
        whole = {name: count for _, page in pages.values() for name, count in page.items()}
        return packing.from_counts(whole, sent_ns, sent_ns)
