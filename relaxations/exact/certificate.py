"""What one source's certificate proves.

With d = t − μ, it gives q(d) = constant + linear·d − dᵀ·quadratic·d and multipliers α, β ≥ 0 for each confidence set.
If  Σ c_i 1[t ∈ X_i] − Σ (α_c − β_c) 1[t ∈ T_c] ≥ q(d)  on the whole domain and `quadratic` ⪰ 0, then taking
expectations shows that every distribution of the ambiguity set has Σ c_i P(X_i) of at least

    constant − √(ε_μ · linearᵀ Σ linear) − ε_Σ ⟨quadratic, Σ⟩ + Σ (α_c · at_least_c − β_c · at_most_c).

A *face* is such an inequality without boxes and without a quadratic, whose bound is not below 0. Its two sides then
have the same expectation, so all mass lies where they are equal, and later inequalities need to hold only there.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.boxes import ChosenBox
from boxdro.problems.input.numbers import exact
from boxdro.relaxations.exact.inequality import Corners, Inequality, InequalityChain
from boxdro.relaxations.exact.rational import Vector, dot, rational, require, root_above, semidefinite, table


def _read(source: Ambiguity, keys: Any, coefficients: Sequence[Fraction]) -> tuple[Inequality, Fraction]:
    """The linear part of an inequality, and the bound that it gives."""
    require(isinstance(keys, Mapping), "there is no certificate")
    size, constant = len(source.mean), rational(keys.get("constant"))
    (linear,) = table([keys.get("linear")], 1, size)
    heights, bound = list(coefficients), constant
    for item, (least, most) in zip(source.sets, table(keys.get("confidence"), len(source.sets), 2), strict=True):
        require(least.numerator >= 0 and most.numerator >= 0, "a confidence multiplier is negative")
        heights.append(most - least if least else most)
        if least:
            bound += least * exact(item.at_least or 0)
        if most:
            bound -= most * exact(1 if item.at_most is None else item.at_most)
    if source.mean_radius:
        spread = dot(linear, [dot(linear, list(map(exact, row))) for row in source.covariance])
        bound -= root_above(exact(source.mean_radius) * spread)
    zeros: Vector = [Fraction(0)] * size
    return Inequality(heights, constant, linear, [zeros] * size, zeros, [zeros]), bound


class Certificate:
    """Reads one source's certificate. `bound` is proved once `check` has passed; both raise Rejected."""

    def __init__(self, source: Ambiguity, coefficients: Sequence[Fraction], keys: Any) -> None:
        self._source, size = source, len(source.mean)
        main, bound = _read(source, keys, coefficients)
        for key in ("mean_radius", "covariance_scale"):
            require(exact(getattr(source, key)) <= rational(keys.get(key)), f"the certificate is for a smaller {key}")
        quadratic = table(keys.get("quadratic"), size, size)
        (curvature,) = table([keys.get("curvature", ["0"] * size)], 1, size)
        rest = [[value - curvature[i] * (i == j) for j, value in enumerate(row)] for i, row in enumerate(quadratic)]
        require(min(curvature) >= 0 and semidefinite(rest), "the certificate's quadratic is not positive semidefinite")
        moment = sum(dot(row, list(map(exact, other))) for row, other in zip(quadratic, source.covariance, strict=True))
        self.bound = bound - exact(source.covariance_scale) * moment

        require(isinstance(faces := keys.get("faces", []), list), "the certificate's sizes do not fit the problem")
        self._inequalities = []
        for face in faces:
            inequality, level = _read(source, face, [Fraction(0)] * len(coefficients))
            require(level >= 0, "a face of the certificate need not hold all the mass")
            self._inequalities.append(inequality)
        points = table(keys.get("points"), None, size)
        self._inequalities.append(main._replace(quadratic=quadratic, curvature=curvature, points=points))

    def check(self, domain: Corners, boxes: Sequence[ChosenBox]) -> None:
        steps = [(box.lower, box.upper) for box in boxes] + [(item.lower, item.upper) for item in self._source.sets]
        inequalities, last = (
            InequalityChain(domain, self._source.mean, steps, self._inequalities),
            len(self._inequalities),
        )
        require(all(map(inequalities.holds, range(last - 1))), "a face of the certificate cuts through the domain")
        require(inequalities.holds(last - 1), "the certificate's quadratic rises above the boxes")
