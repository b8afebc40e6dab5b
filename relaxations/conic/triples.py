"""Projections onto the exponential and power cones. An exponent of None stands for the exponential cone.

The boundary of either is a curve of rays. The nearest point is the point itself, or the nearest point of one of those
rays, or lies on the flat face that closes the exponential cone. A grid search along the curve finds the ray.
"""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Floats

_GRID_POINTS = 65  # so each zoom narrows the search 32 times
_FIRST_GRID_POINTS = 16 * _GRID_POINTS
_ZOOMS = 12
_LARGEST_PARAMETER = 6.5  # of the curve; its sinh is about 330, and exp of twice that is still a float


def _is_inside(point: Floats, exponent: float | None) -> bool:
    x, y, z = point
    if exponent is not None:
        if x >= 0 and y >= 0:
            return x**exponent * y ** (1 - exponent) >= abs(z)
        return False
    if y > 0 and z > 0:
        return x <= y * (math.log(z) - math.log(y))
    return y == 0 and x <= 0 <= z


def _boundary_rays(parameters: Floats, exponent: float | None, sign: float) -> Floats:
    """Unit vectors along the boundary, one row for each parameter. `sign` is that of z in a power cone."""
    if exponent is None:
        # The parameter is stretched, because far to the left the rays turn only slowly.
        x = np.minimum(np.sinh(6 * parameters), np.sinh(_LARGEST_PARAMETER))
        z = np.exp(x)
    else:
        log_x = np.sinh(parameters)
        x = np.exp(log_x)
        z = sign * np.exp(exponent * log_x)
    rays = np.stack([x, np.ones(len(parameters)), z], axis=1)
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def _onto_flat_part(point: Floats, exponent: float | None) -> Floats:
    """The nearest point of the cone that has y = 0 in the exponential cone, or z = 0 in a power cone."""
    x, y, z = point
    if exponent is None:
        return np.array([min(x, 0.0), 0.0, max(z, 0.0)])
    return np.array([max(x, 0.0), max(y, 0.0), 0.0])


def _onto_boundary(point: Floats, exponent: float | None) -> Floats:
    """The projection of a point of size 1 that lies outside the cone."""
    best = _onto_flat_part(point, exponent)
    sign = math.copysign(1.0, point[2])
    low = -_LARGEST_PARAMETER
    high = _LARGEST_PARAMETER
    for zoom in range(_ZOOMS):
        count = _GRID_POINTS if zoom else _FIRST_GRID_POINTS
        parameters = np.linspace(low, high, count)
        rays = _boundary_rays(parameters, exponent, sign)
        lengths = rays @ point
        nearest = np.maximum(lengths, 0.0)[:, None] * rays
        distances = np.linalg.norm(nearest - point, axis=1)

        index = int(np.argmin(distances - np.minimum(lengths, 0.0)))  # rays that point away are told apart too
        if distances[index] < np.linalg.norm(best - point):
            best = nearest[index]
        low = parameters[max(index - 1, 0)]
        high = parameters[min(index + 1, count - 1)]
    return best


def _onto_cone(point: Floats, exponent: float | None) -> Floats:
    size = np.abs(point).max()
    if size == 0 or _is_inside(point, exponent):
        return point
    return size * _onto_boundary(point / size, exponent)


def _is_inside_dual(point: Floats, exponent: float | None) -> bool:
    """The dual is a linear image of the cone."""
    u, v, w = point
    if exponent is None:
        return _is_inside(np.array([u - v, -u, w]), exponent)
    return _is_inside(np.array([u / exponent, v / (1 - exponent), w]), exponent)


def project_triple(point: Floats, exponent: float | None, *, dual: bool) -> Floats:
    """The nearest point of the exponential cone (for None) or a power cone, or of its dual."""
    if not dual:
        return _onto_cone(point, exponent)
    if _is_inside_dual(point, exponent):
        return point
    return point + _onto_cone(-point, exponent)  # Moreau's decomposition
