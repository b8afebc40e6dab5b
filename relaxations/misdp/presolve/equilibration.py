"""Finds the size to expect of each real variable, whatever units the user chose.

The sizes, with a factor for each row and side, make the logarithms of all terms as near to 0 as they can be in the
least-squares sense. A change of units only shifts that solution, so the scaled problem stays the same. Terms that say
little about sizes, such as a big M, an idle right-hand side or noise, get small weights, which fall in each round.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.cone_rows import LOGARITHM, SIDE
from boxdro.relaxations.misdp.normal_equations import solve_normal
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import FAR, NOISE, PINNED

ROUNDS = 6
MOST_TERMS = 20_000  # of one variable, or of all that are known, beyond which inner rows are sampled
SETTLED = 0.5  # in powers of two: no further round once no size moves by more
OUTLIER = 5.0  # in powers of two: a term this far off has half its weight
COST_WEIGHT = 0.1  # an objective may mix large penalties with small prices
LIMIT_WEIGHT = 1e-2  # a term that only loosens an inequality may be as large as it likes
BOUND_WEIGHT = 1e-4  # and so may a bound


class LogTerms(NamedTuple):
    """log₂|term| = logarithm + share·first + (1 − share)·second + size, where the last three are unknowns' numbers."""

    logarithm: Floats
    first: Ints
    second: Ints
    share: Floats
    size: Ints
    weight: Floats
    loosens: Bools


def equilibrate(problem: PresolvedMisdp, earlier: Floats | None = None) -> PresolvedMisdp:
    """A size that is far above an `earlier` one is that of a far bound, once nothing else is left to go by."""
    lower, upper = problem.lower, problem.upper
    least, most = np.abs(np.clip(0.0, lower, upper)), np.maximum(np.abs(lower), np.abs(upper))
    fixed = problem.pinned(lower, upper)
    sizes, real = np.where(fixed, least, np.maximum(least, 1.0)), ~problem.integer & ~fixed
    if real.any():
        fitted = 2.0 ** _fit(_terms(problem, real, fixed, sizes), len(sizes))
        if earlier is not None:
            fitted = np.where(fitted > FAR * earlier, earlier, fitted)
        # A range that is only the rounding of propagation around 0 says nothing about a size.
        most = np.where(most < NOISE * fitted, np.maximum(-problem.stated_lower, problem.stated_upper), most)
        sizes[real] = np.clip(fitted, least, most)[real]
    return problem.replace(sizes=np.where(sizes > 0, sizes, 1.0))


def _terms(problem: PresolvedMisdp, real: Bools, fixed: Bools, known: Floats) -> LogTerms:
    """Unknown 0 is fixed at 0. Then come the variables, the rows, and the objective."""
    layout, count, matrix = problem.layout, len(real), problem.matrix
    offset = problem.offset + matrix @ np.where(fixed, problem.lower, 0.0)
    unknown, factor = np.where(real, 1 + np.arange(count), 0), np.where(real, 1.0, np.where(fixed, 0.0, known))
    # In a side, the constant and the integer variables count together, by the least and the most that they add.
    base, sides = np.where(real, 0.0, np.clip(0.0, problem.lower, problem.upper)), layout.kind == SIDE
    near = np.maximum(problem.lower, base - known * ~real), np.minimum(problem.upper, base + known * ~real)
    least, most = problem.activities(np.where(real, 0.0, near[0]), np.where(real, 0.0, near[1]), margin=False)
    terms = np.abs(problem.offset) + problem.magnitudes @ np.where(real, 0.0, np.abs(base) + known * ~fixed)
    least, most, offset = (np.where(np.abs(part) > PINNED * terms, part, 0.0) for part in (least, most, offset))
    apart = real[matrix.indices] | ~sides[problem.entry_rows]
    rows = np.r_[problem.entry_rows, np.arange(len(offset)), np.arange(len(offset))]
    values = np.r_[
        matrix.data * factor[matrix.indices] * apart, np.where(sides, least, offset), most * (sides & (most > least))
    ]
    size = np.r_[unknown[matrix.indices], np.zeros(2 * len(offset), np.int64)]
    loosens = (layout.kind[rows] == SIDE) & (size == 0) & (values > 0)
    weight = np.where(loosens & (rows < problem.cones.linear), LIMIT_WEIGHT, 1.0)
    first, second = 1 + count + layout.first, 1 + count + layout.second
    parts: list[tuple[Any, ...]] = [(values, first[rows], second[rows], layout.share[rows], size, weight, loosens)]

    objective = 1 + count + len(offset)
    parts.append((problem.cost * factor, objective, objective, 1.0, unknown, COST_WEIGHT, False))
    nearer = np.minimum(np.abs(problem.stated_lower), np.abs(problem.stated_upper))
    for ends, sign in ((problem.stated_lower, -1), (problem.stated_upper, 1)):  # as the term end / size
        endless = np.isinf(ends) | ((nearer > 0) & (np.abs(ends) > FAR * nearer))
        ends = np.where(real & ~endless, ends, 0.0)
        parts.append(
            (ends, unknown, 0, -1.0, 0, np.where(sign * ends > 0, BOUND_WEIGHT, LIMIT_WEIGHT), sign * ends > 0)
        )
    tied = np.flatnonzero(layout.kind == LOGARITHM)  # nothing else need fix the z of an exponential cone, so z ≈ y
    parts.append((np.ones(len(tied)), first[tied], 0, -1.0, second[tied], BOUND_WEIGHT, False))
    columns = [np.concatenate(column) for column in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)]
    kept, size = columns[0] != 0, columns[4]
    # A sample says as much as all the entries off the diagonals of large dense matrices.
    stride = np.bincount(size[kept], minlength=objective + 1)[size] // MOST_TERMS + 1
    kept &= (columns[3] != 0.5) | (np.arange(len(size)) % stride == 0)
    values, *rest = (column[kept] for column in columns)
    return LogTerms(np.log2(np.abs(values)), *rest)


def _fit(terms: LogTerms, variables: int) -> Floats:
    """The logarithms of the variables' sizes, by iteratively reweighted least squares."""
    count = len(terms.share)
    places = np.stack([terms.first, terms.second, terms.size], axis=1).ravel()
    values = np.stack([terms.share, 1 - terms.share, np.ones(count)], axis=1).ravel() * (places > 0)
    used = np.flatnonzero(np.bincount(places, np.abs(values), variables + 1))
    sizes, unknowns, weight = np.zeros(variables), np.zeros(len(used)), terms.weight
    if not len(used):
        return sizes
    numbers = np.zeros(places.max() + 1, np.int64)
    numbers[used] = np.arange(len(used))
    design = csr_array((values, numbers[places], 3 * np.arange(count + 1)), shape=(count, len(used)))
    transposed, missed = csr_array(design.T), terms.logarithm
    for turn in range(ROUNDS):
        clock.check()
        weighted = csr_array((transposed.data * weight[transposed.indices], transposed.indices, transposed.indptr))
        weighted.resize(transposed.shape)
        normal = weighted @ design
        step = solve_normal(normal.__matmul__, normal.diagonal(), -(weighted @ missed), normal.toarray)
        unknowns += step
        missed = terms.logarithm + design @ unknowns
        if turn and np.abs(step).max() < SETTLED:
            break
        doubtful = np.where(terms.loosens, missed > 0, missed < 0) | (missed < -2 * OUTLIER)
        weight = terms.weight / (1 + np.where(doubtful, missed / OUTLIER, 0.0) ** 2)
    own = used <= variables
    sizes[used[own] - 1] = unknowns[own]
    return sizes
