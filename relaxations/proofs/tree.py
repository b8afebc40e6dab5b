"""The steps of a proof. A *row* is an affine function that is at least 0 at every point of a node.

The root stands for all feasible points that cost less than the cutoff, and a split shares a node's points out. A node's
ranges, rows and bound are true of each of its points. So once all nodes are closed, no feasible point costs less than
both the cutoff and the least of their bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Protocol

from boxdro.problems.exact_row import ExactRow, Rational, combination
from boxdro.relaxations.exact.rational import Rejected, require
from boxdro.relaxations.proofs.fields import entries, index, integers, rational

Bound = Rational | float  # a float only for ±∞
Ends = list[Rational | None]  # one end of each variable's range; None where it has none

CUTOFF = "cutoff"  # the name of the row that says that a point costs less than the cutoff


@dataclass
class ProofNode:
    lower: Ends
    upper: Ends
    rows: dict[str, ExactRow] = field(default_factory=dict)  # derived here or above, by their names
    bound: Bound = -math.inf

    def copy(self) -> ProofNode:
        return ProofNode(list(self.lower), list(self.upper), dict(self.rows), self.bound)

    def best_end(self, variable: int, factor: int) -> Rational | None:
        """The end of a range at which a term with this factor is greatest."""
        return self.upper[variable] if factor > 0 else self.lower[variable]

    def finite_part(self, row: ExactRow) -> tuple[Rational, list[int]]:
        """The greatest value of a row's numerator without the terms that have none, and the variables of those."""
        sums = {1: row.constant}  # by their denominators, as few of those differ
        endless = []
        for variable, factor in row.coefficients.items():
            end = self.best_end(variable, factor)
            if end is None:
                endless.append(variable)
            elif end:
                sums[end.denominator] = sums.get(end.denominator, 0) + factor * end.numerator
        whole = sums.pop(1)
        return sum((Fraction(numerator, denominator) for denominator, numerator in sums.items()), whole), endless

    def greatest(self, row: ExactRow) -> Bound:
        total, endless = self.finite_part(row)
        return math.inf if endless else Fraction(total, row.denominator)

    def least(self, row: ExactRow) -> Bound:
        return -self.greatest(row.negated())

    def is_on(self, switch: int) -> bool:
        """Whether a binary variable is 1 throughout the node."""
        lower = self.lower[switch]
        return lower is not None and lower >= 1


class ProofModel(Protocol):
    """A problem as its proof sees it: variables, a cost to minimise, and the rows that the problem itself gives."""

    @property
    def integer(self) -> Sequence[bool]: ...

    @property
    def cost(self) -> ExactRow: ...

    def root(self) -> ProofNode: ...

    def row(self, source: Any, node: ProofNode) -> ExactRow:
        """A row that holds at every feasible point of the node. Raises Rejected unless `source` shows that."""
        ...


class ProofTree:
    """Checks steps one by one, and keeps only the open nodes. The root is node 0."""

    def __init__(self, model: ProofModel, cutoff: Rational | None) -> None:
        self.model = model
        self.open_nodes = {0: model.root()}
        self.node_count = 1
        self._bound: Bound = math.inf if cutoff is None else cutoff
        self._steps: dict[str, tuple[Callable[..., None], int]] = {  # each with its count of arguments
            "derive": (self._derive, 2),
            "exclude": (self._exclude, 3),
            "narrow": (self._narrow, 2),
            "bound": (self._raise_bound, 1),
            "refute": (self._refute, 1),
            "split": (self._split, 2),
            "close": (self._close, 0),
        }

        # If all the variables with a cost are whole, the cost is its constant plus a multiple of `spacing`.
        cost = model.cost
        is_on_grid = all(model.integer[variable] for variable in cost.coefficients)
        self._origin = Fraction(cost.constant, cost.denominator)
        self.spacing = Fraction(math.gcd(*cost.coefficients.values()) if is_on_grid else 0, cost.denominator)
        if cutoff is not None:
            limit = self.rounded_up(cutoff) - self.spacing
            self.open_nodes[0].rows[CUTOFF] = combination([(1, ExactRow.of({}, limit)), (-1, cost)])

    def rounded_up(self, bound: Rational) -> Rational:
        """The least cost that a point with this bound can have."""
        if not self.spacing:
            return bound
        return self._origin + math.ceil((bound - self._origin) / self.spacing) * self.spacing

    def bound(self) -> Bound:
        """No feasible point costs less. It is ∞ if there is no feasible point."""
        require(not self.open_nodes, f"{len(self.open_nodes):,} of its nodes are not closed")
        return self._bound

    def apply(self, step: Any) -> None:
        """A step is a list: its name, its node, and its arguments."""
        require(len(entries(step)) >= 2, "a step needs a name and a node")
        name, number, *arguments = step
        if not isinstance(name, str) or name not in self._steps:
            raise Rejected(f"there is no step {name!r:.40}")
        if type(number) is not int or number not in self.open_nodes:
            raise Rejected(f"there is no open node {number!r:.40}")
        check, argument_count = self._steps[name]
        check(number, *entries(arguments, argument_count))

    def row(self, source: Any, node: ProofNode) -> ExactRow:
        """A text names a derived row. Anything else is the model's to read."""
        if not isinstance(source, str):
            return self.model.row(source, node)
        if source not in node.rows:
            raise Rejected(f"no row {source!r:.40} was derived in this node or above it")
        return node.rows[source]

    def _derive(self, number: int, name: Any, terms: Any) -> None:
        """A sum of rows, with weights that are not negative, is a row."""
        require(isinstance(name, str), "a row's name must be a text")
        node = self.open_nodes[number]
        weighted = []
        for term in entries(terms):
            weight_field, source = entries(term, 2)
            weight = rational(weight_field)
            require(weight.numerator >= 0, "a row has a negative weight")
            weighted.append((weight, self.row(source, node)))
        node.rows[name] = combination(weighted)

    def _exclude(self, number: int, name: Any, source: Any, corner: Any) -> None:
        """If a row fails where some whole variables all stand at ends of their ranges, one is at least 1 away."""
        require(isinstance(name, str), "a row's name must be a text")
        node = self.open_nodes[number]
        at_corner = ProofNode(list(node.lower), list(node.upper))
        distances = []
        for pair in entries(corner):
            variable_field, value = integers(pair, 2)
            variable = index(variable_field, len(node.lower), "variable")
            require(self.model.integer[variable], "a corner has a variable that is not whole")
            above = ExactRow({variable: 1}, -value)
            below = ExactRow({variable: -1}, value)
            is_never_below = node.greatest(below) <= 0
            require(is_never_below or node.greatest(above) <= 0, "a corner lies inside a range")
            distances.append((1, above if is_never_below else below))
            at_corner.lower[variable] = value
            at_corner.upper[variable] = value
        require(at_corner.greatest(self.row(source, node)) < 0, "the row does not exclude the corner")
        node.rows[name] = combination([*distances, (1, ExactRow({}, -1))])

    def _narrow(self, number: int, source: Any, new_ends: Any) -> None:
        """A term of a row must make up for what the others cannot give, which limits its variable on one side."""
        node = self.open_nodes[number]
        row = self.row(source, node)
        finite_part = node.finite_part(row)  # no step below moves an end that it was taken at
        for pair in entries(new_ends):
            variable_field, end_field = entries(pair, 2)
            variable = index(variable_field, len(node.lower), "variable")
            end = rational(end_field)
            implied = self.implied_end(node, row, finite_part, variable)
            if implied is None:
                raise Rejected(f"the row does not limit variable {variable}")
            is_lower = row.coefficients[variable] > 0
            require(end <= implied if is_lower else end >= implied, "the row does not narrow a range that far")
            ends = node.lower if is_lower else node.upper
            ends[variable] = end

    def implied_end(
        self, node: ProofNode, row: ExactRow, finite_part: tuple[Rational, list[int]], variable: int
    ) -> Rational | None:
        """The lower end that a row gives a variable with a positive factor, or the upper end for a negative one."""
        total, endless = finite_part
        factor = row.coefficients.get(variable)
        if factor is None or endless not in ([], [variable]):
            return None
        own_end = node.best_end(variable, factor)
        others = total if own_end is None else total - factor * own_end
        end = Fraction(-others, factor)
        if not self.model.integer[variable]:
            return end
        return math.ceil(end) if factor > 0 else math.floor(end)

    def _raise_bound(self, number: int, source: Any) -> None:
        """cost ≥ cost − row, and the ranges bound the right side."""
        node = self.open_nodes[number]
        negated = combination([(1, self.row(source, node)), (-1, self.model.cost)])
        greatest = node.greatest(negated)
        if not isinstance(greatest, float):
            node.bound = max(node.bound, self.rounded_up(-greatest))

    def _refute(self, number: int, source: Any) -> None:
        """A node has no point if one of its rows is negative throughout its ranges."""
        node = self.open_nodes[number]
        require(node.greatest(self.row(source, node)) < 0, "the row is not negative throughout the node")
        del self.open_nodes[number]

    def _split(self, number: int, variable_field: Any, at_field: Any) -> None:
        """x ≤ at or x ≥ at. A whole x that is not at most `at` is at least the next whole number."""
        variable = index(variable_field, len(self.model.integer), "variable")
        at = rational(at_field)
        down = self.open_nodes.pop(number)
        up = down.copy()
        down.upper[variable] = at
        up.lower[variable] = math.floor(at) + 1 if self.model.integer[variable] else at
        self.open_nodes[self.node_count] = down
        self.open_nodes[self.node_count + 1] = up
        self.node_count += 2

    def _close(self, number: int) -> None:
        node = self.open_nodes.pop(number)
        self._bound = min(self._bound, node.bound)
