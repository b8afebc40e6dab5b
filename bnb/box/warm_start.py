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

FEWEST, MOST = 8, 24  # adversaries handed on: the more new ones a solve needed, the more
AIMS = 3  # objective values next to the bound that are tried first
MARGIN = 0.3  # of a step: what rounding to the lattice mostly costs


@dataclass
class BoxWarmStart:
    """Nothing in it is trusted: each adversary and each choice is checked against the problem that takes it."""

    shape: tuple[object, ...] = ()
    lattice: Lattice | None = None
    origins: list[CutOrigin] = field(default_factory=list)
    best: Floats | None = None
    adopted: int = 0  # the cuts that the last delivery made

    def collect(self, domain: BoxDomain) -> None:
        pool, answer = domain.pool, domain.evaluator.incumbent.solution
        self.shape, self.lattice = _shape(domain), domain.variables.lattice
        origins = {
            id(origin): origin for origin in map(pool.origins.__getitem__, pool.by_use().tolist()) if origin.adversary
        }
        new = pool.added - self.adopted
        self.origins = list(origins.values())[: min(FEWEST + new // 2, MOST) if self.adopted else MOST]
        self.best = answer and answer.point

    def deliver(self, domain: BoxDomain) -> None:
        variables, evaluator, old, new = domain.variables, domain.evaluator, self.lattice, domain.variables.lattice
        if old is None or self.shape != _shape(domain) or not variables.edges:
            return
        ratio = np.array([float(there / here) for there, here in zip(old.widths, new.widths, strict=True)])
        start = np.array(
            [float((a - b) / width) for a, b, width in zip(old.origin, new.origin, new.widths, strict=True)]
        )
        axes = np.arange(variables.edges) // 2 % len(ratio)

        def moved(point: Floats) -> Floats:
            return np.r_[point[: len(axes)] * ratio[axes] + start[axes], point[len(axes) :]]

        for adversary, term, point in self.origins[::-1] if domain.levers["cut-reuse"] else ():
            assert adversary is not None
            adopted = evaluator.separator.terms[term].adopt(
                adversary.masses, adversary.positions * ratio + start, moved(point), adversary.groups
            )
            evaluator.separator.add(adopted, term, moved(point))
        self.adopted, generator = domain.pool.added, CandidateGenerator(domain)
        for guess in _guesses(domain, generator, moved(self.best)) if self.best is not None else ():
            if (choice := generator.rounded(evaluator.ranges, guess, np.inf)) is None:
                continue
            if not evaluator.defeats(domain.pool.lowest(choice, evaluator.ranges, domain.pool.by_use())[0], choice):
                evaluator.evaluate(choice)
            if evaluator.incumbent.solution:
                break


def _guesses(domain: BoxDomain, generator: CandidateGenerator, best: Floats) -> Iterator[Floats]:
    """The earlier best, moved to cost just above the new bound if it is near that; then the same rounded outward.

    Then the first incumbent is mostly the optimum, and no worse one needs a proof.
    """
    variables, root = domain.variables, domain.root()
    best, step = np.clip(best, variables.lower, variables.upper), variables.step
    upward = generator.leanings(root.state.ranges) > 0
    outward = np.where(variables.integer, np.where(upward, np.ceil(best - SAME_LINE), np.floor(best + SAME_LINE)), best)
    slopes = variables.cost * (variables.lower < best) * (best < variables.upper)
    if step and slopes.any() and not domain.propagate(root, np.inf) and root.bound > -np.inf:
        least, cost = domain.evaluator.incumbent.rounded(root.bound + MARGIN * step), variables.objective(best)
        for target in least + step * np.arange(AIMS * (abs(cost - least) < AIMS * step)):
            yield best + slopes * ((target - cost) / (slopes @ slopes))
    yield outward


def _shape(domain: BoxDomain) -> tuple[object, ...]:
    return (
        domain.layout.dimension,
        len(domain.layout.edge_slots),
        *domain.evaluator.owners.tolist(),
        *domain.variables.symbols,
    )
