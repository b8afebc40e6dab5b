"""The equilibrated conic program that is left of a MISDP within a node's ranges."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.misdp.cone_rows import EQUALITY, EXPONENTIAL, INNER, LOGARITHM, POWER, ROTATED, SIDE
from boxdro.problems.misdp.feasibility import DIGITS
from boxdro.relaxations.compressed_rows import CompressedRows
from boxdro.relaxations.conic.interface import WarmStart
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.assembly import RowCombinations, ScaledColumns, assemble, measure


class SavedIterate(NamedTuple):
    """A warm start in the problem's own rows and units, so that any node can take it up."""

    x: Floats
    rows: Ints
    slack: Floats
    z: Floats


class Reducer:
    """What all nodes share. Its rows are the problem's, then x ≥ lower for each variable, then x ≤ upper."""

    def __init__(self, problem: PresolvedMisdp, stated_only: bool) -> None:
        self.problem, layout, count = problem, problem.layout, len(problem.cost)
        # What propagation finds for a real variable is implied, and would only make the program degenerate.
        self.own_range = problem.integer | (not stated_only)
        starts, columns, values = self.rows = CompressedRows.of(problem.matrix)
        self.with_bounds = CompressedRows(
            np.r_[starts, starts[-1] + 1 + np.arange(2 * count)],
            np.r_[columns, np.arange(count), np.arange(count)],
            np.r_[values, np.ones(count), -np.ones(count)],
        )
        self.conic = conic = np.arange(problem.cones.linear, problem.cones.rows)
        self.cone_of = np.repeat(np.arange(len(layout.shapes)), np.diff(layout.starts))
        self.sides = conic[layout.kind[conic] == SIDE]
        self.inner = conic[layout.kind[conic] != SIDE]
        self.logarithms = np.flatnonzero(layout.kind == LOGARITHM)
        self.packing = np.ones(problem.cones.rows + 2 * count)
        self.packing[conic[(layout.shapes[self.cone_of] > 0) & (layout.kind[conic] == INNER)]] = math.sqrt(2)
        self.rotated = layout.starts[:-1][layout.shapes == ROTATED]

    def with_all_ranges(self) -> Reducer:
        other = copy.copy(self)
        other.own_range = np.ones(len(self.own_range), bool)
        return other


class ReducedProgram:
    """x = base + scale·(the program's variables). Fixed variables are gone, and so is every row that they settle.

    `empty` tells that one of those rows is violated. `vanished` marks the rows of cones that are 0 throughout the node.
    `factors` brings each row to size 1.
    """

    def __init__(
        self, reducer: Reducer, lower: Floats, upper: Floats, sizes: Floats, used: Bools, cost: Floats
    ) -> None:
        self._reducer, problem = reducer, reducer.problem
        self.low = np.where(reducer.own_range, lower, problem.stated_lower)
        self.high = np.where(reducer.own_range, upper, problem.stated_upper)
        self.base = np.minimum(np.maximum(lower, 0.0), upper)
        unfixed = ~problem.pinned(lower, upper)
        self.scale = np.where(unfixed, np.minimum(np.maximum(sizes, np.abs(self.base)), self.high - self.low), 0.0)
        self.free = np.flatnonzero(unfixed)
        columns = ScaledColumns(self.base, self.scale, self.low, self.high)
        self._values, self._terms, reach, least, cancelled = measure(reducer.rows, problem.offset, columns, used)
        self._open, self.empty = reach > 0, False
        magnitude = np.maximum(reach, np.abs(self._values))
        self.factors = 1 / np.where(magnitude > 0, magnitude, 1.0)
        inner, layout = reducer.inner, problem.layout
        share = layout.share[inner]
        self.factors[inner] = self.factors[layout.first[inner]] ** share * self.factors[layout.second[inner]] ** (
            1 - share
        )
        closed = ~self._open & (cancelled | (self._values <= 0))
        self.vanished = np.zeros(len(reach), bool)
        self.vanished[reducer.sides] = closed[reducer.sides]

        cones = problem.cones
        equalities, inequalities, conic = np.arange(cones.zero), np.arange(cones.zero, cones.linear), reducer.conic
        inequalities = inequalities[least[inequalities] < 0]
        if self.vanished.any():
            more_equalities, more_inequalities, conic, cones = self._without_vanished()
            equalities = np.concatenate([equalities, more_equalities])
            inequalities = np.concatenate([inequalities, more_inequalities])
        self._assemble(self._unsettled(equalities, True), self._unsettled(inequalities, False), conic, cones, cost)

    def point(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(self.base + self.direction(x), self.low), self.high)

    def direction(self, x: Floats) -> Floats:
        direction = np.zeros(len(self.base))
        direction[self.free] = x
        return direction * self.scale

    def multipliers(self, z: Floats) -> Floats:
        """A dual of the program on the problem's rows, without the bounds."""
        rows, weights, partners, partner_weights = self._mixture
        count = len(self._reducer.packing)
        full = np.bincount(rows, weights * z, count) + np.bincount(partners, partner_weights * z, count)
        return self.unit * full[: len(self.factors)]

    def iterate(self, warm: WarmStart) -> SavedIterate:
        rows, weights = self._mixture[:2]
        return SavedIterate(
            self.base + self.direction(warm.x), rows, warm.slack / weights, warm.z * weights * self.unit
        )

    def start(self, iterate: SavedIterate) -> WarmStart:
        rows, weights = self._mixture[:2]
        known = np.full((2, len(self._reducer.packing)), np.nan)
        known[0, iterate.rows], known[1, iterate.rows] = iterate.slack, iterate.z
        x = (iterate.x - self.base)[self.free] / self.scale[self.free]
        return WarmStart(x, known[0, rows] * weights, known[1, rows] / (weights * self.unit))

    def _unsettled(self, rows: Ints, both_ways: bool) -> Ints:
        """Those of the rows that have a free variable. Notes if one of the others is violated."""
        if len(rows) and not (keep := self._open[rows]).all():
            settled, rows = rows[~keep], rows[keep]
            values = self._values[settled] * np.sign(self.factors[settled])
            missed = np.abs(values) if both_ways else -values
            # The check of a point allows no more, and it covers the width that a pinned variable has left.
            self.empty |= bool((missed > DIGITS * self._terms[settled]).any())
        return rows

    def _without_vanished(self) -> tuple[Ints, Ints, Ints, Cones]:
        """A side that is 0 forces its inner rows to 0; taking them out restores an interior.

        Returns the rows that become equalities and inequalities, and the rows and the cones that are left.
        """
        reducer, vanished = self._reducer, self.vanished
        layout, conic, cones = reducer.problem.layout, reducer.conic, reducer.problem.cones
        vanished[reducer.logarithms + 1] |= vanished[reducer.logarithms + 2]  # z = 0 forces y = 0, and that x ≤ 0
        negated = reducer.logarithms[vanished[reducer.logarithms + 1]]
        vanished |= (layout.kind == INNER) & (vanished[layout.first] | vanished[layout.second])
        equalities = np.flatnonzero(vanished & (layout.kind != EQUALITY))
        terms = reducer.problem.magnitudes @ self.scale + np.abs(self._values)
        self.factors[equalities] = 1 / np.where(terms > 0, terms, 1.0)[equalities]
        self.factors[negated] = -1 / np.where(terms > 0, terms, 1.0)[negated]
        alive = ~vanished[conic]
        lengths = np.bincount(reducer.cone_of, alive, len(layout.shapes)).astype(np.int64)
        stays = np.where(layout.shapes > 0, lengths > 1, lengths == np.diff(layout.starts))
        shapes, lengths = layout.shapes[stays], lengths[stays]
        left = Cones(
            second_order=tuple(lengths[shapes == ROTATED].tolist()),
            psd=tuple(math.isqrt(2 * length) for length in lengths[shapes > 0].tolist()),
            exponential=int((shapes == EXPONENTIAL).sum()),
            power=tuple(np.array(cones.power)[stays[layout.shapes == POWER]].tolist()),
        )
        return equalities, conic[alive & ~stays[reducer.cone_of]], conic[alive & stays[reducer.cone_of]], left

    def _assemble(self, equalities: Ints, inequalities: Ints, conic: Ints, cones: Cones, cost: Floats) -> None:
        reducer, count = self._reducer, len(self.factors)
        room = np.concatenate([self.base - self.low, self.high - self.base])
        scales = np.concatenate([self.scale, self.scale])
        bounds = np.flatnonzero((scales > 0) & (room < math.inf))
        rows = np.concatenate([equalities, inequalities, count + bounds, conic])
        values = np.concatenate([self._values, room])
        weights = (np.concatenate([self.factors, 1 / np.maximum(room, scales + (scales == 0))]) * reducer.packing)[rows]
        partners, partner_weights, linear = rows.copy(), np.zeros(len(rows)), len(rows) - len(conic)
        if cones.second_order:  # p·q ≥ ‖w‖² is ((p + q)/2, (p − q)/2, w) in the back ends' cone
            p = linear + np.cumsum((0, *cones.second_order[:-1]))
            weights[p], weights[p + 1] = weights[p] / 2, -weights[p + 1] / 2
            partners[p], partner_weights[p] = rows[p + 1], -weights[p + 1]
            partners[p + 1], partner_weights[p + 1] = rows[p], weights[p]
        if cones.exponential:  # scaling z against y by λ adds y·log λ to x
            x = len(rows) - 3 * (len(cones.power) + 1 + np.arange(cones.exponential))
            partners[x], partner_weights[x] = rows[x + 1], weights[x + 1] * np.log(weights[x + 2] / weights[x + 1])
        self._mixture = RowCombinations(rows, weights, partners, partner_weights)
        starts, places, entries = assemble(reducer.with_bounds, self._mixture, self.scale)
        matrix = csc_array((entries, places, starts), shape=(len(rows), len(self.free)))
        cost = (cost * self.scale)[self.free]
        self.unit = float(np.abs(cost).max(initial=0.0)) or 1.0
        cones = Cones(
            len(equalities), linear - len(equalities), cones.second_order, cones.psd, cones.exponential, cones.power
        )
        offset = values[rows] * weights + values[partners] * partner_weights
        self.program = ConicProgram(cost / self.unit, matrix, offset, cones)
