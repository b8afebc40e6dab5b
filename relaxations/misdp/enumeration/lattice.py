"""Solves integer least squares within the ranges by a sphere decoder.

Let the cost pay for a real t whose cone says t ≥ ‖A·x + b‖² or t ≥ ‖A·x + b‖, in any units, with x whole. Leaving out
every other constraint but the ranges is a relaxation, and a search for the nearest point of a lattice.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.duals.lagrangian import LagrangianBound
from boxdro.relaxations.misdp.enumeration.sphere_decoder import SphereDecoder
from boxdro.relaxations.misdp.presolve.blocks import cholesky_factor
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult

LEAST_VARIABLES = 3  # branching soon settles fewer
MOST_VARIABLES = 100  # the decoder's batches take memory as their square
LARGEST_CONDITION = 1e10  # of AᵀA at a unit diagonal, up to which its inverse has digits enough to order the variables
MOST_EXTENSIONS = 4096  # values of one variable within the first sphere


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The cost is at least price·‖A·x + b‖^power + constant + slopes·x + other_costs·(all variables)."""

    variables: Ints  # those of x
    matrix: Floats  # A
    offset: Floats  # b
    power: int  # 1 or 2
    price: float
    constant: float
    slopes: Floats  # 0 unless the power is 2
    other_costs: Floats


class LatticeEnumeration:
    """The sphere decoder's search, in the problem's terms."""

    def __init__(self, squares: LeastSquares, lower: Floats, upper: Floats) -> None:
        self._squares = squares
        self._lower = lower
        self._upper = upper
        order = _decoding_order(squares.matrix)
        self._variables = squares.variables[order]

        # The triangle of [A b] with the columns of A reversed, and then read backwards.
        count = len(order)
        augmented = np.column_stack([squares.matrix[:, order[::-1]], squares.offset])
        triangle = np.linalg.qr(augmented, mode="r")
        signed = np.sign(triangle.diagonal()[:count, None]) * triangle[:count]
        self._factor = signed[::-1, count - 1 :: -1].copy()
        self._shift = signed[::-1, count]
        self._remainder = float(np.sum(triangle[count:] ** 2))  # so that ‖A·x + b‖² = ‖L·x + shift‖² + remainder

        # The slopes complete the square: price·‖L·x + shift + tilt‖² has them.
        half_slopes = squares.slopes[order] / (2 * squares.price)
        self._tilt = solve_triangular(self._factor, half_slopes, trans="T", lower=True)
        target = -(self._shift + self._tilt)
        self._inverse = solve_triangular(self._factor, np.eye(count), lower=True)
        self._centre = self._inverse @ target
        self.decoder = SphereDecoder(self._factor, target, lower[self._variables], upper[self._variables])

    @property
    def work(self) -> float:
        return self.decoder.work

    @property
    def is_finished(self) -> bool:
        return self.decoder.is_finished

    def advance(self) -> None:
        self.decoder.advance()

    def best(self) -> RelaxationResult:
        squares = self._squares
        least = self._least_square()
        if squares.power == 1:
            least = math.sqrt(max(least, 0.0))
        value = squares.price * least
        constant = margins.at_least(value + squares.constant, abs(value) + abs(squares.constant))
        bound = LagrangianBound(constant, squares.other_costs).bound(self._lower, self._upper)

        cheapest = np.select([squares.other_costs > 0, squares.other_costs < 0], [self._lower, self._upper], 0.0)
        x = np.clip(cheapest, self._lower, self._upper)
        x[self._variables] = self.decoder.best
        return RelaxationResult(bound, x)

    def _least_square(self) -> float:
        """Just under ‖A·x + b‖² + slopes·x/price at the decoder's best point.

        Rounding has moved each length by a share of the terms of A·x + b, for an x within the decoder's sphere. Beyond
        that sphere the lengths grow faster than this error.
        """
        radius = math.sqrt(self.decoder.least)
        tilt = float(np.linalg.norm(self._tilt))
        reaches = np.abs(self._centre) + radius * np.linalg.norm(self._inverse, axis=1)
        terms = np.linalg.norm(self._factor, axis=0) @ reaches + np.linalg.norm(self._squares.offset) + tilt
        error = margins.margin(len(reaches) * terms)
        longest = radius + 2 * tilt + math.sqrt(self._remainder)
        square = self.decoder.least + self._remainder - self._tilt @ (2 * self._shift + self._tilt)
        return float(square - error * (2 * longest + error))


def _decoding_order(matrix: Floats) -> Ints:
    """Each variable in turn is the one with the fewest values in a sphere, once those before it are fixed."""
    lengths = np.linalg.norm(matrix, axis=0)
    scaled = matrix / lengths
    spreads = np.linalg.inv(scaled.T @ scaled) / np.outer(lengths, lengths)
    order: list[int] = []
    for _ in lengths:
        variances = spreads.diagonal().copy()
        variances[order] = np.inf
        narrowest = int(variances.argmin())
        order.append(narrowest)
        spreads -= np.outer(spreads[narrowest], spreads[narrowest]) / variances[narrowest]
    return np.array(order)


def find_lattice(problem: PresolvedMisdp, lower: Floats, upper: Floats) -> LatticeEnumeration | None:
    """That of the first second-order cone that has the structure, and a sphere of a size that can be searched."""
    for rows, side in problem.cones.blocks():
        clock.check()
        squares = None if side else _as_least_squares(problem, rows)
        if squares is None:
            continue
        enumeration = LatticeEnumeration(squares, lower, upper)
        if enumeration.decoder.most_extensions() <= MOST_EXTENSIONS and enumeration.best().bound > -math.inf:
            return enumeration
    return None


def _as_least_squares(problem: PresolvedMisdp, rows: slice) -> LeastSquares | None:
    starts = problem.matrix.indptr
    variables = np.unique(problem.matrix.indices[starts[rows.start + 2] : starts[rows.stop]])
    in_sides = np.unique(problem.matrix.indices[starts[rows.start] : starts[rows.start + 2]])
    if not LEAST_VARIABLES <= len(variables) <= MOST_VARIABLES or not problem.integer[variables].all():
        return None
    if len(in_sides) != 1 or in_sides[0] in variables:
        return None
    epigraph = _epigraph(problem, rows.start, int(in_sides[0]))
    inner = slice(rows.start + 2, rows.stop)
    matrix = problem.matrix[inner][:, variables].toarray()
    if epigraph is None or cholesky_factor(matrix.T @ matrix, LARGEST_CONDITION) is None:
        return None

    power, price, constant = epigraph
    other_costs = problem.cost.copy()
    other_costs[in_sides] = 0.0
    slopes = np.zeros(len(variables))
    if power == 2:
        slopes = problem.cost[variables]
        other_costs[variables] = 0.0
    return LeastSquares(variables, matrix, problem.offset[inner], power, price, constant, slopes, other_costs)


def _epigraph(problem: PresolvedMisdp, first_row: int, variable: int) -> tuple[int, float, float] | None:
    """For a cone p·q ≥ ‖w‖² whose sides have one variable: that costs at least price·‖w‖^power + constant."""
    sides = np.array([first_row, first_row + 1])
    factors = problem.matrix[sides][:, [variable]].toarray()[:, 0]
    p, q = np.argsort(factors == 0, kind="stable")
    offsets = problem.offset[sides]
    price_of_p = float(problem.cost[variable] / factors[p])
    constant = -price_of_p * offsets[p]
    if not price_of_p > 0:
        return None
    if factors[q] == 0:
        return (2, price_of_p / offsets[q], constant) if offsets[q] > 0 else None

    ratio = factors[q] / factors[p]
    if ratio > 0 and margins.may_be_zero(offsets[q] - ratio * offsets[p], abs(offsets[q])):
        return 1, price_of_p / math.sqrt(ratio), constant
    return None
