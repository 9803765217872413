"""Three-vectors as tuples, which kernels keep in registers."""

import math

from navcore.constants import Floats
from navcore.numerics.jit import inline

Vector = tuple[float, float, float]


@inline
def take(array: Floats, first: int) -> Vector:
    return array[first], array[first + 1], array[first + 2]


@inline
def put(array: Floats, first: int, a: Vector) -> None:
    array[first], array[first + 1], array[first + 2] = a


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor × b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def unit(a: Vector) -> Vector:
    """The direction of `a`, or zero for zero."""
    return times(1 / math.sqrt(dot(a, a) + 1e-300), a)


@inline
def rotate(matrix: Floats, a: Vector) -> Vector:
    """M a, for the matrix whose rows are the first nine values of `matrix`."""
    return dot(take(matrix, 0), a), dot(take(matrix, 3), a), dot(take(matrix, 6), a)


@inline
def rotate_back(matrix: Floats, a: Vector) -> Vector:
    """Mᵀ a"""
    return plus(plus(times(a[0], take(matrix, 0)), a[1], take(matrix, 3)), a[2], take(matrix, 6))


@inline
def orbit_axes(position: Vector, velocity: Vector) -> tuple[Vector, Vector, Vector]:
    """The radial, along-track and cross-track directions, given an inertial velocity."""
    radial, normal = unit(position), unit(cross(position, velocity))
    return radial, cross(normal, radial), normal
