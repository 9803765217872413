"""Autonomous Galileo navigation messages from inter-satellite and ground ranges.

The names in `__all__` are the public Python interface, listed in docs/api.md. They load on first
use, so that `ringnav --help` imports neither numpy nor numba.
"""

from importlib import import_module
from typing import Any

from ringnav import surroundings as _surroundings

_surroundings.check_at_import()

from navcore import __version__  # noqa: E402
from navcore.errors import RingnavError  # noqa: E402

_HOMES = {
    "Ephemeris": "navcore.message.ephemeris",
    "estimate": "ringnav.offline.estimation",
    "fit_arc": "ringnav.offline.estimation",
    "residuals": "ringnav.offline.residuals",
    "score": "ringnav.scoring.navigation_score",
    "subscribe": "ringnav.live.subscriber",
}
__all__ = [
    "Ephemeris",
    "RingnavError",
    "__version__",
    "estimate",
    "fit_arc",
    "residuals",
    "score",
    "subscribe",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ringnav' has no attribute {name!r}")
    if name != "Ephemeris" and (line := _surroundings.unsupported()):
        raise RingnavError(line)
    if name not in ("Ephemeris", "score", "subscribe") and (hidden := _surroundings.shadows()):
        raise RingnavError("; ".join(hidden.values()))
    return getattr(import_module(_HOMES[name]), name)
