"""A table of the Earth's orientation: the uploaded prediction, or what was measured."""

from dataclasses import asdict, dataclass
from typing import Any, Self


@dataclass(frozen=True, slots=True)
class EarthTable:
    """Rows are a day apart."""

    first_ns: int
    measured_until_ns: int  # later rows are predicted
    pole_x: tuple[float, ...]  # rad
    pole_y: tuple[float, ...]
    ut1_minus_gst_s: tuple[float, ...]  # which has no leaps

    def body(self) -> dict[str, Any]:
        """As a run header carries it."""
        return asdict(self)

    @classmethod
    def from_body(cls, body: dict[str, Any]) -> Self:
        """Raises ValueError, TypeError or KeyError for a map that is no table."""
        x, y, ut1_s = (tuple(map(float, body[name])) for name in ("pole_x", "pole_y", "ut1_minus_gst_s"))
        if not len(x) == len(y) == len(ut1_s) > 0:
            raise ValueError("the Earth's table has columns of unequal length")
        return cls(int(body["first_ns"]), int(body["measured_until_ns"]), x, y, ut1_s)
