"""Bounds a node of a proof about boxes: an LP of its rows gives a point, and the point gives new rows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.bnb.node import Fate, Node
from boxdro.bnb.proving.box.branching import MassBisection, ProofView
from boxdro.bnb.proving.box.node_lp import ProofLp, ProofLpAnswer, ProvedRow, weight_unit
from boxdro.bnb.proving.box.separation import RequirementSeparator, WorkCount
from boxdro.bnb.proving.box.tolerances import ROW_ROUNDING, WHOLE
from boxdro.bnb.proving.floats import as_float
from boxdro.bnb.proving.propagation import ExactPropagator, SourcedRow
from boxdro.bnb.proving.search import WORK_LIMIT, ProofDomain
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.exact_row import combination
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.proofs.boxes import QUADRATIC, BoxProofModel
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.tree import CUTOFF, Bound

MOST_ROUNDS = 12  # of rows at a node that can be split
MOST_LEAF_ROUNDS = 1000  # at one that cannot, where only the weights are left
LEAST_PROGRESS = 0.1  # of the way to the cutoff, in the last PATIENCE rounds; with less, the node is split
PATIENCE = 2
ROWS_PER_VARIABLE = 6  # that a node keeps; the oldest idle ones go first
BYTES_PER_WORK = 700  # of a row's source, which take about a millisecond to make and to check

_DUAL = "dual"
_REDUCED = "reduced"

WeightedRow = tuple[Fraction, ProvedRow]


class BoxProofRelaxation:
    """A node's state is the tuple of its derived rows. `unsettled` is the least bound of a node that it gave up."""

    def __init__(self, writer: ProofWriter, model: BoxProofModel, robust_model: RobustModel, most_work: float) -> None:
        self._writer = writer
        self._model = model
        self._most_work = most_work
        self._count = len(model.integer)
        self._edge_count = robust_model.variables.edge_count
        self._choice_count = len(robust_model.variables.symbols)
        self._work = WorkCount()
        self.unsettled: Bound = math.inf
        self.is_tied = False  # whether that node has a choice which is not seen to fail

        numbered = list(enumerate(model.inequalities))
        self._inequalities = [ProvedRow.of(number, row, self._count) for number, row in numbered]
        self._propagator = ExactPropagator(writer, itertools.starmap(SourcedRow, numbered))
        self.domain = ProofDomain(writer, self._propagator, model.problem.sense, ProofView)
        self.rule = MassBisection(robust_model.variables, weight_unit(robust_model))
        self._lp = ProofLp(model, robust_model, self.rule.centres)

        numbers = range(len(model.problem.requirements))
        self._separators = [RequirementSeparator(number, robust_model, model, self._work) for number in numbers]

    def evaluate(self, node: Node) -> Fate | None:
        if self._is_beyond_aim(node):
            return self._close(node, Fate.BOUND)
        if self.rule.open_sign(node) is not None:
            return None

        node.state = node.state or ()
        values: list[float] = []
        while True:
            self._count_round()
            rows = [*self._inequalities, *node.state]
            answer = self._lp.solve(node, rows)
            node.point = answer.point
            fate = self._use_multipliers(node, rows, answer)
            if fate:
                return fate
            values.append(self._lp.cost.at(answer.point))
            self._drop_idle_rows(node, answer)

            can_split = self.rule.can_split_an_edge(node)
            if self._has_stalled(values, can_split):
                break
            inherited = len(node.state)
            fate = self._add_rows(node, answer.point, can_split)
            if fate:
                return fate
            if len(node.state) == inherited:
                break

        is_tied = self._is_a_tie(node, answer)
        if self.rule.can_split_an_edge(node) and not is_tied:
            self.rule.losses = sum((separator.losses for separator in self._separators), np.zeros(self._edge_count))
            return None
        self.unsettled = self._writer.tree.open_nodes[node.id].bound
        self.is_tied = is_tied
        return self._close(node, Fate.UNRESOLVED)

    def _count_round(self) -> None:
        clock.check()
        self._work.done += 2
        if self._work.done > self._most_work:
            raise clock.Stopped(WORK_LIMIT)

    def _close(self, node: Node, fate: Fate) -> Fate:
        self._writer.close(node.id)
        return fate

    def _aim(self) -> Bound:
        """No higher bound would raise that of the whole proof."""
        cutoff = self._writer.cutoff
        return self.unsettled if cutoff is None else min(cutoff, self.unsettled)

    def _is_beyond_aim(self, node: Node) -> bool:
        return self._writer.tree.open_nodes[node.id].bound >= self._aim()

    def _has_stalled(self, values: list[float], can_split: bool) -> bool:
        if not can_split:
            return len(values) > MOST_LEAF_ROUNDS
        if len(values) <= PATIENCE:
            return False
        earlier = values[-1 - PATIENCE]
        target = as_float(self._aim() - self._writer.tree.spacing)
        return len(values) > MOST_ROUNDS or values[-1] - earlier <= LEAST_PROGRESS * (target - earlier)

    def _is_a_tie(self, node: Node, answer: ProofLpAnswer) -> bool:
        """Whether the LP's point is a choice that no row rules out. No split would then raise the bound."""
        point = answer.point
        edges = point[: self._edge_count]
        if not answer.is_feasible or np.abs(edges - edges.round()).max() > WHOLE:
            return False
        cost = self._lp.cost.at(point)
        if cost - node.bound > WHOLE * abs(cost):
            return False
        for symbol, variable in self._model.variables.items():
            if symbol.field == "volume":
                widths = point[variable + 1 : variable + 1 + self._model.problem.dimension]
                if abs(point[variable] - widths.prod()) > WHOLE:
                    return False
        if any(self._violated(self._cost_rows(node, point), node, point)):
            return False
        return all(separator.is_met(point) for separator in self._separators)

    # Sums of rows

    def _use_multipliers(self, node: Node, rows: list[ProvedRow], answer: ProofLpAnswer) -> Fate | None:
        """Refutes the node, or raises its bound and narrows its ranges by the reduced costs."""
        writer = self._writer
        exact_node = writer.tree.open_nodes[node.id]
        pairs = zip(answer.multipliers.tolist(), rows, strict=True)
        weighted = [(Fraction(weight), row) for weight, row in pairs if 0 < weight < math.inf]
        if not answer.is_feasible:
            if exact_node.greatest(combination((weight, row.exact) for weight, row in weighted)) < 0:
                writer.derive(node.id, _DUAL, [(weight, row.source) for weight, row in weighted])
                writer.refute(node.id, _DUAL)
                return Fate.INFEASIBLE
            weighted = []  # the ranges alone still give a bound

        weighted += self._endless_width_terms(node, weighted)
        terms = [(weight, row.source) for weight, row in weighted]
        writer.derive(node.id, _DUAL, terms)
        node.bound = as_float(writer.bound(node.id, _DUAL))
        if self._is_beyond_aim(node):
            return self._close(node, Fate.BOUND)
        if writer.cutoff is None or not terms:
            return None
        writer.derive(node.id, _REDUCED, [(1, _DUAL), (1, CUTOFF)])
        return self._narrow_by(node, _REDUCED)

    def _endless_width_terms(self, node: Node, weighted: list[WeightedRow]) -> list[WeightedRow]:
        """Takes up exactly what is left of the cost on a difference of two edges, if their ranges do not bound that."""
        if np.isfinite(node.upper - node.lower)[: self._edge_count].all():
            return []
        left = combination([(1, self._model.cost), *((-weight, row.exact) for weight, row in weighted)])
        terms = []
        for row in self._inequalities:
            factors = row.exact.coefficients
            is_endless = self._writer.tree.open_nodes[node.id].least(row.exact) == -math.inf
            if len(factors) == 2 and is_endless:
                ratios = [Fraction(left.coefficients.get(variable, 0), factor) for variable, factor in factors.items()]
                weight = min(ratios) * row.exact.denominator / left.denominator
                if weight > 0:
                    terms.append((weight, row))
                    left = combination([(1, left), (-weight, row.exact)])
        return terms

    def _narrow_by(self, node: Node, name: str) -> Fate | None:
        row = self._writer.tree.open_nodes[node.id].rows[name]
        narrowed = self._propagator.narrow_by(node.id, name, row)
        if narrowed is None:
            return Fate.CUT
        if not narrowed:
            return None
        further = self._propagator.propagate(node.id, narrowed)
        if further is None:
            return Fate.PROPAGATION
        self.domain.copy_ranges(node, [*narrowed, *further])
        return self.domain.propagate(node, math.inf)

    def _drop_idle_rows(self, node: Node, answer: ProofLpAnswer) -> None:
        multipliers = answer.multipliers[len(self._inequalities) :]
        excess = len(node.state) - ROWS_PER_VARIABLE * self._count
        if excess > 0:
            dropped = set(np.flatnonzero(multipliers == 0)[:excess].tolist())
            node.state = tuple(row for place, row in enumerate(node.state) if place not in dropped)

    # New rows

    def _add_rows(self, node: Node, point: Floats, can_split: bool) -> Fate | None:
        """Adds at most one row for each requirement and for each part of the cost that is not linear."""
        for source in self._violated(self._cost_rows(node, point), node, point):
            fate = self._add_first(node, [source], point)
            if fate:
                return fate

        for separator in self._separators:
            inherited = len(node.state)
            fate = self._add_first(node, separator.envelope_rows(node, point), point)
            if not fate and can_split and len(node.state) == inherited:
                fate = self._add_first(node, separator.sliding_rows(node, point), point)
            if fate:
                return fate
        return None

    def _cost_rows(self, node: Node, point: Floats) -> Iterator[Any]:
        for symbol, variable in self._model.variables.items():
            if symbol == QUADRATIC:
                weights = point[self._edge_count : self._choice_count]
                yield ["tangent", [written(exact(weight)) for weight in weights.tolist()]]
            elif symbol.field == "volume":
                yield ["least volume" if self._lp.cost.factors[variable] > 0 else "greatest volume", variable]

    def _violated(self, sources: Iterable[Any], node: Node, point: Floats) -> Iterator[Any]:
        for source in sources:
            try:
                row = self._model.row(source, self._writer.tree.open_nodes[node.id])
            except Rejected:  # a width has no end yet
                continue
            if _cuts_off(ProvedRow.of(source, row, self._count), point):
                yield source

    def _add_first(self, node: Node, sources: Iterable[Any], point: Floats) -> Fate | None:
        """Derives one row after another until one cuts the point off, and keeps that one."""
        taken = {row.source for row in node.state}
        name = next(name for name in map(str, itertools.count()) if name not in taken)
        for source in sources:
            self._work.done += len(str(source)) / BYTES_PER_WORK
            try:
                row = ProvedRow.of(name, self._writer.derive(node.id, name, [(1, source)]), self._count)
            except Rejected:  # rounding has moved a substitute's atom across an edge; nothing was written
                continue
            if _cuts_off(row, point):
                node.state = (*node.state, row)
                return self._narrow_by(node, name)
        return None


def _cuts_off(row: ProvedRow, point: Floats) -> bool:
    terms = np.abs(row.factors) @ np.abs(point) + abs(row.constant)
    return row.at(point) < -ROW_ROUNDING * terms
