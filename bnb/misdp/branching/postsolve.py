"""The way from the nodes of a general MISDP back to the problem as the user stated it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boxdro.bnb.misdp.branching.constraint_views import StatedConstraints
from boxdro.bnb.misdp.branching.curvatures import NodeCurvatures
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.misdp.presolve.dual_map import DualMap
from boxdro.relaxations.misdp.presolve.elimination import Substitution
from boxdro.relaxations.misdp.presolved import PresolvedMisdp


class ColumnOrder:
    """Nodes hold the user's variables in columns. Any seed but 0 shuffles them."""

    def __init__(self, stated: Misdp, seed: int = 0) -> None:
        count = len(stated.cost)
        self.stated = stated
        self.seed = seed
        self.variables: Ints = np.random.default_rng(seed).permutation(count) if seed else np.arange(count)  # [column]
        self.columns: Ints = np.argsort(self.variables)  # [variable]
        self.misdp = stated.permuted(self.variables) if seed else stated

    def by_variable(self, by_column: NDArray[Any]) -> NDArray[Any]:
        return by_column[self.columns] if self.seed else by_column

    def by_column(self, by_variable: NDArray[Any]) -> NDArray[Any]:
        return by_variable[self.variables] if self.seed else by_variable


class Postsolve:
    """Undoes the shuffle and presolve, for views."""

    def __init__(self, order: ColumnOrder, problem: PresolvedMisdp, substitution: Substitution) -> None:
        self.order = order
        self.problem = problem
        self.constraints = StatedConstraints(order.stated)
        self._substitution = substitution

    @classmethod
    def identity(cls, problem: PresolvedMisdp) -> Postsolve:
        """For views that show the problem as it is."""
        stated = Misdp(problem.cost, 0.0, 1, problem.matrix, problem.offset, problem.cones, problem.integer)
        return cls(ColumnOrder(stated), problem, Substitution.identity(len(problem.cost)))

    @cached_property
    def cost(self) -> Floats:
        """That of the minimisation."""
        stated = self.order.stated
        return stated.sense * stated.cost

    @cached_property
    def dual_map(self) -> DualMap:
        return DualMap(self.order.misdp, self.problem, self._substitution)

    @cached_property
    def curvatures(self) -> NodeCurvatures:
        return NodeCurvatures(self.problem)

    def point(self, x: Floats) -> Floats:
        return self.order.by_variable(self._substitution.point(x))

    def reduced_costs(self, slopes: Floats) -> Floats:
        """The column of an eliminated variable may hold one of presolve's own."""
        return self.order.by_variable(np.where(self._substitution.eliminated, 0.0, slopes))

    def ends(self, ends: Floats, side: int) -> Floats:
        """The lower (side 0) or upper (side 1) ends of the ranges."""
        return self.order.by_variable(self._substitution.ends(ends, side))
