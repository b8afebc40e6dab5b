"""Clauses that forbid the values of up to three binary variables that make a 3×3 minor negative.

For cuts and partitions these are the triangle inequalities, and for products of binary variables McCormick's.

A clause is held as three *literals*. Each is 2·variable + the value that it forbids, or −1 for none. The value 0 stands
for the lower end of the variable's range, and 1 for the upper.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.misdp.feasibility import INNER_TERMS
from boxdro.problems.misdp.model import entry
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import CLEARLY_NEGATIVE
from boxdro.relaxations.propagation import LAZY

MAX_MINORS = 90_000  # in all blocks: as many as one of side 82 has

_ASSIGNMENTS = np.array(list(itertools.product((0, 1), repeat=3)))
# Those that leave a variable open, as −1, come before all that complete them.
_PARTIAL_ASSIGNMENTS = sorted(itertools.product((-1, 0, 1), repeat=3), key=lambda bits: -bits.count(-1))


class _BinaryEntries(NamedTuple):
    """Entries of matrices as value + slope·(0 or 1), for the two values of a binary variable."""

    variables: Ints  # −1 for a constant entry
    values: Floats
    terms: Floats  # those of the value
    slopes: Floats

    def at(self, places: Ints | Bools) -> _BinaryEntries:
        return _BinaryEntries(self.variables[places], self.values[places], self.terms[places], self.slopes[places])


class Clauses(NamedTuple):
    literals: Ints  # [clause, 3]
    minors: Ints  # [clause, 6]: the problem's rows that are the entries ii, jj, kk, ij, ik and jk of its minor


def with_clauses(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Adds the clauses as lazy rows."""
    literals, _ = find_clauses(problem)
    if not len(literals):
        return problem
    matrix, offset = clause_rows(problem, literals)
    return problem.with_inequalities(matrix, offset, LAZY)


def find_clauses(problem: PresolvedMisdp) -> Clauses:
    clauses = [Clauses(np.empty((0, 3), np.int64), np.empty((0, 6), np.int64))]
    if not problem.matrix.nnz:
        return clauses[0]
    entries, is_simple = _binary_entries(problem)
    budget = MAX_MINORS
    for rows, side in problem.cones.blocks():
        all_axes = np.arange(side)
        diagonal = rows.start + entry(all_axes, all_axes)
        axes = np.flatnonzero(is_simple[diagonal])
        minor_count = math.comb(len(axes), 3)
        if not 0 < minor_count <= budget or not entries.slopes[rows].any():
            continue
        clock.check()
        budget -= minor_count
        minors = rows.start + _minor_entries(axes)
        simple_minors = minors[is_simple[minors].all(axis=1)]
        clauses += _shortest_clauses(entries, simple_minors)
    return _without_repeats(clauses)


def _binary_entries(problem: PresolvedMisdp) -> tuple[_BinaryEntries, Bools]:
    """Every row in that form, and the rows for which it is right: they are constant or have one binary variable."""
    matrix = problem.matrix
    lengths = np.diff(matrix.indptr)
    first_entries = np.minimum(matrix.indptr[:-1], matrix.nnz - 1)
    variables = np.where(lengths == 1, matrix.indices[first_entries], -1)
    has_one_binary = (lengths == 1) & problem.binary[variables]
    slopes = np.where(has_one_binary, matrix.data[first_entries], 0.0)
    shifts = slopes * np.where(slopes != 0, problem.lower[variables], 0.0)
    values = problem.offset + shifts
    terms = np.abs(problem.offset) + np.abs(shifts)
    return _BinaryEntries(variables, values, terms, slopes), has_one_binary | (lengths == 0)


def _minor_entries(axes: Ints) -> Ints:
    """For all i < j < k among the axes, the places in the cone of the entries ii, jj, kk, ij, ik and jk."""
    order = np.arange(len(axes))
    is_before = order[:, None] < order
    triples = np.nonzero(is_before[:, :, None] & is_before)
    i, j, k = (axes[places] for places in triples)
    rows = np.stack([i, j, k, i, i, j], axis=1)
    columns = np.stack([i, j, k, j, k, k], axis=1)
    return entry(rows, columns)


def _shortest_clauses(entries: _BinaryEntries, minor_rows: Ints) -> list[Clauses]:
    """The forbidden assignments of each minor that no shorter one implies. A minor is a row of six entries."""
    minors = entries.at(minor_rows)
    distinct = np.sort(minors.variables, axis=1)
    repeats = distinct[:, 1:] == distinct[:, :-1]
    distinct[:, 1:][repeats] = -1
    distinct = np.sort(distinct, axis=1)
    has_one_to_three = (distinct[:, 2] < 0) & (distinct[:, 5] >= 0)
    variables = distinct[has_one_to_three, 3:]
    kept_rows = minor_rows[has_one_to_three]
    forbidden = _forbidden_assignments(minors.at(has_one_to_three), variables)

    clauses = []
    fails: dict[tuple[int, ...], Bools] = {}  # for a partial assignment: the minors in which every completion does
    for partial in _PARTIAL_ASSIGNMENTS:
        bits = np.array(partial)
        is_set = bits >= 0
        completions = ((bits == _ASSIGNMENTS) | ~is_set).all(axis=1)
        fails[partial] = forbidden[completions].all(axis=0)

        is_shortest = fails[partial]
        for slot in np.flatnonzero(is_set).tolist():
            shorter = (*partial[:slot], -1, *partial[slot + 1 :])
            is_shortest = is_shortest & ~fails[shorter]
        literals = np.where(is_set, 2 * variables[is_shortest] + bits, -1)
        clauses.append(Clauses(np.sort(literals, axis=1), kept_rows[is_shortest]))
    return clauses


def _forbidden_assignments(minors: _BinaryEntries, variables: Ints) -> Bools:
    """[assignment, minor]: whether these values of the minor's three `variables` make it indefinite."""
    slots = (minors.variables[:, :, None] == variables[:, None, :]).argmax(axis=2)
    forbidden = []
    for bits in _ASSIGNMENTS:
        changes = minors.slopes * bits[slots]
        forbidden.append(_indefinite(minors.values + changes, minors.terms + np.abs(changes)))
    return np.stack(forbidden)


def _indefinite(entries: Floats, terms: Floats) -> Bools:
    """Which 3×3 matrices (their diagonals, then the entries 01, 02 and 12) are far from positive semidefinite.

    The diagonals grow, and the other entries shrink to 0 if they may be, by shares of the terms behind them.
    """
    diagonal = entries[:, :3] + CLEARLY_NEGATIVE * terms[:, :3]
    inner_terms = terms[:, 3:]
    may_be_zero = np.abs(entries[:, 3:]) <= INNER_TERMS * inner_terms
    inner = np.where(may_be_zero, 0.0, entries[:, 3:])
    with np.errstate(all="ignore"):
        roots = np.sqrt(diagonal)
        limits = roots[:, [0, 0, 1]] * roots[:, [1, 2, 2]]
        ratios = np.where(inner == 0, 0.0, inner / limits)  # the entries, once the diagonal is scaled to 1
        determinant = 1 + 2 * ratios.prod(axis=1) - (ratios**2).sum(axis=1)
        relative_errors = np.where(inner == 0, 0.0, margins.margin(inner_terms / np.abs(inner)))

    too_large = np.abs(ratios) * (1 - relative_errors) > 1
    determinant_error = 4 * relative_errors.sum(axis=1)  # no ratio moves it faster than 4 to 1
    is_negative = determinant < -CLEARLY_NEGATIVE - determinant_error
    return (diagonal < 0).any(axis=1) | too_large.any(axis=1) | is_negative


def _without_repeats(parts: list[Clauses]) -> Clauses:
    literals = np.concatenate([part.literals for part in parts])
    minors = np.concatenate([part.minors for part in parts])
    order = np.lexsort(literals.T)
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.diff(literals[order], axis=0).any(axis=1)
    return Clauses(literals[order[is_new]], minors[order[is_new]])


def clause_rows(problem: PresolvedMisdp, clauses: Ints) -> tuple[csr_array, Floats]:
    """Σ literals − 1 ≥ 0, where a literal is x − lower if the clause forbids the lower value, and else upper − x."""
    clause_count = len(clauses)
    rows, slots = np.nonzero(clauses >= 0)
    variables, forbids_upper = np.divmod(clauses[rows, slots], 2)
    signs = 1.0 - 2 * forbids_upper
    constants = forbids_upper - signs * problem.lower[variables]
    offset = np.bincount(rows, constants, clause_count).astype(float) - 1
    matrix = csr_array((signs, (rows, variables)), shape=(clause_count, len(problem.cost)))
    return matrix, offset
