"""The worst-case SDP of a MomentProblem, assembled directly in sparse columns.

It finds the best quadratic q(w) = y₀ + y·w − wᵀYw and multipliers λ ≥ 0 with q + λ·(confidence rows) ≤ value on every
region. That is one LMI for a region, with a multiplier for each side, or one inequality for a single point. Its
conic dual holds the adversary: each region's mass and first moment.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram, pack, triangle, unpack
from boxdro.relaxations.box.tolerances import FAR_SIDE, FURTHEST, NOISE
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution, RegionAtoms, clipped

ROOT2 = math.sqrt(2)
SIDE_SIGNS = np.array([1.0, -1.0])  # of a lower and an upper side

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values, of shapes that broadcast


@functools.cache
def _places(dimension: int) -> tuple[Ints, Ints]:
    """Where y and Y stand in the packed triangle of a region's LMI [[·, yᵀ], [y, Y]]."""
    axes = np.arange(1, dimension + 1)
    slope_places = axes * (axes + 1) // 2
    rows, columns, _ = triangle(dimension)
    square_places = slope_places[columns] + rows + 1
    return slope_places, square_places


def _matrix(parts: list[Entries], height: int, width: int) -> csc_array:
    """The matrix of these entries, no two of which stand in the same place."""
    keys = np.concatenate([(columns * height + rows).ravel() for rows, columns, _ in parts])
    values = np.concatenate([part_values.ravel() for _, _, part_values in parts])
    order = keys.argsort()
    columns, rows = np.divmod(keys[order], height)
    starts = columns.searchsorted(np.arange(width + 1))
    return csc_array((values[order], rows, starts), shape=(height, width))


class MomentSdp:
    """A MomentProblem as a conic `program`.

    Columns: y₀, y, Y in units of its price, the norm of y if the mean may move, λ, and the sides' multipliers.
    Rows: the signs of λ and of the sides' multipliers, the points' inequalities, the norm's cone, and the LMIs.

    A region's inequality or LMI begins at its row in `starts`. The first row and column of each LMI are multiplied by
    its entry in `scales`. A side that is further from the mean than `horizon` times its region is left out: the
    quadratic then holds beyond it too, but an atom may have to be moved back.
    """

    def __init__(self, problem: MomentProblem, horizon: float = FAR_SIDE) -> None:
        self.problem = problem
        self._whitening = problem.ambiguity_set.whitening
        self._dimension = len(self._whitening.centre)
        self._mean_may_move = self._whitening.radius > 0
        scaled_values = problem.scaled_values
        self.scales = 1 / np.sqrt(np.maximum(problem.distances**2, scaled_values))

        corners = problem.regions.corners
        flat = corners[:, 0] == corners[:, 1]  # [region, axis]
        is_point = flat.all(axis=1)
        self._points = np.flatnonzero(is_point)
        self._lmi_regions = np.flatnonzero(~is_point)

        wide = ~flat[:, None]
        near = np.abs(problem.offsets) <= horizon * problem.distances[:, None, None]
        self._sides = np.nonzero(near & wide)
        self.has_all_sides = horizon >= FAR_SIDE or not (np.isfinite(problem.offsets) & wide & ~near).any()

        self._lay_out()
        parts, width = self._entries(flat & ~is_point[:, None])
        offset = np.zeros(self._height)
        offset[self.starts] = scaled_values * self.scales**2
        matrix = _matrix(parts, self._height, width)
        self.program = ConicProgram(self._cost(width), matrix, offset, self._cones())

    def atoms(self, z: Floats) -> RegionAtoms | None:
        """The atoms in a conic dual. Each lies in its region."""
        problem = self.problem
        whitening = self._whitening
        slope_places, _ = _places(self._dimension)
        scaled_masses = z[self.starts] * (problem.distances < FURTHEST)
        # A point has no moments of its own; whatever is read for it, the clip puts it in its place.
        moments = z.take(self.starts[:, None] + slope_places, mode="clip") / ROOT2
        moments[self._points] = 0.0

        total_mass = scaled_masses @ self.scales**2
        sizes = scaled_masses + np.abs(moments).max(axis=1)
        used = np.flatnonzero((scaled_masses > 0) & (sizes > NOISE * total_mass))
        if not len(used):
            return None

        scaled_masses = scaled_masses[used]
        scales = self.scales[used]
        white = moments[used] / (scaled_masses * scales)[:, None]
        positions = whitening.centre + (white @ whitening.basis.T) * whitening.unit
        masses = scaled_masses * scales**2
        corners = problem.regions.corners[used]
        return RegionAtoms(masses / masses.sum(), clipped(positions, corners), used)

    def solution(self, x: Floats, z: Floats) -> MomentSolution:
        packed_square = x[self.square_columns] * self._whitening.entry_scales
        return MomentSolution(
            atoms=self.atoms(z),
            constant=x[0],
            slope=x[1 : 1 + self._dimension],
            square=unpack(packed_square, self._dimension),
            multipliers=x[self.multiplier_columns],
        )

    def _lay_out(self) -> None:
        """Numbers the columns and the rows."""
        dimension = self._dimension
        row_count = self.problem.ambiguity_set.rows.count
        lmi_length = (dimension + 1) * (dimension + 2) // 2  # the entries of an LMI, and the coefficients of q

        first_multiplier = lmi_length + 1 if self._mean_may_move else lmi_length
        self.square_columns = slice(1 + dimension, lmi_length)
        self.norm_columns = slice(lmi_length, first_multiplier)
        self.multiplier_columns = slice(first_multiplier, first_multiplier + row_count)

        self._sign_rows = row_count + len(self._sides[0])
        self._linear_rows = self._sign_rows + len(self._points)
        self._first_psd_row = self._linear_rows
        if self._mean_may_move:
            self._first_psd_row += dimension + 1

        lmi_count = len(self._lmi_regions)
        self.starts = np.empty(len(self.scales), np.int64)
        self.starts[self._points] = np.arange(self._sign_rows, self._linear_rows)
        self.starts[self._lmi_regions] = self._first_psd_row + lmi_length * np.arange(lmi_count)
        psd_rows = lmi_length * lmi_count if lmi_count else lmi_length - dimension - 1
        self._height = self._first_psd_row + psd_rows

    def _cones(self) -> Cones:
        side = self._dimension + 1
        lmi_count = len(self._lmi_regions)
        second_order = (side,) if self._mean_may_move else ()
        psd = (side,) * lmi_count if lmi_count else (self._dimension,)
        return Cones(nonnegative=self._linear_rows, second_order=second_order, psd=psd)

    def _cost(self, width: int) -> Floats:
        """The bound on the worst case, negated."""
        whitening = self._whitening
        cost = np.zeros(width)
        cost[0] = -1.0
        cost[self.square_columns] = pack(whitening.budget) * whitening.entry_scales
        cost[self.norm_columns] = whitening.radius
        cost[self.multiplier_columns] = -self.problem.ambiguity_set.rows.masses
        return cost

    def _entries(self, flat: Bools) -> tuple[list[Entries], int]:
        """All entries of the matrix, and how many columns it has. `flat` marks the flat axes of the LMIs' regions."""
        first_multiplier = self.multiplier_columns.start
        width = first_multiplier + self._sign_rows
        sign_rows = np.arange(self._sign_rows)
        signs = (sign_rows, first_multiplier + sign_rows, np.full(self._sign_rows, -1.0))
        first_column = np.zeros(len(self.starts), np.int64)
        constants = (self.starts, first_column, self.scales**2)
        parts = [signs, constants, *self._side_entries(self._sides, self.multiplier_columns.stop)]

        if len(self._points):
            parts.append(self._point_entries())
        if len(self._lmi_regions):
            parts += self._lmi_entries()
            # Where a region is flat, one free multiplier serves both sides.
            regions, axes = np.nonzero(flat)
            if len(axes):
                parts += self._side_entries((regions, np.zeros_like(axes), axes), width)
                width += len(axes)
        else:
            parts.append(self._convexity_entries())

        if self._mean_may_move:
            parts.append(self._norm_entries())
        if self.problem.ambiguity_set.rows.count:
            parts.append(self._confidence_entries())
        return parts, width

    def _lmi_entries(self) -> list[Entries]:
        """y and Y in each LMI."""
        slope_places, square_places = _places(self._dimension)
        starts = self.starts[self._lmi_regions, None]
        scales = self.scales[self._lmi_regions]

        slope_columns = np.arange(1, self._dimension + 1)
        slope_values = (scales / ROOT2).repeat(self._dimension)
        square_columns = np.arange(self.square_columns.start, self.square_columns.stop)
        square_values = np.tile(-self._whitening.entry_scales, len(starts))
        return [
            (starts + slope_places, slope_columns, slope_values),
            (starts + square_places, square_columns, square_values),
        ]

    def _point_entries(self) -> Entries:
        """y and Y in each point's inequality."""
        whitening = self._whitening
        scales = self.scales[self._points, None]
        points = self.problem.offsets[self._points, 0] @ whitening.inverse.T * scales
        rows, columns, factors = triangle(self._dimension)
        square_values = -points[:, rows] * points[:, columns] * factors * whitening.entry_scales
        values = np.hstack([points * scales, square_values])
        starts = self.starts[self._points, None]
        return starts, np.arange(1, self.square_columns.stop), values

    def _convexity_entries(self) -> Entries:
        """Y ⪰ 0, which any region's LMI would imply."""
        rows = np.arange(self._first_psd_row, self._height)
        columns = np.arange(self.square_columns.start, self.square_columns.stop)
        return rows, columns, np.full(len(rows), -1.0)

    def _norm_entries(self) -> Entries:
        """‖root·y‖ ≤ the norm's column."""
        rows = np.arange(self._linear_rows, self._first_psd_row)
        columns = np.arange(self._dimension + 1)
        columns[0] = self.norm_columns.start
        return rows, columns, -np.concatenate([[1.0], self._whitening.root])

    def _confidence_entries(self) -> Entries:
        """λ in each region that counts towards its row."""
        problem = self.problem
        regions, rows, signs = problem.ambiguity_set.rows.entries(problem.regions.families)
        columns = rows + self.multiplier_columns.start
        return self.starts[regions], columns, signs * self.scales[regions] ** 2

    def _side_entries(self, sides: tuple[Ints, ...], first_column: int) -> list[Entries]:
        """The multipliers of sides, given as indices of corners. A side says ±(u_axis − edge) ≥ 0, and has length 1."""
        regions, ends, axes = sides
        slope_places, _ = _places(self._dimension)
        starts = self.starts[regions]
        columns = np.arange(first_column, first_column + len(axes))

        edges = self.problem.offsets[sides] * self.scales[regions]
        factors = SIDE_SIGNS[ends] / np.sqrt(1 + edges**2)
        normals = self._whitening.basis[axes] * (factors / ROOT2)[:, None]
        return [
            (starts, columns, -factors * edges),
            (starts[:, None] + slope_places, columns[:, None], normals),
        ]
