"""Finds cuts from the cones: any multipliers in a dual cone give one, such as v·vᵀ for a matrix.

This is the hot path of problems that the LP solves, so all that does not depend on the point is worked out once.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, hstack

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.cone_rows import EXPONENTIAL
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.duals.lagrangian import into_dual_cones
from boxdro.relaxations.misdp.outer.mir import CutRounder, RootBounds
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import LEAST_SIDE
from boxdro.relaxations.propagation import ALWAYS, WHOLE

EIGENVECTORS = 3  # of each matrix at each point
THRESHOLDS = np.array([0.2, 0.5, 0.8, 0.99])  # of a range: past these, rounding counts a variable from its upper end
DENSE_ENTRIES = 100_000  # up to which a cone's rows are kept dense
STEEPEST = 20.0  # the largest x/y at which an exponential cone gets a tangent

# Work, in the back ends' units
CONE_WORK = 60_000
EIGEN_WORK = 4  # times the cube of a matrix's side
ENTRY_WORK = 2


class ConeTangents(Protocol):
    """The tangents of one cone. Each kind is made from `least_sides`: what each side counts as at least."""

    def at(self, values: Floats) -> Floats:
        """Multipliers in the dual cone, one set to a row, whose product with the values of the cone's rows is low."""


class _PsdTangents:
    """v·vᵀ for the lowest eigenvectors v of the matrix, once its diagonal is scaled to 1."""

    def __init__(self, side: int, least_sides: Floats) -> None:
        first, second, packing = triangle(side)
        self._first = first
        self._second = second
        self._weights = np.round(packing * packing)  # an entry off the diagonal counts twice
        self._diagonal = np.flatnonzero(first == second)
        self._least_diagonal = least_sides[self._diagonal]
        # Only the lower triangle is ever written, as `eigh` reads no more.
        self._matrix = np.zeros((side, side))
        self._flat_matrix = self._matrix.ravel()
        self._flat_places = second * side + first

    def at(self, values: Floats) -> Floats:
        self._flat_matrix[self._flat_places] = values
        diagonal = np.maximum(values[self._diagonal], self._least_diagonal)
        scale = 1 / np.sqrt(diagonal)
        _, eigenvectors = np.linalg.eigh(self._matrix * scale * scale[:, None])
        vectors = eigenvectors[:, :EIGENVECTORS].T * scale
        return vectors[:, self._first] * vectors[:, self._second] * self._weights


class _ExponentialTangents:
    """The tangent of y·exp(x/y) ≤ z at the point's x/y, within STEEPEST of what the sizes of y and z suggest."""

    def __init__(self, least_sides: Floats) -> None:
        _, least_y, least_z = least_sides
        usual_ratio = math.log(least_z / least_y)
        self._least_y = least_y
        self._least_ratio = usual_ratio - STEEPEST
        self._largest_ratio = usual_ratio + STEEPEST

    def at(self, values: Floats) -> Floats:
        y = max(values[1], self._least_y)
        ratio = max(values[0] / y, self._least_ratio)
        ratio = min(ratio, self._largest_ratio)
        return np.array([[-1.0, ratio - 1, math.exp(-ratio)]])


class _PowerTangents:
    """The tangent of ‖w‖ ≤ p^share·q^(1 − share). A second-order cone has a share of 1/2."""

    def __init__(self, share: float, least_sides: Floats) -> None:
        self._share = share
        self._other_share = 1 - share
        self._least_sides = LEAST_SIDE * least_sides[:2]

    def at(self, values: Floats) -> Floats:
        p, q = np.maximum(values[:2], self._least_sides)
        mean = p**self._share * q**self._other_share
        w = values[2:]
        norm = np.linalg.norm(w)

        tangent = np.empty((1, len(values)))
        tangent[0, 0] = self._share * mean / p
        tangent[0, 1] = self._other_share * mean / q
        tangent[0, 2:] = -w / norm if norm else -w
        return tangent


class SeparatedCone(NamedTuple):
    """One cone of the problem, ready for separation."""

    rows: slice
    data: Any  # its rows, dense or sparse, with the constants as the last column
    terms: Floats  # the size of each row's terms
    tangents: ConeTangents

    def cuts(self, z: Floats) -> Floats:
        """The cut of each row of multipliers, with a margin for rounding. Those that are not finite are left out."""
        cuts = np.ascontiguousarray(z @ self.data)
        terms = np.abs(z) @ self.terms
        cuts[:, -1] = margins.at_most(cuts[:, -1], terms)
        return cuts[np.isfinite(cuts.sum(axis=1))]


def groups_of(problem: PresolvedMisdp) -> Ints:
    """For each variable, the number of a row that lets at most one of some binary variables be 1, or −1."""
    matrix = problem.matrix
    entry_rows = problem.entry_rows
    linear_count = problem.cones.linear

    # Such a row is c − c·Σ x in 0/1 variables, and is an equality or has c > 0.
    zero_one = problem.binary & (problem.lower == 0)
    fits = zero_one[matrix.indices] & (matrix.data == -problem.offset[entry_rows])
    misfit_counts = np.bincount(entry_rows, ~fits, linear_count)[:linear_count]
    is_equality = np.arange(linear_count) < problem.cones.zero
    limits_sum = is_equality | (problem.offset[:linear_count] > 0)
    always_holds = problem.switches[:linear_count] == ALWAYS
    rows = np.flatnonzero((misfit_counts == 0) & always_holds & limits_sum)

    groups = np.full(len(problem.cost), -1)
    group_count = 0
    for row in rows.tolist():
        variables = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
        members = variables[groups[variables] < 0]
        if len(members) > 1:
            groups[members] = group_count
            group_count += 1
    return groups


def _tangents_of(shape: int, share: float, terms: Floats) -> ConeTangents:
    least_sides = np.where(terms > 0, LEAST_SIDE * terms, 1.0)
    if shape > 0:
        return _PsdTangents(shape, least_sides)
    if shape == EXPONENTIAL:
        return _ExponentialTangents(least_sides)
    return _PowerTangents(share, least_sides)


class ConeSeparator:
    """A cut is (slopes, constant), for slopes·x + constant ≥ 0 at every feasible x.

    With `rounding`, cuts are strengthened by mixed-integer rounding.
    """

    def __init__(self, problem: PresolvedMisdp, rounding: bool) -> None:
        self.work = 0.0
        self._problem = problem
        self._rounding = rounding
        root = RootBounds(problem.lower, problem.upper, problem.integer, groups_of(problem))
        self._rounder = CutRounder(root, THRESHOLDS)

        width = len(problem.cost) + 1
        self._no_cuts = np.zeros((0, width))
        self._none_vanished = np.zeros(len(problem.offset), bool)
        self._point = np.ones(width)  # room for (x, 1)
        self._rounded_point = np.ones(width)  # and for the same with x rounded up
        self._points = [self._point, self._rounded_point] if rounding else [self._point]

        self._cones: list[SeparatedCone] = []
        self._point_work = 0.0  # of the tangents at one point
        self._set_up_cones()

    def _set_up_cones(self) -> None:
        problem = self._problem
        layout = problem.layout
        terms = problem.magnitudes @ problem.sizes + np.abs(problem.offset)
        constants = csr_array(problem.offset[:, None])
        all_rows = csr_array(hstack([problem.matrix, constants], format="csr"))
        for cone, shape in enumerate(layout.shapes.tolist()):
            rows = slice(layout.starts[cone], layout.starts[cone + 1])
            sparse = all_rows[rows]
            is_dense = math.prod(sparse.shape) <= max(DENSE_ENTRIES, 4 * sparse.nnz)
            data = sparse.toarray() if is_dense else sparse
            share = layout.share[rows][-1]
            tangents = _tangents_of(shape, share, terms[rows])
            self._cones.append(SeparatedCone(rows, data, terms[rows], tangents))

            matrix_side = max(shape, 0)
            self._point_work += CONE_WORK + EIGEN_WORK * matrix_side**3 + ENTRY_WORK * sparse.nnz

    def tangent_cuts(self, x: Floats) -> Floats:
        """The tangents at x. Rounding pays most for those at x rounded up, which say that its support is too little."""
        self._point[:-1] = x
        if self._rounding:
            ceilings = np.ceil(x - WHOLE)
            self._rounded_point[:-1] = np.where(self._problem.integer, ceilings, x)
        self.work += len(self._points) * self._point_work

        cuts = [self._no_cuts]
        for cone in self._cones:
            multipliers = [cone.tangents.at(cone.data @ point) for point in self._points]
            cuts.append(cone.cuts(np.concatenate(multipliers)))
        return np.concatenate(cuts)

    def from_dual(self, z: Floats) -> Floats:
        """One cut for each cone. Together they give the LP the bound that an SDP had from these multipliers."""
        z = z.copy()
        into_dual_cones(z, self._problem.layout, self._none_vanished)
        cuts = [self._no_cuts]
        for cone in self._cones:
            multipliers = z[None, cone.rows]
            if multipliers.any():
                cuts.append(cone.cuts(multipliers))
        return np.concatenate(cuts)

    def select_cuts(self, cuts: Floats, x: Floats, depth: float) -> Floats:
        """Each cut, or its rounding where x violates one, if x is at least `depth` away in the scaled variables."""
        if self._rounding and len(cuts):
            rounded = self._rounder.strengthen(cuts, x)
            has_rounding = rounded.any(axis=1, keepdims=True)
            cuts = np.where(has_rounding, rounded, cuts)

        slopes = cuts[:, :-1]
        scaled = slopes * self._problem.sizes
        norms = np.sqrt((scaled * scaled).sum(axis=1))
        values = slopes @ x + cuts[:, -1]
        return cuts[values < -depth * norms]
