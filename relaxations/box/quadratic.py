"""The minimum of a convex quadratic dᵀ·square·d + slope·d, with d = position − centre, on a box or its lattice."""

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.relaxations.compiled import kernel, kernel_in_place


@kernel
def _newton_step(square: Floats, gradient: Floats, free: np.ndarray, step: Floats) -> None:
    """Solves for the free coordinates. A flat direction gets a long step, which a bound then ends."""
    size = len(gradient)
    system = np.zeros((size, size))
    for i in range(size):
        step[i] = -gradient[i] if free[i] else 0.0
        for j in range(size):
            system[i, j] = 2 * square[i, j] if free[i] and free[j] else 0.0
        system[i, i] = system[i, i] * (1 + 1e-13) + 1e-60 if free[i] else 1.0
    for i in range(size):
        system[i, i] = max(system[i, i], 1e-60)
        for j in range(i + 1, size):
            factor = system[j, i] / system[i, i]
            step[j] -= factor * step[i]
            for column in range(i, size):
                system[j, column] -= factor * system[i, column]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= system[i, j] * step[j]
        step[i] /= system[i, i]


@kernel_in_place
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


@kernel
def box_minima(square: Floats, slope: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """For each box of offsets d: a lower bound, from the tangent plane at an active-set minimiser, and that point."""
    count, size = lower.shape
    bounds, points = np.empty(count), np.empty((count, size))
    gradient, step, free = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    for box in range(count):
        point, low, high = points[box], lower[box], upper[box]
        for i in range(size):
            point[i], free[i] = min(max(0.0, low[i]), high[i]), low[i] < high[i]
        settled = False
        for _ in range(10 * size + 10):
            _gradient(square, slope, point, gradient)
            _newton_step(square, gradient, free, step)
            length, blocked = 1.0, -1
            for i in range(size):
                room = ((high[i] if step[i] > 0 else low[i]) - point[i]) / step[i]
                if step[i] != 0 and room < length:
                    length, blocked = room, i
            for i in range(size):
                point[i] = min(max(point[i] + length * step[i], low[i]), high[i])
            if blocked >= 0:
                point[blocked], free[blocked] = high[blocked] if step[blocked] > 0 else low[blocked], False
                continue
            _gradient(square, slope, point, gradient)
            gain, released = 0.0, -1
            for i in range(size):
                pull = gradient[i] * (point[i] - (low[i] if gradient[i] > 0 else high[i]))
                if not free[i] and pull > gain:
                    gain, released = pull, i
            if released >= 0:
                free[released] = True
            elif settled:
                break
            settled = released < 0  # one more pass refines this one
        bounds[box] = _gradient(square, slope, point, gradient)
        for i in range(size):
            bounds[box] += gradient[i] * ((low[i] if gradient[i] > 0 else high[i]) - point[i])
    return bounds, points


@kernel
def lattice_minima(
    square: Floats, slope: Floats, centre: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """For each box of positions with whole corners: the least value on its lattice points, and where it is.

    Scans the lines along each box's longest side; on a line the minimum has a closed form.
    """
    count, size = lower.shape
    minima, points = np.full(count, np.inf), np.empty((count, size))
    position, offset, gradient = np.empty(size), np.empty(size), np.empty(size)
    for box in range(count):
        low, high, along = lower[box], upper[box], 0
        for i in range(size):
            position[i] = low[i]
            along = i if high[i] - low[i] > high[along] - low[along] else along
        curvature = square[along, along]
        while True:
            for i in range(size):
                offset[i] = 0.0 if i == along else position[i] - centre[i]
            value = _gradient(square, slope, offset, gradient)
            vertex = centre[along] - gradient[along] / max(2 * curvature, 1e-200)
            line = min(max(np.floor(vertex + 0.5), low[along]), high[along])
            value += (gradient[along] + curvature * (line - centre[along])) * (line - centre[along])
            if value < minima[box]:
                minima[box] = value
                for i in range(size):
                    points[box, i] = line if i == along else position[i]
            axis = 0
            while axis < size and (axis == along or position[axis] >= high[axis]):
                position[axis] = low[axis]
                axis += 1
            if axis == size:
                break
            position[axis] += 1
    return minima, points
