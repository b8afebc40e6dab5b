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
    """Recognises such nodes, and settles them where it can."""

    def __init__(self, domain: BoxDomain) -> None:
        self._evaluator = domain.evaluator
        self._variables = domain.variables
        self._layout = domain.layout
        self._count = domain.variable_count
        self._generator = CandidateGenerator(domain)

    def settle(self, node: Node) -> Fate | None:
        """A degenerate node's fate. None for any other node, and where the envelope has room to spare."""
        evaluator = self._evaluator
        ranges = node.state.ranges
        splittable_edges = splittable(node, evaluator)[: self._variables.edge_count]
        if not splittable_edges.any():
            self._evaluate_corners(ranges)
            if node.bound > evaluator.incumbent.cutoff:
                return Fate.BOUND
            if self._envelope_at_most_ties(ranges):
                return evaluator.drop_tie()
            return None

        needs_certainty = self._needs_a_box_without_mass or self._is_remote(ranges)
        if needs_certainty and self._envelope_at_most_ties(ranges) and self._best_choice_fails(node):
            return evaluator.drop_tie()
        return None

    def _evaluate_corners(self, ranges: NodeRanges) -> None:
        """The worst case jumps where edges meet, so each term's best corner is tried, whatever it costs."""
        if not self._generator.is_bounded(ranges):
            return
        lower = ranges.lower[: self._count]
        upper = ranges.upper[: self._count]
        middle = (lower + upper) / 2
        terms = range(len(self._evaluator.owners))
        corners = [self._envelope_of_term(ranges, term, middle) for term in terms]
        for candidate in (middle, *corners):
            finite = self._evaluator.open_sides.finite(candidate, lower, upper)
            choice = self._generator.round_to_choice(ranges, finite)
            if choice is not None:
                self._evaluator.evaluate(choice)

    def _envelope_at_most_ties(self, ranges: NodeRanges) -> bool:
        """Whether some constraint cannot clear its level, even where each term has its own most favourable boxes."""
        evaluator = self._evaluator
        count = self._count
        near_mass = np.clip(self._layout.anchor[:count], ranges.lower[:count], ranges.upper[:count])
        for requirement, tie_level in enumerate(evaluator.tie_levels):
            if not evaluator.is_constraint(requirement):
                continue
            terms = evaluator.terms_of(requirement).tolist()
            envelopes = [self._envelope_of_term(ranges, term, near_mass) for term in terms]
            best_worst_case = evaluator.model.ceiling_apart(requirement, envelopes)
            if best_worst_case < evaluator.least_needed(requirement, ranges, tie_level):
                return True
        return False

    def _envelope_of_term(self, ranges: NodeRanges, term: int, default: Floats) -> Floats:
        signs = self._generator.favourable_signs(ranges, np.array([term]))
        return self._generator.envelope(ranges, signs, default)

    def _best_choice_fails(self, node: Node) -> bool:
        """Some ties can be proved, as with a level of 0. Such a node is searched like any other."""
        ranges = node.state.ranges
        lp_point = node.state.lp_solution.point[: self._count]
        envelope = self._generator.finite_envelope(ranges, lp_point)
        choice = self._generator.round_to_choice(ranges, envelope)
        if choice is None:
            return False
        return self._evaluator.evaluate(choice).fate is Fate.INFEASIBLE

    @cached_property
    def _needs_a_box_without_mass(self) -> bool:
        """Whether a free box must have no mass at all, under a source that can put some on any point."""
        evaluator = self._evaluator
        layout = self._layout
        has_linear_part = self._variables.requirement_rows.any(axis=1)
        needs_greatest_value = (evaluator.targets >= evaluator.greatest_values()) & ~has_linear_part
        free_box_weights = layout.weights[:, layout.edge_slots >= 0]
        has_penalty = (free_box_weights < 0).any(axis=1)
        must_avoid_a_box = needs_greatest_value[evaluator.owners] & has_penalty

        for term in itertools.compress(evaluator.separator.terms, must_avoid_a_box):
            if term.reach or not term.interior:
                continue
            if term.interior.has_room and not term.source.inside.support.faces:
                return True
        return False

    def _is_remote(self, ranges: NodeRanges) -> bool:
        """Whether each choice has an edge with a cost beyond the horizon, where mass has no end."""
        layout = self._layout
        edge_count = self._variables.edge_count
        anchor = layout.anchor[:edge_count]
        above = ranges.lower[:edge_count] - anchor
        below = anchor - ranges.upper[:edge_count]
        least_widths = ranges.lower[layout.first_span : layout.first_span + edge_count // 2]
        has_open_side = self._evaluator.open_sides.intervals
        half_widths = np.where(has_open_side, 0.0, least_widths).repeat(2) / 2
        distances = np.maximum(np.maximum(above, below), half_widths)
        beyond_horizon = distances > HORIZON * layout.spread[:edge_count]
        remote = beyond_horizon & ~self._evaluator.costless_edges
        if not remote.any():
            return False

        mass_is_unbounded = np.zeros(layout.dimension, dtype=bool)  # [axis]
        for term in self._evaluator.separator.terms:
            mass_is_unbounded |= np.isinf(term.ambiguity_set.corners).any(axis=(0, 1))
        remote_axes = np.flatnonzero(remote) // 2 % layout.dimension
        return bool(mass_is_unbounded[remote_axes].any())
