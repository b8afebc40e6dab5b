"""Projections onto the exponential and power cones.

The boundary of either is a curve of rays. The nearest point is the point itself, or the nearest point of one of those
rays, or lies on the flat face that closes the exponential cone. A search along the curve finds the ray.
"""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems.arrays import Floats

_GRID, _ZOOMS = 65, 12  # each zoom narrows the search 32 times
_WIDEST = 6.5  # its sinh is about 330, and exp of twice that is still a float


def _inside(point: Floats, exponent: float | None) -> bool:
    x, y, z = point
    if exponent is not None:
        return x >= 0 and y >= 0 and x**exponent * y ** (1 - exponent) >= abs(z)
    return x <= y * (math.log(z) - math.log(y)) if y > 0 and z > 0 else y == 0 and x <= 0 <= z


def _rays(places: Floats, exponent: float | None, sign: float) -> Floats:
    """Unit vectors along the boundary, one row for each place."""
    if exponent is None:
        ratio = np.minimum(np.sinh(6 * places), np.sinh(_WIDEST))  # x/y; far to the left the rays turn only slowly
        rays = np.stack([ratio, np.ones(len(places)), np.exp(ratio)], axis=1)
    else:
        ratio = np.sinh(places)  # log(x/y)
        rays = np.stack([np.exp(ratio), np.ones(len(places)), sign * np.exp(exponent * ratio)], axis=1)
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def _onto_cone(point: Floats, exponent: float | None) -> Floats:
    if not (size := np.abs(point).max()) or _inside(point, exponent):
        return point
    point, low, high = point / size, -_WIDEST, _WIDEST
    x, y, z = point
    best = np.array([min(x, 0.0), 0.0, max(z, 0.0)] if exponent is None else [max(x, 0.0), max(y, 0.0), 0.0])
    for zoom in range(_ZOOMS):
        places = np.linspace(low, high, _GRID if zoom else 16 * _GRID)
        rays = _rays(places, exponent, math.copysign(1.0, z))
        lengths = rays @ point
        nearest = np.maximum(lengths, 0.0)[:, None] * rays
        distances = np.linalg.norm(nearest - point, axis=1)
        index = int(np.argmin(distances - np.minimum(lengths, 0.0)))  # rays that point away are told apart too
        if distances[index] < np.linalg.norm(best - point):
            best = nearest[index]
        low, high = places[max(index - 1, 0)], places[min(index + 1, len(places) - 1)]
    return size * best


def project_triple(point: Floats, exponent: float | None, *, dual: bool) -> Floats:
    """The nearest point of the exponential cone (for None) or a power cone, or of its dual."""
    if not dual:
        return _onto_cone(point, exponent)
    u, v, w = point
    mapped = (u - v, -u, w) if exponent is None else (u / exponent, v / (1 - exponent), w)
    if _inside(np.array(mapped), exponent):  # the dual is a linear image of the cone
        return point
    return point + _onto_cone(-point, exponent)  # Moreau's decomposition
