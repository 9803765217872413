"""Autonomous Galileo navigation messages from inter-satellite and ground ranges.

The names in `__all__` are the public Python interface, listed in docs/reference/python.md. They load on
first use, so that `ringnav --help` imports neither numpy nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ringnav import surroundings as _surroundings

_surroundings.check_at_import()

from navcore import __version__  # noqa: E402
from navcore.errors import RingnavError  # noqa: E402

if TYPE_CHECKING:
    from estimator.methods.custom.interface import Prediction
    from navcore.message.ephemeris import Ephemeris
    from ringnav.live.subscriber import subscribe
    from ringnav.offline.estimation import estimate, fit_arc
    from ringnav.offline.residuals import residuals
    from ringnav.offline.simulation import simulate
    from ringnav.scoring.navigation_score import score

_HOMES = {
    "Ephemeris": "navcore.message.ephemeris",
    "Prediction": "estimator.methods.custom.interface",
    "estimate": "ringnav.offline.estimation",
    "fit_arc": "ringnav.offline.estimation",
    "residuals": "ringnav.offline.residuals",
    "score": "ringnav.scoring.navigation_score",
    "simulate": "ringnav.offline.simulation",
    "subscribe": "ringnav.live.subscriber",
}
__all__ = [
    "Ephemeris",
    "Prediction",
    "RingnavError",
    "__version__",
    "estimate",
    "fit_arc",
    "residuals",
    "score",
    "simulate",
    "subscribe",
]


def __dir__() -> list[str]:
    return list(__all__)


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ringnav' has no attribute {name!r}")
    if name != "Ephemeris" and (line := _surroundings.unsupported()):
        raise RingnavError(line)
    if name not in ("Ephemeris", "score", "subscribe") and (hidden := _surroundings.shadows()):
        raise RingnavError("; ".join(hidden.values()))
    return getattr(import_module(_HOMES[name]), name)


if not TYPE_CHECKING:  # or an editor would take any misspelt name for one that exists
    __getattr__ = _load
