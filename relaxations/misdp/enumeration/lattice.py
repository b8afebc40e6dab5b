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
from boxdro.relaxations.misdp.enumeration.epigraph import EpigraphCost
from boxdro.relaxations.misdp.enumeration.sphere_decoder import SphereDecoder
from boxdro.relaxations.misdp.presolve.blocks import cholesky_factor
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import RelaxationResult

LEAST_VARIABLES = 3  # branching soon settles fewer
MOST_VARIABLES = 100  # the decoder's batches take memory as their square
LARGEST_CONDITION = 1e10  # of AᵀA at a unit diagonal, up to which its inverse has digits enough to order the variables
SWEEPS = 20  # of coordinate descent
MOST_EXTENSIONS = 4096  # values of one variable within the first sphere


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The cost is at least that of a row with the value ‖A·x + b‖^power + slopes·x."""

    variables: Ints  # those of x
    matrix: Floats  # A
    offset: Floats  # b
    power: int  # 1 or 2
    slopes: Floats  # 0 unless the power is 2
    cost: EpigraphCost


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
        triangle = np.asarray(np.linalg.qr(augmented, mode="r"))
        signed = np.sign(triangle.diagonal()[:count, None]) * triangle[:count]
        self._factor = signed[::-1, count - 1 :: -1].copy()
        self._shift = signed[::-1, count]
        self._remainder = float(np.sum(triangle[count:] ** 2))  # so that ‖A·x + b‖² = ‖L·x + shift‖² + remainder

        # The slopes that are not left to the decoder as tolls complete the square ‖L·x + shift + tilt‖².
        self._inverse = solve_triangular(self._factor, np.eye(count), lower=True)
        slopes = squares.slopes[order]
        ranges = (lower[self._variables], upper[self._variables])
        self._tolls = _tolls(self._factor, -self._shift - slopes @ self._inverse / 2, *ranges)
        self._tilt = solve_triangular(self._factor, (slopes - self._tolls) / 2, trans="T", lower=True)
        target = -(self._shift + self._tilt)
        self._centre = self._inverse @ target
        self.search = SphereDecoder(self._factor, target, self._tolls, *ranges)

    def best(self) -> RelaxationResult:
        cost = self._squares.cost
        least = self._least_square()
        if self._squares.power == 1:
            least = math.sqrt(max(least, 0.0))
        x = cost.cheapest(self._lower, self._upper)
        x[self._variables] = self.search.best
        return RelaxationResult(cost.bound(least, self._lower, self._upper), x)

    def _least_square(self) -> float:
        """Just under ‖A·x + b‖² + slopes·x at the decoder's best point.

        Rounding has moved each length by a share of the terms of A·x + b, for an x within the decoder's sphere. Beyond
        that sphere the lengths grow faster than this error.
        """
        radius = math.sqrt(self.search.least)
        tilt = float(np.linalg.norm(self._tilt))
        reaches = np.abs(self._centre) + radius * np.linalg.norm(self._inverse, axis=1)
        terms = np.linalg.norm(self._factor, axis=0) @ reaches + np.linalg.norm(self._squares.offset) + tilt
        error = margins.margin(len(reaches) * terms)
        longest = radius + 2 * tilt + math.sqrt(self._remainder)
        square = self.search.least + self._remainder - self._tilt @ (2 * self._shift + self._tilt)
        with_tolls = square + self._tolls @ self.search.ends
        toll_terms = np.abs(self._tolls) @ (reaches + np.abs(self.search.ends))
        return float(margins.at_least(with_tolls, len(reaches) * toll_terms) - error * (2 * longest + error))


def _tolls(factor: Floats, target: Floats, lower: Floats, upper: Floats) -> Floats:
    """About the multipliers of the ranges at the least ‖L·x − y‖² over real x. Any with their signs would be valid.

    Without them, a target outside the box would leave the decoder a sphere that is as wide as its distance.
    """
    free_optimum = solve_triangular(factor, target, lower=True)
    x = np.clip(free_optimum, lower, upper)
    if np.array_equal(x, free_optimum):
        return np.zeros(len(x))
    gram = factor.T @ factor
    for _ in range(SWEEPS):
        for variable, row in enumerate(gram):
            step = row @ (free_optimum - x) / row[variable]
            x[variable] = min(max(x[variable] + step, lower[variable]), upper[variable])
    gradient = 2 * gram @ (x - free_optimum)
    is_held = np.where(gradient > 0, x == lower, x == upper)
    return np.where(is_held, gradient, 0.0)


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
        if enumeration.search.most_extensions() <= MOST_EXTENSIONS and enumeration.best().bound > -math.inf:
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
    epigraph = _epigraph(problem, rows.start)
    inner = slice(rows.start + 2, rows.stop)
    matrix = problem.matrix[inner][:, variables].toarray()
    if epigraph is None or cholesky_factor(matrix.T @ matrix, LARGEST_CONDITION) is None:
        return None

    power, cost = epigraph
    slopes = np.zeros(len(variables))
    if power == 2:
        slopes = cost.other_costs[variables] / cost.price
        cost.other_costs[variables] = 0.0
    return LeastSquares(variables, matrix, problem.offset[inner], power, slopes, cost)


def _epigraph(problem: PresolvedMisdp, first_row: int) -> tuple[int, EpigraphCost] | None:
    """For a cone p·q ≥ ‖w‖² whose sides have one variable: a power, and the cost of a row that is ‖w‖ to that power.

    The side p is one with the variable. The other has to be a constant, or a multiple of p.
    """
    factors = problem.matrix[first_row : first_row + 2].sum(axis=1)
    offsets = problem.offset[first_row : first_row + 2]
    p, q = (0, 1) if factors[0] else (1, 0)
    cost = EpigraphCost.of(problem, first_row + p)
    if cost is None:
        return None
    ratio = factors[q] / factors[p]
    if ratio == 0 and offsets[q] > 0:
        return 2, cost._replace(price=cost.price / offsets[q])
    if ratio > 0 and margins.may_be_zero(offsets[q] - ratio * offsets[p], abs(offsets[q])):
        return 1, cost._replace(price=cost.price / math.sqrt(ratio))
    return None
