"""What rules and propagators see of a general MISDP's node."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from boxdro.bnb.branching.view import NodeView, ViewedSearch, point_or_middle
from boxdro.bnb.misdp.branching.constraint_views import BlockView, RowsView
from boxdro.bnb.misdp.branching.postsolve import Postsolve
from boxdro.bnb.node import Node
from boxdro.problems.arrays import Bools, Floats, read_only
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import WHOLE

TURNS_FROM = 24  # below this depth, variables with infinite ranges take turns with the others
NEARLY_FURTHEST = 10  # where no variable is fractional, those within this factor of the furthest from whole will do


def fractional(values: Floats, integer: Bools) -> Bools:
    return integer & (np.abs(values - np.round(values)) > WHOLE)


def broken_indicators(problem: PresolvedMisdp, x: Floats) -> Bools:
    """The binary variables that are not 0 at x, although a row of theirs fails."""
    broken = np.zeros(len(x), bool)
    rows = problem.indicator_rows
    activities = (problem.matrix @ x + problem.offset)[rows]
    terms = (problem.magnitudes @ np.abs(x) + np.abs(problem.offset))[rows]
    violated = rows[activities < -WHOLE * terms]
    broken[problem.switches[violated]] = True
    return broken & (x > WHOLE)


class MisdpView(NodeView):
    """The variables are those of the file, in its order and its units."""

    def __init__(self, node: Node, search: ViewedSearch, postsolve: Postsolve) -> None:
        super().__init__(node, search)
        self._postsolve = postsolve

    @cached_property
    def integer(self) -> Bools:
        return read_only(self._postsolve.order.stated.integer)

    @cached_property
    def cost(self) -> Floats:
        return read_only(self._postsolve.cost)

    @cached_property
    def lower(self) -> Floats:
        return read_only(self._postsolve.ends(self._node.lower, 0))

    @cached_property
    def upper(self) -> Floats:
        return read_only(self._postsolve.ends(self._node.upper, 1))

    @cached_property
    def values(self) -> Floats:
        return read_only(self._postsolve.point(self._point))

    @cached_property
    def duals(self) -> Floats:
        """Each variable's reduced cost in the last relaxation solved at this node or above it."""
        lagrangian = self._node.state.lagrangian
        if lagrangian is None:
            return self.cost
        return read_only(self._postsolve.reduced_costs(lagrangian.slopes))

    @cached_property
    def curvatures(self) -> Floats | None:
        """Moving an integer variable by δ is estimated to gain δ²/2 times this. None where they are not to be had."""
        curvatures = self._postsolve.curvatures.at(self._node, self._point, self._search)
        return None if curvatures is None else read_only(self._postsolve.order.by_variable(curvatures))

    @cached_property
    def blocks(self) -> tuple[BlockView, ...]:
        """The PSD constraints."""
        stated = self._postsolve.constraints.blocks
        return tuple(
            BlockView(block, self._get_values, partial(self._block_dual, number)) for number, block in enumerate(stated)
        )

    @cached_property
    def rows(self) -> RowsView:
        """The linear constraints."""
        return RowsView(self._postsolve.constraints, self._get_values, self._row_duals)

    def _get_values(self) -> Floats:
        return self.values

    def _block_dual(self, number: int) -> Floats | None:
        """A row that has left the node's SDP has multipliers of any sign, which are no part of the dual matrix."""
        dual = None if self._block_duals is None else self._block_duals[number]
        if dual is None:
            return None
        is_open = self._postsolve.constraints.blocks[number].open_axes(self.values, self.lower < self.upper)
        return dual * np.outer(is_open, is_open)

    @cached_property
    def _block_duals(self) -> list[Floats | None] | None:
        z = self._node.state.multipliers
        return None if z is None else self._postsolve.dual_map.block_duals(z)

    def _row_duals(self) -> Floats | None:
        z = self._node.state.multipliers
        return None if z is None else self._postsolve.dual_map.row_duals(z)

    @cached_property
    def _point(self) -> Floats:
        """In the presolved problem's variables."""
        node = self._node
        return np.minimum(np.maximum(point_or_middle(node), node.lower), node.upper)

    @cached_property
    def candidates(self) -> list[int]:
        """The fractional integer variables, and the indicators of rows that fail.

        If there is none, they are those that are not fixed and are furthest from whole. The seed decides their order.
        """
        node = self._node
        problem = self._postsolve.problem
        point = self._point
        unfixed = problem.integer & (node.lower < node.upper)
        chosen = fractional(point, unfixed)
        if len(problem.indicator_rows):
            chosen |= unfixed & broken_indicators(problem, point)
        if not chosen.any():
            if node.state.spatial_split is not None:
                return []
            distances = np.where(unfixed, np.abs(point - np.round(point)), -1.0)
            chosen = unfixed & (distances >= distances.max(initial=0.0) / NEARLY_FURTHEST)
        candidates = self._postsolve.order.variables[chosen].tolist()
        if self.depth > TURNS_FROM and not np.isfinite((node.upper - node.lower)[chosen]).all():
            return [candidates[self.depth % len(candidates)]]  # or a rule could split one endless range for ever
        return candidates
