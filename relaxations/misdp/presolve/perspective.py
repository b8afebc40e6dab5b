"""Strengthens a second-order cone whose variables are switched off by binary ones.

Write the cone as p·q ≥ yᵀ·G·y, and take from G a diagonal D such that the rest is some RᵀR. Let y_i be 0 unless z_i
is 1. Then each integer point of the cone extends, by ζ_i = q·z_i and t_i = d_i·y_i²/q, to a point of

    (p − Σ t_i)·q ≥ ‖R·y‖²,   t_i·ζ_i ≥ d_i·y_i²,

which meets McCormick's inequalities for ζ_i, and q times each row in the z alone. As ζ_i ≤ q, that implies the cone in
turn. But a fractional z_i now pays d_i·y_i²/z_i: the perspective of Frangioni and Gentile (2007), made homogeneous.

The problem cannot get more variables, so t and ζ take the places of some that were eliminated.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.feasibility import DIGITS
from boxdro.problems.misdp.model import split_constants
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.blocks import (
    as_table,
    cholesky_factor,
    with_cone_replaced,
    with_freed,
    with_second_order_cones,
)
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolve.switches import find_switches
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import FAR
from boxdro.relaxations.propagation import ALWAYS

LARGEST_CONDITION = 1e6  # of G: rounding then widens the cone by far less than the gap
LEAST_SWITCHED = 3  # variables of a cone: branching soon settles fewer
MOST_VARIABLES = 500  # of a cone, as R is dense
DIAGONAL_SHARE = 0.99  # of the most that could be taken from G, so that the rest stays definite
LEAST_DIAGONAL = 0.05  # of G's own diagonal, on average: a smaller D does not pay for its cones


class _DiagonalSplit(NamedTuple):
    """G is RᵀR + D, over the `columns` of the problem's table."""

    columns: Ints
    root: Floats  # R
    switched: Ints  # the variables that D has
    switches: Ints
    diagonal: Floats


def with_perspectives(problem: PresolvedMisdp, cones: Iterable[int], spare: Ints) -> PresolvedMisdp:
    """Strengthens these second-order cones where it can, while spare variables last. All keep their numbers."""
    for cone in cones:
        clock.check()
        first_row, end = problem.layout.starts[cone : cone + 2]
        split = _split_diagonal(problem, slice(first_row + 2, end))
        if split is None or 2 * len(split.switched) > len(spare):
            continue
        q_row = _bounded_side(problem, first_row)
        if q_row is None:
            continue
        taken, spare = np.split(spare, [2 * len(split.switched)])
        problem = _with_perspective(with_freed(problem, taken), cone, q_row, split, taken)
    return problem


def _split_diagonal(problem: PresolvedMisdp, inner_rows: slice) -> _DiagonalSplit | None:
    """Each d_i is the same share of 1/(G⁻¹)_ii, which is the most that G could give to that variable alone."""
    starts = problem.matrix.indptr
    variables = np.unique(problem.matrix.indices[starts[inner_rows.start] : starts[inner_rows.stop]])
    reals = variables[~problem.integer[variables]]
    if len(reals) < LEAST_SWITCHED or len(variables) > MOST_VARIABLES:
        return None
    switches = find_switches(problem, reals)
    switched = reals[switches >= 0]
    if len(switched) < LEAST_SWITCHED:
        return None

    inner = as_table(problem)[inner_rows]
    columns = np.unique(inner.indices)
    dense = inner[:, columns].toarray()
    gram = dense.T @ dense
    whole = cholesky_factor(gram, LARGEST_CONDITION)
    if whole is None:
        return None
    places = np.searchsorted(columns, switched)
    whitening = solve_triangular(whole.lower, np.eye(len(columns))[:, places], lower=True)
    lengths = np.linalg.norm(whitening, axis=0)
    diagonal = DIAGONAL_SHARE / (np.linalg.norm(whitening / lengths, 2) * lengths) ** 2
    if np.mean(diagonal / gram[places, places]) < LEAST_DIAGONAL:
        return None

    gram[places, places] -= diagonal
    widening = margins.at_most(1.0, whole.condition)  # so that the rounding of G and R cuts off no point
    root = np.linalg.cholesky(gram / widening).T
    return _DiagonalSplit(columns, root, switched, switches[switches >= 0], diagonal / widening)


def _bounded_side(problem: PresolvedMisdp, first_row: int) -> int | None:
    """The side of a cone that is to be q: a constant one, or else one whose range gives no big M."""
    rows = (first_row + 1, first_row)
    for row in rows:
        if problem.matrix.indptr[row] == problem.matrix.indptr[row + 1]:
            return row
    _, most = problem.activities(problem.lower, problem.upper)
    terms = problem.magnitudes @ equilibrate(problem).sizes + np.abs(problem.offset)
    return next((row for row in rows if most[row] <= FAR * terms[row]), None)


def _with_perspective(
    problem: PresolvedMisdp, cone: int, q_row: int, split: _DiagonalSplit, taken: Ints
) -> PresolvedMisdp:
    """`taken` are the variables t, and then the variables ζ."""
    table = as_table(problem)
    identity = csr_array(eye_array(table.shape[1]))
    count = len(split.switched)
    epigraphs = identity[taken[:count]]
    products = identity[taken[count:]]
    first_row = problem.layout.starts[cone]
    p = table[[first_row + 1 if q_row == first_row else first_row]]
    q = table[[q_row]]

    remainder = p - csr_array(np.ones((1, count))) @ epigraphs
    rest = csr_array(vstack([remainder, q, csr_array(split.root) @ identity[split.columns]], format="csr"))
    weighted = csr_array(diags_array(np.sqrt(split.diagonal)) @ identity[split.switched])
    by_kind = csr_array(vstack([epigraphs, products, weighted], format="csr"))
    small_cones = [by_kind[number::count] for number in range(count)]

    _, most = problem.activities(problem.lower, problem.upper)
    inequalities = [
        *_mccormick_rows(q, float(most[q_row]), identity[split.switches], products, one=identity[-1:]),
        _multiplied_rows(problem, q, split.switches, products),
    ]
    problem = with_second_order_cones(with_cone_replaced(problem, cone, rest), small_cones)
    matrix, offset = split_constants(csr_array(vstack(inequalities, format="csr")))
    return problem.with_inequalities(matrix, offset, ALWAYS)


def _mccormick_rows(
    q: csr_array, most: float, switches: csr_array, products: csr_array, one: csr_array
) -> list[csr_array]:
    """The tables that are not negative where the products are q times the switches, and q is at most `most`."""
    ones = csr_array(np.ones((switches.shape[0], 1)))
    return [
        ones @ q - products,
        most * switches - products,
        products - ones @ q + most * (ones @ one - switches),
    ]


def _multiplied_rows(problem: PresolvedMisdp, q: csr_array, switches: Ints, products: csr_array) -> csr_array:
    """The table of b·q − a·ζ, for each row a·z ≤ b in the switches alone. b gets the slack of a point's check."""
    rows, sides = problem.inequalities()
    on_switches = csr_array(rows[:, switches])
    lengths = np.diff(on_switches.indptr)
    chosen = np.flatnonzero((lengths > 1) & (lengths == np.diff(rows.indptr)))
    knapsacks = on_switches[chosen]
    least_coefficients = np.minimum.reduceat(np.abs(knapsacks.data), knapsacks.indptr[:-1])
    limits = sides[chosen] + DIGITS * least_coefficients
    return csr_array(limits[:, None]) @ q - knapsacks @ products
