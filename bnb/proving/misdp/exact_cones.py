"""The two kinds of cone, with the ways in which a proof draws rows from them."""

from __future__ import annotations

import abc
import contextlib
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.problems.exact_row import ExactRow, Rational
from boxdro.problems.misdp.exact_model import ExactMisdp

BITS = 48  # that are kept of each multiplier; what they leave of a reduced cost is far below any gap
SPREAD_BITS = 100  # a side whose multiplier's root is smaller than the largest by more than this has none
SHIFTS = (0.0, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3)  # of the diagonal: added in turn until a Cholesky factor exists

Term = tuple[Rational, Any]  # a weight and a row's source


def _binary_exponent(value: float) -> int:
    _, exponent = math.frexp(value)
    return exponent


def _whole_numbers(values: Floats) -> list[int]:
    return list(map(int, np.rint(values).tolist()))


class ExactCone(abc.ABC):
    """Each row lies between two *sides*, which are never negative: row² ≤ first·second. A side lies between itself.

    Sides are numbered from 0, and `side_rows` has the place of each among the rows.
    """

    def __init__(self, number: int, rows: list[ExactRow], first: Ints, second: Ints) -> None:
        self.number = number
        self.rows = rows
        self.first = first
        self.second = second
        self.side_rows = np.flatnonzero(first == second)
        self.inner_rows = np.flatnonzero(first != second)

    @abc.abstractmethod
    def side_source(self, side: int) -> Any:
        """The row of a side itself."""

    @abc.abstractmethod
    def minor_source(self, place: int, a: int, b: int) -> Any:
        """The row a²·first + b²·second + 2ab·row, for the inner row at this place."""

    @abc.abstractmethod
    def zero_source(self, zero_side: int, place: int, sign: int) -> Any:
        """The row ±row, for an inner row beside a side that is 0."""

    @abc.abstractmethod
    def room(self, z: Floats) -> float:
        """By what share of the sides' multipliers all of z lies inside the dual cone."""

    @abc.abstractmethod
    def terms(self, z: Floats) -> list[Term]:
        """Terms whose sum is nearly z·rows. The multipliers must nearly lie in the dual cone."""

    @abc.abstractmethod
    def deepest_cut(self, values: Floats) -> Floats:
        """Multipliers in the dual cone under which these values of the rows are as negative as can be."""

    def dominant_terms(self, multipliers: Mapping[int, Fraction], z: Floats) -> list[Term] | None:
        """Terms whose sum is exactly Σ multiplier·row, or None if the sides' multipliers do not outweigh the others.

        Each inner row takes its share from its two sides in the proportion of their multipliers in z.
        """
        roots, _ = self._scaled_roots(z)
        scales = _whole_numbers(roots)
        left = [multipliers.get(place, Fraction(0)) for place in self.side_rows.tolist()]
        terms: list[Term] = []
        for place, multiplier in multipliers.items():
            first = int(self.first[place])
            second = int(self.second[place])
            if first == second or not multiplier:
                continue
            a = scales[first]
            b = scales[second]
            weight = abs(multiplier) / (2 * a * b)
            left[first] -= weight * a * a
            left[second] -= weight * b * b
            terms.append((weight, self.minor_source(place, a, b if multiplier > 0 else -b)))
        if min(left) < 0:
            return None
        return terms + [(weight, self.side_source(side)) for side, weight in enumerate(left) if weight]

    def roots(self, z: Floats) -> Floats:
        """The square roots of the sides' multipliers, with 0 for those that are too small to count."""
        roots = np.sqrt(np.maximum(z[self.side_rows], 0.0))
        return np.where(roots > math.ldexp(roots.max(), -SPREAD_BITS), roots, 0.0)

    def _scaled_roots(self, z: Floats) -> tuple[Floats, int]:
        """The roots times the power of two that gives the least of them BITS bits, and its exponent."""
        roots = self.roots(z)
        exponent = BITS - _binary_exponent(roots[roots > 0].min(initial=roots.max()))
        return np.ldexp(roots, exponent), exponent

    def _relative(self, z: Floats) -> Floats:
        """Each multiplier as a share of the most that its sides allow."""
        roots = self.roots(z)
        limits = roots[self.first] * roots[self.second]
        limits[self.inner_rows] *= 2
        return np.divide(z, limits, out=np.zeros(len(z)), where=limits > 0)


class PsdCone(ExactCone):
    """The multiplier of an entry off the diagonal is twice that entry of the dual matrix."""

    def __init__(self, number: int, rows: list[ExactRow]) -> None:
        self.side = math.isqrt(2 * len(rows))
        first, second, _ = triangle(self.side)
        super().__init__(number, rows, first, second)

    def side_source(self, side: int) -> Any:
        return ["psd", self.number, [side], [[1]]]

    def minor_source(self, place: int, a: int, b: int) -> Any:
        return ["psd", self.number, [int(self.first[place]), int(self.second[place])], [[a], [b]]]

    def zero_source(self, zero_side: int, place: int, sign: int) -> Any:
        other_side = int(self.first[place] + self.second[place]) - zero_side
        return ["psd zero", self.number, zero_side, other_side, sign]

    def room(self, z: Floats) -> float:
        _, correlation = self._correlation(z)
        return float(np.linalg.eigvalsh(correlation).min(initial=1.0))

    def terms(self, z: Floats) -> list[Term]:
        indices, correlation = self._correlation(z)
        factor = _cholesky_factor(correlation)
        if factor is None or not len(indices):
            return []
        roots, exponent = self._scaled_roots(z)
        scaled = roots[indices, None] * factor
        vectors = [_whole_numbers(vector[: length + 1]) for length, vector in enumerate(scaled)]
        return [(Fraction(4) ** -exponent, ["psd", self.number, indices.tolist(), vectors])]

    def deepest_cut(self, values: Floats) -> Floats:
        vector, _ = lowest_vector(self._matrix(values))
        z = vector[self.first] * vector[self.second]
        z[self.inner_rows] *= 2
        return z

    def _matrix(self, entries: Floats) -> Floats:
        matrix = np.empty((self.side, self.side))
        matrix[self.first, self.second] = entries
        matrix[self.second, self.first] = entries
        return matrix

    def _correlation(self, z: Floats) -> tuple[Ints, Floats]:
        """The sides that have a multiplier, and the dual matrix on them with its diagonal scaled to 1."""
        indices = np.flatnonzero(self.roots(z))
        return indices, self._matrix(self._relative(z))[np.ix_(indices, indices)]


class SecondOrderCone(ExactCone):
    """Its sides are p and q."""

    def __init__(self, number: int, rows: list[ExactRow]) -> None:
        first = np.zeros(len(rows), np.int64)
        second = np.ones(len(rows), np.int64)
        first[1] = 1
        second[0] = 0
        super().__init__(number, rows, first, second)

    def side_source(self, side: int) -> Any:
        return self._source({side: 1})

    def minor_source(self, place: int, a: int, b: int) -> Any:
        return self._source({0: a * a, 1: b * b, place: 2 * a * b})

    def zero_source(self, zero_side: int, place: int, sign: int) -> Any:
        return ["second-order zero", self.number, zero_side, place - 2, sign]

    def room(self, z: Floats) -> float:
        return 1 - float(np.linalg.norm(self._relative(z)[2:]))

    def terms(self, z: Floats) -> list[Term]:
        roots, exponent = self._scaled_roots(z)
        a, b = _whole_numbers(roots**2)
        y = _whole_numbers(2 * roots.prod() * self._relative(z)[2:])
        if b:
            squares = sum(value * value for value in y)
            a = max(a, math.ceil(Fraction(squares, 4 * b)))
        return [(Fraction(4) ** -exponent, ["second-order", self.number, [a, b, *y]])] if a or b else []

    def deepest_cut(self, values: Floats) -> Floats:
        """The cone is that of the matrix [[p, ‖w‖], [‖w‖, q]]."""
        p, q = values[:2]
        norm = float(np.linalg.norm(values[2:]))
        (a, b), _ = lowest_vector(np.array([[p, norm], [norm, q]]))
        return np.r_[a * a, b * b, 2 * a * b * values[2:] / (norm or 1.0)]

    def _source(self, multipliers: Mapping[int, int]) -> Any:
        return ["second-order", self.number, [multipliers.get(place, 0) for place in range(len(self.rows))]]


def lowest_vector(matrix: Floats) -> tuple[Floats, Floats]:
    """A v for which vᵀ·matrix·v is least, among those with ‖sizes·v‖ = 1; and the sizes, which take out the units."""
    sizes = np.sqrt(np.abs(np.diagonal(matrix)))
    is_zero = sizes == 0
    largest_ratios = np.abs(matrix[np.ix_(is_zero, ~is_zero)] / sizes[~is_zero]).max(axis=1, initial=0.0)
    sizes[is_zero] = np.where(largest_ratios > 0, largest_ratios, 1.0)
    _, eigenvectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    return eigenvectors[:, 0] / sizes, sizes


def _cholesky_factor(correlation: Floats) -> Floats | None:
    for shift in SHIFTS:
        shifted = (correlation + shift * np.eye(len(correlation))) / (1 + shift)
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(shifted).astype(float)
    return None


def cones_of(problem: ExactMisdp) -> list[ExactCone]:
    """In the order of a Misdp's rows."""
    second_order = [SecondOrderCone(number, rows) for number, rows in enumerate(problem.second_order)]
    psd = [PsdCone(number, rows) for number, rows in enumerate(problem.psd)]
    return [*second_order, *psd]
