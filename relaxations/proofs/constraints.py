"""The constraints of a MISDP at one point, in one form: each has *sides* that must not be negative."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from operator import mul

from boxdro.problems.exact_row import ExactRow
from boxdro.problems.misdp.exact_model import ExactMisdp
from boxdro.relaxations.exact.rational import ZERO, Vector, common_denominator, scaled_integers
from boxdro.relaxations.proofs.semidefinite import entry_places, is_psd_triangle

INEQUALITY = "inequality"
INDICATOR = "indicator"
SECOND_ORDER = "second-order cone"
PSD = "PSD cone"
RANK_ONE = "the rank of PSD cone"


@dataclass(frozen=True)
class ConstraintValues:
    """A linear row is its own side, a second-order cone has the sides p and q, and a PSD cone has its diagonal."""

    kind: str
    number: int
    rows: list[ExactRow]
    values: Vector  # [row]

    @property
    def is_linear(self) -> bool:
        return self.kind in (INEQUALITY, INDICATOR)

    @cached_property
    def side_pairs(self) -> list[tuple[int, int]]:
        """For each row, the two sides whose product limits its square. A side has itself for both."""
        if self.is_linear:
            return [(0, 0)]
        if self.kind == SECOND_ORDER:
            return [(0, 0), (1, 1)] + [(0, 1)] * (len(self.rows) - 2)
        places = entry_places(len(self.rows))
        diagonal = [index for index, (row, column) in enumerate(places) if row == column]
        return [(diagonal[row], diagonal[column]) for row, column in places]

    @cached_property
    def sides(self) -> list[int]:
        return [first for first, second in self.side_pairs if first == second]

    def holds_at(self, values: Sequence[Fraction]) -> bool:
        """Whether the constraint would hold if its rows had these values."""
        if self.is_linear:
            return values[0] >= 0
        if self.kind == SECOND_ORDER:
            p, q, *w = values
            return p >= 0 and q >= 0 and p * q >= sum(map(mul, w, w))
        if self.kind == RANK_ONE:  # given that the matrix is semidefinite
            sides = [max(value, ZERO) for value in values]
            pairs = zip(values, self.side_pairs, strict=True)
            return all(value**2 >= sides[first] * sides[second] for value, (first, second) in pairs)
        return is_psd_triangle(values)

    def holds_within(self, shift: Fraction) -> bool:
        """Whether it holds once each side has grown by `shift`, or for a rank has shrunk by it."""
        if self.kind == RANK_ONE:
            shift = -shift
        values = list(self.values)
        for side in self.sides:
            values[side] += shift
        return self.holds_at(values)


def constraints_at(problem: ExactMisdp, point: Vector) -> Iterator[ConstraintValues]:
    """All the constraints but integrality and the ranks, and but the indicator rows that are switched off."""
    denominator = common_denominator(point)
    numerators = scaled_integers(point, denominator)

    def value(row: ExactRow) -> Fraction:
        total = row.constant * denominator
        total += sum(factor * numerators[variable] for variable, factor in row.coefficients.items())
        return Fraction(total, row.denominator * denominator) if total else ZERO

    for number, row in enumerate(problem.inequalities):
        yield ConstraintValues(INEQUALITY, number, [row], [value(row)])
    for number, (variable, row) in enumerate(problem.indicators):
        if point[variable] == 1:
            yield ConstraintValues(INDICATOR, number, [row], [value(row)])
    for kind, cones in ((SECOND_ORDER, problem.second_order), (PSD, problem.psd)):
        for number, rows in enumerate(cones):
            yield ConstraintValues(kind, number, rows, list(map(value, rows)))
