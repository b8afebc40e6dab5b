"""The paper's Case 1: the best weights for given edges, as one SDP."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import bmat, csc_array

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.problems.variables import Variables, product
from boxdro.relaxations.box.adversary import Adversary
from boxdro.relaxations.box.methods import MAX_ROUNDS
from boxdro.relaxations.box.moment_sdp import MomentSdp
from boxdro.relaxations.box.scene import Scene
from boxdro.relaxations.box.term import Term
from boxdro.relaxations.box.tolerances import FLAT, SOLVED, TIDY, TIDY_MISS, TIDY_MOVE, TIDY_RANK, WEIGHTS_SOLVED
from boxdro.relaxations.conic.interface import Claim
from boxdro.relaxations.conic.residuals import proves_infeasible, solves
from boxdro.relaxations.conic.solver import Solver

_NOTHING = ConicProgram(np.zeros(0), csc_array((0, 0)), np.zeros(0), Cones())


@dataclass(frozen=True)
class BestWeights:
    """A finite `bound` holds without the margin. It is ∞ if no weights reach the margin, and −∞ on a failure."""

    bound: float
    point: Floats | None = None
    adversaries: list[list[Adversary | None]] = field(default_factory=list)  # [requirement][term]


class Limits(NamedTuple):
    """rows·x ≤ sides. The weights aim `margins` lower, but the bound holds without them."""

    rows: Floats
    sides: Floats
    margins: Floats


class WeightSdp:
    """`term` is the threshold's, which has to reach `level`. The other requirements come as Limits."""

    def __init__(self, variables: Variables, solver: Solver, term: Term | None, level: float) -> None:
        self._variables, self._solver, self._term, self._level = variables, solver, term, level
        self._free = slice(variables.edges, None)
        # The size that the weights must have, not the size that a generous range allows.
        least = variables.weights(np.clip(0.0, variables.lower, variables.upper))
        most = variables.weights(np.maximum(-variables.lower, variables.upper))
        self.unit = max(abs(level), float(np.abs(least).sum())) or float(np.abs(most).sum()) or 1.0
        hessian, cost = variables.hessian[self._free, self._free] * self.unit**2, variables.cost[self._free] * self.unit
        self.cost_unit = float(max(np.abs(cost).max(), np.abs(hessian).max())) or 1.0
        self._cost = cost / self.cost_unit
        eigenvalues, vectors = np.linalg.eigh(hessian / self.cost_unit)
        self._root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T[eigenvalues > FLAT]

    def solve(self, point: Floats, margin: float, limits: Limits) -> tuple[float, Floats | None, Adversary | None]:
        """A bound, the cheapest weights at the point's edges that exceed the level by `margin`, and their adversary."""
        term, variables, edges = self._term, self._variables, point.copy()
        edges[self._free] = 0.0
        best: tuple[float, Floats | None, Adversary | None] = -math.inf, None, None
        sides = limits.sides - product(limits.rows, edges)
        if (sides == -np.inf).any():
            return math.inf, None, None
        limits, part = Limits(limits.rows[:, self._free], sides, limits.margins), None
        if term:
            if term.interior is None:
                return best
            corners = term.corners(point)
            whole = term.scene(corners, term.weights(variables.upper)).posed(0.0, self.unit)
            part = term.first_part(whole)
        for _ in range(MAX_ROUNDS):
            sdp = MomentSdp(self._weighed(part, edges)) if part else None
            program, aims, rows = self._program(sdp, margin, limits)
            part, columns = None, len(sdp.program.cost) if sdp else 0
            for answer in self._solver.attempts(program, SOLVED):
                infeasible = answer.claim is Claim.INFEASIBLE and proves_infeasible(program, answer.z)
                if not (infeasible or solves(program, answer, WEIGHTS_SOLVED)):
                    continue
                found, adversary = edges.copy(), None
                found[self._free] = answer.x[columns : columns + len(self._cost)] * self.unit
                if term and sdp:
                    solution = sdp.solution(answer.x, answer.z[rows])
                    adversary = term.part_adversary(whole, sdp.scene, solution.atoms, corners)
                    part = None if infeasible else term.next_part(self._weighed(whole, found), sdp.scene, solution)
                if infeasible:
                    return math.inf, None, adversary
                bound = variables.objective(edges) - self.cost_unit * (program.offset + aims) @ answer.z
                best = float(bound), np.clip(found, variables.lower, variables.upper), adversary
                break
            clock.check()
            if part is None:
                break
        return best

    def tidied(self, point: Floats) -> Iterator[Floats]:
        """A solution as users want to read it and as proofs need it: in few digits, and on its active constraints."""
        variables, seen = self._variables, set()
        rows = variables.rows[used := variables.rows[:, self._free].any(axis=1), self._free]
        sides = variables.sides[used] - product(variables.rows[used, : variables.edges], point[: variables.edges])
        weights, low, high = point[self._free], variables.lower[self._free], variables.upper[self._free]
        digits = -math.floor(math.log10(self.unit))
        for near, tidy in (*((near, np.round(weights, digits + more)) for near, more in TIDY), (0.0, weights)):
            if np.abs(tidy - weights).max() > TIDY_MOVE * self.unit:
                continue
            tidy = np.where(tidy - low <= near * self.unit, low, np.where(high - tidy <= near * self.unit, high, tidy))
            active = rows @ tidy - sides > -near * self.unit * np.abs(rows).sum(axis=1)
            movable, missed = (low < tidy) & (tidy < high), (sides - rows @ tidy)[active]
            if np.abs(missed).max(initial=0.0) > TIDY_MISS * self.unit and movable.any():
                tidy[movable] += np.linalg.lstsq(rows[np.ix_(active, movable)], missed, rcond=TIDY_RANK)[0]
            if (tidy := np.clip(tidy, low, high)).tobytes() not in seen:
                seen.add(tidy.tobytes())
                yield np.r_[point[: variables.edges], tidy]

    def _weighed(self, scene: Scene, point: Floats) -> Scene:
        weights = self._variables.weights(point)
        return dataclasses.replace(scene, values=scene.regions.inside(len(weights)) @ weights)

    def _weight_rows(self, limits: Limits) -> tuple[Limits, int]:
        """The limits and ranges of the weights, scaled, and how many equalities stand first."""
        variables, used = self._variables, limits.rows.any(axis=1) & (limits.sides < np.inf)
        size = np.abs(limits.rows[used]).max(axis=1, initial=0.0)
        table = np.c_[limits.rows, limits.sides / self.unit, limits.margins / self.unit][used] / size[:, None]
        first = np.zeros(len(table), dtype=bool)
        first[:-1] = (table[1:] == -table[:-1]).all(axis=1)
        first[1:] &= ~first[:-1]
        identity = np.eye(len(self._cost))
        ends = np.concatenate([variables.upper[self._free], -variables.lower[self._free]]) / self.unit
        ranges = np.c_[np.vstack([identity, -identity]), ends, np.zeros(len(ends))]
        table = np.vstack([table[first], table[~first & ~np.roll(first, 1)], ranges])
        table /= np.maximum(1.0, np.abs(table[:, -2:-1]))
        return Limits(table[:, :-2], table[:, -2], table[:, -1]), int(first.sum())

    def _program(self, sdp: MomentSdp | None, margin: float, limits: Limits) -> tuple[ConicProgram, Floats, Ints]:
        """Adds the weights and the epigraph of their quadratic cost as columns.

        Also gives the margins that have been taken off the offset, and the rows at which the SDP's own now stand.
        """
        core, count, rank = sdp.program if sdp else _NOTHING, len(self._cost), len(self._root)
        (rows, sides, margins), equalities = self._weight_rows(limits)
        width, cut = count + bool(rank), core.cones.nonnegative
        in_boxes, level = np.zeros((len(core.offset), width)), [-self._level / self.unit] * bool(sdp)
        if sdp:
            free = self._variables.weight_slots >= 0
            in_boxes[sdp.starts, :count] = -sdp.scene.regions.inside(len(free))[:, free] * sdp.shrink[:, None] ** 2
        # t ≥ ‖root·w‖² / 2 is ‖(t − 1/2, root·w)‖ ≤ t + 1/2.
        epigraph = np.zeros((rank + 2 * bool(rank), width))
        epigraph[:2, -1], epigraph[2:, :count] = -1.0, -self._root
        matrix = bmat(
            [
                [None, csc_array(np.pad(rows, ((0, 0), (0, width - count))))],
                [csc_array(core.cost[None][: len(level)]), None],
                [core.matrix[:cut], csc_array(in_boxes[:cut])],
                [None, csc_array(epigraph)],
                [core.matrix[cut:], csc_array(in_boxes[cut:])],
            ],
            format="csc",
        )
        apex = np.r_[0.5, -0.5, np.zeros(rank)][: len(epigraph)]
        offset, first = np.r_[sides, level, core.offset[:cut], apex, core.offset[cut:]], len(rows) + len(level)
        aims = np.r_[margins, [margin / self.unit] * len(level), np.zeros(len(offset) - first)]
        cost = np.r_[np.zeros(len(core.cost)), self._cost, np.ones(width - count)]
        second_order = (len(epigraph),) * bool(rank) + core.cones.second_order
        cones = Cones(equalities, first - equalities + cut, second_order, core.cones.psd)
        own = np.arange(len(core.offset))
        return ConicProgram(cost, matrix, offset - aims, cones), aims, first + own + len(epigraph) * (own >= cut)
