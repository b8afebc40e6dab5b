"""The worst-case SDP of a scene, assembled directly in sparse columns.

It finds the best quadratic q(w) = y₀ + y·w − wᵀYw and multipliers λ ≥ 0 with q + λ·(confidence rows) ≤ value on every
region. That is one LMI for a region, with a multiplier for each side, or one inequality for a single point. Its
conic dual holds the adversary: each region's mass and first moment.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram, pack, triangle, unpack
from boxdro.relaxations.box.tolerances import FAR_SIDE, FURTHEST, NOISE
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution, RegionAtoms

ROOT2 = math.sqrt(2)
SIGNS = np.array([1.0, -1.0])

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values, of shapes that broadcast


@functools.cache
def _places(size: int) -> tuple[Ints, Ints]:
    """Where y and Y stand in a region's LMI [[·, yᵀ], [y, Y]]."""
    rows, columns, _ = triangle(size)
    axes = np.arange(1, size + 1)
    return axes * (axes + 1) // 2, (columns + 1) * (columns + 2) // 2 + rows + 1


def _matrix(parts: list[Entries], height: int, width: int) -> csc_array:
    keys = np.concatenate([(columns * height + rows).ravel() for rows, columns, _ in parts])
    order = keys.argsort()
    columns, rows = np.divmod(keys[order], height)
    values = np.concatenate([values.ravel() for _, _, values in parts])[order]
    return csc_array((values, rows, columns.searchsorted(np.arange(width + 1))), shape=(height, width))


class MomentSdp:
    """Columns: y₀, y, Y in units of its price, the norm of y if the mean may move, λ, and the sides' multipliers.

    The first row and column of each LMI are multiplied by `shrink`. A side that is further from the mean than `horizon`
    times its region is left out: the quadratic then holds beyond it too, but an atom may have to be moved back.
    """

    def __init__(self, scene: MomentProblem, horizon: float = FAR_SIDE) -> None:
        self.scene, whitening, rows = scene, scene.ambiguity_set.whitening, scene.ambiguity_set.rows
        self._size = size = len(whitening.centre)
        block, ball, heights = (size + 1) * (size + 2) // 2, whitening.radius > 0, scene.heights
        self.shrink = 1 / np.sqrt(np.maximum(scene.distances**2, heights))
        self.square_columns = slice(1 + size, block)
        self.multiplier_columns = slice(block + ball, block + ball + rows.count)

        flat = scene.regions.corners[:, 0] == scene.regions.corners[:, 1]
        point = flat.all(axis=1)
        posed = (np.abs(scene.offsets) <= horizon * scene.distances[:, None, None]) & ~flat[:, None]
        sides = np.nonzero(posed)
        self.complete = horizon >= FAR_SIDE or not (np.isfinite(scene.offsets) & ~posed & ~flat[:, None]).any()
        self._points, self._blocks = np.flatnonzero(point), np.flatnonzero(~point)
        signed = rows.count + len(sides[0])
        linear = signed + len(self._points)
        first = linear + ball * (size + 1)
        self.starts = np.empty(len(point), np.int64)
        self.starts[self._points] = np.arange(signed, linear)
        self.starts[self._blocks] = first + block * np.arange(len(self._blocks))
        height, width = first + (block * len(self._blocks) or block - size - 1), block + ball + signed

        count = np.arange(signed)
        parts = [(count, count + block + ball, np.full(signed, -1.0)), (self.starts, 0 * self.starts, self.shrink**2)]
        parts += self._side_entries(sides, self.multiplier_columns.stop)
        if len(self._points):
            parts += self._point_entries(first)
        if len(self._blocks):
            parts += self._block_entries()
        if len(self._blocks) and (flat := flat & ~point[:, None]).any():  # one free multiplier serves both sides
            region, axis = np.nonzero(flat)
            parts, width = parts + self._side_entries((region, 0 * axis, axis), width), width + len(axis)
        if ball:
            count = np.arange(size + 1)
            parts.append((linear + count, np.where(count, count, block), -np.concatenate([SIGNS[:1], whitening.root])))
        if rows.count:
            region, row, sign = rows.entries(scene.regions.families)
            parts.append((self.starts[region], row + block + ball, sign * self.shrink[region] ** 2))

        cost, offset = np.zeros(width), np.zeros(height)
        cost[0], cost[block : block + ball] = -1.0, whitening.radius
        cost[self.square_columns], cost[self.multiplier_columns] = (
            pack(whitening.budget) * whitening.entry_scales,
            -rows.masses,
        )
        offset[self.starts] = heights * self.shrink**2
        cones = Cones(0, linear, (size + 1,) * ball, (size + 1,) * len(self._blocks) or (size,))
        self.program = ConicProgram(cost, _matrix(parts, height, width), offset, cones)

    def _block_entries(self) -> list[Entries]:
        (slope, square), size, scales = _places(self._size), self._size, self.scene.ambiguity_set.whitening.entry_scales
        starts, shrink = self.starts[self._blocks, None], self.shrink[self._blocks]
        return [
            (starts + slope, np.arange(1, size + 1), (shrink / ROOT2).repeat(size)),
            (starts + square, np.arange(size + 1, size + 1 + len(square)), np.tile(-scales, len(starts))),
        ]

    def _point_entries(self, first: int) -> list[Entries]:
        (rows, columns, factors), shrink = triangle(self._size), self.shrink[self._points, None]
        atoms = self.scene.offsets[self._points, 0] @ self.scene.ambiguity_set.whitening.inverse.T * shrink
        values = np.hstack(
            [
                atoms * shrink,
                -atoms[:, rows] * atoms[:, columns] * factors * self.scene.ambiguity_set.whitening.entry_scales,
            ]
        )
        parts = [(self.starts[self._points, None], np.arange(1, values.shape[1] + 1), values)]
        count = np.arange(0 if len(self._blocks) else len(rows))  # any LMI implies Y ⪰ 0
        return [*parts, (first + count, count + self._size + 1, np.full(len(count), -1.0))]

    def _side_entries(self, sides: tuple[Ints, ...], first: int) -> list[Entries]:
        """A side says ±(u_axis − edge) ≥ 0, and is scaled to length 1."""
        region, side, axis = sides
        starts, shrink, columns = self.starts[region], self.shrink[region], np.arange(first, first + len(axis))
        edges = self.scene.offsets[sides] * shrink
        signs = SIGNS[side] / np.sqrt(1 + edges**2)
        normals = self.scene.ambiguity_set.whitening.basis[axis] * (signs / ROOT2)[:, None]
        return [
            (starts, columns, -signs * edges),
            (starts[:, None] + _places(self._size)[0], columns[:, None], normals),
        ]

    def atoms(self, z: Floats) -> RegionAtoms | None:
        """The atoms in a conic dual. Each lies in its region."""
        whitening, masses = self.scene.ambiguity_set.whitening, z[self.starts] * (self.scene.distances < FURTHEST)
        # A point has no moments of its own; whatever is read for it, the clip puts it in its place.
        moments = z.take(self.starts[:, None] + _places(self._size)[0], mode="clip") / ROOT2
        moments[self._points] = 0.0
        used = np.flatnonzero((masses > 0) & (masses + np.abs(moments).max(axis=1) > NOISE * (masses @ self.shrink**2)))
        if not len(used):
            return None
        masses, shrink, corners = masses[used], self.shrink[used], self.scene.regions.corners[used]
        positions = whitening.centre + (moments[used] / (masses * shrink)[:, None]) @ whitening.basis.T * whitening.unit
        masses = masses * shrink**2
        return RegionAtoms(masses / masses.sum(), np.minimum(np.maximum(positions, corners[:, 0]), corners[:, 1]), used)

    def solution(self, x: Floats, z: Floats) -> MomentSolution:
        square = unpack(x[self.square_columns] * self.scene.ambiguity_set.whitening.entry_scales, self._size)
        return MomentSolution(self.atoms(z), x[0], x[1 : 1 + self._size], square, x[self.multiplier_columns])
