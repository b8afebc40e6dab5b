"""Projects out the matrix variable of a worst expected loss under given moments.

Let a matrix M occur only in the cost ⟨Ω, M⟩, with Ω = [[S, m], [mᵀ, ω]] positive definite, and in blocks
M + [[0, a_k·u], [a_k·uᵀ, β_k]] ⪰ 0, with affine u and β_k and numbers a_k. Let R·Rᵀ = ω·S − m·mᵀ. Then the least cost
is that of a symmetric 2×2 matrix N and a number s:

    min N₁₁ + N₂₂  such that  N + [[0, a_k·s], [a_k·s, ω·β_k + 2·a_k·mᵀu]] ⪰ 0  and  s ≥ ‖Rᵀu‖.

It is no more: in the coordinates in which Ω is the identity, the border is Rᵀu, and a feasible M that is compressed
onto that direction and the last axis is a feasible N of no greater trace. Nor is it less, as `MomentProjection` builds
an M from any N. So only the border's length counts, which is Popescu's projection property (2007).

N and s take the places of four of M's variables, and the others stay at 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations.margins import DATA_DIGITS
from boxdro.relaxations.misdp.presolve.blocks import PsdBlock, cholesky_factor, common_axis, multiples_of, with_freed
from boxdro.relaxations.misdp.presolved import PresolvedMisdp

LARGEST_CONDITION = 1e8  # of Ω: its factor then keeps the digits that the gap needs
LENGTH_ROOM = 2.0  # times the greatest ‖Rᵀu‖: the bound on s, which so leaves its cone an interior


class _MatrixVariable(NamedTuple):
    """M, as one block has it. All three are symmetric matrices."""

    rows: Ints
    variables: Ints
    factors: Floats  # an entry of M is its variable times this

    def in_order(self, axes: Ints) -> _MatrixVariable:
        places = np.ix_(axes, axes)
        return _MatrixVariable(self.rows[places], self.variables[places], self.factors[places])


@dataclass(frozen=True, eq=False)
class MomentProjection:
    """The cones that stand for some blocks, and the way back to their matrix variable."""

    blocks: list[PsdBlock]
    cones: list[csr_array]  # their tables, with that of s first
    variables: Ints  # those of M, with the axis of the β_k last
    factors: Floats  # an entry of M is its variable times this
    moments: Floats  # Ω
    border: csr_array  # the table of u
    root: Floats  # R

    @property
    def places(self) -> Ints:
        """The variables that hold N₁₁, N₁₂, N₂₂ and s."""
        return _places(self.variables)

    def restored(self, x: Floats) -> Floats:
        """x with M = H·N·Hᵀ. Each block is then H times its 2×2 matrix times Hᵀ, and M costs no more than N."""
        first, mixed, second, length = x[self.places]
        border = self.border @ np.append(x, 1.0)
        length = max(length, float(np.linalg.norm(border @ self.root)))
        mass = self.moments[-1, -1]
        direction = np.sqrt(mass) * border / length if length > 0 else border

        lift = np.zeros((len(self.moments), 2))
        lift[:-1, 0] = direction
        lift[-1, 0] = -(self.moments[-1, :-1] @ direction) / mass
        lift[-1, 1] = 1 / np.sqrt(mass)
        matrix = lift @ np.array([[first, mixed], [mixed, second]]) @ lift.T
        return self._with_entries(x, matrix / self.factors)

    def restored_sizes(self, sizes: Floats) -> Floats:
        """With the sizes at which each diagonal entry of M would cost as much as N."""
        first, _, second, _ = sizes[self.places]
        roots = np.sqrt(self.moments.diagonal())
        return self._with_entries(sizes, (first + second) / np.abs(np.outer(roots, roots) * self.factors))

    def without_matrix(self, problem: PresolvedMisdp) -> PresolvedMisdp:
        """With the costs and the ranges of N and s in place of those of M. No s need be more than ‖Rᵀu‖ can be."""
        cost = problem.cost.copy()
        cost[self.variables] = 0.0
        cost[self.places] = (1.0, 0.0, 1.0, 0.0)
        is_entry = np.isin(np.arange(len(cost)), self.variables)
        problem = with_freed(problem.with_fixed(is_entry, 0.0), self.places)

        largest_values = np.append(np.maximum(-problem.lower, problem.upper), 1.0)
        longest = np.linalg.norm(abs(self.cones[0][2:]) @ largest_values)
        is_length = np.arange(len(cost)) == self.places[-1]
        limits = np.where(is_length, LENGTH_ROOM * longest, np.inf)
        return problem.replace(
            cost=cost, upper=np.minimum(problem.upper, limits), stated_upper=np.minimum(problem.stated_upper, limits)
        )

    def _with_entries(self, vector: Floats, entries: Floats) -> Floats:
        changed = vector.copy()
        changed[self.variables] = entries
        return changed


def find_moment_projections(
    problem: PresolvedMisdp, table: csr_array, blocks: list[PsdBlock], protected: Bools
) -> list[MomentProjection]:
    """Looks at each set of blocks that have the same unconstrained variables, one in each entry."""
    is_unconstrained = _unconstrained(problem, blocks) & ~protected
    if not is_unconstrained.any():
        return []
    is_in_matrix = np.append(is_unconstrained, False)
    matrix_part = _with_columns(table, is_in_matrix)
    other_part = _with_columns(table, ~is_in_matrix)
    row_lengths = np.diff(matrix_part.indptr)

    groups: dict[bytes, list[PsdBlock]] = defaultdict(list)
    for block in blocks:
        if (row_lengths[block.rows] == 1).all():
            variables = matrix_part.indices[matrix_part.indptr[block.rows]]
            groups[np.sort(variables).tobytes()].append(block)

    projections = []
    for group in groups.values():
        clock.check()
        copies = _copies_of_one_matrix(matrix_part, group)
        projection = _as_projection(problem.cost, other_part, group, copies) if copies else None
        if projection is not None:
            projections.append(projection)
    return projections


def _unconstrained(problem: PresolvedMisdp, blocks: list[PsdBlock]) -> Bools:
    """The real variables that have no stated bound, and occur in no other row than those of the blocks."""
    is_outside = np.ones(len(problem.offset), bool)
    for block in blocks:
        is_outside[block.rows] = False
    unconstrained = ~problem.integer & np.isinf(problem.stated_lower) & np.isinf(problem.stated_upper)
    unconstrained[problem.matrix.indices[is_outside[problem.entry_rows]]] = False
    return unconstrained


def _with_columns(table: csr_array, marked: Bools) -> csr_array:
    """With zeros in the others."""
    part = table.copy()
    part.data[~marked[part.indices]] = 0.0
    part.eliminate_zeros()
    return part


def _copies_of_one_matrix(matrix_part: csr_array, group: list[PsdBlock]) -> list[_MatrixVariable]:
    """M in each block, with its axes in the order of the first. Empty unless each is D·M·D, and M is nowhere else."""
    copies = []
    for block in group:
        rows = block.row_numbers()
        entries = matrix_part.indptr[rows]
        copy = _MatrixVariable(rows, matrix_part.indices[entries], matrix_part.data[entries])
        copies.append(copy.in_order(np.argsort(copy.variables.diagonal())))

    first = copies[0]
    occurrences = np.bincount(matrix_part.indices)[first.variables]
    if (occurrences != len(group)).any():
        return []
    for copy in copies[1:]:
        ratios = copy.factors / first.factors
        products = np.outer(ratios[0], ratios[0]) / abs(ratios[0, 0])
        is_congruent = np.abs(ratios - products) <= DATA_DIGITS * np.abs(ratios)
        if not (is_congruent & (copy.variables == first.variables)).all():
            return []
    return copies


def _as_projection(
    cost: Floats, other_part: csr_array, group: list[PsdBlock], copies: list[_MatrixVariable]
) -> MomentProjection | None:
    """None unless all else in the blocks lies on one axis, their borders are parallel, and Ω is positive definite."""
    side = group[0].side
    has_more = np.diff(other_part.indptr) > 0
    apex = common_axis(np.any([has_more[copy.rows] for copy in copies], axis=0))
    if apex is None:
        return None
    apex_last = np.append(np.delete(np.arange(side), apex), apex)
    copies = [copy.in_order(apex_last) for copy in copies]
    _, variables, factors = copies[0]

    multiplicities = 2 - np.eye(side)
    moments = cost[variables] / (factors * multiplicities)
    factor = cholesky_factor(moments[::-1, ::-1], LARGEST_CONDITION)
    if factor is None:
        return None
    root = (factor.lower[0, 0] * factor.lower[1:, 1:])[::-1]

    last_axes = [csr_array(diags_array(factors[-1] / copy.factors[-1]) @ other_part[copy.rows[-1]]) for copy in copies]
    borders = csr_array(vstack([axis[:-1].reshape((1, -1)) for axis in last_axes], format="csr"))
    borders.sort_indices()
    longest = int(np.diff(borders.indptr).argmax())
    slopes = multiples_of(borders, longest)
    if np.isnan(slopes).any() or not slopes.any():
        return None

    border = last_axes[longest][:-1]
    corners = [axis[-1:] for axis in last_axes]
    cones = _projected_cones(_places(variables), moments, root, border, zip(slopes, corners, strict=True))
    return MomentProjection(group, cones, variables, factors, moments, border, root)


def _places(variables: Ints) -> Ints:
    return variables[[0, 0, 1, 2], [0, 1, 1, 2]]


def _projected_cones(
    places: Ints, moments: Floats, root: Floats, border: csr_array, pieces: Iterable[tuple[float, csr_array]]
) -> list[csr_array]:
    """The cone of s, and one for each piece, which is an a_k with the table of its β_k."""
    identity = csr_array(eye_array(border.shape[1]))
    first, mixed, second, length = (identity[[place]] for place in places)
    mass = moments[-1, -1]
    mean = csr_array(moments[-1:, :-1]) @ border

    cones = [[length, length, csr_array(root.T) @ border]]
    for slope, corner in pieces:
        cones.append([first, second + mass * corner + 2 * slope * mean, mixed + slope * length])
    return [csr_array(vstack(rows, format="csr")) for rows in cones]
