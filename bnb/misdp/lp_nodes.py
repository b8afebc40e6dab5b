"""Bounds a node by the outer approximation: rounds of an LP and new cuts."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.misdp.view import fractional
from boxdro.bnb.node import Node
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.cone_rows import SIDE
from boxdro.relaxations.misdp.outer.lp import OuterLp
from boxdro.relaxations.misdp.outer.separation import ConeSeparator
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult
from boxdro.relaxations.misdp.tolerances import DEEP, SHALLOW, THOROUGH, VIOLATED_CLAUSE

ROUNDS = 3  # of new cuts at a node
POOLED, POOLED_FOR_EACH_VARIABLE = 400, 2  # a larger pool costs more to search than it saves
RECALLED, CLAUSES = 10, 60  # in one round
ENTRIES = 6_000_000  # the most that the dense pool may have
ROUND_WORK = 300_000  # beside the LP and the cones, in the back ends' units


def _capacity(problem: PresolvedMisdp) -> int:
    return POOLED + POOLED_FOR_EACH_VARIABLE * int((problem.lower < problem.upper).sum())


class LpNodes:
    def __init__(self, problem: PresolvedMisdp, reuse: bool, rounding: bool) -> None:
        rows, sides = problem.inequalities()
        needed = np.diff(rows.indptr) > 0
        self._program = OuterLp(problem, np.c_[-rows[needed].toarray(), sides[needed]], _capacity(problem))
        self._separator, self._reuse, self._rounding = ConeSeparator(problem, rounding), reuse, rounding
        self._clauses, self._integer = (problem.matrix[problem.lazy], problem.offset[problem.lazy]), problem.integer

    @staticmethod
    def suits(problem: PresolvedMisdp) -> bool:
        rows = int(((problem.layout.kind == SIDE) & ~problem.lazy).sum()) + 2 * problem.cones.zero
        return (rows + _capacity(problem)) * len(problem.cost) <= ENTRIES and not len(problem.conditional)

    @property
    def solves(self) -> int:
        return self._program.solves

    @property
    def work(self) -> float:
        return self._program.work + self._separator.work + ROUND_WORK * self.solves

    def learn(self, z: Floats) -> None:
        """Takes the cuts of an SDP's multipliers."""
        if self._reuse:
            self._program.add(self._separator.from_dual(z))

    def solve(self, node: Node, cutoff: float, rounds: int = ROUNDS, work: float = np.inf) -> RelaxationResult:
        """Past its usual rounds, it goes on only while it has `work` left."""
        program, limit, best = self._program, self.work + work, RelaxationResult()
        if not self._reuse:
            program.forget()
        program.enter(node.lower, node.upper)
        for turn in range(rounds + 1):
            if (relaxed := program.solve()).bound >= best.bound or relaxed.x is not None:
                best = relaxed
            spent = turn == rounds or (turn >= ROUNDS and self.work > limit) or clock.reached()
            if relaxed.x is None or relaxed.bound > cutoff or spent or not self._separate(relaxed.x, turn >= ROUNDS):
                break
        return best

    def _separate(self, x: Floats, thorough: bool) -> bool:
        """Adds the cuts that x misses, and tells whether there were any."""
        separator, program = self._separator, self._program
        cuts = separator.at(x)
        if thorough and self._rounding:
            cuts = np.concatenate([cuts, program.binding()])
        depth = SHALLOW if not fractional(x, self._integer).any() else THOROUGH if thorough else DEEP
        cuts, (matrix, offset) = separator.strongest(cuts, x, depth), self._clauses
        if len(offset):
            values = matrix @ x + offset
            missed = np.flatnonzero(values < -VIOLATED_CLAUSE)
            missed = missed[np.argsort(values[missed], kind="stable")[:CLAUSES]]
            cuts = np.concatenate([cuts, np.c_[matrix[missed].toarray(), offset[missed]]]) if len(missed) else cuts
        program.add(cuts)
        return program.recall(x, RECALLED, depth) + len(cuts) > 0
