"""The equilibrated conic program that is left of a MISDP within a node's ranges."""

from __future__ import annotations

import copy
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram, sparse_columns, triangle
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.conic.interface import WarmStart
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.assembly import ProblemArrays, assemble
from boxdro.relaxations.misdp.sdp.selection import StatedRanges


class SavedIterate(NamedTuple):
    """A warm start in the problem's own rows and units, so that any node can take it up."""

    x: Floats
    rows: Ints  # those of the reducer that `slack` and `z` belong to
    slack: Floats
    z: Floats


class Reducer:
    """What all nodes share. Its rows are the problem's, then x ≥ lower for each variable, then x ≤ upper."""

    def __init__(self, problem: PresolvedMisdp, stated_only: bool) -> None:
        self.problem = problem
        # What propagation finds for a real variable is implied, and would only make the program degenerate.
        uses_node_range = problem.integer | (not stated_only)
        ranges = StatedRanges(problem.stated_lower, problem.stated_upper, uses_node_range, problem.integer)
        self.rows = _with_bound_rows(problem.matrix)
        packing = _packing(problem.cones, len(problem.cost))
        self.arrays = ProblemArrays(self.rows, problem.offset, packing, problem.cones.zero, problem.layout, ranges)
        self.unknown = np.full(len(packing), np.nan)  # the entries of a warm start that has none of the rows

    def with_all_ranges(self) -> Reducer:
        """A reducer that imposes a node's range on the real variables too."""
        ranges = self.arrays.ranges._replace(uses_node_range=np.ones(len(self.problem.cost), bool))
        other = copy.copy(self)
        other.arrays = self.arrays._replace(ranges=ranges)
        return other


def _with_bound_rows(matrix: csr_array) -> CompressedRows:
    """The rows, then x for each variable, then −x."""
    variables = np.arange(matrix.shape[1])
    ones = np.ones(len(variables))
    bound_ends = matrix.indptr[-1] + 1 + np.arange(2 * len(variables))
    starts = np.concatenate([matrix.indptr, bound_ends])
    columns = np.concatenate([matrix.indices, variables, variables])
    values = np.concatenate([matrix.data, ones, -ones])
    return CompressedRows(starts, columns, values)


def _packing(cones: Cones, variable_count: int) -> Floats:
    packing = np.ones(cones.rows + 2 * variable_count)
    for rows, side in cones.blocks():
        if side:
            packing[rows] = triangle(side)[2]
    return packing


@functools.lru_cache(maxsize=256)
def _remaining_cones(cones: Cones, zero: int, nonnegative: int, cone_lengths: bytes) -> Cones:
    """With these numbers of linear rows, and of rows in each cone."""
    lengths = np.frombuffer(cone_lengths, np.int64).tolist()
    psd_start = len(cones.second_order)
    psd_end = psd_start + len(cones.psd)
    power_start = psd_end + cones.exponential
    return Cones(
        zero=zero,
        nonnegative=nonnegative,
        second_order=tuple(length for length in lengths[:psd_start] if length),
        psd=tuple(math.isqrt(2 * length) for length in lengths[psd_start:psd_end] if length),
        exponential=sum(lengths[psd_end:power_start]) // 3,
        power=tuple(itertools.compress(cones.power, lengths[power_start:])),
    )


class ReducedProgram:
    """A node's `program`, with x = base + scale·(its variables) and its cost divided by `unit`.

    Only the `free` variables are in it. The fixed ones are gone, and so is every row that they settle. `empty` tells
    that one of those rows is violated. `vanished` marks the rows of cones that are 0 throughout the node.
    `row_factors` bring each row to size 1.
    """

    def __init__(
        self, reducer: Reducer, lower: Floats, upper: Floats, sizes: Floats, used: Bools, cost: Floats
    ) -> None:
        self._reducer = reducer
        self._cost = cost
        variables, rows, self._combinations, program = assemble(reducer.arrays, lower, upper, sizes, used, cost)
        self.base, self.scale, self._lower, self._upper, self.free = variables
        self._free_scale = self.scale[self.free]

        factors, vanished, all_hold = rows
        self.row_factors = factors[: len(used)]
        self.vanished = vanished[: len(used)]
        self.empty = not all_hold

        program_cost, largest_cost, entries, offset, cone_sizes = program
        self.has_cost = largest_cost > 0
        self.unit = largest_cost if self.has_cost else 1.0
        equality_count, inequality_count, cone_lengths = cone_sizes
        cones = _remaining_cones(reducer.problem.cones, equality_count, inequality_count, cone_lengths.tobytes())
        matrix = sparse_columns(*entries, (len(offset), len(program_cost)))
        self.program = ConicProgram(program_cost, matrix, offset, cones)

    def point(self, x: Floats) -> Floats:
        """A point of the program in the problem's variables, within their ranges."""
        unclipped = self.base + self.direction(x)
        return np.minimum(np.maximum(unclipped, self._lower), self._upper)

    def direction(self, x: Floats) -> Floats:
        """A direction of the program in the problem's variables."""
        direction = np.zeros(len(self.base))
        direction[self.free] = x * self._free_scale
        return direction

    def multipliers(self, z: Floats) -> Floats:
        """A dual of the program on the problem's rows, without the bounds."""
        rows, weights, partners, partner_weights = self._combinations
        row_count = len(self._reducer.unknown)
        as_own_row = np.bincount(rows, weights * z, row_count)
        as_partner = np.bincount(partners, partner_weights * z, row_count)
        with_bounds = as_own_row + as_partner
        return self.unit * with_bounds[: len(self.row_factors)]

    def program_value(self, value: float) -> float:
        """A value of the problem's cost as one of the program's."""
        return (value - float(self._cost.dot(self.base))) / self.unit

    def save_iterate(self, warm: WarmStart) -> SavedIterate:
        rows, weights, _, _ = self._combinations
        x = self.base + self.direction(warm.x)
        slack = warm.slack / weights
        z = warm.z * weights * self.unit
        return SavedIterate(x, rows, slack, z)

    def warm_start(self, iterate: SavedIterate) -> WarmStart:
        """Another node's iterate in this program. The rows that it did not have get NaN."""
        rows, weights, _, _ = self._combinations
        slack = self._reducer.unknown.copy()
        z = self._reducer.unknown.copy()
        slack[iterate.rows] = iterate.slack
        z[iterate.rows] = iterate.z
        x = (iterate.x - self.base)[self.free] / self._free_scale
        return WarmStart(x, slack[rows] * weights, z[rows] / (weights * self.unit))
