"""What one solve passes to the next: its best boxes and its most useful adversaries."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from boxdro.bnb.box.cuts.pool import CutOrigin
from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.heuristics.candidates import CandidateGenerator
from boxdro.bnb.box.tolerances import SAME_LINE
from boxdro.problems.arrays import Floats
from boxdro.problems.box.lattice import Lattice

# How many adversaries are passed on: the more new cuts a solve needed, the more.
MIN_ADVERSARIES = 8
MAX_ADVERSARIES = 24

TARGET_COUNT = 3  # objective values next to the bound that are tried first
ROUNDING_COST = 0.3  # of a step: what rounding to the lattice mostly costs


@dataclass
class BoxWarmStart:
    """Filled by `collect` after one solve, and used by `apply` before the next.

    Nothing in it is trusted: each adversary and each choice is checked against the problem that takes it.
    """

    shape: tuple[object, ...] = ()  # it applies only to a problem with the same boxes, terms and variables
    lattice: Lattice | None = None  # whose units its points and adversaries are in
    origins: list[CutOrigin] = field(default_factory=list)  # of the most used cuts, in that order
    best: Floats | None = None  # the incumbent's point
    adopted: int = 0  # how many cuts the pool had after the last `apply`

    def collect(self, domain: BoxDomain) -> None:
        self.shape = _shape(domain)
        self.lattice = domain.variables.lattice

        count = MAX_ADVERSARIES
        if self.adopted:
            new_cuts = domain.pool.added - self.adopted
            count = min(MIN_ADVERSARIES + new_cuts // 2, MAX_ADVERSARIES)
        self.origins = _origins_by_use(domain)[:count]

        solution = domain.evaluator.incumbent.solution
        self.best = None if solution is None else solution.point

    def apply(self, domain: BoxDomain) -> None:
        """Makes cuts from the stored adversaries, and looks for an incumbent near the stored one."""
        variables = domain.variables
        if self.lattice is None or self.shape != _shape(domain) or not variables.edge_count:
            return
        change = _LatticeChange(self.lattice, variables.lattice, variables.edge_count)

        if domain.levers["cut-reuse"]:
            for origin in reversed(self.origins):  # so that the most used becomes the newest
                _adopt(domain, origin, change)
        self.adopted = domain.pool.added

        if self.best is not None:
            _find_incumbent_near(domain, change.point(self.best))


class _LatticeChange:
    """Converts from the units of one lattice to those of another."""

    def __init__(self, old: Lattice, new: Lattice, edge_count: int) -> None:
        scales = []
        offsets = []
        for axis, new_width in enumerate(new.widths):
            scales.append(float(old.widths[axis] / new_width))
            origin_distance = old.origin[axis] - new.origin[axis]
            offsets.append(float(origin_distance / new_width))
        self._scales = np.array(scales)
        self._offsets = np.array(offsets)
        self._edge_axes = np.arange(edge_count) // 2 % len(scales)

    def positions(self, positions: Floats) -> Floats:
        """Converts atoms, given as [atom, axis]."""
        return positions * self._scales + self._offsets

    def point(self, point: Floats) -> Floats:
        """Converts a choice's edges, and keeps its weights."""
        axes = self._edge_axes
        edges = point[: len(axes)]
        weights = point[len(axes) :]
        converted = edges * self._scales[axes] + self._offsets[axes]
        return np.r_[converted, weights]


def _shape(domain: BoxDomain) -> tuple[object, ...]:
    layout = domain.layout
    box_count = len(layout.edge_slots)
    owners = domain.evaluator.owners.tolist()
    return (layout.dimension, box_count, *owners, *domain.variables.symbols)


def _origins_by_use(domain: BoxDomain) -> list[CutOrigin]:
    """The origins that have an adversary, each once, although several cuts may share one."""
    pool = domain.pool
    distinct = {}
    for slot in pool.by_use().tolist():
        origin = pool.origins[slot]
        if origin.adversary is not None:
            distinct[id(origin)] = origin
    return list(distinct.values())


def _adopt(domain: BoxDomain, origin: CutOrigin, change: _LatticeChange) -> None:
    """Adds the cuts of an earlier adversary, if it can be repaired into this problem's ambiguity set."""
    adversary, term, old_point = origin
    assert adversary is not None
    separator = domain.evaluator.separator
    point = change.point(old_point)
    positions = change.positions(adversary.positions)
    adopted = separator.terms[term].adopt(adversary.masses, positions, point, adversary.families)
    separator.add(adopted, term, point)


def _find_incumbent_near(domain: BoxDomain, earlier_best: Floats) -> None:
    evaluator = domain.evaluator
    pool = domain.pool
    generator = CandidateGenerator(domain)
    for candidate in _candidates(domain, generator, earlier_best):
        choice = generator.round_to_choice(evaluator.root_ranges, candidate)
        if choice is None:
            continue
        term_bounds, _ = pool.lowest(choice, evaluator.root_ranges, pool.by_use())
        if not evaluator.defeats(term_bounds, choice):
            evaluator.evaluate(choice)
        if evaluator.incumbent.solution is not None:
            return


def _candidates(domain: BoxDomain, generator: CandidateGenerator, earlier_best: Floats) -> Iterator[Floats]:
    """The earlier best, moved to cost just above the new bound if it is near that; then the same rounded outward.

    In this order the first incumbent is mostly the optimum, and no worse one needs a proof.
    """
    variables = domain.variables
    start = np.clip(earlier_best, variables.lower, variables.upper)
    yield from _candidates_near_bound(domain, start)
    yield rounded_outward(domain, generator, start)


def rounded_outward(domain: BoxDomain, generator: CandidateGenerator, point: Floats) -> Floats:
    """The point with each edge on the next line to the side that favours the requirements."""
    upward = generator.favourable_signs(domain.evaluator.root_ranges) > 0
    rounded_up = np.ceil(point - SAME_LINE)
    rounded_down = np.floor(point + SAME_LINE)
    outward = np.where(upward, rounded_up, rounded_down)
    return np.where(domain.variables.integer, outward, point)


def _candidates_near_bound(domain: BoxDomain, start: Floats) -> Iterator[Floats]:
    """A point moved along the cost's gradient to each of the first objective values above the root's bound."""
    variables = domain.variables
    root = domain.root()
    step = variables.objective_step
    movable = (variables.lower < start) & (start < variables.upper)
    gradient = variables.cost * movable
    if not step or not gradient.any():
        return
    fate = domain.propagate(root, np.inf)
    if fate is not None or not root.bound > -np.inf:
        return

    least_target = domain.evaluator.incumbent.rounded(root.bound + ROUNDING_COST * step)
    cost = variables.objective(start)
    if abs(cost - least_target) < TARGET_COUNT * step:
        for target in least_target + step * np.arange(TARGET_COUNT):
            length = (target - cost) / (gradient @ gradient)
            yield start + gradient * length
