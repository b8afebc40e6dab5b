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
from boxdro.relaxations.exact.inequality import Corners, InequalityChain
from boxdro.relaxations.exact.member import greatest_mass, least_mass
from boxdro.relaxations.exact.minorants import Inequality
from boxdro.relaxations.exact.rational import (
    WRONG_SIZES,
    ZERO,
    Vector,
    dot,
    is_semidefinite,
    read_matrix,
    read_number,
    read_vector,
    require,
    sqrt_rounded_up,
)


class Certificate:
    """One source's certificate, read from its JSON `keys`, for the boxes' `coefficients` c_i.

    `bound` is proved only once `check` has passed. Both the reading and the check raise Rejected.
    """

    def __init__(self, source: Ambiguity, coefficients: Sequence[Fraction], keys: Any) -> None:
        dimension = len(source.mean)
        linear_part, linear_bound = _read_linear_part(source, keys, coefficients)
        _check_radii(source, keys)
        quadratic, curvature = _read_quadratic(keys, dimension)
        faces = _read_faces(source, keys, box_count=len(coefficients))
        points = read_matrix(keys.get("points"), None, dimension)

        self.bound = linear_bound - _second_moment_term(source, quadratic)
        self._source = source
        self._faces = faces
        self._inequality = linear_part._replace(quadratic=quadratic, curvature=curvature, points=points)

    def check(self, domain: Corners, boxes: Sequence[ChosenBox]) -> None:
        """Raises Rejected unless each face, and then the inequality itself, holds for these boxes."""
        corners: list[Corners] = [(box.lower, box.upper) for box in boxes]
        corners += [(confidence.lower, confidence.upper) for confidence in self._source.sets]
        chain = InequalityChain(domain, self._source.mean, corners, [*self._faces, self._inequality])

        face_count = len(self._faces)
        for face in range(face_count):
            require(chain.holds(face), "a face of the certificate cuts through the domain")
        require(chain.holds(face_count), "the certificate's quadratic rises above the boxes")


def _read_linear_part(source: Ambiguity, keys: Any, coefficients: Sequence[Fraction]) -> tuple[Inequality, Fraction]:
    """An inequality without its quadratic, and the bound that it gives."""
    require(isinstance(keys, Mapping), "there is no certificate")
    dimension = len(source.mean)
    constant = read_number(keys.get("constant"))
    linear = read_vector(keys.get("linear"), dimension)
    multipliers = read_matrix(keys.get("confidence"), len(source.sets), 2)

    # A histogram has thousands of sets, and most of their multipliers are 0. Those cost no arithmetic here.
    heights = list(coefficients)
    bound = constant
    for confidence, (alpha, beta) in zip(source.sets, multipliers, strict=True):
        require(alpha.numerator >= 0 and beta.numerator >= 0, "a confidence multiplier is negative")
        height = beta
        if alpha:
            height -= alpha
            bound += alpha * least_mass(confidence)
        if beta:
            bound -= beta * greatest_mass(confidence)
        heights.append(height)

    if source.mean_radius:
        bound -= _mean_term(source, linear)

    zeros = [ZERO] * dimension
    inequality = Inequality(heights, constant, linear, quadratic=[zeros] * dimension, curvature=zeros, points=[zeros])
    return inequality, bound


def _check_radii(source: Ambiguity, keys: Mapping[str, Any]) -> None:
    """The certificate must have been made for an ambiguity set that is at least as large as the source's."""
    radii = {"mean_radius": source.mean_radius, "covariance_scale": source.covariance_scale}
    for key, radius in radii.items():
        made_for = read_number(keys.get(key))
        require(exact(radius) <= made_for, f"the certificate is for a smaller {key}")


def _read_quadratic(keys: Mapping[str, Any], dimension: int) -> tuple[list[Vector], Vector]:
    """The quadratic and its curvature, after the check that quadratic ⪰ diag(curvature) ⪰ 0."""
    quadratic = read_matrix(keys.get("quadratic"), dimension, dimension)
    curvature = read_vector(keys.get("curvature", ["0"] * dimension), dimension)

    remainder = [list(row) for row in quadratic]
    for axis in range(dimension):
        remainder[axis][axis] -= curvature[axis]

    reason = "the certificate's quadratic is not positive semidefinite"
    require(min(curvature) >= 0, reason)
    require(is_semidefinite(remainder), reason)
    return quadratic, curvature


def _read_faces(source: Ambiguity, keys: Mapping[str, Any], box_count: int) -> list[Inequality]:
    all_face_keys = keys.get("faces", [])
    require(isinstance(all_face_keys, list), WRONG_SIZES)
    faces = []
    for face_keys in all_face_keys:
        face, bound = _read_linear_part(source, face_keys, coefficients=[ZERO] * box_count)
        require(bound >= 0, "a face of the certificate need not hold all the mass")
        faces.append(face)
    return faces


def _exact_covariance(source: Ambiguity) -> list[Vector]:
    return [list(map(exact, row)) for row in source.covariance]


def _mean_term(source: Ambiguity, linear: Vector) -> Fraction:
    """√(ε_μ · linearᵀ Σ linear). It is subtracted from the bound, so it is rounded up."""
    product = [dot(linear, row) for row in _exact_covariance(source)]
    variance = dot(linear, product)
    return sqrt_rounded_up(exact(source.mean_radius) * variance)


def _second_moment_term(source: Ambiguity, quadratic: list[Vector]) -> Fraction:
    """ε_Σ ⟨quadratic, Σ⟩."""
    rows = zip(quadratic, _exact_covariance(source), strict=True)
    inner_product = sum(dot(row, covariance_row) for row, covariance_row in rows)
    return exact(source.covariance_scale) * inner_product
