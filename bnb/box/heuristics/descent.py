"""Looks for good boxes: centred ones first, then better ones near the best until the cuts leave none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.tolerances import SETTLED
from boxdro.bnb.branching.decisions import Split
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats

GROWTH_FACTORS = (1.1, 1.3, *[2.0] * 12)  # centred boxes grow by these in turn
MANY_EDGES = 6  # with fewer, branching is about as quick as a descent
STEPS_PER_EDGE = 4  # the most steps of a descent, for each edge; each step is one evaluation
DIVE_NODES = 6  # the most nodes of the search for one step
LEAST_GAIN_OF_GAP = 0.3  # of the gap that was asked for: the least gain of a step

# The trust region's radius: a step moves an edge by at most this share of its box's width.
MIN_RADIUS = 0.01
FIRST_RADIUS = 0.25
MAX_RADIUS = 0.5

# The margin, in units: the room that a step must leave above each level, according to the cuts.
FIRST_MARGIN = 0.02
LEAST_MARGIN = 1e-3  # on a lattice, rounding leaves more room than this
FAR_SHORT = 4.0  # times its margin: a step that misses by more has a poor model
SPARED_EDGES = 2  # a descent ends once all but this many of its edges have had such a step


@dataclass
class _TrustRegion:
    """How far the next step may go, and how much room it must leave above the levels."""

    radius: float
    margin: float

    def after_success(self, step_length: float) -> None:
        self.radius = min(max(self.radius, 2 * step_length), MAX_RADIUS)
        self.margin /= 2

    def after_failure(self, step_length: float, shortfall: float) -> None:
        """The next step is shorter, and aims above the levels by about what this one missed."""
        factor = 0.5 if shortfall > FAR_SHORT * self.margin else 0.8
        shorter = min(self.radius, step_length) * factor
        self.radius = max(shorter, self.radius / 4)
        greatest_margin = max(4 * self.margin, LEAST_MARGIN)
        self.margin = min((self.margin + shortfall) / 2, greatest_margin)


class Descent:
    """The primal heuristics of a problem with free edges. Each offers what it finds to the incumbent."""

    def __init__(self, domain: BoxDomain) -> None:
        self._domain = domain
        self._evaluator = domain.evaluator
        self._incumbent = domain.evaluator.incumbent
        self._variables = domain.variables
        self._generator = CandidateGenerator(domain)
        self._on_lattice = bool(domain.integer[0])
        self._is_open = domain.evaluator.open_sides.mask

    def try_centred_boxes(self) -> None:
        """Tries boxes that reach ever more standard deviations beyond the means that reward them."""
        evaluator = self._evaluator
        deviations = np.array([term.whitening.deviation for term in evaluator.separator.terms])
        deviation_count = self._chebyshev_deviations()
        for growth in GROWTH_FACTORS:
            candidate = self._centred_boxes(deviation_count * deviations)
            choice = self._generator.round_to_choice(evaluator.root_ranges, candidate)
            if choice is None or clock.reached():
                return
            if evaluator.evaluate(choice).fate is Fate.SOLVED:
                return
            deviation_count *= growth

    def is_worthwhile(self) -> bool:
        """Whether `descend` pays. With few edges on a lattice, a mean on the boundary gives too many local optima."""
        lattice = self._variables.lattice
        if lattice.continuous or self._variables.edge_count >= MANY_EDGES:
            return True
        means = self._domain.layout.centres
        interior = (lattice.first < means) & (means < lattice.last)
        return bool(interior.all())

    def descend(self, radius: float = FIRST_RADIUS) -> None:
        """A trust-region method that starts from the incumbent. Its model is the pool's cuts."""
        if self._incumbent.solution is None:
            return
        region = _TrustRegion(radius, margin=FIRST_MARGIN * radius / FIRST_RADIUS)
        edge_count = self._variables.edge_count
        poor_steps = 0
        for _ in range(STEPS_PER_EDGE * edge_count):
            best = self._incumbent.solution.point
            choice = self._find_step(best, region)
            if choice is None:
                return
            shortfall = self._evaluator.evaluate(choice).shortfall
            moves = np.where(self._is_open, 0.0, np.abs(choice - best))[:edge_count]
            step_length = float((moves / self._edge_scales(best)).max())

            if self._incumbent.solution.point is not best:
                region.after_success(step_length)
                continue
            if shortfall > max(FAR_SHORT * region.margin, LEAST_MARGIN):
                poor_steps += 1
            if poor_steps >= edge_count - SPARED_EDGES:
                return
            region.after_failure(step_length, shortfall)

    def shrink_each_axis(self) -> None:
        """Frees one axis at a time, the narrowest mass first. With many local optima, the best is often such a slab."""
        domain = self._domain
        dimension = domain.layout.dimension
        start = self._incumbent.solution
        if start is None or dimension == 1:
            return

        values = start.point + domain.shift
        edge_axes = np.arange(self._variables.edge_count) // 2 % dimension
        for axis in np.argsort(self._variables.spread, kind="stable"):
            node = domain.root()
            held = np.flatnonzero((edge_axes != axis) & ~self._is_open[: len(edge_axes)])
            node.lower[held] = values[held]
            node.upper[held] = values[held]
            self._evaluate_lp_points(node)

    def _chebyshev_deviations(self) -> float:
        """How many standard deviations a box needs on each axis, by Chebyshev's inequality."""
        levels = self._evaluator.levels
        greatest_values = self._evaluator.greatest_values()
        spare_shares = 1 - levels / greatest_values
        binding = (levels > 0) & (levels < greatest_values)
        spare_share = spare_shares[binding].min(initial=1.0)
        return np.sqrt(self._domain.layout.dimension / spare_share)

    def _centred_boxes(self, half_widths: Floats) -> Floats:
        """The point at which each box reaches this far around the mean of each term that rewards it."""
        layout = self._domain.layout
        term_lower = layout.centres - half_widths  # [term, axis]
        term_upper = layout.centres + half_widths
        rewards = layout.weights[:, layout.edge_slots >= 0, None] > 0
        box_lower = np.where(rewards, term_lower[:, None], np.inf).min(axis=0)  # [free box, axis]
        box_upper = np.where(rewards, term_upper[:, None], -np.inf).max(axis=0)

        aside = term_upper.max(axis=0)  # where a box that nothing rewards goes
        box_lower = np.where(np.isfinite(box_lower), box_lower, aside)
        box_upper = np.where(np.isfinite(box_upper), box_upper, aside)

        edges = np.stack([box_lower, box_upper], axis=-1).ravel()
        greatest_weights = self._variables.upper[self._variables.edge_count :]
        return np.r_[edges, greatest_weights]

    def _evaluate_lp_points(self, node: Node) -> None:
        """A cutting-plane loop on a node with one free axis: evaluates the rounded LP's point while that is new."""
        for _ in range(2 * STEPS_PER_EDGE):
            if clock.reached():
                return
            cutoff = self._cutoff()
            if self._domain.propagate(node, cutoff) is not None:
                return
            choice = self._generator.round_to_choice(node.state.ranges, self._lp_point(node), cutoff)
            if choice is None or self._evaluator.has_evaluated(choice):
                return
            self._evaluator.evaluate(choice)

    def _find_step(self, best: Floats, region: _TrustRegion) -> Floats | None:
        """A better choice in the trust region that the cuts allow. Reduces the radius or the margin to find one."""
        finest_move = 1.0 if self._on_lattice else 0.0
        while True:
            node = self._neighbourhood(best, region.radius)
            choice, exhausted = self._dive(node, best, region.margin)
            if choice is not None:
                return choice

            longest_move = (region.radius * self._edge_scales(best)).max()
            if not exhausted and region.radius > MIN_RADIUS and longest_move > finest_move:
                region.radius /= 2  # the cuts are sharper over a smaller node
            elif region.margin < SETTLED or clock.reached():
                return None
            elif region.margin > LEAST_MARGIN or not self._on_lattice:
                region.margin /= 10
            else:
                region.margin = 0.0

    def _dive(self, start: Node, best: Floats, margin: float) -> tuple[Floats | None, bool]:
        """A short depth-first search for a choice that the cuts leave this far above the levels.

        Returns that choice or None, and whether the cuts have pruned all of the node.
        """
        domain = self._domain
        evaluator = self._evaluator
        node_levels = evaluator.levels + margin * evaluator.units
        choice_levels = evaluator.levels + margin / 2 * evaluator.units
        stack = [start]
        exhausted = True
        for _ in range(DIVE_NODES):
            if not stack or clock.reached():
                break
            node = stack.pop()
            if domain.propagate(node, self._cutoff(), node_levels) is not None:
                continue
            choice = self._allowed_choice(node, best, choice_levels)
            if choice is not None:
                return choice, False

            children = self._split_most_fractional(node)
            if not children:
                exhausted = False
            stack += children
        return None, exhausted and not stack

    def _split_most_fractional(self, node: Node) -> list[Node]:
        """The children, with the one nearer to the LP's point last; none if that point is integral."""
        domain = self._domain
        values = self._lp_point(node) + domain.shift
        fractionalities = np.abs(values - values.round()) * domain.integer
        variable = int(fractionalities.argmax())
        if not fractionalities[variable] > 0:
            return []
        value = values[variable]
        down, up = domain.split(node, Split(variable, value))
        return [down, up] if value % 1 > 0.5 else [up, down]

    def _allowed_choice(self, node: Node, best: Floats, levels: Floats) -> Floats | None:
        """The LP's widths, around centres as near to the best ones as the cuts allow. They say little of centres."""
        evaluator = self._evaluator
        lp_point = self._lp_point(node)
        offsets = self._generator.centre_offsets(lp_point, best)
        for share in (1.0, 0.5, 0.0):
            candidate = lp_point - share * offsets
            choice = self._generator.round_to_choice(evaluator.root_ranges, candidate, self._cutoff())
            if choice is None or evaluator.has_evaluated(choice):
                continue
            term_bounds, _ = evaluator.pool.lowest(choice, node.state.ranges, node.state.active_cuts)
            required_levels = levels if share > 0 else evaluator.levels  # the last resort needs no margin
            if not evaluator.defeats(term_bounds, choice, required_levels):
                return choice
        return None

    def _neighbourhood(self, point: Floats, radius: float) -> Node:
        """The part of the root that lies within the radius of a choice."""
        edges = slice(self._variables.edge_count)
        moves = radius * self._edge_scales(point)
        if self._on_lattice:
            moves = np.ceil(moves)
        moves[self._is_open[edges]] = np.inf
        middle = point[edges] + self._domain.shift[edges]

        node = self._domain.root()
        node.lower[edges] = np.maximum(node.lower[edges], middle - moves)
        node.upper[edges] = np.minimum(node.upper[edges], middle + moves)
        return node

    def _edge_scales(self, point: Floats) -> Floats:
        """For each edge, what a radius of 1 lets it move: its interval's width, or its spread if that is more.

        Opposite an open side, twice its distance from the mass stands for the width.
        """
        edge_count = self._variables.edge_count
        widths = point[1:edge_count:2] - point[:edge_count:2]
        distances = np.abs(point - self._domain.layout.anchor[: len(point)])[:edge_count]
        has_open_side = self._evaluator.open_sides.intervals.repeat(2)
        lengths = np.where(has_open_side, 2 * distances, widths.repeat(2))
        lengths[self._is_open[:edge_count]] = 0.0
        return np.maximum(lengths, self._domain.layout.spread[:edge_count])

    def _lp_point(self, node: Node) -> Floats:
        return node.state.lp_solution.point[: self._domain.variable_count]

    def _cutoff(self) -> float:
        """Lower gains count than in the search. An incumbent almost a whole gap from the optimum is slow to prove."""
        incumbent = self._incumbent
        if incumbent.step or not incumbent.gap or incumbent.solution is None:
            return incumbent.cutoff
        allowed_gap = incumbent.value - incumbent.cutoff
        return incumbent.value - LEAST_GAIN_OF_GAP * allowed_gap
