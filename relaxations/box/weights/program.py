"""Assembles the weights' SDP: a MomentSdp with the free weights as further columns, all scaled to about 1.

A weight may be *held* at a value. An array `held` gives that value for each free weight, or NaN if it is not held.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import bmat, csc_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.box.variables import Variables
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.box.tolerances import FLAT
from boxdro.relaxations.box.worst_case.moment_sdp import MomentSdp

_EMPTY_PROGRAM = ConicProgram(np.zeros(0), csc_array((0, 0)), np.zeros(0), Cones())


class WeightRows(NamedTuple):
    """rows·x ≤ sides. The weights aim `margins` lower, but the bound holds without them."""

    rows: Floats
    sides: Floats
    margins: Floats


class ScaledWeightCost(NamedTuple):
    """linear·x + ‖root·x‖² / 2, in multiples of `unit`, for weights x in their own unit. Held weights have no part."""

    unit: float
    linear: Floats
    root: Floats
    sizes: Floats  # each weight's largest coefficient

    @classmethod
    def of(cls, variables: Variables, held: Floats, weight_unit: float) -> ScaledWeightCost:
        free = slice(variables.edge_count, None)
        moving = np.isnan(held)
        whole_hessian = variables.hessian[free, free]
        gradient = variables.cost[free] + whole_hessian @ np.nan_to_num(held)
        linear = gradient * moving * weight_unit
        hessian = whole_hessian * np.outer(moving, moving) * weight_unit**2

        sizes = np.maximum(np.abs(linear), hessian.diagonal())
        unit = float(sizes.max()) or 1.0
        eigenvalues, vectors = np.linalg.eigh(hessian / unit)
        factor = vectors * np.sqrt(np.maximum(eigenvalues, 0))
        return cls(unit, linear / unit, factor.T[eigenvalues > FLAT], sizes)


def _equality_starts(table: Floats) -> Bools:
    """The rows that make an equality with the next one, which is their negative."""
    starts = np.zeros(len(table), dtype=bool)
    starts[:-1] = (table[1:] == -table[:-1]).all(axis=1)
    starts[1:] &= ~starts[:-1]
    return starts


class ScaledWeightRows(NamedTuple):
    """The rows, holds and ranges of the free weights, for weights in their own unit. The equalities stand first."""

    rows: Floats
    sides: Floats
    margins: Floats
    equality_count: int
    origins: Floats  # [row, given row]: each is a multiple of one of the given rows, or of none

    @classmethod
    def of(cls, variables: Variables, given: WeightRows, held: Floats, weight_unit: float) -> ScaledWeightRows:
        """`given` has columns for the free weights only."""
        # Each table has a column for each weight, then the side and the margin.
        used = given.rows.any(axis=1) & (given.sides < np.inf)
        sizes = np.abs(given.rows[used]).max(axis=1, initial=0.0)[:, None]
        all_rows = np.c_[given.rows, given.sides / weight_unit, given.margins / weight_unit]
        used_rows = all_rows[used] / sizes
        equalities = _equality_starts(used_rows)
        inequalities = ~equalities & ~np.roll(equalities, 1)

        free = slice(variables.edge_count, None)
        moving = np.isnan(held)
        identity = np.eye(len(held))
        holds = np.c_[identity, held / weight_unit, np.zeros(len(held))][~moving]
        ends = np.concatenate([variables.upper[free], -variables.lower[free]]) / weight_unit
        all_ranges = np.c_[np.vstack([identity, -identity]), ends, np.zeros(len(ends))]
        ranges = all_ranges[np.tile(moving, 2)]

        table = np.vstack([holds, used_rows[equalities], used_rows[inequalities], ranges])
        equality_count = len(holds) + int(equalities.sum())
        scales = np.maximum(1.0, np.abs(table[:, -2:-1]))
        table /= scales

        multiples = np.eye(len(used))[used] / sizes
        ordered_multiples = np.vstack([multiples[equalities], multiples[inequalities]])
        origins = np.pad(ordered_multiples, ((len(holds), len(ranges)), (0, 0)))
        return cls(
            rows=table[:, :-2],
            sides=table[:, -2],
            margins=table[:, -1],
            equality_count=equality_count,
            origins=origins / scales,
        )


def _epigraph(root: Floats) -> tuple[Floats, Floats]:
    """The rows and offset of a cone for t ≥ ‖root·w‖² / 2, which is ‖(t − 1/2, root·w)‖ ≤ t + 1/2.

    The columns are w and t. A linear cost has no such rows, and no t.
    """
    rank, weight_count = root.shape
    if not rank:
        return np.zeros((0, weight_count)), np.zeros(0)
    rows = np.zeros((rank + 2, weight_count + 1))
    rows[:2, -1] = -1.0
    rows[2:, :-1] = -root
    return rows, np.r_[0.5, -0.5, np.zeros(rank)]


def _weights_in_regions(variables: Variables, sdp: MomentSdp, width: int) -> Floats:
    """The new columns in the SDP's own rows: each free weight adds to the value of the regions in its box."""
    free = variables.weight_slots >= 0
    inside = sdp.problem.regions.inside(len(free))[:, free]
    columns = np.zeros((len(sdp.program.offset), width))
    columns[sdp.starts, : inside.shape[1]] = -inside * sdp.scales[:, None] ** 2
    return columns


def weight_program(
    variables: Variables,
    sdp: MomentSdp | None,
    level: float,
    margin: float,
    weight_rows: ScaledWeightRows,
    weight_cost: ScaledWeightCost,
) -> tuple[ConicProgram, Ints]:
    """Adds the weights and the epigraph of their quadratic cost as columns, after those of the threshold's SDP, if any.

    The weights' rows come first, and then the row that asks the worst case to exceed `level` by `margin`, both in the
    weights' unit. Also returns the rows at which the SDP's own now stand.
    """
    epigraph, apex = _epigraph(weight_cost.root)
    width = epigraph.shape[1]
    epigraph_columns = width - len(weight_cost.linear)
    padded_rows = np.pad(weight_rows.rows, ((0, 0), (0, epigraph_columns)))

    if sdp:
        core = sdp.program
        in_regions = _weights_in_regions(variables, sdp, width)
        level_rows = 1
    else:
        core = _EMPTY_PROGRAM
        in_regions = np.zeros((0, width))
        level_rows = 0

    # The epigraph's cone goes between the SDP's inequalities and its other cones.
    split = core.cones.nonnegative
    weight_block = [None, csc_array(padded_rows)]
    level_block = [csc_array(core.cost[None][:level_rows]), None]
    linear_block = [core.matrix[:split], csc_array(in_regions[:split])]
    epigraph_block = [None, csc_array(epigraph)]
    cone_block = [core.matrix[split:], csc_array(in_regions[split:])]
    matrix = bmat([weight_block, level_block, linear_block, epigraph_block, cone_block], format="csc")

    sides = weight_rows.sides - weight_rows.margins
    level_sides = np.full(level_rows, -level - margin)
    offset = np.r_[sides, level_sides, core.offset[:split], apex, core.offset[split:]]
    cost = np.r_[np.zeros(len(core.cost)), weight_cost.linear, np.ones(epigraph_columns)]

    new_rows = len(sides) + level_rows
    cones = _cones(core.cones, new_rows, weight_rows.equality_count, len(epigraph))
    sdp_rows = new_rows + np.arange(len(core.offset))
    sdp_rows[split:] += len(epigraph)
    return ConicProgram(cost, matrix, offset, cones), sdp_rows


def _cones(core: Cones, new_rows: int, equality_count: int, epigraph_length: int) -> Cones:
    """The SDP's cones, after the new rows and with the epigraph's cone."""
    second_order = core.second_order
    if epigraph_length:
        second_order = (epigraph_length, *second_order)
    nonnegative = new_rows - equality_count + core.nonnegative
    return Cones(equality_count, nonnegative, second_order, core.psd)
