"""Solves equalities for real variables and substitutes them, as modelling tools leave many that only name a sum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.presolve.equilibration import equilibrate
from boxdro.relaxations.misdp.presolve.linear import tidy
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import CANCELLED, LEAST_SHARE, PIVOT, REDUNDANT
from boxdro.relaxations.propagation import ALWAYS

ROUNDS = 12
FILL, FREE_FILL = 3, 100_000  # the matrix may grow to this many times its entries, and by this many more


@dataclass(frozen=True, eq=False)
class Substitution:
    """The user's variables are matrix·(x, 1). Those that are `gone` stay at 0 in x; `ranges` has their bounds.

    `expected` has the sizes that the variables had while the equalities still tied them together.
    """

    gone: Bools
    ranges: Floats | None = None
    matrix: csr_array | None = None
    expected: Floats | None = None

    @classmethod
    def identity(cls, count: int) -> Substitution:
        return cls(np.zeros(count, bool))

    def point(self, x: Floats) -> Floats:
        return x if self.matrix is None else (self.matrix @ np.append(x, 1.0))[:-1]

    def ends(self, ends: Floats, side: int) -> Floats:
        """The user's lower (side 0) or upper (side 1) ends of the ranges."""
        return ends if self.ranges is None else np.where(self.gone, self.ranges[side], ends)

    def sizes(self, sizes: Floats) -> Floats:
        return sizes if self.matrix is None else (abs(self.matrix) @ np.append(sizes, 1.0))[:-1]


def eliminate(problem: PresolvedMisdp, spared: Bools) -> tuple[PresolvedMisdp, Substitution]:
    """The entries of matrix variables stay while the equalities are few, as the dual program is then small."""
    count, matrix = len(problem.cost), problem.matrix
    substitution, allowed = Substitution.identity(count), ~problem.integer & ~spared & (problem.lower < problem.upper)
    if 2 * problem.cones.zero < allowed.sum():
        start = problem.cones.linear + sum(problem.cones.second_order)
        allowed[matrix.indices[matrix.indptr[start] : matrix.indptr[problem.cones.symmetric]]] = False
    if not allowed[matrix.indices[: matrix.indptr[problem.cones.zero]]].any():
        return problem, substitution
    problem, limit = equilibrate(problem), FILL * matrix.nnz + FREE_FILL
    ranges = np.stack([problem.lower, problem.upper])
    for _ in range(ROUNDS):
        rows, columns = _pivots(problem, allowed, limit - problem.matrix.nnz)
        if not len(rows):
            break
        substituted, step, harmful = _substituted(problem, rows, columns)
        if len(harmful):
            allowed[harmful] = False
            continue
        problem = substituted
        gone = substitution.gone | np.isin(np.arange(count), columns)
        combined = step if substitution.matrix is None else _product(substitution.matrix, step)[0]
        substitution = Substitution(gone, ranges, combined, problem.sizes)
        problem = tidy(problem)
    return problem, substitution


def _pivots(problem: PresolvedMisdp, allowed: Bools, room: int) -> tuple[Ints, Ints]:
    """Equalities and a variable of each, such that no chosen row has another's variable. Short rows come first."""
    matrix = problem.matrix
    heights, lengths = np.bincount(matrix.indices, minlength=len(allowed)), np.diff(matrix.indptr)
    chosen, touched, rows, columns = np.zeros(len(allowed), bool), np.zeros(len(allowed), bool), [], []
    for row in np.argsort(lengths[: problem.cones.zero], kind="stable").tolist():
        clock.check()
        variables = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
        terms = np.abs(matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]) * problem.sizes[variables]
        largest = terms[~problem.integer[variables]].max(initial=0.0)
        options = variables[allowed[variables] & ~touched[variables] & (terms >= PIVOT * largest)]
        if not len(options) or chosen[variables].any():
            continue
        variable = options[heights[options].argmin()]
        if (fill := (heights[variable] + 1) * (len(variables) - 2)) <= room:
            room, chosen[variable], touched[variables] = room - fill, True, True
            rows.append(row)
            columns.append(variable)
    return np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)


def _product(left: csr_array, right: csr_array, linear: int = 0) -> tuple[csr_array, Bools]:
    """Drops the entries that are only rounding, and those of the first `linear` rows that all but cancel.

    Also tells in which rows an entry has lost digits to a cancellation.
    """
    product, terms = csr_array(left @ right), csr_array(abs(left) @ abs(right))
    terms.data = 1 / terms.data
    shares = csr_array(abs(product).multiply(terms))
    redundant = (shares.max(axis=1).toarray().ravel() <= REDUNDANT) & (np.arange(left.shape[0]) < linear)
    product = csr_array(diags_array(1.0 - redundant) @ product.multiply(shares > CANCELLED))
    product.eliminate_zeros()
    spoilt = csr_array(shares.multiply(shares > CANCELLED))
    spoilt.data = 1.0 * ((spoilt.data > 0) & (spoilt.data < LEAST_SHARE))
    return product, (spoilt.sum(axis=1) > 0) & ~redundant


def _substituted(problem: PresolvedMisdp, rows: Ints, columns: Ints) -> tuple[PresolvedMisdp, csr_array, Ints]:
    """The bounds of a variable that goes become rows. Also returns the variables whose substitution loses digits:
    later steps could not see that, and would prune points at which rows meet exactly."""
    count, identity = len(problem.cost), csr_array(eye_array(len(problem.cost) + 1))
    for ends, sign in ((problem.stated_lower, 1.0), (problem.stated_upper, -1.0)):
        if len(bounded := columns[np.isfinite(ends[columns])]):
            problem = problem.with_inequalities(sign * identity[bounded][:, :-1], -sign * ends[bounded], ALWAYS)
    objective = csr_array(np.append(problem.cost, problem.constant)[None])
    data = csr_array(vstack([hstack([problem.matrix, csr_array(problem.offset[:, None])]), objective], format="csr"))
    solved = csr_array(data[rows])
    solved.data /= np.repeat(data[rows, columns], np.diff(solved.indptr))
    substitution = csr_array(identity - identity[columns].T @ solved)
    substitution.eliminate_zeros()
    before, (data, spoilt) = data, _product(data, substitution, problem.cones.linear)
    harmful = np.intersect1d(before[np.flatnonzero(spoilt[:-1])].indices, columns)
    objective, gone = data[-1:].toarray()[0], np.isin(np.arange(count), columns)
    ranges = {
        key: np.where(gone, 0.0, getattr(problem, key)) for key in ("stated_lower", "stated_upper", "lower", "upper")
    }
    matrix, offset = csr_array(data[:-1, :-1]), data[:-1, -1:].toarray()[:, 0]
    # Later margins will lack the terms of the variables that go, so a constant that is rounding beside them goes too.
    offset[margins.may_be_zero(offset, problem.magnitudes @ (gone * problem.sizes))] = 0.0
    problem = problem.replace(matrix=matrix, offset=offset, cost=objective[:-1], constant=objective[-1], **ranges)
    return problem, substitution, harmful
