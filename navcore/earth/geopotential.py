"""The Earth's gravity field to degree and order 8."""

import math

import numpy as np

from navcore.constants import Floats
from navcore.numerics.jit import kernel
from navcore.numerics.vector import Vector

GM = 3.986004415e14  # m³/s²: the field's own value, which goes with TT and GST
RADIUS_M = 6_378_136.3
DEGREE = 8

# EGM96, by NASA GSFC and NIMA: degree, order, and the fully normalised C and S.
EGM96 = (
    (2, 0, -0.484165371736e-03, 0.0),
    (2, 1, -0.186987635955e-09, 0.119528012031e-08),
    (2, 2, 0.243914352398e-05, -0.140016683654e-05),
    (3, 0, 0.957254173792e-06, 0.0),
    (3, 1, 0.202998882184e-05, 0.248513158716e-06),
    (3, 2, 0.904627768605e-06, -0.619025944205e-06),
    (3, 3, 0.721072657057e-06, 0.141435626958e-05),
    (4, 0, 0.539873863789e-06, 0.0),
    (4, 1, -0.536321616971e-06, -0.473440265853e-06),
    (4, 2, 0.350694105785e-06, 0.662671572540e-06),
    (4, 3, 0.990771803829e-06, -0.200928369177e-06),
    (4, 4, -0.188560802735e-06, 0.308853169333e-06),
    (5, 0, 0.685323475630e-07, 0.0),
    (5, 1, -0.621012128528e-07, -0.944226127525e-07),
    (5, 2, 0.652438297612e-06, -0.323349612668e-06),
    (5, 3, -0.451955406071e-06, -0.214847190624e-06),
    (5, 4, -0.295301647654e-06, 0.496658876769e-07),
    (5, 5, 0.174971983203e-06, -0.669384278219e-06),
    (6, 0, -0.149957994714e-06, 0.0),
    (6, 1, -0.760879384947e-07, 0.262890545501e-07),
    (6, 2, 0.481732442832e-07, -0.373728201347e-06),
    (6, 3, 0.571730990516e-07, 0.902694517163e-08),
    (6, 4, -0.862142660109e-07, -0.471408154267e-06),
    (6, 5, -0.267133325490e-06, -0.536488432483e-06),
    (6, 6, 0.967616121092e-08, -0.237192006935e-06),
    (7, 0, 0.909789371450e-07, 0.0),
    (7, 1, 0.279872910488e-06, 0.954336911867e-07),
    (7, 2, 0.329743816488e-06, 0.930667596042e-07),
    (7, 3, 0.250398657706e-06, -0.217198608738e-06),
    (7, 4, -0.275114355257e-06, -0.123800392323e-06),
    (7, 5, 0.193765507243e-08, 0.177377719872e-07),
    (7, 6, -0.358856860645e-06, 0.151789817739e-06),
    (7, 7, 0.109185148045e-08, 0.244415707993e-07),
    (8, 0, 0.496711667324e-07, 0.0),
    (8, 1, 0.233422047893e-07, 0.590060493411e-07),
    (8, 2, 0.802978722615e-07, 0.654175425859e-07),
    (8, 3, -0.191877757009e-07, -0.863454445021e-07),
    (8, 4, -0.244600105471e-06, 0.700233016934e-07),
    (8, 5, -0.255352403037e-07, 0.891462164788e-07),
    (8, 6, -0.657361610961e-07, 0.309238461807e-06),
    (8, 7, 0.672811580072e-07, 0.747440473633e-07),
    (8, 8, -0.124092493016e-06, 0.120533165603e-06),
)


def _weights() -> Floats:
    """For each solid harmonic V + iW, its recursion factors and its share in the acceleration.

    By Cunningham's relations, a term of degree n pulls by harmonics of degree n + 1. Entry [m, n]
    holds the weights of V and W in x, in y and in z, then the two factors that give degree n + 1.
    """
    weights = np.zeros((DEGREE + 2, DEGREE + 2, 8))
    for n, m, c, s in EGM96:
        norm = math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
        c, s = c * norm * GM / RADIUS_M**2, s * norm * GM / RADIUS_M**2
        weights[m, n + 1, 4:6] -= (n - m + 1) * np.array([c, s])
        weights[m + 1, n + 1, :4] += (0.5 if m else 1.0) * np.array([-c, -s, s, -c])
        if m:
            weights[m - 1, n + 1, :4] += 0.5 * (n - m + 2) * (n - m + 1) * np.array([c, s, s, -c])
    for m in range(DEGREE + 2):
        for n in range(m, DEGREE + 2):
            weights[m, n, 6:] = (2 * n + 1) / (n - m + 1), (n + m) / (n - m + 1)
    return weights


_WEIGHTS = _weights()


@kernel
def harmonics(position: Vector) -> Vector:
    """The acceleration beyond the point mass, with both vectors in Earth-fixed axes."""
    scale = RADIUS_M / (position[0] ** 2 + position[1] ** 2 + position[2] ** 2)
    x, y, z, square = position[0] * scale, position[1] * scale, position[2] * scale, RADIUS_M * scale
    ax = ay = az = sector_w = 0.0
    sector_v = math.sqrt(square)
    for m in range(DEGREE + 2):
        v, w, lower_v, lower_w = sector_v, sector_w, 0.0, 0.0
        for n in range(m, DEGREE + 2):
            ax += _WEIGHTS[m, n, 0] * v + _WEIGHTS[m, n, 1] * w
            ay += _WEIGHTS[m, n, 2] * v + _WEIGHTS[m, n, 3] * w
            az += _WEIGHTS[m, n, 4] * v + _WEIGHTS[m, n, 5] * w
            up, back = _WEIGHTS[m, n, 6] * z, _WEIGHTS[m, n, 7] * square
            v, w, lower_v, lower_w = up * v - back * lower_v, up * w - back * lower_w, v, w
        odd = 2 * m + 1
        sector_v, sector_w = odd * (x * sector_v - y * sector_w), odd * (x * sector_w + y * sector_v)
    return ax, ay, az
