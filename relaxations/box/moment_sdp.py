"""The worst-case SDP of given regions, assembled directly in sparse columns.

It finds the best quadratic q(w) = y₀ + y·w − wᵀYw and multipliers λ ≥ 0 with q + λ·(confidence rows) ≤ value on every
region. That is one LMI for a region, with a multiplier for each side, or one inequality for a single point. Its
conic dual holds the adversary: each region's mass and first moment.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram, pack, unpack
from boxdro.relaxations.box.frame import Frame
from boxdro.relaxations.box.geometry import Geometry
from boxdro.relaxations.box.quadratic import box_minima, lattice_minima
from boxdro.relaxations.box.regions import Regions
from boxdro.relaxations.compiled import kernel

ROOT2 = math.sqrt(2)


@kernel
def _assemble(
    lower: Floats, upper: Floats, atoms: Floats, rows: Floats, basis: Floats, root: Floats, ball: bool
) -> tuple[Floats, Ints, Ints, Ints, Ints]:
    """Columns: y₀, y, Y, the norm of y if `ball`, λ, the sides' multipliers. Corners are offsets from the centre.

    Returns the entries as values, rows and columns; the first row of each region; and the counts of inequalities,
    LMIs, rows and columns.
    """
    count, size = lower.shape
    triangle, block, multipliers = size * (size + 1) // 2, (size + 1) * (size + 2) // 2, rows.shape[1]
    open_axes = np.zeros(count, np.int64)
    inequalities, blocks = multipliers, 0
    for region in range(count):
        for axis in range(size):
            open_axes[region] += lower[region, axis] < upper[region, axis]
        inequalities += max(2 * open_axes[region], 1)
        blocks += open_axes[region] > 0
    room = (count + 1) * (block + multipliers + 2 * size * (size + 2) + 1)
    values, at_row, at_column = np.empty(room), np.empty(room, np.int64), np.empty(room, np.int64)
    starts, used = np.empty(count, np.int64), 0

    def put(used: int, row: int, column: int, value: float) -> int:
        values[used], at_row[used], at_column[used] = value, row, column
        return used + 1

    first_multiplier = block + ball
    for index in range(multipliers):
        used = put(used, index, first_multiplier + index, -1.0)
    next_row, next_block, next_column = multipliers, inequalities + ball * (size + 1), first_multiplier + multipliers
    if ball:
        used = put(used, inequalities, block, -1.0)
        for axis in range(size):
            used = put(used, inequalities + 1 + axis, 1 + axis, -root[axis, axis])
    for region in range(count):
        point = open_axes[region] == 0
        start = starts[region] = next_row if point else next_block
        next_row, next_block = next_row + point, next_block + (0 if point else block)
        used = put(used, start, 0, 1.0)
        for index in range(multipliers):
            used = put(used, start, first_multiplier + index, rows[region, index])
        for j in range(size):
            row = start if point else start + (j + 1) * (j + 2) // 2
            used = put(used, row, 1 + j, atoms[region, j] if point else 1 / ROOT2)
            for i in range(j + 1):
                product = atoms[region, i] * atoms[region, j] * (1.0 if i == j else ROOT2) if point else 1.0
                used = put(used, row if point else row + i + 1, 1 + size + j * (j + 1) // 2 + i, -product)
        for side in range(0 if point else 2 * size):
            axis, sign = side // 2, 1.0 - 2 * (side % 2)
            if lower[region, axis] < upper[region, axis]:
                used, next_row = put(used, next_row, next_column, -1.0), next_row + 1
            elif sign < 0:  # a flat region has one free multiplier for both sides
                continue
            edge = lower[region, axis] if sign > 0 else upper[region, axis]
            norm = edge**2
            for j in range(size):
                norm += basis[axis, j] ** 2
            sign /= math.sqrt(norm)
            used = put(used, start, next_column, -sign * edge)
            for j in range(size):
                used = put(used, start + (j + 1) * (j + 2) // 2, next_column, sign * basis[axis, j] / ROOT2)
            next_column += 1
    for entry in range(0 if blocks else triangle):  # any LMI implies Y ⪰ 0
        used, next_block = put(used, next_block, 1 + size + entry, -1.0), next_block + 1
    return (
        values[:used],
        at_row[:used],
        at_column[:used],
        starts,
        np.array([inequalities, blocks, next_block, next_column]),
    )


@dataclass(frozen=True)
class Dual:
    """A quadratic and multipliers that lie below the value everywhere, so that the worst case is at least `bound`.

    The quadratic is constant + slope·d − dᵀ·square·d, for the offset d from the mean in lattice units. `touching`
    holds, for each region, the offset at which it comes closest to the value.
    """

    bound: float
    constant: float
    slope: Floats
    square: Floats
    multipliers: Floats
    touching: Floats


class MomentSdp:
    def __init__(self, geometry: Geometry, frame: Frame, regions: Regions, values: Floats) -> None:
        self.geometry, self.frame, self.regions = geometry, frame, regions
        size, ball = len(frame.centre), frame.radius > 0
        entries, rows, columns, self.starts, counts = _assemble(
            regions.lower - frame.centre,
            regions.upper - frame.centre,
            frame.whitened(regions.lower),
            geometry.in_rows(regions.members),
            frame.basis,
            frame.root,
            ball,
        )
        inequalities, blocks, height, width = counts.tolist()
        order = np.argsort(columns * height + rows)
        pointers = np.searchsorted(columns[order], np.arange(width + 1))
        matrix = csc_array((entries[order], rows[order], pointers), shape=(height, width))

        self.square_columns = slice(1 + size, (size + 1) * (size + 2) // 2)
        self.multiplier_columns = slice(first := self.square_columns.stop + ball, first + len(geometry.masses))
        cost, offset = np.zeros(width), np.zeros(height)
        cost[0] = -1.0
        cost[self.square_columns] = pack(frame.budget)
        cost[self.square_columns.stop : first] = frame.radius
        cost[self.multiplier_columns] = -geometry.masses
        offset[self.starts] = values
        cones = Cones(0, inequalities, (size + 1,) * ball, (size + 1,) * blocks or (size,))
        self.program = ConicProgram(cost, matrix, offset, cones)

    def atoms(self, z: Floats) -> tuple[Floats, Floats, Ints] | None:
        """The masses, positions and regions of the atoms in a conic dual. Each lies in its region."""
        masses = z[self.starts]
        if not (total := masses.sum()) > 0:
            return None
        used = np.flatnonzero(masses > 1e-12 * total)
        axes = np.arange(1, len(self.frame.centre) + 1)
        # A point has no moments of its own; whatever is read for it, the clip puts it in its place.
        moments = z.take(self.starts[used, None] + axes * (axes + 1) // 2, mode="clip") / ROOT2
        positions = self.frame.centre + moments / masses[used, None] @ self.frame.basis.T
        positions = np.minimum(np.maximum(positions, self.regions.lower[used]), self.regions.upper[used])
        return masses[used] / masses[used].sum(), positions, used

    def dual(self, x: Floats, regions: Regions, values: Floats, on_lattice: bool = False) -> Dual:
        """A solution's quadratic, made convex and shifted until it holds on `regions`, or on their lattice points."""
        frame, size = self.frame, len(self.frame.centre)
        eigenvalues, vectors = np.linalg.eigh(unpack(x[self.square_columns], size))
        eigenvalues = np.maximum(eigenvalues, 1e-12 * abs(eigenvalues[-1]))
        square, slope = (vectors * eigenvalues) @ vectors.T, x[1 : 1 + size]
        multipliers = np.maximum(x[self.multiplier_columns], 0.0)
        price = frame.radius * np.linalg.norm(frame.root @ slope) + np.sum(frame.full_budget * square)
        square, slope = frame.inverse.T @ square @ frame.inverse, slope @ frame.inverse
        if on_lattice:
            minima, points = lattice_minima(square, -slope, frame.centre, regions.lower, regions.upper)
            points = points - frame.centre
        else:
            minima, points = box_minima(square, -slope, regions.lower - frame.centre, regions.upper - frame.centre)
        constant = float(np.min(values - self.geometry.in_rows(regions.members) @ multipliers + minima))
        bound = constant - price + multipliers @ self.geometry.masses
        return Dual(float(bound) if math.isfinite(bound) else -math.inf, constant, slope, square, multipliers, points)
