"""Turns a node's multipliers, which are floats, into the terms of an exact row.

Rounding leaves a trace in each reduced cost. A range absorbs that, but a variable without one needs exactly 0. The
multipliers are then corrected in rationals, which takes some room inside their cones (Peyrl and Parrilo, 2008).
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from scipy.linalg import qr

from boxdro.bnb.node import Node
from boxdro.bnb.proving.misdp.exact_cones import ExactCone, Term
from boxdro.bnb.proving.misdp.float_form import FloatForm
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.exact_row import ExactRow, combination
from boxdro.relaxations.exact.rational import Equations
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.tolerances import WIDE
from boxdro.relaxations.proofs.fields import MOST_DIGITS
from boxdro.relaxations.proofs.tree import ProofNode

DUAL = "dual"  # the name of the row that a node's multipliers give

ROUNDING = 1e-13  # of its terms: a reduced cost this small may have either sign once it is exact
RESIDUAL = 1e-6  # of its terms: a reduced cost this small, which leads out along a wide range, was meant to be 0
SPILL = 10  # times the largest residual: how far its correction may move the other reduced costs
HARMLESS = 0.1  # of the bound's distance from the cutoff: a loss to the wide ranges that is not worth a correction
LONGEST_WEIGHT = 3 * MOST_DIGITS  # bits, of which a digit has more than three
LEAST_ROOM = 1e-13  # of the sides' multipliers: rounding would use up less room than this
INDEPENDENT = 1e-13  # of the first pivot: a smaller one belongs to a row that only repeats the others
MOST_ENTRIES = 20_000_000  # of the dense matrix from which the rows of a correction are chosen


def derive_dual(writer: ProofWriter, form: FloatForm, node: Node, z: Floats, cutoff: float | None) -> ExactRow:
    """Writes the row DUAL, which is to bound the cost, or to refute the node if there is no `cutoff`."""
    form.clauses.derive(writer, node.id, z)
    dual = NodeDual(form, writer.tree.open_nodes[node.id], z)
    variables = _variables_to_correct(form.problem, node, z, cutoff)
    if len(variables):
        cone_row = writer.derive(node.id, DUAL, dual.inner_cone_terms())
        wanted = cone_row.negated()
        if cutoff is not None:
            wanted = combination([(1, writer.tree.model.cost), (1, wanted)])
        terms = dual.corrected_terms(wanted, variables)
        if terms is not None and all(map(_fits_in_a_step, terms)):
            return writer.derive(node.id, DUAL, [(1, DUAL), *terms])
    return writer.derive(node.id, DUAL, dual.terms())


def _variables_to_correct(problem: PresolvedMisdp, node: Node, z: Floats, cutoff: float | None) -> Ints:
    """Those with next to no reduced cost and a wide range, if their ranges would cost the bound too much."""
    base = np.clip(0.0, node.lower, node.upper)
    reach = WIDE * problem.sizes
    wide_below = base - node.lower > reach
    wide_above = node.upper - base > reach
    is_wide = wide_below | wide_above
    if not is_wide.any():
        return np.flatnonzero(is_wide)

    cost = np.zeros(len(base)) if cutoff is None else problem.cost
    slopes = cost - problem.transposed @ z
    terms = np.abs(cost) + np.abs(z) @ problem.magnitudes
    shares = np.divide(np.abs(slopes), terms, out=np.zeros(len(terms)), where=terms > 0)
    is_residual = np.where(slopes > 0, wide_below, wide_above) & (shares <= RESIDUAL)
    disturbance = max(ROUNDING, SPILL * shares[is_residual].max(initial=0.0))
    is_chosen = is_wide & (shares <= disturbance)

    is_costly = is_chosen & (terms > 0)
    possible_loss = (np.abs(slopes) + ROUNDING * terms)[is_costly] @ (node.upper - node.lower)[is_costly]
    best_ends = np.where(slopes > 0, node.lower, node.upper)
    bound = slopes @ np.where(is_chosen | (slopes == 0), base, best_ends) - problem.offset @ z
    if possible_loss < HARMLESS * abs(bound - (cutoff or 0.0)):
        is_chosen[:] = False
    return np.flatnonzero(is_chosen)


def _fits_in_a_step(term: Term) -> bool:
    weight, _ = term
    return max(weight.numerator.bit_length(), weight.denominator.bit_length()) <= LONGEST_WEIGHT


class NodeDual:
    """The multipliers z of a float form's rows at one node."""

    def __init__(self, form: FloatForm, node: ProofNode, z: Floats) -> None:
        self._form = form
        self._z = np.where(np.isfinite(z), z, 0.0)
        self._zero_sides: dict[int, tuple[ExactCone, int, int]] = {}  # by row: its cone, its place, a side that is 0
        for cone, start, cone_z in form.cone_parts(self._z):
            self._note_zero_sides(node, cone, start, cone_z)
        on_inequalities = self._z[form.problem.cones.zero : form.linear_count]
        on_inequalities[on_inequalities < 0] = 0.0
        for row in form.problem.indicator_rows.tolist():
            if not node.is_on(form.problem.switches[row]):
                self._z[row] = 0.0
        self._reserves: dict[int, Fraction] = {}  # by a side's row: what `terms` leaves out of its multiplier

    def _note_zero_sides(self, node: ProofNode, cone: ExactCone, start: int, cone_z: Floats) -> None:
        """The inner rows beside a side that is 0 are equalities, and the side itself needs no multiplier."""
        for side, side_row in enumerate(cone.side_rows.tolist()):
            if node.greatest(cone.rows[side_row]) <= 0:
                cone_z[side_row] = 0.0
                is_beside = (cone.first == side) != (cone.second == side)
                for place in np.flatnonzero(is_beside).tolist():
                    if cone.rows[place].coefficients or cone.rows[place].constant:
                        self._zero_sides[start + place] = (cone, place, side)

    def zero_rows(self) -> list[list]:
        """The sources of both signs of each inner row that has to be 0."""
        places = self._zero_sides.values()
        return [cone.zero_source(side, place, sign) for cone, place, side in places for sign in (1, -1)]

    def terms(self) -> list[Term]:
        """Their sum is z·rows, up to rounding."""
        linear_terms = self._linear_terms({})
        cone_terms = [term for cone, _, cone_z in self._form.cone_parts(self._z) for term in cone.terms(cone_z)]
        return (linear_terms or []) + cone_terms

    def inner_cone_terms(self) -> list[Term]:
        """The cones' terms alone, without half of the room that their sides have. `corrected_terms` adds the rest."""
        terms = []
        for cone, start, cone_z in self._form.cone_parts(self._z):
            room = cone.room(cone_z)
            inner_z = cone_z.copy()
            if room > LEAST_ROOM:
                for place in cone.side_rows[cone.roots(cone_z) > 0].tolist():
                    reserve = room / 2 * cone_z[place]
                    inner_z[place] -= reserve
                    self._reserves[start + place] = Fraction(reserve)
            terms += cone.terms(inner_z)
        return terms

    def corrected_terms(self, wanted: ExactRow, variables: Ints) -> list[Term] | None:
        """The other terms, such that their sum has the factors of `wanted` on these variables. None if that fails."""
        multipliers = dict(self._reserves)
        for row in self._linear_rows():
            multipliers[row] = Fraction(self._z[row])
        changes = self._changes(multipliers, wanted, variables)
        if changes is None:
            return None
        terms = self._linear_terms(changes)
        if terms is None:
            return None

        for cone, start, cone_z in self._form.cone_parts(self._z):
            in_cone = {}
            for row in (self._reserves.keys() | changes.keys()) - self._zero_sides.keys():
                if start <= row < start + len(cone.rows):
                    in_cone[row - start] = self._reserves.get(row, Fraction(0)) + changes.get(row, 0)
            cone_terms = cone.dominant_terms(in_cone, cone_z) if in_cone else []
            if cone_terms is None:
                return None
            terms += cone_terms
        return terms

    def _linear_rows(self) -> list[int]:
        """Those with a multiplier, among the linear rows and the inner ones that have to be 0."""
        linear = np.flatnonzero(self._z[: self._form.linear_count]).tolist()
        return linear + [row for row in self._zero_sides if self._z[row]]

    def _linear_terms(self, changes: dict[int, Fraction]) -> list[Term] | None:
        """None if a change makes an inequality's multiplier negative."""
        terms: list[Term] = []
        for row in sorted({*self._linear_rows(), *changes}):
            multiplier = Fraction(self._z[row])
            if row in changes:
                multiplier += changes[row]
            if row in self._zero_sides:
                cone, place, side = self._zero_sides[row]
                terms.append((abs(multiplier), cone.zero_source(side, place, 1 if multiplier > 0 else -1)))
            elif row < self._form.linear_count:
                term = self._form.linear_term(row, multiplier)
                if term is None:
                    return None
                terms.append(term)
        return terms

    def _capacities(self) -> Floats:
        """How far each multiplier may move. It is infinite for an equality."""
        form = self._form
        capacities = np.zeros(len(self._z))
        capacities[: form.linear_count] = self._z[: form.linear_count]
        capacities[: form.problem.cones.zero] = np.inf
        for cone, start, cone_capacities in form.cone_parts(capacities):
            roots = np.sqrt([float(self._reserves.get(start + place, 0)) for place in cone.side_rows.tolist()])
            cone_capacities[:] = roots[cone.first] * roots[cone.second] / len(roots)
        capacities[list(self._zero_sides)] = np.inf
        return capacities

    def _changes(
        self, multipliers: dict[int, Fraction], wanted: ExactRow, variables: Ints
    ) -> dict[int, Fraction] | None:
        """Solves for the changes of as few multipliers as it takes, which are those with the most room."""
        chosen = self._rows_to_change(variables)
        if chosen is None:
            return None
        rows = {row: self._form.exact_row(row) for row in (*multipliers, *chosen)}
        sides = {variable: _factor(wanted, variable) for variable in variables.tolist()}
        for row, multiplier in multipliers.items():
            for variable in rows[row].coefficients.keys() & sides.keys():
                sides[variable] -= multiplier * _factor(rows[row], variable)

        factors: dict[int, dict[int, Fraction]] = {variable: {} for variable in sides}
        for unknown, row in enumerate(chosen):
            for variable in rows[row].coefficients.keys() & sides.keys():
                factors[variable][unknown] = _factor(rows[row], variable)
        equations = Equations(preference=[-len(rows[row].coefficients) for row in chosen])
        for variable in sorted(sides, key=lambda variable: len(factors[variable])):
            clock.check()
            equations.add(factors[variable], sides[variable])
        return {chosen[unknown]: change for unknown, change in equations.solution().items()}

    def _rows_to_change(self, variables: Ints) -> list[int] | None:
        """By a QR factorisation with pivoting, of the rows scaled by what they can give."""
        problem = self._form.problem
        capacities = self._capacities()
        columns = problem.matrix[:, variables]
        candidates = np.flatnonzero((capacities > 0) & (np.diff(columns.indptr) > 0))
        if not len(candidates):
            return []
        if len(candidates) * len(variables) > MOST_ENTRIES:
            return None

        table = columns[candidates].toarray() * problem.sizes[variables]
        lengths = np.linalg.norm(table, axis=1)
        reaches = capacities[candidates] * lengths
        most = reaches[reaches < math.inf].max(initial=0.0) or 1.0
        weights = np.sqrt(np.minimum(reaches / most, 1.0))
        triangle, order = qr((table * (weights / lengths)[:, None]).T, mode="r", pivoting=True)
        pivots = np.abs(np.diagonal(triangle))
        rank = int((pivots > INDEPENDENT * pivots[0]).sum())
        return candidates[order[:rank]].tolist()


def _factor(row: ExactRow, variable: int) -> Fraction:
    return Fraction(row.coefficients.get(variable, 0), row.denominator)
