"""What one solve passes to the next: its best boxes and its most useful adversaries."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.pool import Origin
from boxdro.bnb.box.rounding import dive
from boxdro.problems.arrays import Floats
from boxdro.problems.variables import Variables

FEWEST, MOST = 8, 24  # adversaries handed on: the more new ones a solve needed, the more
AIMS = 3  # objective values next to the bound that are tried first
MARGIN = 0.3  # of a step: what rounding to the lattice mostly costs


@dataclass
class Handover:
    """Nothing in it is trusted: each adversary and each choice is checked against the problem that takes it."""

    shape: tuple[object, ...] = ()
    steps: tuple[int, ...] = ()
    origins: list[Origin] = field(default_factory=list)
    best: Floats | None = None
    adopted: int = 0  # the cuts that the last delivery made

    def collect(self, domain: BoxDomain) -> None:
        pool, answer = domain.pool, domain.judge.incumbent.solution
        self.shape, self.steps = _shape(domain.variables), domain.variables.lattice.steps
        origins = {id(origin): origin for origin in map(pool.origins.__getitem__, pool.by_use().tolist())}
        new = pool.added - self.adopted
        self.origins = list(origins.values())[: min(FEWEST + new, MOST) if self.adopted else MOST]
        self.best = answer and answer.point

    def deliver(self, domain: BoxDomain) -> None:
        variables, judge = domain.variables, domain.judge
        if self.shape != _shape(variables) or not variables.edges:
            return
        ratio = np.array(variables.lattice.steps) / self.steps
        scale = np.array([1.0 if symbol.field == "weight" else ratio[symbol.axis] for symbol in variables.symbols])
        for adversary, point in self.origins[::-1] if domain.reuse else ():
            adopted = judge.model.adopt(adversary.masses, adversary.positions * ratio, adversary.members, point * scale)
            judge.add_cuts(adopted, point * scale)
        self.adopted = domain.pool.added
        for point in _guesses(domain, self.best * scale) if self.best is not None else ():
            root = domain.root()
            if not dive(domain.rows(root, np.inf)[0], root.lower, root.upper, variables.integer, point):
                continue
            if domain.pool.lowest(point, root.state.live, judge.level)[1] >= judge.level:
                judge.rule(point)
            if judge.incumbent.solution:
                break


def _guesses(domain: BoxDomain, best: Floats) -> Iterator[Floats]:
    """The earlier best, moved to cost just above the new bound if it is near that; then the same rounded outward.

    Then the first incumbent is mostly the optimum, and no worse one needs a proof.
    """
    variables, root = domain.variables, domain.root()
    best, step = np.clip(best, root.lower, root.upper), variables.step
    outward = np.where(domain.envelope(root) > best, np.ceil(best - 1e-6), np.floor(best + 1e-6))
    outward = np.where(variables.integer, outward, best)
    slopes = variables.cost * (root.lower < best) * (best < root.upper)
    if step and slopes.any() and not domain.propagate(root, np.inf):
        least, cost = domain.judge.incumbent.rounded(root.bound + MARGIN * step), variables.objective(best)
        for target in least + step * np.arange(AIMS * (abs(cost - least) < AIMS * step)):
            yield best + slopes * ((target - cost) / (slopes @ slopes))
    yield outward


def _shape(variables: Variables) -> tuple[object, ...]:
    return variables.problem.dimension, *variables.symbols
