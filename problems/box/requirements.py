"""The robust parts of a problem, in the one form that the engine and the verifier read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from boxdro.problems.box.expressions import Expression
from boxdro.problems.input.numbers import exact


@dataclass(frozen=True, eq=False)
class Requirement:
    """Σ_source inf_P Σ_box coefficients[source][box]·P(box) + rest ≥ 0.

    Sources are counted as in `Problem.all_sources`, and boxes as in `Problem.boxes`. A coefficient is a number, except
    that the threshold's is the box's weight, which may be free. `rest` is linear in the free edges and weights.
    An objective has no rest and need not hold: its sum of infima is subtracted from `Problem.cost`.
    `sign` times that sum is the worst value of the probability terms as the user wrote them.
    """

    text: str
    kind: Literal["threshold", "constraint", "objective"]
    sign: int
    coefficients: tuple[tuple[Expression, ...], ...]
    rest: Expression

    @property
    def sources(self) -> tuple[int, ...]:
        """The sources that take part. The threshold's does even where all weights are 0."""
        if self.kind == "threshold":
            return (0,)

        sources = []
        for source, row in enumerate(self.coefficients):
            if any(coefficient.terms for coefficient in row):
                sources.append(source)
        return tuple(sources)

    def coefficients_at(self, weights: Sequence[float]) -> tuple[tuple[Fraction, ...], ...]:
        """The coefficients, given a weight for every box."""
        rows = []
        for row in self.coefficients:
            values = []
            for coefficient, weight in zip(row, weights, strict=True):
                is_free_weight = coefficient.degree > 0
                values.append(exact(weight) if is_free_weight else coefficient.constant)
            rows.append(tuple(values))
        return tuple(rows)
