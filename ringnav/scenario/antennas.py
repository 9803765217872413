"""Where each satellite's phase centre is: by an ANTEX file, or nominal."""

import logging
from collections.abc import Container, Sequence

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.formats.products.antex import read_antex
from navcore.measurement.header import Offset

NOMINAL_OFFSET: Offset = (0.12, -0.01, 0.89)
"""The ionosphere-free phase centre of E1 and E5a on a Galileo FOC satellite: the mean of ESA's values."""


def antenna_offsets(
    source: FilePath, satellites: Sequence[str], time_ns: int, needed: Container[str] | None = None
) -> tuple[Offset, ...]:
    """Each satellite's ionosphere-free offset at a time. `source` is an ANTEX file, or "nominal".

    If `needed` is given, the file may lack the other satellites, and they get the nominal offset.
    """
    if isinstance(source, str) and source.lower() == "nominal":
        return (NOMINAL_OFFSET,) * len(satellites)
    antex = read_antex(source)
    antennas = [antex.find(satellite, time_ns) for satellite in satellites]
    offsets = [antenna.ionosphere_free_m if antenna else None for antenna in antennas]
    used = {
        name: offset
        for name, offset in zip(satellites, offsets, strict=True)
        if needed is None or name in needed
    }
    if zeros := [name for name, offset in used.items() if offset and not any(offset)]:
        text = "%s has offsets of zero for %s, so their phase centres are put at their centres of mass"
        logging.getLogger(__name__).warning(text, source, ", ".join(zeros))
    if lacking := [name for name, offset in used.items() if not offset]:
        day = gst.isoformat(time_ns)[:10]
        raise RingnavError(f"{source} has no antenna with E1 and E5a for {', '.join(lacking)} on {day}")
    return tuple(offset or NOMINAL_OFFSET for offset in offsets)
