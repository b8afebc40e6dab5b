"""The paper's Case 1: the best weights for given edges, as one SDP."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.box.variables import Variables, dot_ignoring_zeros
from boxdro.problems.conic import ConicProgram
from boxdro.relaxations.box.tolerances import AT_AN_END, EXPENSIVE, RESCALE_ABOVE, SOLVED, TIE, WEIGHTS_SOLVED
from boxdro.relaxations.box.weights.bounds import WeightBounds
from boxdro.relaxations.box.weights.lagrangian import AggregatedRow, WeightLagrangian
from boxdro.relaxations.box.weights.program import ScaledWeightCost, ScaledWeightRows, WeightRows, weight_program
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem
from boxdro.relaxations.box.worst_case.moment_sdp import MomentSdp
from boxdro.relaxations.box.worst_case.region_generation import MAX_ROUNDS
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.conic.interface import BackendStatus
from boxdro.relaxations.conic.residuals import project, proves_infeasible, solves
from boxdro.relaxations.conic.solver import ConicSolver


@dataclass(frozen=True)
class BestWeights:
    """A finite `bound` holds without the margin. It is ∞ if no weights clear the margin or a tie; −∞ on a failure."""

    bound: float
    point: Floats | None = None
    adversaries: list[list[Adversary | None]] = field(default_factory=list)  # [requirement][term]


class WeightSolution(NamedTuple):
    """A bound on the cost, the point with the cheapest weights that were found, and the threshold's adversary."""

    bound: float
    point: Floats | None = None
    adversary: Adversary | None = None


class _ThresholdAtEdges(NamedTuple):
    """The threshold's term, with the boxes' corners and all the regions that they make."""

    term: WorstCaseTerm
    corners: Floats
    whole: MomentProblem


class _WeightSubproblem(NamedTuple):
    """What stays the same while regions are added to the SDP."""

    edges: Floats  # the point, with weights of 0
    held: Floats
    margin: float  # of the threshold
    row_margins: Floats  # of the rows as they were given
    rows: ScaledWeightRows
    cost: ScaledWeightCost
    bounds: WeightBounds
    threshold: _ThresholdAtEdges | None


def _weight_unit(variables: Variables, level: float) -> float:
    """The size that the weights must have, not the size that a generous range allows."""
    nearest_to_zero = np.clip(0.0, variables.lower, variables.upper)
    least = np.abs(variables.weights(nearest_to_zero)).sum()
    if level or least:
        return float(max(abs(level), least))

    # Failing that, it is the least size at which a row binds.
    furthest_from_zero = np.maximum(-variables.lower, variables.upper)
    most = np.abs(variables.weights(furthest_from_zero)).sum()
    rows = np.vstack([variables.rows, variables.requirement_rows])
    factors = np.abs(rows[:, variables.edge_count :]).max(axis=1)
    sides = np.abs(np.r_[variables.sides, variables.levels])
    has_scale = (factors > 0) & (sides > 0)
    binding_sizes = sides[has_scale] / factors[has_scale]
    return float(binding_sizes.min(initial=most)) or 1.0


class WeightSdp:
    """Finds the cheapest free weights for given edges. `unit` is the size that they must have.

    `term` is the threshold's, which has to reach `level`. The other requirements come as WeightRows.
    """

    def __init__(
        self,
        variables: Variables,
        solver: ConicSolver,
        term: WorstCaseTerm | None,
        level: float,
        unit: float | None = None,
    ) -> None:
        self._variables = variables
        self._solver = solver
        self._term = term
        self._level = level
        self._free = slice(variables.edge_count, None)
        self._count = len(variables.cost) - variables.edge_count
        self.unit = unit or _weight_unit(variables, level)
        self._lagrangian = WeightLagrangian(variables, self.unit)

    def solve(self, point: Floats, margin: float, rows: WeightRows) -> WeightSolution:
        """The cheapest weights at the point's edges that meet the rows, and exceed the level by `margin`.

        Weights that turn out far larger than they must be are solved for again, in a unit of their own size.
        """
        first = self._solve_by_cost_tiers(point, margin, rows)
        if first.point is None:
            return first
        size = float(np.abs(first.point[self._free]).max())
        if size <= RESCALE_ABOVE * self.unit:
            return first

        rescaled = WeightSdp(self._variables, self._solver, self._term, self._level, unit=size)
        second = rescaled._solve_by_cost_tiers(point, margin * size / self.unit, rows)
        if second.point is None:
            return first
        objective = self._variables.objective
        cheaper = second if objective(second.point) < objective(first.point) else first
        return cheaper._replace(bound=max(first.bound, second.bound))

    def _solve_by_cost_tiers(self, point: Floats, margin: float, rows: WeightRows) -> WeightSolution:
        """A large cost hides the others from the solver.

        So an expensive weight that is not used is held where it is, and the rest are solved for again. The bound does
        not rest on that.
        """
        objective = self._variables.objective
        held = np.full(self._count, np.nan)
        best = self._solve_with_held(point, margin, rows, held)
        while best.point is not None:
            more = self._with_expensive_held(best.point[self._free], held)
            if np.array_equal(more, held, equal_nan=True):
                break
            held = more

            solution = self._solve_with_held(point, margin, rows, held)
            bound = max(best.bound, solution.bound)
            if solution.point is None:
                return best._replace(bound=bound)

            # A weight that is needed, however little, shows in a bound that stays far below the new cost.
            new_gap = objective(solution.point) - bound
            old_gap = abs(objective(best.point) - best.bound)
            if new_gap > old_gap + WEIGHTS_SOLVED * self._cost(held).unit:
                return best._replace(bound=bound)
            best = solution._replace(bound=bound)
        return best

    def _with_expensive_held(self, weights: Floats, held: Floats) -> Floats:
        """Also holds the expensive weights that rest at an end of their range, or at 0."""
        sizes = self._cost(held).sizes
        cheapest = sizes.min(where=sizes > 0, initial=np.inf)
        expensive = (sizes > EXPENSIVE * cheapest) & (EXPENSIVE * sizes >= sizes.max())
        lower = self._variables.lower[self._free]
        upper = self._variables.upper[self._free]
        for end in (np.clip(0.0, lower, upper), lower, upper):
            at_end = np.abs(weights - end) <= AT_AN_END * self.unit
            held = np.where(expensive & at_end, end, held)
        return held

    def _cost(self, held: Floats) -> ScaledWeightCost:
        return ScaledWeightCost.of(self._variables, held, self.unit)

    def _solve_with_held(self, point: Floats, margin: float, rows: WeightRows, held: Floats) -> WeightSolution:
        """Solves the SDP, and again with more regions while its quadratic violates some."""
        variables = self._variables
        term = self._term
        edges = point.copy()
        edges[self._free] = 0.0
        sides = rows.sides - dot_ignoring_zeros(rows.rows, edges)
        if (sides == -np.inf).any():
            return WeightSolution(math.inf)
        bounds = WeightBounds(self._lagrangian, variables, term, self._level, edges, rows.rows, rows.sides)

        threshold = None
        part = None
        if term:
            if term.interior is None:
                return WeightSolution(-math.inf)
            corners = term.corners(point)
            unscaled = term.moment_problem(corners, term.weights(variables.upper))
            threshold = _ThresholdAtEdges(term, corners, unscaled.scaled(level=0.0, value_unit=self.unit))
            part = term.first_part(threshold.whole)

        cost = self._cost(held)
        on_weights = WeightRows(rows.rows[:, self._free], sides, rows.margins)
        scaled_rows = ScaledWeightRows.of(variables, on_weights, held, self.unit)
        subproblem = _WeightSubproblem(edges, held, margin, rows.margins, scaled_rows, cost, bounds, threshold)

        best = WeightSolution(-math.inf)
        for _ in range(MAX_ROUNDS):
            best, part = self._solve_part(subproblem, part, best)
            if part is None:
                break
        return best

    def _solve_part(
        self, subproblem: _WeightSubproblem, part: MomentProblem | None, best: WeightSolution
    ) -> tuple[WeightSolution, MomentProblem | None]:
        """One SDP, on a part of the regions. Returns `best` brought up to date, and a larger part if one is needed."""
        sdp = MomentSdp(self._with_values(part, subproblem.edges)) if part else None
        first_weight = len(sdp.program.cost) if sdp else 0
        level = self._level / self.unit
        margin = subproblem.margin / self.unit
        program, sdp_rows = weight_program(self._variables, sdp, level, margin, subproblem.rows, subproblem.cost)

        next_part = None
        for answer in self._solver.attempts(program, SOLVED):
            is_ray = answer.status is BackendStatus.INFEASIBLE and proves_infeasible(program, answer.z)
            if not (is_ray or solves(program, answer, WEIGHTS_SOLVED)):
                continue
            point = subproblem.edges.copy()
            if not is_ray:
                point[self._free] = answer.x[first_weight : first_weight + self._count] * self.unit

            adversary = None
            if subproblem.threshold and sdp:
                term, corners, whole = subproblem.threshold
                solution = sdp.solution(answer.x, answer.z[sdp_rows])
                adversary = term.part_adversary(whole, sdp.problem, solution.atoms, corners)
                if not is_ray:
                    next_part = term.next_part(self._with_values(whole, point), sdp.problem, solution)

            self._put_in_range(point, subproblem.held)
            row, row_margin = self._aggregated_row(subproblem, program, answer.z, point, adversary)
            if not is_ray:
                bound = subproblem.bounds.of_solution(row, point, subproblem.cost.unit)
                best = WeightSolution(max(best.bound, bound), point, adversary)
                break
            if self._lagrangian.proves_infeasible(row.shifted(row_margin)):
                none_held = np.isnan(subproblem.held).all()  # otherwise the holds may be to blame
                return WeightSolution(math.inf if none_held else -math.inf, None, adversary), None
            bound = subproblem.bounds.of_ray(row, point)
            best = WeightSolution(max(best.bound, bound), None, adversary)
        clock.check()
        return best, next_part

    def _put_in_range(self, point: Floats, held: Floats) -> None:
        """Gives the held weights their exact values, and clips the point to its ranges."""
        point[self._free] = np.where(np.isnan(held), point[self._free], held)
        point.clip(self._variables.lower, self._variables.upper, out=point)

    def _aggregated_row(
        self,
        subproblem: _WeightSubproblem,
        program: ConicProgram,
        z: Floats,
        point: Floats,
        adversary: Adversary | None,
    ) -> tuple[AggregatedRow, float]:
        """The valid row that a conic dual gives, and what the margins would add to its constant."""
        origins = subproblem.rows.origins
        level_row = len(origins)
        prices = project(z, program.cones, dual=True) * subproblem.cost.unit / self.unit
        multipliers = prices[:level_row] @ origins

        if adversary is None:
            adversary = subproblem.bounds.adversary_at(point)
        level_price = float(prices[level_row]) if adversary else 0.0
        row = subproblem.bounds.aggregate(multipliers, level_price, adversary)

        level_margin = max(subproblem.margin, TIE * self.unit)
        return row, float(multipliers @ subproblem.row_margins) + level_price * level_margin

    def _with_values(self, problem: MomentProblem, point: Floats) -> MomentProblem:
        """The same regions, with the values that a point's weights give them."""
        weights = self._variables.weights(point)
        values = problem.regions.inside(len(weights)) @ weights
        return dataclasses.replace(problem, values=values)
