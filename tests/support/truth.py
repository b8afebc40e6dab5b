"""Truth for box problems, by brute force. It shares no geometry and no SDP with the engine.

The engine solves the dual over overlapping regions; this solves the primal over every cell and face of the grid
that the edges span.
"""

import itertools
from fractions import Fraction
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from boxdro.problems.box.boxes import ChosenBox


class Cell(NamedTuple):
    """The closure of a part of the domain on which every indicator is constant."""

    lower: np.ndarray
    upper: np.ndarray

    def within(self, box):
        middle = (self.lower + self.upper) / 2
        return bool(np.all(box.lower <= middle) and np.all(middle <= box.upper))


def lines(problem, steps):
    """The lattice lines of each axis, correctly rounded."""
    axes = []
    for lower, upper in zip(*problem.domain, strict=True):
        start = Fraction(repr(lower))
        length = Fraction(repr(upper)) - start
        step = length / steps
        axes.append([float(start + step * line) for line in range(steps + 1)])
    return axes


def _edges(problem, boxes, axis):
    """The domain's ends, and the edges of the boxes and confidence sets between them."""
    lower, upper = (corner[axis] for corner in problem.domain)
    edges = {lower, upper}
    for box in (*boxes, *problem.ambiguity.confidence):
        edges.update(edge for edge in (box.lower[axis], box.upper[axis]) if lower < edge < upper)
    return sorted(edges)


def cells(problem, boxes, steps=None):
    """The cells of every dimension into which the edges cut the domain; with `steps`, the lattice points."""
    pieces = []
    for axis in range(problem.dimension):
        points = lines(problem, steps)[axis] if steps else _edges(problem, boxes, axis)
        intervals = [(point, point) for point in points]
        if not steps:
            intervals += itertools.pairwise(points)
        pieces.append(intervals)
    return [Cell(*np.array(sides).T) for sides in itertools.product(*pieces)]


def _packed(matrix):
    """The upper triangle, as Clarabel's PSD cone has it."""
    entries = []
    for j in range(len(matrix)):
        entries += [matrix[i, j] * np.sqrt(2) for i in range(j)]
        entries.append(matrix[j, j])
    return entries


class _CellMoments:
    """The SDP's unknowns: for each cell, a packed moment matrix in coordinates where the cell is a unit cube.

    A cell's moment matrix of (1, t − μ), whitened, is the sum of its unknowns times their `bases`.
    """

    def __init__(self, ambiguity, all_cells):
        self._cells = all_cells
        self._owners = []  # [unknown]: its cell
        self.block_sides = []  # [cell]: the side of its matrix
        whiten = np.linalg.inv(np.linalg.cholesky(ambiguity.covariance))
        mean = np.array(ambiguity.mean)

        bases = []
        mean_entries = []  # the unknown of each first moment, with that of its cell's mass
        for index, cell in enumerate(all_cells):
            wide = np.flatnonzero(cell.lower < cell.upper)
            side = len(wide) + 1
            from_cube = np.zeros((len(mean) + 1, side))
            from_cube[:, 0] = [1, *whiten @ (cell.lower - mean)]
            from_cube[1:, 1:] = (whiten * (cell.upper - cell.lower))[:, wide]
            mass_unknown = len(bases)
            for j in range(side):
                for i in range(j + 1):
                    if i == 0 < j:
                        mean_entries.append((len(bases), mass_unknown))
                    product = np.outer(from_cube[:, i], from_cube[:, j])
                    bases.append(product if i == j else (product + product.T) / np.sqrt(2))
                    self._owners.append(index)
            self.block_sides.append(side)
        self.bases = np.array(bases)
        self.masses = self.bases[:, 0, 0]

        # These are nonnegative where each cell's mean lies in it.
        self.range_rows = []
        for moment_unknown, mass_unknown in mean_entries:
            above_lower, below_upper = np.zeros((2, len(bases)))
            above_lower[moment_unknown] = 1
            below_upper[moment_unknown] = -1
            below_upper[mass_unknown] = np.sqrt(2)
            self.range_rows += [above_lower, below_upper]

    def probability(self, box):
        """The row that gives a box's probability."""
        within = np.array([cell.within(box) for cell in self._cells])
        return self.masses * within[self._owners]


def _ambiguity_constraints(ambiguity, moments):
    """Pairs of a row and a constant, and the cones in which row·x + constant lie."""
    dimension = len(ambiguity.mean)
    rows = [(moments.masses, -1.0)]
    rows += [(row, 0.0) for row in moments.range_rows]
    for confidence in ambiguity.confidence:
        if confidence.at_least:
            rows.append((moments.probability(confidence), -confidence.at_least))
        if confidence.at_most is not None:
            rows.append((-moments.probability(confidence), confidence.at_most))
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(rows) - 1)]

    if ambiguity.mean_radius:
        rows.append((0 * moments.masses, np.sqrt(ambiguity.mean_radius)))
        cones.append(clarabel.SecondOrderConeT(dimension + 1))
    else:
        cones.append(clarabel.ZeroConeT(dimension))
    rows += [(row, 0.0) for row in moments.bases[:, 0, 1:].T]

    second_moments = np.array([_packed(-basis[1:, 1:]) for basis in moments.bases]).T
    budget = _packed(ambiguity.covariance_scale * np.eye(dimension))
    rows += zip(second_moments, budget, strict=True)
    cones.append(clarabel.PSDTriangleConeT(dimension))
    return rows, cones


def _minimise(cost, matrix, constants, cones):
    """Clarabel's answer for matrix·x + constants in the cones; None if that is infeasible."""
    no_quadratic = sparse.csc_array((len(cost), len(cost)))
    for equilibrate in (True, False):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.chordal_decomposition_enable = False
        settings.max_threads = 1
        settings.equilibrate_enable = equilibrate
        answer = clarabel.DefaultSolver(no_quadratic, cost, -matrix, constants, cones, settings).solve()
        if "PrimalInfeasible" in str(answer.status):
            return None
        if str(answer.status) == "Solved":
            break
    assert "Solved" in str(answer.status), answer.status
    return answer


def adversary(problem, boxes, steps=None):
    """The worst case and each box's probability in it; None if the ambiguity set is empty."""
    moments = _CellMoments(problem.ambiguity, cells(problem, boxes, steps))
    rows, cones = _ambiguity_constraints(problem.ambiguity, moments)

    # After those rows, each cell's own matrix is positive semidefinite.
    unknown_count = len(moments.bases)
    dense_rows = np.array([row for row, _ in rows])
    matrix = sparse.vstack([sparse.csc_array(dense_rows), sparse.eye(unknown_count)], format="csc")
    constants = np.r_[[constant for _, constant in rows], np.zeros(unknown_count)]
    cones += [clarabel.PSDTriangleConeT(side) for side in moments.block_sides]

    probabilities = np.array([moments.probability(box) for box in boxes])
    weights = np.array([box.weight for box in boxes])
    answer = _minimise(weights @ probabilities, matrix, constants, cones)
    if answer is None:
        return None
    return answer.obj_val, probabilities @ answer.x


def worst_case(problem, boxes, steps=None):
    """None if the ambiguity set is empty."""
    solution = adversary(problem, boxes, steps)
    return None if solution is None else solution[0]


def choices(problem, steps):
    """Every choice of lattice edges, with each weight at its maximum."""
    intervals = [list(itertools.combinations_with_replacement(axis, 2)) for axis in lines(problem, steps)]
    all_corners = [tuple(zip(*sides, strict=True)) for sides in itertools.product(*intervals)]
    options = []
    for box in problem.boxes:
        corners = [box.fixed] if box.fixed else all_corners
        options.append([ChosenBox(box.name, box.weight_range[1], lower, upper) for lower, upper in corners])
    return itertools.product(*options)


def allowed(problem, steps):
    """The choices that meet the side constraints, for fixed weights, each with its cost, the cheapest first."""
    pairs = []
    for boxes in choices(problem, steps):
        if not problem.broken_constraint(boxes):
            cost = problem.sense * float(problem.objective_at(boxes))
            pairs.append((cost, boxes))
    return sorted(pairs, key=lambda pair: pair[0])


def check_optimal(problem, result, steps, margin=None):
    """Asserts that the answer is feasible and that nothing clearly feasible is better. A margin means `lipschitz`."""
    sampled_steps = None if margin is None else steps
    needed = problem.threshold + (margin or 0)
    total_weight = sum(abs(box.weight_range[1]) for box in problem.boxes)
    slack = 1e-5 * total_weight + 1e-9
    assert result.status in ("optimal", "infeasible"), result

    best = np.inf
    if result.status == "optimal":
        best = problem.sense * result.objective
        assert problem.broken_constraint(result.boxes) is None
        assert worst_case(problem, result.boxes, sampled_steps) >= needed - slack
        assert abs(result.worst_case - worst_case(problem, result.boxes)) <= slack
        assert abs(result.bound - result.objective) <= 1e-8 * (1 + abs(best))

    for cost, boxes in allowed(problem, steps):
        if cost < best - 1e-8:
            assert worst_case(problem, boxes, sampled_steps) < needed + slack, (cost, boxes, result)
