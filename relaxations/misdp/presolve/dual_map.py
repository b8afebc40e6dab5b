"""The way back from the multipliers of the presolved rows to those of the user's own constraints."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle, unpack
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.misdp.presolve.elimination import Substitution
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import ALWAYS

SAME_DIRECTION = 1e-10  # between the unit vectors of two rows' slopes along a few random directions
DIRECTIONS = 3


class _RowMatches(NamedTuple):
    """Pairs of rows such that the presolved one is `factors` times the user's, but for its constant."""

    presolved: Ints
    stated: Ints
    factors: Floats
    rooms: Floats  # what is left of the user's row where the presolved one is 0, in the units of the latter


class DualMap:
    """Multipliers are those of the minimisation: the cost is Σ y·row + Σ ⟨Z, block⟩, but for the variables' bounds.

    All is in the user's order and units. Nothing is worked out before it is asked for.
    """

    def __init__(self, misdp: Misdp, problem: PresolvedMisdp, substitution: Substitution) -> None:
        self._misdp = misdp
        self._problem = problem
        self._substitution = substitution

    def block_duals(self, z: Floats) -> list[Floats | None]:
        """The matrix Z of each of the user's PSD cones, or None for one that has become a bound or was projected."""
        of_matrices = iter(self._matrix_duals(z))
        of_rows = self._linear_duals(z) if 1 in self._misdp.cones.psd else np.empty(0)
        duals: list[Floats | None] = []
        for rows, side in self._misdp.cones.blocks():
            if side == 1:
                duals.append(None if np.isnan(of_rows[rows.start]) else of_rows[rows].reshape(1, 1))
            elif side:
                duals.append(next(of_matrices))
        return duals

    def row_duals(self, z: Floats) -> Floats:
        """The y of each of the user's linear rows, or NaN for one that has become a bound, has changed or is gone."""
        return self._linear_duals(z)[: self._misdp.cones.linear]

    def _matrix_duals(self, z: Floats) -> list[Floats | None]:
        """Those of the user's PSD cones that have more than one row."""
        cones = list(self._problem.cones.blocks())
        reshaped: dict[int, Floats | None] = {}
        for number, arrow in self._substitution.arrows.items():
            rows, _ = cones[number]
            reshaped[arrow.block.number] = arrow.dual(z[rows])
        for projection in self._substitution.projections:
            reshaped |= {block.number: None for block in projection.blocks}

        duals: list[Floats | None] = []
        for rows, side in cones:
            if side:
                _, _, packing = triangle(side)
                duals.append(unpack(z[rows] / packing, side))
        for number in sorted(reshaped):
            duals.insert(number, reshaped[number])
        return duals

    def _linear_duals(self, z: Floats) -> Floats:
        """Of the user's rows that were merged into one, the tightest on the multiplier's side gets all of it."""
        presolved, stated, factors, rooms = self._matches
        multipliers = z[presolved] * factors
        has_right_sign = (multipliers >= 0) | (stated < self._misdp.cones.zero)
        candidates = np.flatnonzero(has_right_sign)
        tightest_first = candidates[np.argsort(rooms[candidates], kind="stable")]
        _, firsts = np.unique(presolved[tightest_first], return_index=True)
        chosen = tightest_first[firsts]

        duals = np.full(len(self._misdp.offset), np.nan)
        duals[stated] = 0.0
        duals[stated[chosen]] = multipliers[chosen]
        return duals

    @cached_property
    def _matches(self) -> _RowMatches:
        """Two rows are multiples of each other if their slopes along random directions are."""
        problem = self._problem
        is_free = problem.lower < problem.upper
        base = np.where(is_free, 0.0, problem.lower)
        random = np.random.default_rng(0)
        directions = random.standard_normal((len(base), DIRECTIONS)) * (is_free * problem.sizes)[:, None]

        presolved = np.flatnonzero(problem.switches[: problem.cones.linear] == ALWAYS)
        presolved_slopes = problem.matrix[presolved] @ directions
        stated = self._stated_linear_rows()
        stated_slopes = self._misdp.matrix[stated] @ self._substitution.directions(directions)
        in_presolved, in_stated = _parallel_pairs(presolved_slopes, stated_slopes)
        presolved = presolved[in_presolved]
        stated = stated[in_stated]
        factors = presolved_slopes[in_presolved, 0] / stated_slopes[in_stated, 0]

        presolved_values = problem.matrix[presolved] @ base + problem.offset[presolved]
        stated_values = self._misdp.matrix[stated] @ self._substitution.point(base) + self._misdp.offset[stated]
        rooms = np.abs(factors) * stated_values - np.sign(factors) * presolved_values
        return _RowMatches(presolved, stated, factors, rooms)

    def _stated_linear_rows(self) -> Ints:
        """With the PSD cones of side 1."""
        cones = self._misdp.cones
        scalar_blocks = [rows.start for rows, side in cones.blocks() if side == 1]
        return np.array([*range(cones.linear), *scalar_blocks], dtype=np.int64)


def _parallel_pairs(first: Floats, second: Floats) -> tuple[Ints, Ints]:
    """The places of a row of the first table and of the second, for each of the latter that is such a multiple."""
    first_units = _unit_rows(first)
    second_units = _unit_rows(second)
    order = np.argsort(first_units[:, 0])
    places = np.searchsorted(first_units[order, 0], second_units[:, 0] - SAME_DIRECTION)
    in_second = np.flatnonzero(places < len(order))
    in_first = order[places[in_second]]
    distances = np.abs(first_units[in_first] - second_units[in_second]).max(axis=1)
    is_parallel = distances <= SAME_DIRECTION
    return in_first[is_parallel], in_second[is_parallel]


def _unit_rows(table: Floats) -> Floats:
    """Each row at length 1 with a positive first entry. A row of zeros becomes NaN, which matches nothing."""
    signed_lengths = np.linalg.norm(table, axis=1) * np.sign(table[:, 0])
    with np.errstate(invalid="ignore", divide="ignore"):
        return table / signed_lengths[:, None]
