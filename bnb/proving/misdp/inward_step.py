"""A least-squares step of a point's real variables, from the boundary of the cones to just inside them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, lsqr

from boxdro.bnb.proving.floats import float_rows
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.model import entry
from boxdro.relaxations.exact.rational import Vector
from boxdro.relaxations.proofs.constraints import PSD, ConstraintValues

ACTIVE = 1e-6  # of its terms: a row or an eigenvalue below this must not fall, as the step could take it below 0
DEPTH = 1e-11  # of its terms: how far inside a constraint the step aims. Far above rounding, and far below the gap
ACCURACY = 1e-7  # of the least-squares solution, which must take a solver's miss to well below DEPTH
ITERATIONS = 300  # of LSQR, which keeps the step cheaper than the solve


class _PsdFace(NamedTuple):
    """The nearly active part of a PSD cone: Vᵀ·M·V, for the eigenvectors V of its matrix M with small eigenvalues."""

    rows: slice
    places: Ints  # [row of M, column of M]: which of the cone's rows stands there
    vectors: Floats
    rises: Floats  # what the step should add to that part

    @classmethod
    def at(cls, rows: slice, values: Floats, scales: Floats) -> _PsdFace:
        indices = np.arange(math.isqrt(2 * len(values)))
        places = entry(indices[:, None], indices)
        has_no_terms = scales[places.diagonal()] == 0  # such a row and column stay 0
        eigenvalues, vectors = np.linalg.eigh(values[places] + np.diag(has_no_terms))
        is_active = eigenvalues < ACTIVE
        rises = np.diag(np.maximum(DEPTH - eigenvalues[is_active], 0.0))
        return cls(rows, places, vectors[:, is_active], rises.ravel())

    def of(self, changes: Floats) -> Floats:
        return (self.vectors.T @ changes[self.places] @ self.vectors).ravel()

    def transposed(self, weights: Floats) -> Floats:
        count = self.vectors.shape[1]
        matrix = self.vectors @ weights.reshape(count, count) @ self.vectors.T
        return np.bincount(self.places.ravel(), matrix.ravel()).astype(float)


class _SecondOrderFace(NamedTuple):
    """The tangent of a second-order cone if it is nearly active: the least eigenvalue of [[p, ‖w‖], [‖w‖, q]]."""

    rows: slice
    gradients: Floats  # [tangent, row]: one tangent or none
    rises: Floats

    @classmethod
    def at(cls, rows: slice, values: Floats, scales: Floats) -> _SecondOrderFace:
        p, q = np.where(scales[:2] == 0, 1.0, values[:2])  # a side without terms stays 0
        norm = np.linalg.norm(values[2:])
        eigenvalues, vectors = np.linalg.eigh([[p, norm], [norm, q]])
        if eigenvalues[0] >= ACTIVE:
            return cls(rows, np.empty((0, len(values))), np.empty(0))
        first, second = vectors[:, 0]
        gradient = np.r_[first**2, second**2, 2 * first * second * values[2:] / (norm or 1.0)]
        return cls(rows, gradient[None, :], np.maximum(DEPTH - eigenvalues[:1], 0.0))

    def of(self, changes: Floats) -> Floats:
        return self.gradients @ changes

    def transposed(self, weights: Floats) -> Floats:
        return weights @ self.gradients


Face = _PsdFace | _SecondOrderFace


class InwardStep:
    """Each row is scaled by its terms, and each variable by its `reach`: what changes some row by about those.

    Integer variables stay, and so do real ones at 0, which is where a big M or a bound may hold them.
    """

    def __init__(
        self, integer: list[bool], constraints: list[ConstraintValues], point: Vector, equalities: set[int]
    ) -> None:
        x = np.array(point, float)
        movable = (x != 0) & ~np.array(integer)
        matrix, _ = float_rows([row for constraint in constraints for row in constraint.rows], len(x))
        matrix.data[~movable[matrix.indices]] = 0.0
        matrix.eliminate_zeros()
        terms = abs(matrix) @ np.abs(x) + np.abs(_float_values(constraints) - matrix @ x)

        self._starts = np.cumsum([0, *(len(constraint.rows) for constraint in constraints)]).tolist()
        side_pairs = []
        for start, constraint in zip(self._starts, constraints, strict=False):
            side_pairs += [(start + first, start + second) for first, second in constraint.side_pairs]
        self._scales = _inverses(np.sqrt(terms)[np.array(side_pairs, int).reshape(-1, 2)].prod(axis=1))

        scaled = diags_array(self._scales) @ matrix
        self.reach = _inverses(np.sqrt((scaled * scaled).sum(axis=0)))
        self._matrix = csr_array(scaled @ diags_array(self.reach))
        self._linear_count = sum(constraint.is_linear for constraint in constraints)  # they come first
        self._is_equality = np.isin(np.arange(self._linear_count), list(equalities))

    def taken_from(self, point: Vector, constraints: list[ConstraintValues]) -> Floats | None:
        """The point after the step, if there is one. `constraints` have their values at the point."""
        values = self._scales * _float_values(constraints)
        linear = values[: self._linear_count]
        can_move = np.diff(self._matrix.indptr) > 0
        active = np.flatnonzero((linear < ACTIVE) & can_move[: self._linear_count])
        targets = np.where(self._is_equality, 0.0, np.maximum(linear, DEPTH))
        rises = [(targets - linear)[active]]

        faces: list[Face] = []
        for place in range(self._linear_count, len(constraints)):
            rows = slice(self._starts[place], self._starts[place + 1])
            if not can_move[rows].any():
                continue
            face_type = _PsdFace if constraints[place].kind == PSD else _SecondOrderFace
            face = face_type.at(rows, values[rows], self._scales[rows])
            if len(face.rises):
                faces.append(face)
                rises.append(face.rises)
        if not any(rise.any() for rise in rises):
            return None

        operator = self._operator(active, faces)
        step = lsqr(operator, np.concatenate(rises) / DEPTH, atol=ACCURACY, btol=ACCURACY, iter_lim=ITERATIONS)[0]
        moved = np.array(point, float) + DEPTH * self.reach * step
        return moved if np.isfinite(moved).all() else None

    def _operator(self, active: Ints, faces: list[Face]) -> LinearOperator:
        """What a step does to the active linear rows and to the faces."""
        matrix = self._matrix
        transposed_matrix = csr_array(matrix.T)
        ends = np.cumsum([len(active), *(len(face.rises) for face in faces)]).tolist()

        def times(step: Floats) -> Floats:
            changes = matrix @ step
            return np.concatenate([changes[active], *(face.of(changes[face.rows]) for face in faces)])

        def transposed_times(weights: Floats) -> Floats:
            row_weights = np.zeros(matrix.shape[0])
            row_weights[active] = weights[: ends[0]]
            for face, start, end in zip(faces, ends, ends[1:], strict=False):
                row_weights[face.rows] = face.transposed(weights[start:end])
            return transposed_matrix @ row_weights

        return LinearOperator((ends[-1], matrix.shape[1]), times, transposed_times, dtype=float)


def _float_values(constraints: list[ConstraintValues]) -> Floats:
    return np.array([value.numerator / value.denominator for constraint in constraints for value in constraint.values])


def _inverses(values: Floats) -> Floats:
    """With 0 for 0."""
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)
