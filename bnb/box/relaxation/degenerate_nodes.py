"""Nodes that splitting cannot settle: those too small to split, and those that ask for mass without end to be certain.

Such a node is dropped if even its envelope only ties with a level. No choice in it is then sure of a proof, and
`optimal` and `infeasible` make no claim about such choices.
"""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from boxdro.bnb.box.branching.view import splittable
from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.layout import NodeRanges
from boxdro.bnb.box.tolerances import HORIZON
from boxdro.bnb.node import Fate, Node
from boxdro.problems.arrays import Floats


class DegenerateNodes:
    def __init__(self, domain: BoxDomain) -> None:
        self._domain = domain
        self._evaluator = domain.evaluator
        self._variables = domain.variables
        self._generator = CandidateGenerator(domain)

    def settle(self, node: Node) -> Fate | None:
        """None for any other node, and where the envelope has room to spare."""
        ranges = node.state.ranges
        if not splittable(node, self._evaluator)[: self._variables.edges].any():
            self._try_corners(ranges)
            if node.bound > self._evaluator.incumbent.cutoff:
                return Fate.BOUND
            hopeless = self._ties(ranges)
        elif self._asks_the_impossible or self._is_remote(ranges):
            hopeless = self._ties(ranges) and self._best_choice_fails(node)
        else:
            return None
        return self._evaluator.tie() if hopeless else None

    def _ties(self, ranges: NodeRanges) -> bool:
        required = np.flatnonzero(self._evaluator.levels > -np.inf).tolist()
        return any(self._only_ties(ranges, index) for index in required)

    def _best_choice_fails(self, node: Node) -> bool:
        """Some ties can be proved, as with a level of 0. Such a node is searched like any other."""
        ranges = node.state.ranges
        favoured = self._generator.favoured(ranges, node.state.solution.point[: len(self._domain.names)])
        choice = self._generator.rounded(ranges, favoured, np.inf)
        return choice is not None and self._evaluator.evaluate(choice).fate is Fate.INFEASIBLE

    def _try_corners(self, ranges: NodeRanges) -> None:
        """The worst case jumps where edges meet, so each term's best corner is tried, whatever it costs."""
        own = len(self._domain.names)
        if not np.isfinite(ranges.upper - ranges.lower)[:own].all():
            return
        middle = (ranges.lower[:own] + ranges.upper[:own]) / 2
        for corner in (middle, *(self._envelope(ranges, term, middle) for term in range(len(self._evaluator.owners)))):
            choice = self._generator.rounded(ranges, corner, np.inf)
            if choice is not None:
                self._evaluator.evaluate(choice)

    @cached_property
    def _asks_the_impossible(self) -> bool:
        """Whether a free box must have no mass at all, under a source that can put some on any point."""
        evaluator, layout = self._evaluator, self._domain.layout
        rewards = np.bincount(evaluator.owners, np.maximum(layout.weights, 0.0).sum(axis=1))
        certain = (evaluator.targets >= rewards) & ~self._variables.needs.any(axis=1)
        penalised = (layout.weights[:, layout.edge_slots >= 0] < 0).any(axis=1)
        terms = itertools.compress(evaluator.separator.terms, certain[evaluator.owners] & penalised)
        return any(
            not term.reach and term.interior and term.interior.has_room and not term.origin.inside.support.faces
            for term in terms
        )

    def _is_remote(self, ranges: NodeRanges) -> bool:
        """Whether each choice has an edge with a cost beyond the horizon, where mass has no end."""
        variables, layout = self._variables, self._domain.layout
        edges = variables.edges
        lower, upper = ranges.lower[:edges], ranges.upper[:edges]
        widths = ranges.lower[layout.first_span :][: edges // 2].repeat(2)
        distances = np.maximum(np.maximum(lower - layout.anchor[:edges], layout.anchor[:edges] - upper), widths / 2)
        axes = np.arange(edges) // 2 % layout.dimension
        remote = (distances > HORIZON * layout.spread[:edges]) & ~self._evaluator.costless
        if not remote.any():
            return False
        terms = self._evaluator.separator.terms
        endless = np.any([np.isinf(term.ambiguity_set.corners).any(axis=(0, 1)) for term in terms], axis=0)
        return bool(endless[axes[remote]].any())

    def _only_ties(self, ranges: NodeRanges, requirement: int) -> bool:
        """Each term has its own most favourable boxes, and the rest its most favourable edges."""
        evaluator, own = self._evaluator, len(self._domain.names)
        inner = np.clip(self._domain.layout.anchor[:own], ranges.lower[:own], ranges.upper[:own])
        terms = np.flatnonzero(evaluator.owners == requirement).tolist()
        upper = evaluator.model.ceiling_apart(requirement, [self._envelope(ranges, term, inner) for term in terms])
        return upper < evaluator.least_needed(requirement, ranges, evaluator.clear[requirement])

    def _envelope(self, ranges: NodeRanges, term: int, inner: Floats) -> Floats:
        return self._generator.envelope(ranges, self._generator.leanings(ranges, np.array([term])), inner)
