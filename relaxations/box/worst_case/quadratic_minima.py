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
    """Fills in the step for the coordinates at which `free` is 1, by Gaussian elimination in `system`."""
    dimension = len(gradient)
    for i in range(dimension):
        step[i] = -gradient[i] * free[i]
        for j in range(dimension):
            system[i, j] = 2 * square[i, j] * free[i] * free[j]
        system[i, i] += 1 - free[i]

    for i in range(dimension):
        for j in range(i + 1, dimension):
            factor = system[j, i] / system[i, i]
            step[j] -= factor * step[i]
            for column in range(i, dimension):
                system[j, column] -= factor * system[i, column]

    for i in range(dimension - 1, -1, -1):
        for j in range(i + 1, dimension):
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


@kernel_part
def _advance(point: Floats, step: Floats, lower: Floats, upper: Floats) -> int:
    """Moves the point along the step, as far as the box allows. Returns the axis that blocks it, or −1."""
    length = 1.0
    blocking = -1
    for i in range(len(point)):
        side = upper[i] if step[i] > 0 else lower[i]
        ratio = (side - point[i]) / step[i]
        if step[i] != 0 and ratio < length:
            length = ratio
            blocking = i

    for i in range(len(point)):
        moved = point[i] + length * step[i]
        point[i] = min(max(moved, lower[i]), upper[i])
    if blocking >= 0:
        point[blocking] = upper[blocking] if step[blocking] > 0 else lower[blocking]
    return blocking


@kernel_part
def _lower_bound(
    quadratic: Quadratic, point: Floats, lower: Floats, upper: Floats, free: Floats, gradient: Floats
) -> tuple[float, int]:
    """The bound of `box_minima` from a point, and the fixed axis that would gain most from being freed, or −1."""
    bound = _gradient(quadratic.square, quadratic.slope, point, gradient)
    best_change = 0.0
    best_axis = -1
    for i in range(len(point)):
        curvature = quadratic.curvature[i]
        to_vertex = -gradient[i] / (2 * curvature)
        to_lower = lower[i] - point[i]
        to_upper = upper[i] - point[i]
        move = min(max(to_vertex, to_lower), to_upper)
        change = (gradient[i] + curvature * move) * move
        bound += change
        if not free[i] and change < best_change:
            best_change = change
            best_axis = i
    return bound, best_axis


@kernel_in_place
def _box_minima(quadratic: Quadratic, corners: Floats, bounds: Floats, points: Floats, work: Floats) -> None:
    """An active-set method on each box. `work` holds a square system, and then three vectors."""
    dimension = len(quadratic.slope)
    gradient = work[dimension]
    step = work[dimension + 1]
    free = work[dimension + 2]
    for box in range(len(corners)):
        point = points[box]
        lower = corners[box, 0]
        upper = corners[box, 1]
        for i in range(dimension):
            point[i] = min(max(0.0, lower[i]), upper[i])
            starts_free = point[i] == 0 and lower[i] < upper[i]
            free[i] = 1.0 if starts_free else 0.0

        was_optimal = False
        for _ in range(10 * dimension + 10):
            _gradient(quadratic.square, quadratic.slope, point, gradient)
            _newton_step(quadratic.square, gradient, free, step, work)
            blocking = _advance(point, step, lower, upper)
            if blocking >= 0:
                free[blocking] = 0.0
                continue

            bound, released = _lower_bound(quadratic, point, lower, upper, free, gradient)
            bounds[box] = bound
            if released >= 0:
                free[released] = 1.0
            elif was_optimal:
                break
            was_optimal = released < 0  # one more pass refines this one


def box_minima(quadratic: Quadratic, corners: Floats) -> tuple[Floats, Floats]:
    """For each box [lower or upper, axis]: a lower bound, and the active-set minimiser p that it comes from.

    With g the gradient at p, the bound is f(p) + Σ_j min g_j (d_j − p_j) + curvature_j (d_j − p_j)².
    """
    count, _, dimension = corners.shape
    bounds = np.full(count, -np.inf)
    points = np.empty((count, dimension))
    work = np.empty((dimension + 3, dimension))
    _box_minima(quadratic, corners, bounds, points, work)
    return bounds, points


@kernel_in_place
def _scan(quadratic: Quadratic, centre: Floats, box: Floats, along: int, best: Floats, work: Floats) -> None:
    """Lowers the value best[-1], and moves its point best[:-1] with it.

    It visits each lattice line of the box along one axis. On a line, the minimum has a closed form.
    """
    dimension = len(centre)
    lower = box[0]
    upper = box[1]
    position = work[0]
    offset = work[1]
    gradient = work[2]
    curvature = quadratic.square[along, along]
    for i in range(dimension):
        position[i] = lower[i]

    while True:
        for i in range(dimension):
            offset[i] = 0.0 if i == along else position[i] - centre[i]
        value = _gradient(quadratic.square, quadratic.slope, offset, gradient)
        vertex = centre[along] - gradient[along] / (2 * curvature)
        nearest = min(max(np.floor(vertex + 0.5), lower[along]), upper[along])
        move = nearest - centre[along]
        value += (gradient[along] + curvature * move) * move
        if value < best[dimension]:
            best[dimension] = value
            for i in range(dimension):
                best[i] = nearest if i == along else position[i]

        # On to the next line, counting like an odometer.
        axis = 0
        while axis < dimension and (axis == along or position[axis] >= upper[axis]):
            position[axis] = lower[axis]
            axis += 1
        if axis == dimension:
            return
        position[axis] += 1


def lattice_minima(quadratic: Quadratic, centre: Floats, corners: Floats) -> tuple[Floats, Floats]:
    """For each box with whole corners: the least value on its lattice points, for d = position − centre, and where."""
    dimension = len(centre)
    all_best = np.full((len(corners), dimension + 1), np.inf)
    work = np.empty((3, dimension))
    all_counts = corners[:, 1] - corners[:, 0] + 1
    orders = all_counts.argsort().tolist()

    for box, best, counts, order in zip(corners, all_best, all_counts.tolist(), orders, strict=True):
        # The lines run along the longest axis. The second longest is cut into slabs of about LINES lines.
        along = order[-1]
        across = order[-2] if dimension > 1 else along
        layers = LINES * counts[along] * counts[across] / math.prod(counts)
        thickness = max(1, int(layers))
        slab = box.copy()
        end = box[1, across]
        for start in range(int(box[0, across]), int(end) + 1, thickness):
            clock.check()
            slab[0, across] = start
            slab[1, across] = min(start + thickness - 1, end)
            _scan(quadratic, centre, slab, along, best, work)
    return all_best[:, -1], all_best[:, :-1]
