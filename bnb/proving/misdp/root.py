"""Gives the root of a proof its ranges. A finite range absorbs what rounding leaves of a variable's reduced cost."""

from __future__ import annotations

import math
from fractions import Fraction

from boxdro.bnb.proving.floats import as_float
from boxdro.bnb.proving.misdp.exact_cones import ExactCone
from boxdro.bnb.proving.propagation import ExactPropagator, SourcedRow
from boxdro.bnb.proving.writer import ProofWriter
from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.misdp.tolerances import LARGEST_BIG_M
from boxdro.relaxations.proofs.fields import written
from boxdro.relaxations.proofs.tree import CUTOFF, ProofNode

ROUNDS = 3  # of the minors, each followed by the linear rows
LOOSE = 4  # a minor is used where the ranges let its entry be this many times as large as the minor does
RATIO_BITS = 8  # of the two numbers that weigh a minor's sides


def linear_rows(problem: ExactMisdp, cones: list[ExactCone]) -> list[SourcedRow]:
    """The inequalities, the cones without inner rows, and the indicators' rows."""
    rows = [SourcedRow(number, row) for number, row in enumerate(problem.inequalities)]
    for cone in cones:
        if not len(cone.inner_rows):
            rows += _side_rows(cone)
    for number, (variable, row) in enumerate(problem.indicators):
        rows.append(SourcedRow(["indicator", number, 0], row, switch=variable))
    return rows


def _side_rows(cone: ExactCone) -> list[SourcedRow]:
    return [SourcedRow(cone.side_source(side), cone.rows[place]) for side, place in enumerate(cone.side_rows)]


def root_propagator(writer: ProofWriter, rows: list[SourcedRow], cones: list[ExactCone]) -> ExactPropagator:
    all_rows = list(rows)
    for cone in cones:
        all_rows += _side_rows(cone)
    root = writer.tree.open_nodes[0]
    if CUTOFF in root.rows:
        all_rows.append(SourcedRow(CUTOFF, root.rows[CUTOFF]))
    return ExactPropagator(writer, all_rows)


def narrow_root(writer: ProofWriter, propagator: ExactPropagator, cones: list[ExactCone]) -> bool:
    """By the linear rows and the 2×2 minors. Tells whether the root is still open."""
    if propagator.propagate(0) is None:
        return False
    for _ in range(ROUNDS):
        narrowed = []
        for cone in cones:
            variables = _narrow_by_minors(writer, propagator, cone)
            if variables is None:
                return False
            narrowed += variables
        if not narrowed:
            break
        if propagator.propagate(0, narrowed) is None:
            return False
    return True


def _narrow_by_minors(writer: ProofWriter, propagator: ExactPropagator, cone: ExactCone) -> list[int] | None:
    """An inner row is at most the geometric mean of its sides' greatest values."""
    root = writer.tree.open_nodes[0]
    greatest_sides = [as_float(root.greatest(cone.rows[place])) for place in cone.side_rows]
    narrowed = []
    for place in cone.inner_rows.tolist():
        first = int(cone.first[place])
        second = int(cone.second[place])
        sources = _minor_sources(root, cone, place, {first: greatest_sides[first], second: greatest_sides[second]})
        for source in sources:
            clock.check()
            variables = propagator.narrow_by(0, source, writer.tree.row(source, root))
            if variables is None:
                return None
            narrowed += variables
    return narrowed


def _minor_sources(root: ProofNode, cone: ExactCone, place: int, greatest_sides: dict[int, float]) -> list[list]:
    """The rows that limit an inner row on both sides, if its own ranges leave it much looser."""
    row = cone.rows[place]
    if not row.coefficients:
        return []
    for side, greatest in greatest_sides.items():
        if greatest <= 0 and root.greatest(cone.rows[cone.side_rows[side]]) <= 0:
            return [cone.zero_source(side, place, sign) for sign in (1, -1)]

    first_root, second_root = map(math.sqrt, greatest_sides.values())
    limit = first_root * second_root
    if not 0 < limit < math.inf:
        return []
    if max(root.greatest(row), -root.least(row)) <= LOOSE * limit:
        return []
    _, exponent = math.frexp(min(first_root, second_root))
    a = round(math.ldexp(second_root, RATIO_BITS - exponent))
    b = round(math.ldexp(first_root, RATIO_BITS - exponent))
    return [cone.minor_source(place, a, b), cone.minor_source(place, a, -b)]


def big_m_rows(writer: ProofWriter, problem: ExactMisdp, sizes: Floats) -> list[SourcedRow]:
    """Each indicator's row as one that always holds, where the root's ranges limit its violation.

    An M that rests on a far bound is left out, as it would only drown the row's constant.
    """
    root = writer.tree.open_nodes[0]
    rows = []
    for number, (_, row) in enumerate(problem.indicators):
        violation = -root.least(row)
        terms = abs(row.constant) + sum(abs(factor) * Fraction(sizes[j]) for j, factor in row.coefficients.items())
        if 0 < violation <= LARGEST_BIG_M * as_float(Fraction(terms, row.denominator)):
            name = f"indicator {number}"
            source = ["indicator", number, written(Fraction(violation))]
            rows.append(SourcedRow(name, writer.derive(0, name, [(1, source)])))
    return rows
