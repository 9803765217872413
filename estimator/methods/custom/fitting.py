"""From a user's prediction of one satellite to the 15 parameters and a clock."""

from dataclasses import dataclass

import numpy as np

from estimator.methods.custom.failures import MethodError
from estimator.methods.custom.interface import Prediction
from navcore.constants import EARTH_RATE, LIGHT_SPEED, Floats
from navcore.measurement.relativity import periodic_terms_m
from navcore.orbits import orbit
from navcore.orbits.fit import fit_elements, osculating

SAMPLES = 7
"""The times that a method is asked for, evenly spread from a message to the next."""

# Minutes of an orbit cannot tell the nine corrections apart. They stay near the upload's, which know of
# the Earth's flattening, and so a message that is kept beyond its interval ages gently.
_PULL = np.array([1e-9] * orbit.DELTA_N + [1e-5] * (orbit.SIZE - orbit.DELTA_N))
_RADII_M = (6.5e6, 1e8)
_LARGEST_MISSED_M = 100.0  # positions in another frame miss by kilometres


FAULTS = (
    "",
    "position_m holds a NaN or an infinity",
    "sigma_m is NaN, or is not above zero",
    "position_m is not that of a satellite, in metres",
    "there is no clock_s, though clocks are estimated",
    "clock_s holds a NaN or an infinity",
    "position_m does not follow an orbit in Earth-fixed axes",
)
"""What can be wrong with a prediction's values. Checkpoints hold places in this list."""


@dataclass(frozen=True)
class Fitted:
    """For a toe at the first of the times."""

    elements: Floats
    phase_m: float  # of the clock, without the periodic relativistic term
    frequency_m_s: float
    missed_m: float  # the most by which these differ from the prediction


def checked_arrays(prediction: object, count: int, doing: str) -> tuple[Floats, Floats, Floats | None]:
    """Positions, σ and clocks. A wrong type or shape is a mistake in the method, whatever the ranges were."""
    if not isinstance(prediction, Prediction):
        raise MethodError(f"{doing}: it returned {type(prediction).__name__}, and not a ringnav.Prediction")

    def array(name: str, *shapes: tuple[int, ...]) -> Floats:
        given = getattr(prediction, name)
        try:
            values = np.array(given, float, order="C")
        except (TypeError, ValueError):
            values = None
        if values is None or given is None:
            raise MethodError(f"{doing}: {name} is {type(given).__name__}, and not numbers")
        if values.shape not in shapes:
            raise MethodError(f"{doing}: {name} has shape {values.shape}, and not {shapes[0]}")
        if isinstance(given, np.ma.MaskedArray):
            values[np.ma.getmaskarray(given)] = np.nan
        return values if values.ndim else np.full(shapes[0], values)

    clock_s = None if prediction.clock_s is None else array("clock_s", (count,), ())
    return array("position_m", (count, 3)), array("sigma_m", (count,), ()), clock_s


def fault_of(position_m: Floats, sigma_m: Floats, clock_s: Floats | None, clocks: bool) -> str:
    """The first of `FAULTS` that the values have. Only a fit can show the last."""
    radii_m = np.hypot(np.hypot(position_m[:, 0], position_m[:, 1]), position_m[:, 2])
    found = (
        not np.isfinite(position_m).all(),
        not (sigma_m > 0).all(),
        radii_m.min() < _RADII_M[0] or radii_m.max() > _RADII_M[1],
        clocks and clock_s is None,
        clock_s is not None and not np.isfinite(clock_s).all(),
    )
    return FAULTS[1 + found.index(True)] if any(found) else ""


def fit_prediction(upload: Floats, dt_s: Floats, position_m: Floats, clock_s: Floats | None) -> Fitted | None:
    """None if no orbit fits. `upload` is the last upload's elements, and `dt_s` count from their toe."""
    # On the Earth's axes at toe, a polynomial gives the inertial velocity from which the fit starts.
    turned = (position_m[:, 0] + 1j * position_m[:, 1]) * np.exp(1j * EARTH_RATE * dt_s)
    inertial_m = np.column_stack([turned.real, turned.imag, position_m[:, 2]])
    position, travel_m = np.polynomial.polynomial.polyfit(dt_s / dt_s[-1], inertial_m, 4)[:2]
    try:
        prior = osculating(tuple(position), tuple(travel_m / dt_s[-1]))
        prior[orbit.DELTA_N :] = upload[orbit.DELTA_N :]
        elements = fit_elements(prior, _PULL, dt_s, position_m)
        states = orbit.trajectory(elements, dt_s)
        missed_m = float(np.linalg.norm(states[:, :3] - position_m, axis=1).max())
    except (ArithmeticError, ValueError):
        missed_m = np.nan
    if not missed_m <= _LARGEST_MISSED_M:
        return None
    phase_m = frequency_m_s = 0.0
    if clock_s is not None:
        smooth_m = LIGHT_SPEED * np.clip(clock_s, -1, 1) - periodic_terms_m(states, np.zeros(len(dt_s)))
        phase_m, frequency_m_s = np.polynomial.polynomial.polyfit(dt_s, smooth_m, 1).tolist()
        missed_m += float(np.abs(phase_m + frequency_m_s * dt_s - smooth_m).max())
    return Fitted(elements, phase_m, frequency_m_s, missed_m)
