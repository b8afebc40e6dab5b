"""Finds cuts from the cones: any multipliers in a dual cone give one, such as v·vᵀ for a matrix."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.cone_rows import EXPONENTIAL
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.duals.lagrangian import into_dual_cones
from boxdro.relaxations.misdp.outer.mir import RootBounds, strengthen
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import LEAST_SIDE
from boxdro.relaxations.propagation import ALWAYS, WHOLE

VECTORS = 3  # of each matrix at each point
THRESHOLDS = np.array([0.2, 0.5, 0.8, 0.99])
DENSE_ENTRIES = 100_000  # up to which a cone's rows are kept dense
STEEPEST = 20.0  # the largest x/y at which an exponential cone gets a tangent
# Work, in the back ends' units
CONE_WORK, EIGEN_WORK, ENTRY_WORK = 60_000, 4, 2


class SeparatedCone(NamedTuple):
    rows: slice
    shape: int
    data: Any  # with the constants as the last column
    terms: Floats  # the size of each row's terms


def groups_of(problem: PresolvedMisdp) -> Ints:
    """For each variable, the number of a row that lets at most one of some binary variables be 1, or −1."""
    matrix, groups, count = problem.matrix, np.full(len(problem.cost), -1), 0
    zero_one, end = problem.binary & (problem.lower == 0), problem.cones.linear
    sign = np.sign(problem.offset[:end])
    plain = np.bincount(
        problem.entry_rows, ~zero_one[matrix.indices] | (matrix.data != -problem.offset[problem.entry_rows]), end
    )[:end]
    rows = (plain == 0) & (problem.switches[:end] == ALWAYS) & ((sign > 0) | (np.arange(end) < problem.cones.zero))
    for row in np.flatnonzero(rows).tolist():
        members = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
        if len(members := members[groups[members] < 0]) > 1:
            groups[members], count = count, count + 1
    return groups


class ConeSeparator:
    """A cut is (slopes, constant), for slopes·x + constant ≥ 0 at every feasible x."""

    def __init__(self, problem: PresolvedMisdp, rounding: bool) -> None:
        self._problem, self._rounding, self.work, layout = problem, rounding, 0.0, problem.layout
        self._ground = RootBounds(problem.lower, problem.upper, problem.integer, groups_of(problem))
        terms = problem.magnitudes @ problem.sizes + np.abs(problem.offset)
        data = csr_array(hstack([problem.matrix, csr_array(problem.offset[:, None])], format="csr"))
        self._cones, self._round_work = [], 0.0
        for start, end, shape in zip(layout.starts[:-1], layout.starts[1:], layout.shapes.tolist(), strict=True):
            part = data[start:end]
            dense = part.shape[0] * part.shape[1] <= max(DENSE_ENTRIES, 4 * part.nnz)
            self._cones.append(
                SeparatedCone(slice(start, end), shape, part.toarray() if dense else part, terms[start:end])
            )
            self._round_work += CONE_WORK + EIGEN_WORK * max(shape, 0) ** 3 + ENTRY_WORK * part.nnz

    def at(self, x: Floats) -> Floats:
        """The tangents at x. Rounding pays most for those at x rounded up, which say that its support is too little."""
        points = [np.append(x, 1.0)]
        if self._rounding:
            points.append(np.append(np.where(self._problem.integer, np.ceil(x - WHOLE), x), 1.0))
        self.work += len(points) * self._round_work
        cuts = [
            self._cuts(cone, np.concatenate([self._tangents(cone, cone.data @ point) for point in points]))
            for cone in self._cones
        ]
        return np.concatenate([np.zeros((0, len(x) + 1)), *cuts])

    def from_dual(self, z: Floats) -> Floats:
        """One cut for each cone. Together they give the LP the bound that an SDP had from these multipliers."""
        into_dual_cones(z := z.copy(), self._problem.layout, np.zeros(len(z), bool))
        cuts = [self._cuts(cone, z[None, cone.rows]) for cone in self._cones if z[cone.rows].any()]
        return np.concatenate([np.zeros((0, len(self._problem.cost) + 1)), *cuts])

    def strongest(self, cuts: Floats, x: Floats, depth: float) -> Floats:
        """Each cut, or its rounding where x misses one, if x is at least `depth` away in the scaled variables."""
        if self._rounding and len(cuts):
            rounded = strengthen(cuts, x, self._ground, THRESHOLDS)
            cuts = np.where(np.any(rounded, axis=1, keepdims=True), rounded, cuts)
        scaled = cuts[:, :-1] * self._problem.sizes
        return cuts[cuts[:, :-1] @ x + cuts[:, -1] < -depth * np.sqrt((scaled * scaled).sum(axis=1))]

    @staticmethod
    def _cuts(cone: SeparatedCone, z: Floats) -> Floats:
        cuts = np.ascontiguousarray(z @ cone.data)
        cuts[:, -1] = margins.at_most(cuts[:, -1], np.abs(z) @ cone.terms)
        return cuts[np.isfinite(cuts.sum(axis=1))]

    def _tangents(self, cone: SeparatedCone, values: Floats) -> Floats:
        """Multipliers in the dual cone, one to a row, whose product with the values is low."""
        least = np.where(cone.terms > 0, LEAST_SIDE * cone.terms, 1.0)
        if cone.shape > 0:
            first, second, packing = triangle(cone.shape)
            matrix = np.zeros((cone.shape, cone.shape))
            matrix[second, first] = values
            scale = 1 / np.sqrt(np.maximum(values, least)[first == second])
            vectors = np.linalg.eigh(matrix * scale * scale[:, None])[1][:, :VECTORS].T * scale
            return vectors[:, first] * vectors[:, second] * np.round(packing * packing)
        if cone.shape == EXPONENTIAL:
            ratio = values[0] / max(values[1], least[1])
            middle = math.log(least[2] / least[1])
            ratio = min(max(ratio, middle - STEEPEST), middle + STEEPEST)
            return np.array([[-1.0, ratio - 1, math.exp(-ratio)]])
        (p, q), share = np.maximum(values, LEAST_SIDE * least)[:2], self._problem.layout.share[cone.rows][-1]
        mean, norm = p**share * q ** (1 - share), np.linalg.norm(values[2:])
        return np.r_[share * mean / p, (1 - share) * mean / q, -values[2:] / (norm or 1.0)][None]
