"""What the small minors of a cone ask of the variables: ranges from 2×2 minors, and clauses from 3×3 ones."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.cone_rows import INNER, LOGARITHM
from boxdro.problems.misdp.feasibility import DIGITS, INNER_TERMS
from boxdro.problems.misdp.model import entry
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.linear import ProvedInfeasible
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import CLEARLY_NEGATIVE, LEAST_GAIN
from boxdro.relaxations.propagation import LAZY, InequalitySystem, LinearPropagator

ROUNDS = 4
MOST_TRIPLES = 90_000  # in all blocks: one of side 82
_ASSIGNMENTS = np.array(list(itertools.product((0, 1), repeat=3)))


def narrowed(problem: PresolvedMisdp, minors: bool) -> PresolvedMisdp:
    """With the ranges that follow from the linear rows, the sides of the cones and, if asked for, their minors."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for turn in range(ROUNDS + 1):
        clock.check()
        if not problem.propagator.narrow(lower, upper):
            raise ProvedInfeasible
        before = np.stack([lower, upper])
        if not minors or turn == ROUNDS or not _narrow_by_minors(problem, lower, upper):
            break
        if np.array_equal(before, [lower, upper]):
            break
    firm = problem.integer | (lower == upper)
    stated = np.where(firm, lower, problem.stated_lower), np.where(firm, upper, problem.stated_upper)
    return problem.replace(lower=lower, upper=upper, stated_lower=stated[0], stated_upper=stated[1])


def _narrow_by_minors(problem: PresolvedMisdp, lower: Floats, upper: Floats) -> bool:
    """Uses |inner| ≤ first^share·second^(1 − share) for each of its three rows. Tells whether it limits any row."""
    layout = problem.layout
    least, most = problem.activities(lower, upper)
    low, high, top = np.full(len(least), -np.inf), np.full(len(least), np.inf), np.maximum(most, 0.0) * (1 + DIGITS)
    inner = np.flatnonzero(layout.kind == INNER)
    first, second, share = layout.first[inner], layout.second[inner], layout.share[inner]
    with np.errstate(all="ignore"):
        high[inner] = np.where((top[first] == 0) | (top[second] == 0), 0.0, layout.spread(top)[inner])
        low[inner] = -high[inner]
        size = np.maximum(least[inner], -most[inner])
        for own, other, weight in ((first, second, share), (second, first, 1 - share)):
            needed = (size / top[other] ** (1 - weight)) ** (1 / weight)
            np.maximum.at(low, own, np.where((size > 0) & (needed < np.inf), needed, -np.inf))
        x = np.flatnonzero(layout.kind == LOGARITHM)
        x = x[(np.diff(problem.matrix.indptr)[x + 1] == 0) & (problem.offset[x + 1] > 0) & (top[x + 2] > 0)]
        y = problem.offset[x + 1]
        high[x], needed = y * np.log(top[x + 2] / y), y * np.exp(least[x] / y) / (1 + DIGITS)
        low[x + 2] = np.where(needed < np.inf, needed, -np.inf)
    below, above = np.flatnonzero(low > least), np.flatnonzero(high < most)
    if not len(below) + len(above):
        return False
    matrix = csr_array(vstack([problem.matrix[below], -problem.matrix[above]], format="csr"))
    constants = np.r_[problem.offset[below], -problem.offset[above]]
    limits = np.r_[low[below], -high[above]]
    offsets = np.where(limits == 0, constants, margins.at_most(constants - limits, np.abs(constants) + np.abs(limits)))
    propagator = LinearPropagator(InequalitySystem.of(-matrix, offsets), problem.integer, LEAST_GAIN)
    if not propagator.narrow(lower, upper):
        raise ProvedInfeasible
    return True


def with_clauses(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Adds, as lazy rows, the values of up to three binary variables that make a 3×3 minor negative.

    For cuts and partitions these are the triangle inequalities, and for products of binary variables McCormick's.
    """
    counts, matrix = np.diff(problem.matrix.indptr), problem.matrix
    if not matrix.nnz:
        return problem
    place = np.minimum(matrix.indptr[:-1], matrix.nnz - 1)
    variables = np.where(counts == 1, matrix.indices[place], -1)
    simple = (counts == 0) | ((counts == 1) & problem.binary[variables])
    slopes = np.where(simple & (counts == 1), matrix.data[place], 0.0)
    shifts = slopes * np.where(slopes != 0, problem.lower[variables], 0.0)
    values = problem.offset + shifts
    terms = np.abs(problem.offset) + np.abs(shifts)
    found, budget = [], MOST_TRIPLES
    for rows, side in problem.cones.blocks():
        alive = np.flatnonzero(simple[rows.start + entry(np.arange(side), np.arange(side))])
        if 0 < (count := len(alive) * (len(alive) - 1) * (len(alive) - 2) // 6) <= budget and slopes[rows].any():
            clock.check()
            budget -= count
            order = np.arange(len(alive))
            i, j, k = (
                alive[part] for part in np.nonzero((order[:, None, None] < order[:, None]) & (order[:, None] < order))
            )
            places = rows.start + entry(np.stack([i, j, k, i, i, j], 1), np.stack([i, j, k, j, k, k], 1))
            places = places[simple[places].all(axis=1)]
            found += _clauses(variables[places], values[places], terms[places], slopes[places])
    if not sum(map(len, found)):
        return problem
    literals = np.concatenate(found)
    literals = literals[np.lexsort(literals.T)]
    literals = literals[np.r_[True, (literals[1:] != literals[:-1]).any(axis=1)]]
    clauses, slots = np.nonzero(literals >= 0)
    columns, high = np.divmod(literals[clauses, slots], 2)
    signs = 1.0 - 2 * high  # a literal is x − lower where the clause forbids the lower value, and else upper − x
    offset = np.bincount(clauses, high - signs * problem.lower[columns], len(literals)).astype(float) - 1
    return problem.with_inequalities(
        csr_array((signs, (clauses, columns)), (len(literals), len(problem.cost))), offset, LAZY
    )


def _clauses(variables: Ints, values: Floats, terms: Floats, slopes: Floats) -> list[Ints]:
    """The shortest forbidden assignments of each minor, whose six entries are value + slope·(0 or 1).

    A row of the result has 2·variable + its forbidden value in three places, or −1.
    """
    ordered = np.sort(variables, axis=1)
    ordered[:, 1:][ordered[:, 1:] == ordered[:, :-1]] = -1
    ordered = np.sort(ordered, axis=1)
    few = (ordered[:, 2] < 0) & (ordered[:, 5] >= 0)
    own = ordered[few, 3:]
    values = values[few]
    terms = terms[few]
    slots = (variables[few, :, None] == own[:, None, :]).argmax(axis=2)
    changes = [slopes[few] * bits[slots] for bits in _ASSIGNMENTS]
    forbidden = np.stack([_indefinite(values + change, terms + np.abs(change)) for change in changes])
    clauses, failing = [], {}
    for partial in sorted(itertools.product((-1, 0, 1), repeat=3), key=lambda bits: -bits.count(-1)):
        bits = np.array(partial)
        fails = failing[partial] = forbidden[((bits == _ASSIGNMENTS) | (bits < 0)).all(axis=1)].all(axis=0)
        for slot in np.flatnonzero(bits >= 0).tolist():
            fails = fails & ~failing[(*partial[:slot], -1, *partial[slot + 1 :])]
        clauses.append(np.sort(np.where(bits >= 0, 2 * own[fails] + bits, -1), axis=1))
    return clauses


def _indefinite(entries: Floats, terms: Floats) -> Bools:
    """Which 3×3 matrices (their diagonals, then the entries 01, 02 and 12) are far from positive semidefinite.

    The diagonals grow, and the other entries shrink to 0 if they may be, by shares of the terms behind them.
    """
    diagonal = (entries + CLEARLY_NEGATIVE * terms)[:, :3]
    inner = np.where(np.abs(entries) <= INNER_TERMS * terms, 0.0, entries)[:, 3:]
    with np.errstate(all="ignore"):
        roots = np.sqrt(diagonal)
        ratios = np.where(inner == 0, 0.0, inner / (roots[:, [0, 0, 1]] * roots[:, [1, 2, 2]]))
        determinant = 1 + 2 * ratios.prod(axis=1) - (ratios**2).sum(axis=1)
        doubts = np.where(inner == 0, 0.0, margins.margin(terms[:, 3:] / np.abs(inner)))
    too_large = np.abs(ratios) * (1 - doubts) > 1
    negative = determinant < -CLEARLY_NEGATIVE - 4 * doubts.sum(axis=1)  # no ratio moves it faster than 4 to 1
    return (diagonal < 0).any(axis=1) | too_large.any(axis=1) | negative
