"""Finds the rows of a requirement that an LP's point violates."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from boxdro.bnb.node import Node
from boxdro.bnb.proving.box.exact_members import MemberRounding, power_of_ten, written_atoms
from boxdro.bnb.proving.box.sliding import SlideFinder, TermEnvelope, holds
from boxdro.bnb.proving.box.swaps import Slide, written_term
from boxdro.bnb.proving.box.tolerances import (
    GREATEST_SHARE,
    LEAST_KEPT_VIOLATION,
    LEAST_SHARE,
    LEAST_SLIDING_VIOLATION,
    LEAST_VIOLATION,
    PIECE_LOSS,
    SHARE_OF_VIOLATION,
)
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import InputError
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.box.worst_case.adversary import Adversary
from boxdro.relaxations.box.worst_case.term import WorstCaseTerm
from boxdro.relaxations.proofs.boxes import WORST_CASE, BoxProofModel

REMEMBERED = 2000  # adversaries of a term; a child often has its parent's envelope
SHARE_FACTORS = (1, 30, 1000)  # by which the share of the source's member grows, until a row comes of it
PARTS_OF_A_STEP = 64  # an LP's edge is rounded to these, so that it is on another edge or clearly off it


@dataclass
class WorkCount:
    """Counted from sizes, never timed. A unit is roughly a millisecond."""

    done: float = 0.0


class SolvedTerm(NamedTuple):
    adversary: Adversary
    corners: Floats  # of the boxes that it was found for
    value: float


class _SlidingTerm(NamedTuple):
    slides: list[Slide]
    value: float  # of its row, at the point
    losses: Floats  # [edge]


class _ProvingTerm:
    """One source's part in a requirement."""

    def __init__(self, term: WorstCaseTerm, model: BoxProofModel, work: WorkCount) -> None:
        self.term = term
        self.rounding = MemberRounding(term, model.ambiguity_sets[term.source.index])
        self._slide_finder = SlideFinder(term)
        self._work = work
        self._solved: dict[bytes, SolvedTerm | None] = {}

    def envelope(self, node: Node, point: Floats) -> TermEnvelope:
        variables = self.term.variables
        lower = node.lower[: len(point)]
        upper = node.upper[: len(point)]
        best = point.copy()
        edges_per_box = 2 * variables.problem.dimension
        for slot, least_weight in zip(variables.edge_slots, self.term.weights(lower), strict=True):
            if slot >= 0:
                starts, ends = (lower, upper) if least_weight >= 0 else (upper, lower)
                best[slot : slot + edges_per_box : 2] = starts[slot : slot + edges_per_box : 2]
                best[slot + 1 : slot + edges_per_box : 2] = ends[slot + 1 : slot + edges_per_box : 2]
        return TermEnvelope(lower, upper, point, best)

    def solved(self, point: Floats) -> SolvedTerm | None:
        corners = self.term.corners(point)
        weights = self.term.weights(point)
        key = corners[weights != 0].tobytes() + weights.tobytes()
        if key not in self._solved:
            if len(self._solved) >= REMEMBERED:
                del self._solved[next(iter(self._solved))]
            adversary = self._adversary(point)
            self._solved[key] = SolvedTerm(adversary, corners, adversary.value(weights)) if adversary else None
        return self._solved[key]

    def sliding(self, adversary: Adversary, node: Node, point: Floats) -> _SlidingTerm:
        envelope = self.envelope(node, point)
        kept = adversary.masses > 0
        masses = adversary.masses[kept]
        positions = adversary.positions[kept]
        slides = self._slide_finder.slides(masses, positions, envelope)

        resting = masses @ holds(self.term.corners(envelope.best), positions) @ self.term.weights(point)
        value = float(resting) + sum(slide.gain_at(point) for slide in slides)
        return _SlidingTerm(slides, value, self._slide_finder.losses(masses, positions, slides, envelope))

    def _adversary(self, point: Floats) -> Adversary | None:
        adversary = None
        with contextlib.suppress(InputError):  # too many regions
            for bracket in self.term.narrowing(point, below=-math.inf):
                self._work.done += 2 + (len(bracket.problem.values) / 10 if bracket.problem else 0)
                adversary = bracket.adversary
                if bracket.accurate:
                    break
        return adversary


class RequirementSeparator:
    """Each method takes the LP's point over all the proof's variables. It yields sources of one row to try in turn."""

    def __init__(self, number: int, robust_model: RobustModel, model: BoxProofModel, work: WorkCount) -> None:
        self._number = number
        self._variables = robust_model.variables
        self._terms = [_ProvingTerm(term, model, work) for term in robust_model.terms[number]]
        self.losses = np.zeros(self._variables.edge_count)  # of the last sliding row, by the edges' ranges
        is_objective = model.problem.requirements[number].kind == "objective"
        self._worst_case = model.variables[WORST_CASE] if is_objective else None

    def is_met(self, point: Floats) -> bool:
        """Whether the choice at the point itself is not seen to fail."""
        solved = self._solved([self._choice(point)] * len(self._terms))
        return bool(solved) and self._depth(point, sum(term.value for term in solved)) <= LEAST_VIOLATION

    def envelope_rows(self, node: Node, point: Floats) -> Iterator[Any]:
        """From the adversaries of the node's envelope, at the point's weights."""
        choice = self._choice(point)
        solved = self._solved([term.envelope(node, choice).best for term in self._terms])
        depth = self._depth(point, sum(term.value for term in solved))
        if not solved or depth <= LEAST_VIOLATION:
            return
        for members in self._members(solved, depth):
            yield ["requirement", self._number, [[written_atoms(member), []] for member in members]]

    def sliding_rows(self, node: Node, point: Floats) -> Iterator[Any]:
        """From the adversaries of the point itself, whose atoms slide with the edges."""
        self.losses[:] = 0.0
        choice = self._choice(point)
        solved = self._solved([choice] * len(self._terms))
        full_depth = self._depth(point, sum(term.value for term in solved))
        if not solved or full_depth <= LEAST_SLIDING_VIOLATION:
            return

        sliding = [term.sliding(own.adversary, node, choice) for term, own in zip(self._terms, solved, strict=True)]
        self.losses += sum(term.losses for term in sliding) / self._size(point)
        depth = self._depth(point, sum(term.value for term in sliding))
        if depth <= max(LEAST_SLIDING_VIOLATION, LEAST_KEPT_VIOLATION * full_depth):
            return

        slide_count = sum(len(term.slides) for term in sliding)
        loss = PIECE_LOSS * depth * self._size(point) / max(1, slide_count)
        for members in itertools.islice(self._members(solved, depth), 1):
            pairs = zip(members, sliding, strict=True)
            terms = [written_term(member, term.slides, choice, loss) for member, term in pairs]
            yield ["requirement", self._number, terms]

    def _choice(self, point: Floats) -> Floats:
        """The edges and the weights."""
        choice = point[: len(self._variables.symbols)].copy()
        edges = choice[: self._variables.edge_count]
        edges[:] = np.round(edges * PARTS_OF_A_STEP) / PARTS_OF_A_STEP + 0.0
        return choice

    def _solved(self, choices: list[Floats]) -> list[SolvedTerm]:
        """None at all if an SDP fails."""
        solved = [term.solved(choice) for term, choice in zip(self._terms, choices, strict=True)]
        found = [term for term in solved if term is not None]
        return found if len(found) == len(solved) else []

    def _size(self, point: Floats) -> float:
        choice = point[: len(self._variables.symbols)]
        size = sum(np.abs(term.term.weights(choice)).sum() for term in self._terms)
        return float(size or abs(self._needed(point)) or 1.0)

    def _needed(self, point: Floats) -> float:
        if self._worst_case is not None:
            return float(point[self._worst_case])
        factors = self._variables.requirement_rows[self._number]
        return float(self._variables.levels[self._number] - factors @ point[: len(factors)])

    def _depth(self, point: Floats, value: float) -> float:
        """By what share of its coefficients the requirement is missed, if its terms have this value."""
        return (self._needed(point) - value) / self._size(point)

    def _members(self, solved: list[SolvedTerm], depth: float) -> Iterator[list[Any]]:
        """An exact member for each term, ever less near its adversary."""
        least = power_of_ten(min(max(SHARE_OF_VIOLATION * depth, LEAST_SHARE), GREATEST_SHARE))
        for factor in SHARE_FACTORS:
            members = []
            for term, (adversary, corners, _) in zip(self._terms, solved, strict=True):
                members.append(term.rounding.member(adversary, corners, least * factor))
            if None not in members:
                yield members
