"""Where each satellite's phase centre is: by an ANTEX file, or nominal."""

from collections.abc import Sequence

from navcore import gst
from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.formats.products.antex import read_antex
from navcore.measurement.header import Offset

NOMINAL_OFFSET: Offset = (0.12, -0.01, 0.89)
"""The ionosphere-free phase centre of E1 and E5a on a Galileo FOC satellite: the mean of ESA's values."""


def antenna_offsets(source: FilePath, satellites: Sequence[str], time_ns: int) -> tuple[Offset, ...]:
    """Each satellite's ionosphere-free offset at a time. `source` is an ANTEX file, or "nominal"."""
    if isinstance(source, str) and source.lower() == "nominal":
        return (NOMINAL_OFFSET,) * len(satellites)
    antex = read_antex(source)
    antennas = [antex.find(satellite, time_ns) for satellite in satellites]
    offsets = [antenna.ionosphere_free_m if antenna else None for antenna in antennas]
    if lacking := [satellite for satellite, offset in zip(satellites, offsets, strict=True) if not offset]:
        day = gst.isoformat(time_ns)[:10]
        raise RingnavError(f"{source} has no antenna with E1 and E5a for {', '.join(lacking)} on {day}")
    return tuple(filter(None, offsets))
