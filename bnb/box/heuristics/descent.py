"""Looks for good boxes: centred ones first, then better ones near the best until the cuts leave none."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.tolerances import SETTLED
from boxdro.bnb.branching.decisions import Split
from boxdro.bnb.node import Fate, Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats

GROWTH = (1.1, 1.3, *[2.0] * 12)  # centred boxes grow by these factors in turn
STEPS_FOR_AN_EDGE = 4  # the most SDPs of a descent
FAR_SHORT = 4.0  # times its margin: a step that misses by more has a poor model
PATIENCE = 2  # a descent ends once all but this many of its edges have had such a step
MANY_EDGES = 6  # with fewer, branching is about as quick as a descent
LEAST_GAIN_OF_GAP = 0.3  # of the gap that was asked for: the least gain of a step
DIVE = 6  # nodes of the search for one step
SHORTEST, RADIUS, LONGEST = 0.01, 0.25, 0.5  # a step moves an edge by at most such a share of its box's width
MARGIN = 0.02  # in units: the room that the first step leaves above each level
LEAST_MARGIN = 1e-3  # on a lattice, rounding leaves more room than this


class Descent:
    def __init__(self, domain: BoxDomain) -> None:
        self._domain, self._evaluator, self._generator = domain, domain.evaluator, CandidateGenerator(domain)
        self._incumbent = domain.evaluator.incumbent
        self._allowed = False  # whether the last dive left something that the cuts allow

    def centre(self) -> None:
        """Tries boxes that reach ever more standard deviations beyond the means that reward them."""
        evaluator, layout, variables = self._evaluator, self._domain.layout, self._domain.variables
        deviations = np.array([term.whitening.deviation for term in evaluator.separator.terms])
        rewards = layout.weights[:, layout.edge_slots >= 0, None] > 0
        # Chebyshev's inequality on each axis gives the first size.
        rewarded = np.bincount(evaluator.owners, np.maximum(layout.weights, 0.0).sum(axis=1))
        spare = (1 - evaluator.levels / rewarded)[(evaluator.levels > 0) & (evaluator.levels < rewarded)].min(
            initial=1.0
        )
        size = np.sqrt(layout.dimension / spare)
        for growth in GROWTH:
            lower, upper = layout.centres - size * deviations, layout.centres + size * deviations
            aside = upper.max(axis=0)  # where a box that nothing rewards goes
            lower = np.where(rewards, lower[:, None], np.inf).min(axis=0)
            upper = np.where(rewards, upper[:, None], -np.inf).max(axis=0)
            corners = np.stack([np.where(np.isfinite(side), side, aside) for side in (lower, upper)], axis=-1)
            point = self._generator.rounded(
                evaluator.ranges, np.r_[corners.ravel(), variables.upper[variables.edges :]], np.inf
            )
            if point is None or clock.reached() or evaluator.evaluate(point).fate is Fate.SOLVED:
                return
            size *= growth

    def pays(self) -> bool:
        """With few edges on a lattice, not for a mean on the domain's boundary: that has many local optima."""
        evaluator, variables = self._evaluator, self._domain.variables
        roomy = (variables.lattice.first < evaluator.layout.centres).all() and (
            evaluator.layout.centres < variables.lattice.last
        ).all()
        return bool(roomy or variables.lattice.continuous or variables.edges >= MANY_EDGES)

    def descend(self, radius: float = RADIUS) -> None:
        """A trust-region method on the pool's cuts. Each step aims above the levels by what the last one missed."""
        margin, whole, patience = MARGIN * radius / RADIUS, self._domain.integer[0], self._domain.variables.edges
        for _ in range(STEPS_FOR_AN_EDGE * self._domain.variables.edges if self._incumbent.solution else 0):
            best = self._incumbent.solution.point
            while (point := self._dive(self._around(best, radius), best, margin)) is None:
                if self._allowed and radius > SHORTEST and self._reach(best, radius).max() > whole:
                    radius /= 2
                elif margin < SETTLED or clock.reached():
                    return
                else:
                    margin = margin / 10 if margin > LEAST_MARGIN or not whole else 0.0
            evaluation, reach = self._evaluator.evaluate(point), self._reach(best, 1.0)
            length = float((np.abs(point - best)[: len(reach)] / reach).max())
            if self._incumbent.solution.point is not best:
                radius, margin = min(max(radius, 2 * length), LONGEST), margin / 2
            else:
                patience -= evaluation.shortfall > max(FAR_SHORT * margin, LEAST_MARGIN)
                if patience <= PATIENCE:
                    return
                radius = max(
                    min(radius, length) * (0.5 if evaluation.shortfall > FAR_SHORT * margin else 0.8), radius / 4
                )
                margin = min((margin + evaluation.shortfall) / 2, max(4 * margin, LEAST_MARGIN))

    def shrink(self) -> None:
        """Frees one axis at a time, the narrowest mass first. With many local optima, the best is often such a slab."""
        domain, evaluator, size = self._domain, self._evaluator, self._domain.layout.dimension
        start, axes = self._incumbent.solution, np.arange(domain.variables.edges) // 2 % size
        for axis in np.argsort(domain.variables.spread, kind="stable") if start and size > 1 else ():
            node, held = domain.root(), np.flatnonzero(axes != axis)
            node.lower[held] = node.upper[held] = (start.point + domain.shift)[held]
            for _ in range(2 * STEPS_FOR_AN_EDGE):
                if clock.reached() or domain.propagate(node, self._cutoff()):
                    break
                point = self._generator.rounded(
                    node.state.ranges, node.state.solution.point[: len(domain.shift)], self._cutoff()
                )
                if point is None or evaluator.has_evaluated(point):
                    break
                evaluator.evaluate(point)

    def _cutoff(self) -> float:
        """Lower gains count than in the search. An incumbent almost a whole gap from the optimum is slow to prove."""
        incumbent = self._incumbent
        if incumbent.step or not incumbent.gap or incumbent.solution is None:
            return incumbent.cutoff
        return incumbent.value - LEAST_GAIN_OF_GAP * (incumbent.value - incumbent.cutoff)

    def _dive(self, node: Node, best: Floats, margin: float) -> Floats | None:
        """A choice that the cuts leave this far above the levels, from a short depth-first search."""
        domain, evaluator, stack, self._allowed = self._domain, self._evaluator, [node], False
        for _ in range(DIVE):
            if not stack or clock.reached():
                break
            if domain.propagate(node := stack.pop(), self._cutoff(), evaluator.levels + margin * evaluator.units):
                continue
            if (point := self._step(node, best, evaluator.levels + margin / 2 * evaluator.units)) is not None:
                return point
            values = node.state.solution.point[: len(best)] + domain.shift
            fractions = np.abs(values - values.round()) * domain.integer
            if fractions[variable := int(fractions.argmax())] > 0:
                stack += domain.split(node, Split(variable, values[variable]))[
                    :: 1 if values[variable] % 1 > 0.5 else -1
                ]
            else:
                self._allowed = True
        self._allowed |= bool(stack)
        return None

    def _step(self, node: Node, best: Floats, levels: Floats) -> Floats | None:
        """The LP's widths, around centres as near to the best ones as the cuts allow. They say little of centres."""
        evaluator, ranges, corner = self._evaluator, node.state.ranges, node.state.solution.point[: len(best)]
        drift = self._generator.drift(corner, best)
        for share in (1.0, 0.5, 0.0):
            point = self._generator.rounded(evaluator.ranges, corner - share * drift, self._cutoff())
            if point is not None and not evaluator.has_evaluated(point):
                values, _ = evaluator.pool.lowest(point, ranges, node.state.active)
                if not evaluator.defeats(values, point, levels if share else evaluator.levels):
                    return point
        return None

    def _reach(self, point: Floats, radius: float) -> Floats:
        edges = self._domain.variables.edges
        return radius * np.maximum(np.repeat(point[1:edges:2] - point[:edges:2], 2), self._domain.layout.spread[:edges])

    def _around(self, point: Floats, radius: float) -> Node:
        """The part of the root that lies near a choice."""
        node, edges, reach = self._domain.root(), self._domain.variables.edges, self._reach(point, radius)
        reach, middle = np.ceil(reach) if self._domain.integer[0] else reach, (point + self._domain.shift)[:edges]
        node.lower[:edges] = np.maximum(node.lower[:edges], middle - reach)
        node.upper[:edges] = np.minimum(node.upper[:edges], middle + reach)
        return node
