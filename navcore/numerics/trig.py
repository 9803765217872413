"""Cosines and sines with no call and no branch, so that a loop over them compiles to SIMD instructions.

Numba's own are calls to the C library, one angle at a time.
"""

import math

import numpy as np

from navcore.numerics.jit import inline

SMALL_TURN = 1 / 32

# π/2 in two parts. The first has 33 bits, so its product with up to 2²⁰ quarter turns is exact.
_QUARTER_HEAD, _QUARTER_TAIL = 1.5707963267341256, 6.077100506506192e-11
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9))


@inline
def _four_terms(series: tuple[float, ...], first: int, x: float) -> float:
    return series[first] + x * series[first + 1] + x * x * (series[first + 2] + x * series[first + 3])


@inline
def _angle_sum(cos_a: float, sin_a: float, cos_b: float, sin_b: float) -> tuple[float, float]:
    return cos_a * cos_b - sin_a * sin_b, sin_a * cos_b + cos_a * sin_b


@inline
def turned(cosine: float, sine: float, step: float) -> tuple[float, float]:
    """The cosine and sine of an angle after a further `step`. Exact to rounding up to `SMALL_TURN`."""
    square = step * step
    c, s = _four_terms(_COSINE, 0, square), step * _four_terms(_SINE, 0, square)
    return _angle_sum(cosine, sine, c, s)


@inline
def cos_sin(angle: float) -> tuple[float, float]:
    """Within 3 × 10⁻¹⁶ up to 10⁶ rad. Beyond that, the error is as large as the angle's own rounding."""
    quarters = np.rint(angle * (2 / math.pi))
    rest = angle - quarters * _QUARTER_HEAD - quarters * _QUARTER_TAIL
    square = rest * rest
    eighth = (square * square) * (square * square)
    c = 1 + square * (_four_terms(_COSINE, 1, square) + eighth * _four_terms(_COSINE, 5, square))
    s = rest + rest * square * (_four_terms(_SINE, 1, square) + eighth * _four_terms(_SINE, 5, square))
    quadrant = quarters - 4 * np.rint(0.25 * quarters)  # from −2 to 2
    cos_quadrant, sin_quadrant = 1 - abs(quadrant), quadrant * (2 - abs(quadrant))
    return _angle_sum(c, s, cos_quadrant, sin_quadrant)
