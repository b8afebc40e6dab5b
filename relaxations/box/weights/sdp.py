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
from boxdro.problems.box.variables import Variables, product
from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.box.tolerances import (
    AT_REST,
    DEAR,
    FLAT,
    OUTGROWN,
    SOLVED,
    TIDY,
    TIDY_MISS,
    TIDY_MOVE,
    TIDY_RANK,
    TIE,
    WEIGHTS_SOLVED,
)
from boxdro.relaxations.box.weights.bounds import WeightBounds
from boxdro.relaxations.box.weights.lagrangian import WeightLagrangian
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem
from boxdro.relaxations.box.worst_case.moment_sdp import MomentSdp
from boxdro.relaxations.box.worst_case.region_generation import MAX_ROUNDS
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.conic.interface import BackendStatus
from boxdro.relaxations.conic.residuals import project, proves_infeasible, solves
from boxdro.relaxations.conic.solver import ConicSolver

_NOTHING = ConicProgram(np.zeros(0), csc_array((0, 0)), np.zeros(0), Cones())


@dataclass(frozen=True)
class BestWeights:
    """A finite `bound` holds without the margin. It is ∞ if no weights clear the margin or a tie; −∞ on a failure."""

    bound: float
    point: Floats | None = None
    adversaries: list[list[Adversary | None]] = field(default_factory=list)  # [requirement][term]


class WeightRows(NamedTuple):
    """rows·x ≤ sides. The weights aim `margins` lower, but the bound holds without them."""

    rows: Floats
    sides: Floats
    margins: Floats


class _ScaledCost(NamedTuple):
    """linear·x + ‖root·x‖² / 2, in multiples of `unit`, for weights x in their own unit. Held weights have no part."""

    unit: float
    linear: Floats
    root: Floats
    sizes: Floats  # each weight's largest coefficient


class _WeightSolution(NamedTuple):
    bound: float
    point: Floats | None = None
    adversary: Adversary | None = None


def _weight_unit(variables: Variables, level: float) -> float:
    """The size that the weights must have, not the size that a generous range allows."""
    least = np.abs(variables.weights(np.clip(0.0, variables.lower, variables.upper))).sum()
    if level or least:
        return float(max(abs(level), least))
    most = np.abs(variables.weights(np.maximum(-variables.lower, variables.upper))).sum()
    factors = np.abs(np.vstack([variables.rows, variables.needs])[:, variables.edges :]).max(axis=1)
    sides = np.abs(np.r_[variables.sides, variables.levels])
    telling = (factors > 0) & (sides > 0)
    return float((sides[telling] / factors[telling]).min(initial=most)) or 1.0


class WeightSdp:
    """`term` is the threshold's, which has to reach `level`. The other requirements come as Limits."""

    def __init__(
        self,
        variables: Variables,
        solver: ConicSolver,
        term: WorstCaseTerm | None,
        level: float,
        unit: float | None = None,
    ) -> None:
        self._variables, self._solver, self._term, self._level = variables, solver, term, level
        self._free = slice(variables.edges, None)
        self._count = len(variables.cost) - variables.edges
        self.unit = unit or _weight_unit(variables, level)
        self._lagrangian = WeightLagrangian(variables, self.unit)

    def solve(self, point: Floats, margin: float, limits: WeightRows) -> tuple[float, Floats | None, Adversary | None]:
        """A bound, the cheapest weights at the point's edges that exceed the level by `margin`, and their adversary.

        Weights that turn out far larger than they must be are solved for again, in a unit of their own size.
        """
        best = self._solve_in_turn(point, margin, limits)
        size = 0.0 if best.point is None else float(np.abs(best.point[self._free]).max())
        if best.point is None or size <= OUTGROWN * self.unit:
            return best
        larger = WeightSdp(self._variables, self._solver, self._term, self._level, size)
        found = larger._solve_in_turn(point, margin * size / self.unit, limits)
        if found.point is None:
            return best
        cheaper = self._variables.objective(found.point) < self._variables.objective(best.point)
        return (found if cheaper else best)._replace(bound=max(best.bound, found.bound))

    def _solve_in_turn(self, point: Floats, margin: float, limits: WeightRows) -> _WeightSolution:
        """A large cost hides the others from the solver.

        So a dear weight that is not used is held where it is, and the rest are solved for again. The bound does not
        rest on that.
        """
        held = np.full(self._count, np.nan)
        best = self._solve(point, margin, limits, held)
        while best.point is not None:
            more = self._held(best.point[self._free], held)
            if np.array_equal(more, held, equal_nan=True):
                break
            held = more
            found = self._solve(point, margin, limits, held)
            bound = max(best.bound, found.bound)
            if found.point is None:
                return best._replace(bound=bound)
            # A weight that is needed, however little, shows in a bound that stays far below the new cost.
            value = self._variables.objective(found.point)
            if value - bound > abs(self._variables.objective(best.point) - best.bound) + self._accuracy(held):
                return best._replace(bound=bound)
            best = found._replace(bound=bound)
        return best

    def _accuracy(self, held: Floats) -> float:
        return WEIGHTS_SOLVED * self._cost(held).unit

    def _held(self, weights: Floats, held: Floats) -> Floats:
        """Adds the dear weights that rest at an end of their range, or at 0. NaN stands for a weight that is free."""
        sizes = self._cost(held).sizes
        dear = (sizes > DEAR * sizes.min(where=sizes > 0, initial=np.inf)) & (DEAR * sizes >= sizes.max())
        lower = self._variables.lower[self._free]
        upper = self._variables.upper[self._free]
        for rest in (np.clip(0.0, lower, upper), lower, upper):
            held = np.where(dear & (np.abs(weights - rest) <= AT_REST * self.unit), rest, held)
        return held

    def _cost(self, held: Floats) -> _ScaledCost:
        moving = np.isnan(held)
        hessian = self._variables.hessian[self._free, self._free]
        linear = (self._variables.cost[self._free] + hessian @ np.nan_to_num(held)) * moving * self.unit
        hessian = hessian * np.outer(moving, moving) * self.unit**2
        sizes = np.maximum(np.abs(linear), hessian.diagonal())
        unit = float(sizes.max()) or 1.0
        eigenvalues, vectors = np.linalg.eigh(hessian / unit)
        root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T[eigenvalues > FLAT]
        return _ScaledCost(unit, linear / unit, root, sizes)

    def _solve(self, point: Floats, margin: float, limits: WeightRows, held: Floats) -> _WeightSolution:
        term, variables, edges = self._term, self._variables, point.copy()
        edges[self._free] = 0.0
        best = _WeightSolution(-math.inf)
        sides = limits.sides - product(limits.rows, edges)
        if (sides == -np.inf).any():
            return _WeightSolution(math.inf)
        bounds = WeightBounds(self._lagrangian, variables, term, self._level, edges, limits.rows, limits.sides)
        limits, part = WeightRows(limits.rows[:, self._free], sides, limits.margins), None
        if term:
            if term.interior is None:
                return best
            corners = term.corners(point)
            whole = term.scene(corners, term.weights(variables.upper)).posed(0.0, self.unit)
            part = term.first_part(whole)
        cost = self._cost(held)
        posed, equalities, origins = self._weight_rows(limits, held)
        for _ in range(MAX_ROUNDS):
            sdp = MomentSdp(self._weighed(part, edges)) if part else None
            program, rows = self._program(sdp, margin, posed, equalities, cost)
            part, columns = None, len(sdp.program.cost) if sdp else 0
            for answer in self._solver.attempts(program, SOLVED):
                infeasible = answer.status is BackendStatus.INFEASIBLE and proves_infeasible(program, answer.z)
                if not (infeasible or solves(program, answer, WEIGHTS_SOLVED)):
                    continue
                found, adversary = edges.copy(), None
                if not infeasible:
                    found[self._free] = answer.x[columns : columns + self._count] * self.unit
                if term and sdp:
                    solution = sdp.solution(answer.x, answer.z[rows])
                    adversary = term.part_adversary(whole, sdp.scene, solution.atoms, corners)
                    part = None if infeasible else term.next_part(self._weighed(whole, found), sdp.scene, solution)
                found[self._free] = np.where(np.isnan(held), found[self._free], held)
                found.clip(variables.lower, variables.upper, out=found)

                prices = project(answer.z, program.cones, dual=True) * cost.unit / self.unit
                multipliers = prices[: len(origins)] @ origins
                witness = adversary or bounds.adversary_at(found)
                price = float(prices[len(origins)]) if witness else 0.0
                combination = bounds.combination(multipliers, price, witness)
                if not infeasible:
                    best = _WeightSolution(
                        max(best.bound, bounds.of_solution(combination, found, cost.unit)), found, adversary
                    )
                    break
                aimed = float(multipliers @ limits.margins) + price * max(margin, TIE * self.unit)
                if self._lagrangian.is_empty(combination.shifted(aimed)):
                    return _WeightSolution(math.inf if np.isnan(held).all() else -math.inf, None, adversary)
                best = _WeightSolution(max(best.bound, bounds.of_ray(combination, found)), None, adversary)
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

    def _weighed(self, scene: MomentProblem, point: Floats) -> MomentProblem:
        weights = self._variables.weights(point)
        return dataclasses.replace(scene, values=scene.regions.inside(len(weights)) @ weights)

    def _weight_rows(self, limits: WeightRows, held: Floats) -> tuple[WeightRows, int, Floats]:
        """The limits and ranges of the weights, scaled, and how many equalities stand first.

        Also gives each of these rows as a multiple of one of the limits, or of none.
        """
        variables, used = self._variables, limits.rows.any(axis=1) & (limits.sides < np.inf)
        size = np.abs(limits.rows[used]).max(axis=1, initial=0.0)
        table = np.c_[limits.rows, limits.sides / self.unit, limits.margins / self.unit][used] / size[:, None]
        first = np.zeros(len(table), dtype=bool)
        first[:-1] = (table[1:] == -table[:-1]).all(axis=1)
        first[1:] &= ~first[:-1]
        others = ~first & ~np.roll(first, 1)
        moving = np.isnan(held)
        identity = np.eye(self._count)
        holds = np.c_[identity, held / self.unit, np.zeros(self._count)][~moving]
        ends = np.concatenate([variables.upper[self._free], -variables.lower[self._free]]) / self.unit
        ranges = np.c_[np.vstack([identity, -identity]), ends, np.zeros(len(ends))][np.tile(moving, 2)]
        table = np.vstack([holds, table[first], table[others], ranges])
        multiples = np.eye(len(used))[used] / size[:, None]
        origins = np.pad(np.vstack([multiples[first], multiples[others]]), ((len(holds), len(ranges)), (0, 0)))
        scales = np.maximum(1.0, np.abs(table[:, -2:-1]))
        table /= scales
        return WeightRows(table[:, :-2], table[:, -2], table[:, -1]), len(holds) + int(first.sum()), origins / scales

    def _program(
        self, sdp: MomentSdp | None, margin: float, limits: WeightRows, equalities: int, objective: _ScaledCost
    ) -> tuple[ConicProgram, Ints]:
        """Adds the weights and the epigraph of their quadratic cost as columns.

        The limits' rows come first, and then the level's. Also gives the rows at which the SDP's own now stand.
        """
        core, count, rank = sdp.program if sdp else _NOTHING, self._count, len(objective.root)
        rows, sides, margins = limits
        width, cut = count + bool(rank), core.cones.nonnegative
        in_boxes, level = np.zeros((len(core.offset), width)), [-self._level / self.unit] * bool(sdp)
        if sdp:
            free = self._variables.weight_slots >= 0
            in_boxes[sdp.starts, :count] = -sdp.scene.regions.inside(len(free))[:, free] * sdp.shrink[:, None] ** 2
        # t ≥ ‖root·w‖² / 2 is ‖(t − 1/2, root·w)‖ ≤ t + 1/2.
        epigraph = np.zeros((rank + 2 * bool(rank), width))
        epigraph[:2, -1], epigraph[2:, :count] = -1.0, -objective.root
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
        cost = np.r_[np.zeros(len(core.cost)), objective.linear, np.ones(width - count)]
        second_order = (len(epigraph),) * bool(rank) + core.cones.second_order
        cones = Cones(equalities, first - equalities + cut, second_order, core.cones.psd)
        own = np.arange(len(core.offset))
        return ConicProgram(cost, matrix, offset - aims, cones), first + own + len(epigraph) * (own >= cut)
