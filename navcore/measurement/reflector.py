"""The position of a Galileo satellite's laser retroreflector array."""

import re

from navcore.measurement.header import Offset

_GALILEO = re.compile(r"galileo[-_ ]?([12]\d\d)", re.ASCII)
# From the centre of mass on the IGS's body axes, as the ESA publishes them, by the SVN's first digit.
_OFFSETS_M: dict[str, Offset] = {"1": (-1.092, 0.034, 0.621), "2": (0.965, 0.018, 0.555)}  # IOV, FOC


def galileo_svn(target: str) -> str | None:
    """E201 for the ILRS's name galileo201."""
    return f"E{match[1]}" if (match := _GALILEO.fullmatch(target)) else None


def reflector_m(target: str) -> Offset | None:
    return _OFFSETS_M[svn[1]] if (svn := galileo_svn(target)) else None
