"""Tries the supports of a symmetric matrix one by one, for the least eigenvalue on any.

One Cholesky factorisation that backtracks tries a support in a few operations, where a node of the tree takes millions.
An *axis* is a row of the matrix with its column, and a *support* is a set of axes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.compiled import kernel_in_place, kernel_part

PAUSED = -1
ROWS_AT_ONCE = 4  # entries of the factor that take as long as trying one whole support
WORK_BETWEEN_LOOKS = 2e7  # at the clock


class PartialSupport(NamedTuple):
    """The state of the enumeration: a support, and the Cholesky factorisation on its first axes."""

    support: Ints  # in ascending order
    factor: Floats  # row d belongs to the support's axis d
    pivots: Floats  # row d is the diagonal that is left after the support's first d axes are eliminated


@kernel_in_place
def first_failure(matrix: Floats, fixed: int, partial: PartialSupport) -> int:
    """Goes through the ascending supports from `partial.support` on, all of which begin with the first `fixed` axes.

    Returns the length of the first beginning of one on which the matrix is not positive definite, or 0. After
    some work it returns PAUSED, with the next support to try in `partial.support`.
    """
    support, factor, pivots = partial
    side = len(matrix)
    size = len(support)
    for axis in range(side):
        pivots[0, axis] = matrix[axis, axis]

    depth = 0
    resuming = True  # still on the way down to the support that was given
    work = 0.0
    while True:
        axis = support[depth]
        if axis > side - size + depth:  # too few axes are left to complete the support
            depth -= 1
            if depth < fixed:
                return 0
        elif not pivots[depth, axis] > 0:
            return depth + 1
        elif work > WORK_BETWEEN_LOOKS and not resuming:
            for later in range(depth + 1, size):
                support[later] = axis + later - depth
            return PAUSED
        elif depth + 1 < size:
            _eliminate_axis(matrix, axis, depth, factor, pivots)
            depth += 1
            if not resuming:
                work += (side - axis) * depth
                support[depth] = axis + 1
            continue
        support[depth] += 1
        resuming = False


@kernel_part
def _eliminate_axis(matrix: Floats, axis: int, depth: int, factor: Floats, pivots: Floats) -> None:
    """One step of the factorisation: row `depth` of the factor and the next pivots, for all later axes."""
    root = np.sqrt(pivots[depth, axis])
    for other in range(axis + 1, len(matrix)):
        value = matrix[axis, other]
        for earlier in range(depth):
            value -= factor[earlier, axis] * factor[earlier, other]
        factor[depth, other] = value / root
        pivots[depth + 1, other] = pivots[depth, other] - factor[depth, other] ** 2


def eigenvalue_margin(matrix: Floats, size: int) -> float:
    """For the rounding in any test of one support, whose terms are the sizes of its entries."""
    largest_entry = float(np.abs(matrix).max())
    return margins.margin(size * size * (largest_entry or 1.0))


def least_eigenvalue(matrix: Floats, fixed: int, size: int, known: float = math.inf) -> tuple[float, Ints | None]:
    """Lowers `known` to just under the least eigenvalue on any support of this size with the first axes.

    Also gives that support, if `known` had to be lowered. The result may be too high by one `eigenvalue_margin`.
    """
    side = len(matrix)
    margin = eigenvalue_margin(matrix, size)
    support = np.arange(size)
    partial = PartialSupport(support, factor=np.zeros((size, side)), pivots=np.zeros((size, side)))
    least = known
    best = None
    length = size if known == math.inf else PAUSED
    while length:
        clock.check()
        if length != PAUSED:  # any support with this beginning is better than the best so far
            next_axis = support[length - 1] + 1
            support[length:] = next_axis + np.arange(size - length)
            best = support.copy()
            eigenvalues = np.linalg.eigvalsh(matrix[np.ix_(best, best)])
            least = min(least, float(eigenvalues[0])) - margin
        shifted = matrix - least * np.eye(side)
        length = first_failure(shifted, fixed, partial)
    return least, best


def enumeration_work(undecided_count: int, to_choose: int, size: int) -> float:
    """Each beginning of a support costs a row of the factor. Those of large supports outnumber the supports."""
    support_count = math.comb(undecided_count, to_choose)
    factor_entries = math.comb(undecided_count + 2, to_choose)
    steps = max(support_count, factor_entries // ROWS_AT_ONCE)
    return float(min(steps * 2 * size, 2**63))
