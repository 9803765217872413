"""Where each satellite's phase centre is: by an ANTEX file, or nominal."""

from collections.abc import Sequence

from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath
from navcore.measurement.header import Offset

NOMINAL_OFFSET: Offset = (0.12, -0.01, 0.78)
"""The ionosphere-free phase centre of E1 and E5a on a Galileo FOC satellite, about the fleet's mean."""


def antenna_offsets(source: FilePath, satellites: Sequence[str], time_ns: int) -> tuple[Offset, ...]:
    """`source` is an ANTEX file, or "nominal"."""
    if isinstance(source, str) and source.lower() == "nominal":
        return (NOMINAL_OFFSET,) * len(satellites)
    raise RingnavError(f"--antenna {source}: only nominal is known")
