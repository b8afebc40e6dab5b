"""What one solve passes to the next: its best boxes and its most useful adversaries."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.pool import Origin
from boxdro.bnb.box.rounding import dive
from boxdro.problems.arrays import Floats
from boxdro.problems.variables import Variables

ADVERSARIES = 24


@dataclass
class Handover:
    """Nothing in it is trusted: each adversary and each choice is checked against the problem that takes it."""

    shape: tuple[object, ...] = ()
    steps: tuple[int, ...] = ()
    origins: list[Origin] = field(default_factory=list)
    best: Floats | None = None

    def collect(self, domain: BoxDomain) -> None:
        pool, answer = domain.pool, domain.judge.incumbent.solution
        self.shape, self.steps = _shape(domain.variables), domain.variables.lattice.steps
        origins = {id(origin): origin for origin in map(pool.origins.__getitem__, pool.by_use().tolist())}
        self.origins = list(origins.values())[:ADVERSARIES]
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
        if self.best is not None:
            root = domain.root()
            point = np.clip(self.best * scale, root.lower, root.upper)
            outward = np.where(domain.envelope(root) > point, np.ceil(point - 1e-6), np.floor(point + 1e-6))
            point = np.where(variables.integer, outward, point)
            if dive(domain.rows(root, np.inf)[0], root.lower, root.upper, variables.integer, point):
                judge.rule(point)


def _shape(variables: Variables) -> tuple[object, ...]:
    return variables.problem.dimension, *variables.symbols
