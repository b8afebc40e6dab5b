"""The `envelope` relaxation: small SDPs whose adversaries become cuts, solved only where no pooled cut will do."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.evaluator import CandidateEvaluation
from boxdro.bnb.box.heuristics.candidates import FIRST_AIM, CandidateGenerator
from boxdro.bnb.box.heuristics.descent import MANY_EDGES, Descent
from boxdro.bnb.box.incumbent import BoxSolution
from boxdro.bnb.box.rays.finder import RayFinder
from boxdro.bnb.box.relaxation.degenerate_nodes import DegenerateNodes
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.margins import at_least

ROUNDS = 6  # of solving and propagating, before a node is split; half as many with few edges
LOWEST_AIM, HIGHEST_AIM = 0.02, 0.9  # a guess costs such a share of the way from the bound to the incumbent
LONGEST_PAUSE = 16  # the most nodes between two envelope solves
WORTH_DESCENDING = 0.05  # of its gap: an incumbent that gains this much starts a descent
NEAR = 0.1  # the first radius of that descent
HALVINGS = 5  # of the way to the envelope
TOUCHED = 8  # of a node's live cuts count as used
LEAST_PROGRESS = 0.02  # of a node's gap: a round that gains less is the last
RECALLED = 400  # of the pool's most used cuts are tried before an SDP


class EnvelopeRelaxation:
    def __init__(self, domain: BoxDomain) -> None:
        self._domain, self._generator = domain, CandidateGenerator(domain)
        self._evaluator, self._pool, self._variables = domain.evaluator, domain.pool, domain.variables
        self._incumbent = domain.evaluator.incumbent
        self._extremes = DegenerateNodes(domain)
        self._pause = self._skips = 0
        self._aim = FIRST_AIM
        self._improved: BoxSolution | None = None  # the incumbent that was last followed up
        self._searched: BoxSolution | None = None  # and the last from which a ray was sought
        self._value = math.inf
        self._recalled: set[int] = set()  # the slots fetched from the pool for this node

    def evaluate(self, node: Node) -> Fate | None:
        self._pool.touch(node.state.active[:TOUCHED])
        self._recalled.clear()
        if node.bound == -math.inf and self._is_unbounded():
            return Fate.UNBOUNDED
        if self._incumbent.solution is not self._improved and (fate := self._follow_up(node)):
            return fate
        if fate := self._mirror(node):
            return fate
        bounded, enveloped = self._variables.edges < MANY_EDGES, False
        for _ in range(ROUNDS // 2 if bounded else ROUNDS):
            if self.is_leaf(node) or clock.reached():
                break
            learned = len(node.state.active) and self._try_a_choice(node)
            if not (learned or bounded) and len(node.state.active):
                learned, bounded = self._try_the_boundary(node), True
            if not learned:
                if enveloped or not self._envelope_is_due(node):
                    break
                enveloped = True
                if fate := self._solve_envelopes(node) or self._domain.propagate(node, self._incumbent.cutoff):
                    self._pause = self._skips = 0
                    return fate
            elif fate := self._domain.propagate(node, self._incumbent.cutoff):
                return fate
        return self.settle(node) if self.is_leaf(node) else self._extremes.settle(node)

    def estimate(self, node: Node) -> float:
        return node.bound

    def is_leaf(self, node: Node) -> bool:
        edges = self._variables.edges
        return bool((node.lower[:edges] == node.upper[:edges]).all())

    def settle(self, node: Node) -> Fate:
        """The fate of a node whose edges are all fixed."""
        evaluation = self._evaluator.evaluate(node.upper - self._domain.shift)
        if math.isfinite(evaluation.bound):
            node.bound = max(node.bound, evaluation.bound)
        return evaluation.fate

    def try_point(self, node: Node, guess: Floats) -> bool:
        """Solves for the choice nearest to a point unless a cut defeats it. Tells whether the node has learned."""
        point = self._generator.rounded(node.state.ranges, guess, self._incumbent.cutoff)
        if point is None or self._defeating(node, point, node.state.active):
            return False
        known = len(self._recalled)
        if self._recall(node, point):
            # A cut that propagation keeps dropping is no news, and must not use up the envelope's turn.
            return len(self._recalled) > known
        if self._evaluator.has_evaluated(point):
            return False
        evaluation = self._evaluator.evaluate(point, node.state.ranges.gaps)
        if evaluation.fate is Fate.SOLVED:
            self._aim = max(self._aim / 3, LOWEST_AIM)
        else:
            self._aim = min(3 * self._aim, (HIGHEST_AIM + self._aim) / 2)
        self._learn(node, evaluation)
        return True

    def _mirror(self, node: Node) -> Fate | None:
        """Adds mirrored cuts at the LP's point for as long as they raise the bound."""
        for _ in range(ROUNDS if self._variables.edges else 0):
            state, bound = node.state, node.bound
            if not (slots := self._evaluator.separator.mirror(state.ranges, state.solution.point)):
                break
            self._domain.activate(node, slots)
            if fate := self._domain.propagate(node, self._incumbent.cutoff):
                return fate
            if not node.bound - bound > LEAST_PROGRESS * min(self._incumbent.cutoff - bound, abs(bound)):
                break
        return None

    def _is_unbounded(self) -> bool:
        """Looks for a ray from each incumbent once. The choice that it starts from becomes the answer."""
        answer = self._incumbent.solution
        if answer is self._searched:
            return False
        self._searched = answer
        found = self._rays.unbounded(answer)
        if found is not None:
            self._incumbent.solution = found
        return found is not None

    @cached_property
    def _rays(self) -> RayFinder:
        return RayFinder(self._domain)

    def _follow_up(self, node: Node) -> Fate | None:
        """Looks near a new incumbent. One that the search has barely improved is left alone."""
        domain, incumbent, first = self._domain, self._incumbent, self._improved is None
        gain, self._improved = self._value - incumbent.value, incumbent.solution
        fate, fresh = None, not (first and node.id == 0)  # the start has descended already
        worth_it = fresh and gain > WORTH_DESCENDING * (incumbent.value - node.bound)
        slow = self._variables.edges >= (1 if self._variables.lattice.continuous else MANY_EDGES)
        if worth_it and slow and domain.levers["descent"]:
            Descent(domain).descend(NEAR)
            fate = domain.propagate(node, incumbent.cutoff)
        self._improved, self._value = incumbent.solution, incumbent.value
        return fate

    def _envelope_is_due(self, node: Node) -> bool:
        """Where the cuts of choices are sharp, the envelope seldom prunes; each time it does not, it waits longer."""
        if self._skips and len(node.state.active):
            self._skips -= 1
            return False
        self._skips = self._pause = min(2 * self._pause + 1, LONGEST_PAUSE)
        return True

    def _try_a_choice(self, node: Node) -> bool:
        return any(self.try_point(node, point) for point in self._generator.guesses(node, self._aim))

    def _try_the_boundary(self, node: Node) -> bool:
        """Solves where the way from the LP's point to the envelope leaves the cuts behind, whatever that costs.

        The worst case of boxes that are far too small is flat, and its adversary makes a weak cut.
        """
        (corner, way), active, evaluation = self._generator.outward(node), node.state.active, CandidateEvaluation()
        low, high = 0.0, 1.0
        if self._defeating(node, corner + way, active):
            return False
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._defeating(node, corner + middle * way, active) else (low, middle)
        if not self._recall(node, point := corner + high * way):
            self._evaluator.separator.gaps = node.state.ranges.gaps
            for index, needed in enumerate(self._evaluator.levels - self._variables.needs @ point):
                self._evaluator.bound_worst_case(index, point, needed, evaluation)
            self._learn(node, evaluation)
        return True

    def _solve_envelopes(self, node: Node) -> Fate | None:
        """Each requirement at its most favourable boxes. Where its terms disagree on those, a choice stands in."""
        evaluator, ranges, own = self._evaluator, node.state.ranges.copy(), len(node.lower)
        inner, evaluation = node.state.solution.centre[:own], CandidateEvaluation()
        evaluator.separator.gaps = ranges.gaps
        for index in range(len(evaluator.levels)):
            terms = np.flatnonzero(evaluator.owners == index)
            if np.isnan(leanings := self._generator.leanings(ranges, terms)).any():
                self.try_point(node, inner)
                continue
            point = self._generator.envelope(ranges, leanings, inner)
            values = self._domain.layout.first_value + terms
            if np.isfinite(point).all() and self._recall(node, point):
                continue
            if evaluator.levels[index] > -np.inf:
                needed = evaluator.least_needed(index, ranges, evaluator.levels[index])
            else:  # the objective's terms must reach what the incumbent has left of their ranges
                needed = at_least(ranges.lower[values].sum(), np.abs(ranges.lower[values]).sum())
            found = evaluator.bound_worst_case(index, point, needed, evaluation)
            if found.upper < needed:
                return Fate.INFEASIBLE
            ranges.upper[values] = np.minimum(ranges.upper[values], [bracket.ceiling for bracket in found.brackets])
        node.state = node.state._replace(ranges=ranges)
        self._learn(node, evaluation)
        return None

    def _recall(self, node: Node, point: Floats) -> bool:
        """Looks through the pool for cuts that defeat a point, and makes them live."""
        if not self._domain.levers["cut-reuse"]:
            return False
        slots = [
            slot
            for slot in self._defeating(node, point, self._pool.by_use()[:RECALLED])
            if slot not in node.state.active
        ]
        self._pool.touch(np.array(slots, dtype=np.int64))
        self._recalled.update(slots)
        self._domain.activate(node, slots)
        return bool(slots)

    def _defeating(self, node: Node, point: Floats, slots: Ints) -> list[int]:
        """The lowest of these cuts for each term, if together they defeat a point."""
        values, lowest = self._pool.lowest(point, node.state.ranges, slots)
        return lowest[lowest >= 0].tolist() if self._evaluator.defeats(values, point) else []

    def _learn(self, node: Node, evaluation: CandidateEvaluation) -> None:
        self._domain.activate(node, evaluation.slots)
        if evaluation.adversary:
            node.state = node.state._replace(adversary=evaluation.adversary)
