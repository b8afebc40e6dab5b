"""The `envelope` relaxation: small SDPs whose adversaries become cuts, solved only where no pooled cut will do."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.evaluator import CandidateEvaluation
from boxdro.bnb.box.heuristics.candidates import FIRST_TARGET_SHARE, CandidateGenerator
from boxdro.bnb.box.heuristics.descent import MANY_EDGES, Descent
from boxdro.bnb.box.incumbent import BoxSolution
from boxdro.bnb.box.layout import NodeRanges
from boxdro.bnb.box.rays.finder import RayFinder
from boxdro.bnb.box.relaxation.degenerate_nodes import DegenerateNodes
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.margins import at_least

SEPARATION_ROUNDS = 6  # of solving and propagating, before a node is split; half as many with few edges
LEAST_PROGRESS = 0.02  # of a node's gap: a round of mirrored cuts that gains less is the last
BISECTION_STEPS = 5  # on the way from the LP's point to the envelope
MAX_ENVELOPE_BACKOFF = 16  # the most nodes between two envelope solves

# A candidate costs such a share of the way from the bound to the incumbent.
MIN_TARGET_SHARE = 0.02
MAX_TARGET_SHARE = 0.9

WORTH_DESCENDING = 0.05  # of its gap: an incumbent that gains this much starts a descent
DESCENT_RADIUS = 0.1  # the first radius of that descent

USED_CUTS = 8  # this many of a node's active cuts count as used, so that the pool keeps them
SEARCHED_CUTS = 400  # this many of the pool's most used cuts are tried before an SDP


class EnvelopeRelaxation:
    """The separation loop of a box node. Bounds come from the cuts, through `BoxDomain.propagate`."""

    def __init__(self, domain: BoxDomain) -> None:
        self._domain = domain
        self._evaluator = domain.evaluator
        self._incumbent = domain.evaluator.incumbent
        self._pool = domain.pool
        self._variables = domain.variables
        self._generator = CandidateGenerator(domain)
        self._degenerate_nodes = DegenerateNodes(domain)

        self._target_share = FIRST_TARGET_SHARE
        self._envelope_backoff = 0  # how many turns of the envelope are skipped after its latest solve
        self._envelope_skips = 0  # and how many of those are left
        self._known_solution: BoxSolution | None = None  # the last incumbent that was considered for a descent
        self._known_value = math.inf  # and its value
        self._ray_start: BoxSolution | None = None  # the last incumbent from which a ray was sought
        self._fetched_cuts: set[int] = set()  # the slots fetched from the pool for the current node

    def evaluate(self, node: Node) -> Fate | None:
        self._pool.touch(node.state.active_cuts[:USED_CUTS])
        self._fetched_cuts.clear()
        if node.bound == -math.inf and self._find_ray():
            return Fate.UNBOUNDED

        for step in (self._improve_new_incumbent, self._separate_mirrored_cuts, self._separate_by_sdps):
            fate = step(node)
            if fate is not None:
                return fate

        if self.is_leaf(node):
            return self.settle_leaf(node)
        return self._degenerate_nodes.settle(node)

    def estimate(self, node: Node, iterations: int | None = None) -> float:
        return node.bound

    def is_leaf(self, node: Node) -> bool:
        """Whether the node's edges are all fixed or open. Its weights need not be."""
        edge_count = self._variables.edge_count
        fixed = node.lower[:edge_count] == node.upper[:edge_count]
        is_open = self._evaluator.open_sides.mask[:edge_count]
        return bool((fixed | is_open).all())

    def settle_leaf(self, node: Node) -> Fate:
        point = self._evaluator.open_sides.finite(node.upper, node.lower, node.upper)
        evaluation = self._evaluator.evaluate(point - self._domain.shift)
        if math.isfinite(evaluation.bound):
            node.bound = max(node.bound, evaluation.bound)
        return evaluation.fate

    def try_candidate(self, node: Node, candidate: Floats) -> bool:
        """Evaluates the choice nearest to a point unless a cut defeats it. Tells whether that has brought news."""
        choice = self._generator.round_to_choice(node.state.ranges, candidate, self._incumbent.cutoff)
        if choice is None or self._defeating_cuts(node, choice, node.state.active_cuts):
            return False
        fetched_before = len(self._fetched_cuts)
        if self._separate_from_pool(node, choice):
            # A cut that propagation keeps dropping is no news, and must not use up the envelope's turn.
            return len(self._fetched_cuts) > fetched_before
        if self._evaluator.has_evaluated(choice):
            return False

        evaluation = self._evaluator.evaluate(choice, node.state.ranges.gaps)
        self._adapt_target_share(feasible=evaluation.fate is Fate.SOLVED)
        self._activate_cuts(node, evaluation)
        return True

    def _adapt_target_share(self, feasible: bool) -> None:
        """After a feasible candidate the next is nearer to the bound, and after any other nearer to the incumbent."""
        share = self._target_share
        if feasible:
            self._target_share = max(share / 3, MIN_TARGET_SHARE)
        else:
            self._target_share = min(3 * share, (MAX_TARGET_SHARE + share) / 2)

    def _find_ray(self) -> bool:
        """Looks for a ray from each incumbent once. The choice that it starts from becomes the answer."""
        solution = self._incumbent.solution
        if solution is self._ray_start:
            return False
        self._ray_start = solution
        with_ray = self._ray_finder.find(solution)
        if with_ray is None:
            return False
        self._incumbent.solution = with_ray
        return True

    @cached_property
    def _ray_finder(self) -> RayFinder:
        return RayFinder(self._domain)

    def _improve_new_incumbent(self, node: Node) -> Fate | None:
        """Descends from a new incumbent, and propagates the node with what that has found."""
        if self._incumbent.solution is self._known_solution:
            return None
        fate = None
        if self._descent_pays(node):
            Descent(self._domain).descend(DESCENT_RADIUS)
            fate = self._propagate(node)
        self._known_solution = self._incumbent.solution
        self._known_value = self._incumbent.value
        return fate

    def _descent_pays(self, node: Node) -> bool:
        """It does where branching is slow, unless the search has barely improved the incumbent."""
        if not self._domain.levers["descent"]:
            return False
        if self._known_solution is None and node.id == 0:  # the start has descended already
            return False
        least_edges = 1 if self._variables.lattice.continuous else MANY_EDGES
        if self._variables.edge_count < least_edges:
            return False
        gain = self._known_value - self._incumbent.value
        gap = self._incumbent.value - node.bound
        return gain > WORTH_DESCENDING * gap

    def _separate_mirrored_cuts(self, node: Node) -> Fate | None:
        """Adds mirrored cuts at the LP's point for as long as they raise the bound. They need no SDP."""
        if not self._variables.edge_count:
            return None
        for _ in range(SEPARATION_ROUNDS):
            old_bound = node.bound
            slots = self._evaluator.separator.add_mirrored_cuts(node.state.ranges, node.state.lp_solution.point)
            if not slots:
                break
            self._domain.activate(node, slots)
            fate = self._propagate(node)
            if fate is not None:
                return fate

            gap = min(self._incumbent.cutoff - old_bound, abs(old_bound))
            if not node.bound - old_bound > LEAST_PROGRESS * gap:
                break
        return None

    def _separate_by_sdps(self, node: Node) -> Fate | None:
        """Each round separates the first of these that brings news: a candidate, the cuts' boundary, the envelope.

        The last two are tried once at most, and the boundary only with many edges.
        """
        many_edges = self._variables.edge_count >= MANY_EDGES
        round_count = SEPARATION_ROUNDS if many_edges else SEPARATION_ROUNDS // 2
        may_try_boundary = many_edges
        may_try_envelope = True
        for _ in range(round_count):
            if self.is_leaf(node) or clock.reached():
                break
            has_news = False
            if len(node.state.active_cuts):
                has_news = self._try_candidates(node)
                if not has_news and may_try_boundary:
                    may_try_boundary = False
                    has_news = self._separate_at_boundary(node)

            if has_news:
                fate = self._propagate(node)
            elif may_try_envelope and self._envelope_is_due(node):
                may_try_envelope = False
                fate = self._try_envelope(node)
            else:
                break
            if fate is not None:
                return fate
        return None

    def _try_candidates(self, node: Node) -> bool:
        candidates = self._generator.candidates(node, self._target_share)
        return any(self.try_candidate(node, candidate) for candidate in candidates)

    def _separate_at_boundary(self, node: Node) -> bool:
        """Solves where the way from the LP's point to the envelope leaves the cuts behind, whatever that costs.

        The worst case of boxes that are far too small is flat, and its adversary makes a weak cut. Returns False if the
        cuts defeat the end of that way too.
        """
        point = self._boundary_point(node)
        if point is None:
            return False
        if self._separate_from_pool(node, point):
            return True

        evaluator = self._evaluator
        evaluator.separator.gaps = node.state.ranges.gaps
        evaluation = CandidateEvaluation()
        needed_values = evaluator.levels - self._variables.requirement_rows @ point
        for requirement, needed in enumerate(needed_values):
            evaluator.separate(requirement, point, needed, evaluation)
        self._activate_cuts(node, evaluation)
        return True

    def _boundary_point(self, node: Node) -> Floats | None:
        """A point on the way to the envelope that the active cuts only just allow, by bisection."""
        slots = node.state.active_cuts
        start = node.state.lp_solution.point[: self._domain.variable_count]
        step = self._generator.step_towards_envelope(node.state.ranges, start)
        if self._defeating_cuts(node, start + step, slots):
            return None

        defeated = 0.0
        allowed = 1.0
        for _ in range(BISECTION_STEPS):
            middle = (defeated + allowed) / 2
            if self._defeating_cuts(node, start + middle * step, slots):
                defeated = middle
            else:
                allowed = middle
        return start + allowed * step

    def _envelope_is_due(self, node: Node) -> bool:
        """Where the cuts of choices are sharp, the envelope seldom prunes; each time it does not, it waits longer."""
        if self._envelope_skips and len(node.state.active_cuts):
            self._envelope_skips -= 1
            return False
        self._envelope_backoff = min(2 * self._envelope_backoff + 1, MAX_ENVELOPE_BACKOFF)
        self._envelope_skips = self._envelope_backoff
        return True

    def _try_envelope(self, node: Node) -> Fate | None:
        """Separates the envelope and propagates. If that settles the node, the next node does not wait for its turn."""
        fate = self._separate_envelopes(node)
        if fate is None:
            fate = self._propagate(node)
        if fate is not None:
            self._envelope_backoff = 0
            self._envelope_skips = 0
        return fate

    def _separate_envelopes(self, node: Node) -> Fate | None:
        """Solves each requirement at its most favourable boxes. Where its terms disagree, a candidate stands in."""
        evaluator = self._evaluator
        ranges = node.state.ranges.copy()
        centre = node.state.lp_solution.centre[: self._domain.variable_count]
        evaluation = CandidateEvaluation()
        evaluator.separator.gaps = ranges.gaps

        for requirement in range(len(evaluator.levels)):
            terms = evaluator.terms_of(requirement)
            signs = self._generator.favourable_signs(ranges, terms)
            if np.isnan(signs).any():
                self.try_candidate(node, centre)
                continue
            envelope = self._generator.envelope(ranges, signs, centre)
            if np.isfinite(envelope).all() and self._separate_from_pool(node, envelope):
                continue

            values = self._domain.layout.first_value + terms
            needed = self._needed_of_envelope(requirement, ranges, values)
            worst_case = evaluator.separate(requirement, envelope, needed, evaluation)
            if worst_case.upper < needed:
                return Fate.INFEASIBLE
            ceilings = [bracket.ceiling for bracket in worst_case.brackets]
            ranges.upper[values] = np.minimum(ranges.upper[values], ceilings)

        node.state = node.state._replace(ranges=ranges)
        self._activate_cuts(node, evaluation)
        return None

    def _needed_of_envelope(self, requirement: int, ranges: NodeRanges, values: Ints) -> float:
        """The worst case below which the node is empty. `values` are the variables of the requirement's terms."""
        evaluator = self._evaluator
        if evaluator.is_constraint(requirement):
            return evaluator.least_needed(requirement, ranges, evaluator.levels[requirement])
        # The objective's terms must reach what the incumbent has left of their ranges.
        least_values = ranges.lower[values]
        return at_least(least_values.sum(), np.abs(least_values).sum())

    def _separate_from_pool(self, node: Node, point: Floats) -> bool:
        """Activates cuts of the pool that defeat a point. Tells whether the node had not had some of them."""
        if not self._domain.levers["cut-reuse"]:
            return False
        most_used = self._pool.by_use()[:SEARCHED_CUTS]
        defeating = self._defeating_cuts(node, point, most_used)
        slots = [slot for slot in defeating if slot not in node.state.active_cuts]
        self._pool.touch(np.array(slots, dtype=np.int64))
        self._fetched_cuts.update(slots)
        self._domain.activate(node, slots)
        return bool(slots)

    def _defeating_cuts(self, node: Node, point: Floats, slots: Ints) -> list[int]:
        """The lowest of these cuts for each term, if together they defeat a point."""
        term_bounds, lowest = self._pool.lowest(point, node.state.ranges, slots)
        if not self._evaluator.defeats(term_bounds, point):
            return []
        return lowest[lowest >= 0].tolist()

    def _activate_cuts(self, node: Node, evaluation: CandidateEvaluation) -> None:
        """Gives a node an evaluation's cuts, and its adversary for the branching rules to see."""
        self._domain.activate(node, evaluation.slots)
        if evaluation.adversary is not None:
            node.state = node.state._replace(adversary=evaluation.adversary)

    def _propagate(self, node: Node) -> Fate | None:
        return self._domain.propagate(node, self._incumbent.cutoff)
