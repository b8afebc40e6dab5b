"""The minimum of a strictly convex quadratic on a box, which may be unbounded, or on the box's lattice points."""

import math
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

LINES = 5_000_000  # scanned between two looks at the clock


class Quadratic(NamedTuple):
    """dᵀ·square·d + slope·d, where square ⪰ diag(curvature) ≻ 0."""

    square: Floats
    slope: Floats
    curvature: Floats


@kernel_part
def _newton_step(square: Floats, gradient: Floats, free: Floats, step: Floats, system: Floats) -> None:
    """Solves for the free coordinates, by elimination in `system`."""
    size = len(gradient)
    for i in range(size):
        step[i] = -gradient[i] * free[i]
        for j in range(size):
            system[i, j] = 2 * square[i, j] * free[i] * free[j]
        system[i, i] += 1 - free[i]
    for i in range(size):
        for j in range(i + 1, size):
            factor = system[j, i] / system[i, i]
            step[j] -= factor * step[i]
            for column in range(i, size):
                system[j, column] -= factor * system[i, column]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= system[i, j] * step[j]
        step[i] /= system[i, i]


@kernel_part
def _gradient(square: Floats, slope: Floats, point: Floats, gradient: Floats) -> float:
    """Fills in the gradient at a point, and returns the value there."""
    value = 0.0
    for i in range(len(point)):
        product = 0.0
        for j in range(len(point)):
            product += square[i, j] * point[j]
        gradient[i] = 2 * product + slope[i]
        value += (product + slope[i]) * point[i]
    return value


@kernel_in_place
def _box_minima(quadratic: Quadratic, corners: Floats, bounds: Floats, points: Floats, work: Floats) -> None:
    square, slope, curvature = quadratic
    size = len(slope)
    gradient, step, free = work[size], work[size + 1], work[size + 2]
    for box in range(len(corners)):
        point, low, high = points[box], corners[box, 0], corners[box, 1]
        for i in range(size):
            point[i] = min(max(0.0, low[i]), high[i])
            free[i] = 1.0 if point[i] == 0 and low[i] < high[i] else 0.0
        settled = False
        for _ in range(10 * size + 10):
            _gradient(square, slope, point, gradient)
            _newton_step(square, gradient, free, step, work)
            length, blocked = 1.0, -1
            for i in range(size):
                room = ((high[i] if step[i] > 0 else low[i]) - point[i]) / step[i]
                if step[i] != 0 and room < length:
                    length, blocked = room, i
            for i in range(size):
                point[i] = min(max(point[i] + length * step[i], low[i]), high[i])
            if blocked >= 0:
                point[blocked], free[blocked] = high[blocked] if step[blocked] > 0 else low[blocked], 0.0
                continue
            value, gain, released = _gradient(square, slope, point, gradient), 0.0, -1
            for i in range(size):
                move = min(max(-gradient[i] / (2 * curvature[i]), low[i] - point[i]), high[i] - point[i])
                change = (gradient[i] + curvature[i] * move) * move
                value += change
                if not free[i] and change < gain:
                    gain, released = change, i
            bounds[box] = value
            if released >= 0:
                free[released] = 1.0
            elif settled:
                break
            settled = released < 0  # one more pass refines this one


def box_minima(quadratic: Quadratic, corners: Floats) -> tuple[Floats, Floats]:
    """For each box [lower or upper, axis]: a lower bound, and the active-set minimiser p that it comes from.

    With g the gradient at p, the bound is f(p) + Σ_j min g_j (d_j − p_j) + curvature_j (d_j − p_j)².
    """
    count, _, size = corners.shape
    bounds, points = np.full(count, -np.inf), np.empty((count, size))
    _box_minima(quadratic, corners, bounds, points, np.empty((size + 3, size)))
    return bounds, points


@kernel_in_place
def _scan(quadratic: Quadratic, centre: Floats, box: Floats, along: int, best: Floats, work: Floats) -> None:
    """Lowers best[-1], and moves best[:-1] with it. On each line along one axis, the minimum has a closed form."""
    size, low, high, position, offset, gradient = len(centre), box[0], box[1], work[0], work[1], work[2]
    for i in range(size):
        position[i] = low[i]
    curvature = quadratic.square[along, along]
    while True:
        for i in range(size):
            offset[i] = 0.0 if i == along else position[i] - centre[i]
        value = _gradient(quadratic.square, quadratic.slope, offset, gradient)
        line = min(max(np.floor(centre[along] - gradient[along] / (2 * curvature) + 0.5), low[along]), high[along])
        value += (gradient[along] + curvature * (line - centre[along])) * (line - centre[along])
        if value < best[size]:
            best[size] = value
            for i in range(size):
                best[i] = line if i == along else position[i]
        axis = 0
        while axis < size and (axis == along or position[axis] >= high[axis]):
            position[axis] = low[axis]
            axis += 1
        if axis == size:
            return
        position[axis] += 1


def lattice_minima(quadratic: Quadratic, centre: Floats, corners: Floats) -> tuple[Floats, Floats]:
    """For each box with whole corners: the least value on its lattice points, for d = position − centre, and where."""
    best, work = np.full((len(corners), len(centre) + 1), np.inf), np.empty((3, len(centre)))
    counts = corners[:, 1] - corners[:, 0] + 1
    for box, row, sides, order in zip(corners, best, counts.tolist(), counts.argsort().tolist(), strict=True):
        along, across = order[-1], order[-2:][0]
        slab = max(1, int(LINES * sides[along] * sides[across] / math.prod(sides)))
        part, end = box.copy(), box[1, across]
        for start in range(int(box[0, across]), int(end) + 1, slab):
            clock.check()
            part[:, across] = start, min(start + slab - 1, end)
            _scan(quadratic, centre, part, along, row, work)
    return best[:, -1], best[:, :-1]
