"""A navigation message as one line: for people in a table, for programs as JSON."""

import json
from collections.abc import Sequence

from navcore import gst
from navcore.message.ephemeris import Ephemeris
from navcore.wire import payloads

_ROW = "{:<5}{:<21}{:<21}{:>6}{:>9}  {}"
HEADING = _ROW.format("sat", "sent (GST)", "toe", "IODnav", "SISA", "health")


def _sent(ephemeris: Ephemeris) -> str | None:
    return None if ephemeris.transmit_ns is None else gst.isoformat(ephemeris.transmit_ns)


def table_row(e: Ephemeris) -> str:
    sisa = "none" if e.sisa_m is None else f"{e.sisa_m:.2f} m"
    health = "healthy" if e.healthy else "unhealthy"
    return _ROW.format(
        ascii(e.satellite)[1:-1], _sent(e) or "-", gst.isoformat(e.toe_ns), e.iodnav, sisa, health
    )


def json_line(e: Ephemeris, pages: Sequence[bytes] | None) -> str:
    """Times stand as text too, since many JSON readers round the integers."""
    readable = {
        "satellite": e.satellite,
        "sent": _sent(e),
        "toe": gst.isoformat(e.toe_ns),
        "healthy": e.healthy,
    }
    return json.dumps(
        readable | payloads.ephemeris_body(e) | {"pages": [page.hex() for page in pages] if pages else None}
    )
