"""Presolve on the shapes of cones."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.misdp.cone_rows import LOGARITHM, SIDE, rotated
from boxdro.problems.misdp.feasibility import DIGITS, ONE_STEP
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import ALWAYS


def without_scalar_cones(problem: PresolvedMisdp) -> PresolvedMisdp:
    """A cone without inner rows is a set of inequalities."""
    cones, scalar = problem.cones, np.zeros(problem.cones.rows, bool)
    for rows, side in cones.blocks():
        scalar[rows] = side == 1 or (not side and rows.stop - rows.start == 2)
    if not scalar.any():
        return problem
    left = dataclasses.replace(
        cones,
        nonnegative=cones.nonnegative + int(scalar.sum()),
        second_order=tuple(length for length in cones.second_order if length > 2),
        psd=tuple(side for side in cones.psd if side > 1),
    )
    scalar[: cones.linear] = True
    return problem.with_rows(np.argsort(~scalar, kind="stable"), left)


def with_rotated_cones(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Substitution may show that a second-order cone was written as a rotated one."""
    rows = rotated(problem)
    if rows is problem:
        return problem
    switches = np.full(len(rows.offset), ALWAYS)
    return problem.replace(matrix=rows.matrix, offset=rows.offset, cones=rows.cones, switches=switches)


def widen_integer_cones(problem: PresolvedMisdp) -> PresolvedMisdp:
    """Gives the sides of a cone in integer variables alone all the slack that the check of a point may allow.

    A partition or a truss can make its matrix singular, so that data such as 0.333333 leave it just outside. A variable
    that may be large earns no such slack, and would buy its way into the relaxation with it.
    """
    layout, matrix = problem.layout, problem.matrix
    small = problem.integer & (np.maximum(-problem.lower, problem.upper) <= ONE_STEP / DIGITS)
    pure = problem.throughout(problem.magnitudes @ ~small == 0)
    widened = pure & (problem.cone_of >= 0) & (layout.kind == SIDE)
    if not widened.any():
        return problem
    widened[np.flatnonzero(layout.kind == LOGARITHM) + 1] = False  # a larger y may ask more of y·exp(x/y) ≤ z
    factors = 1 + DIGITS * widened
    return problem.replace(matrix=csr_array(matrix.multiply(factors[:, None])), offset=problem.offset * factors)
