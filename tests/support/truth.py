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
    lower: np.ndarray
    upper: np.ndarray

    def within(self, item):
        middle = (self.lower + self.upper) / 2
        return bool(np.all(item.lower <= middle) and np.all(middle <= item.upper))


def lines(problem, steps):
    """The lattice lines of each axis, correctly rounded."""
    sides = [(Fraction(repr(low)), Fraction(repr(high))) for low, high in zip(*problem.domain, strict=True)]
    return [[float(low + (high - low) * line / steps) for line in range(steps + 1)] for low, high in sides]


def cells(problem, boxes, steps=None):
    """The closures of the cells on which every indicator is constant; with `steps`, the lattice points."""
    pieces = []
    for axis, (low, high) in enumerate(zip(*problem.domain, strict=True)):
        edges = {
            corner[axis] for item in (*boxes, *problem.ambiguity.confidence) for corner in (item.lower, item.upper)
        }
        edges = sorted({low, high, *(edge for edge in edges if low < edge < high)})
        points = lines(problem, steps)[axis] if steps else edges
        pieces.append([(point, point) for point in points] + ([] if steps else list(itertools.pairwise(edges))))
    return [Cell(*np.array(sides).T) for sides in itertools.product(*pieces)]


def _packed(matrix):
    return [matrix[i, j] * (1 if i == j else np.sqrt(2)) for j in range(len(matrix)) for i in range(j + 1)]


def adversary(problem, boxes, steps=None):
    """The worst case and each box's probability in it; None if the ambiguity set is empty."""
    ambiguity, size = problem.ambiguity, problem.dimension
    whiten, mean = np.linalg.inv(np.linalg.cholesky(ambiguity.covariance)), np.array(ambiguity.mean)
    # A cell's moment matrix of (1, t − μ), whitened, is a sum of these basis matrices times unknowns.
    found, bases, owners, signs, blocks = cells(problem, boxes, steps), [], [], [], []
    for index, cell in enumerate(found):
        wide = np.flatnonzero(cell.lower < cell.upper)
        frame = np.zeros((size + 1, len(wide) + 1))
        frame[:, 0] = [1, *whiten @ (cell.lower - mean)]
        frame[1:, 1:] = (whiten * (cell.upper - cell.lower))[:, wide]
        first = len(bases)
        for j in range(len(wide) + 1):
            for i in range(j + 1):
                product = np.outer(frame[:, i], frame[:, j])
                bases.append(product if i == j else (product + product.T) / np.sqrt(2))
                owners.append(index)
                if i == 0 < j:  # the cell's mean lies in it
                    signs += [{len(bases) - 1: 1}, {first: np.sqrt(2), len(bases) - 1: -1}]
        blocks.append(len(wide) + 1)
    bases = np.array(bases)
    masses, ranges = bases[:, 0, 0], np.zeros((len(signs), len(bases)))
    for row, entries in zip(ranges, signs, strict=True):
        row[list(entries)] = list(entries.values())

    def probability(item):
        return masses * np.array([cell.within(item) for cell in found])[owners]

    rows = [(masses, -1.0), *((row, 0.0) for row in ranges)]  # each row·x + constant is in its cone
    for item in ambiguity.confidence:
        rows += [(probability(item), -item.at_least)] if item.at_least else []
        rows += [(-probability(item), item.at_most)] if item.at_most is not None else []
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(rows) - 1)]
    if ambiguity.mean_radius:
        rows.append((0 * masses, np.sqrt(ambiguity.mean_radius)))
    rows += [(row, 0.0) for row in bases[:, 0, 1:].T]
    cones.append(clarabel.SecondOrderConeT(size + 1) if ambiguity.mean_radius else clarabel.ZeroConeT(size))
    moments = np.array([_packed(-basis[1:, 1:]) for basis in bases]).T
    rows += zip(moments, _packed(ambiguity.covariance_scale * np.eye(size)), strict=True)
    cones += [clarabel.PSDTriangleConeT(side) for side in (size, *blocks)]
    matrix = sparse.vstack([sparse.csc_array(np.array([row for row, _ in rows])), sparse.eye(len(bases))], format="csc")
    constants = np.r_[[constant for _, constant in rows], np.zeros(len(bases))]
    covers = np.array([probability(box) for box in boxes])
    weights = np.array([box.weight for box in boxes])
    for equilibrate in (True, False):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.chordal_decomposition_enable, settings.max_threads = False, False, 1
        settings.equilibrate_enable = equilibrate
        nothing = sparse.csc_array((len(bases), len(bases)))
        answer = clarabel.DefaultSolver(nothing, weights @ covers, -matrix, constants, cones, settings).solve()
        if "PrimalInfeasible" in str(answer.status):
            return None
        if str(answer.status) == "Solved":
            break
    assert "Solved" in str(answer.status), answer.status
    return answer.obj_val, covers @ answer.x


def worst_case(problem, boxes, steps=None):
    found = adversary(problem, boxes, steps)
    return found and found[0]


def choices(problem, steps):
    """Every choice of lattice edges, with each weight at its maximum."""
    sides = [list(itertools.combinations_with_replacement(axis, 2)) for axis in lines(problem, steps)]
    corners = [tuple(zip(*pairs, strict=True)) for pairs in itertools.product(*sides)]
    options = [
        [ChosenBox(box.name, box.weight_range[1], *pair) for pair in ([box.fixed] if box.fixed else corners)]
        for box in problem.boxes
    ]
    return itertools.product(*options)


def allowed(problem, steps):
    """The choices that meet the side constraints, for fixed weights, each with its cost, the cheapest first."""
    kept = [boxes for boxes in choices(problem, steps) if not problem.broken_constraint(boxes)]
    return sorted(
        ((problem.sense * float(problem.objective_at(boxes)), boxes) for boxes in kept), key=lambda pair: pair[0]
    )


def check_optimal(problem, result, steps, margin=None):
    """Asserts that the answer is feasible and that nothing clearly feasible is better. A margin means `lipschitz`."""
    sampled, needed = None if margin is None else steps, problem.threshold + (margin or 0)
    slack = 1e-5 * sum(abs(box.weight_range[1]) for box in problem.boxes) + 1e-9
    assert result.status in ("optimal", "infeasible"), result
    best = np.inf
    if result.status == "optimal":
        best = problem.sense * result.objective
        assert problem.broken_constraint(result.boxes) is None
        assert worst_case(problem, result.boxes, sampled) >= needed - slack
        assert abs(result.worst_case - worst_case(problem, result.boxes)) <= slack
        assert abs(result.bound - result.objective) <= 1e-8 * (1 + abs(best))
    for cost, boxes in allowed(problem, steps):
        if cost < best - 1e-8:
            assert worst_case(problem, boxes, sampled) < needed + slack, (cost, boxes, result)
