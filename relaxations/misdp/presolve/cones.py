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
    cones = problem.cones
    is_scalar = np.zeros(cones.rows, bool)
    for rows, side in cones.blocks():
        if side:
            is_scalar[rows] = side == 1
        else:
            is_scalar[rows] = rows.stop - rows.start == 2
    if not is_scalar.any():
        return problem

    nonnegative = cones.nonnegative + int(is_scalar.sum())
    second_order = tuple(length for length in cones.second_order if length > 2)
    psd = tuple(side for side in cones.psd if side > 1)
    new_cones = dataclasses.replace(cones, nonnegative=nonnegative, second_order=second_order, psd=psd)
    is_linear = is_scalar | (np.arange(cones.rows) < cones.linear)
    linear_first = np.argsort(~is_linear, kind="stable")
    return problem.with_rows(linear_first, new_cones)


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
    kind = problem.layout.kind
    largest_values = np.maximum(-problem.lower, problem.upper)
    small_integer = problem.integer & (largest_values <= ONE_STEP / DIGITS)
    has_no_others = problem.magnitudes @ ~small_integer == 0
    in_integer_cone = problem.throughout(has_no_others) & (problem.cone_of >= 0)
    widened = in_integer_cone & (kind == SIDE)
    if not widened.any():
        return problem

    y_rows = np.flatnonzero(kind == LOGARITHM) + 1
    widened[y_rows] = False  # a larger y may ask more of y·exp(x/y) ≤ z
    factors = np.where(widened, 1 + DIGITS, 1.0)
    matrix = csr_array(problem.matrix.multiply(factors[:, None]))
    return problem.replace(matrix=matrix, offset=problem.offset * factors)
