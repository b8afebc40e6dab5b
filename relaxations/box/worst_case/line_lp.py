"""The worst case on one axis with many confidence sets, as an LP over points.

A convex quadratic is least at an end of every region but the one that holds its vertex. So the ends, and grid points
that close in on the vertex, are all the atoms that are needed. With the rows in order, the LP is banded.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.sources.ambiguity_set import ConfidenceRows, LatticeAmbiguitySet
from boxdro.relaxations.box.tolerances import FAR_SIDE, NOISE
from boxdro.relaxations.box.worst_case.banded_lp import BandedLp, skyline, solve
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution, RegionAtoms, clipped
from boxdro.relaxations.conic.solver import ConicSolver

FEWEST_FAMILIES = 64  # the SDP of fewer is as quick
MOST_OVERLAPS = 16  # rows on one point
MOST_WORK = 10_000_000  # multiplications in one factorisation
ROUNDS = 6  # of refining the grid
MOMENTS = 4  # the rows after the confidence rows: the total, the second moment, and the mean from each side
WORK_OF_AN_ENTRY = 12.0  # in one iteration, in the ConicSolver's units

_TAIL = 4 * 1.25 ** np.arange(1, 32)
FIRST_GRID = np.r_[-_TAIL, np.linspace(-4, 4, 33), _TAIL]  # in the whitening's u
_STEPS = 0.25 * 0.7 ** np.arange(28)
AROUND_THE_VERTEX = np.r_[-_STEPS, 0.0, _STEPS]


def _differences(firsts: Ints, lasts: Ints, signs: Floats) -> csr_array:
    """The matrix that takes from each row the longest one within it, where that is most of it.

    Nested rows, such as a band around a distribution function, then overlap as little as a histogram's do.
    """
    count = len(signs)
    order = np.argsort(lasts - firsts, kind="stable")
    starts = firsts[order]
    ends = lasts[order]
    sorted_signs = signs[order]
    lengths = ends - starts + 1
    first_over_half = lengths.searchsorted(lengths / 2, side="right")

    entries = [(row, row) for row in range(count)]
    for place in np.flatnonzero(lengths > MOST_OVERLAPS).tolist():
        shorter = slice(first_over_half[place], place)
        within = (starts[shorter] >= starts[place]) & (ends[shorter] <= ends[place])
        within &= sorted_signs[shorter] == sorted_signs[place]
        if within.any():
            longest = order[shorter][within][-1]
            entries.append((order[place], longest))

    rows, columns = np.array(entries).T
    values = np.where(rows == columns, 1.0, -1.0)
    return csr_array((values, (rows, columns)), shape=(count, count))


def _padded_columns(columns: csr_array, confidence_count: int) -> tuple[Ints, Floats]:
    """The `rows` and `values` of a BandedLp for the families, the confidence rows' slacks and the moments' slacks.

    Each column ends with its entries in the moments' rows. Its padding stands first, in the column's first row.
    """
    lengths = np.diff(columns.indptr)
    width = lengths.max()
    shape = (len(lengths) + MOMENTS, width + MOMENTS)
    entry_columns = np.arange(len(lengths)).repeat(lengths)
    entry_slots = width + np.arange(len(entry_columns)) - columns.indptr[1:][entry_columns]

    values = np.zeros(shape)
    values[entry_columns, entry_slots] = columns.data
    values[-MOMENTS:, width:] = -np.eye(MOMENTS)

    rows = np.full(shape, confidence_count)
    rows[entry_columns, entry_slots] = columns.indices
    rows[:, width:] += np.arange(MOMENTS)
    backwards = np.minimum.accumulate(rows[:, ::-1], axis=1)
    return backwards[:, ::-1].copy(), values


def _mass_caps(rows: ConfidenceRows) -> Floats:
    """For each family, the least of the caps on the sets that hold it."""
    columns = rows.matrix.tocsc()
    capping = np.flatnonzero(rows.signs < 0)
    loosest_first = capping[np.argsort(rows.masses[capping], kind="stable")]

    caps = np.ones(rows.matrix.shape[0])
    for row in loosest_first.tolist():
        start = columns.indptr[row]
        end = columns.indptr[row + 1]
        caps[columns.indices[start:end]] = -rows.masses[row]
    return caps


def _candidate_points(problem: MomentProblem, grid: Floats) -> tuple[Ints, Floats]:
    """Each region's ends and the points of a sorted grid between them, as the region and the offset."""
    ends = problem.offsets[:, :, 0]
    lower = ends[:, 0]
    upper = ends[:, 1]
    used_ends = np.abs(ends) < FAR_SIDE * problem.distances[:, None]
    used_ends[:, 1] &= lower < upper
    end_regions, _ = used_ends.nonzero()

    starts = grid.searchsorted(lower, side="right")
    counts = np.maximum(grid.searchsorted(upper) - starts, 0)
    grid_regions = np.arange(len(lower)).repeat(counts)
    shifts = starts - counts.cumsum() + counts  # from a point's place in the list to its place in the grid
    grid_points = grid[np.arange(len(grid_regions)) + shifts[grid_regions]]

    regions = np.concatenate([end_regions, grid_regions])
    offsets = np.concatenate([ends[used_ends], grid_points])
    return regions, offsets


def _joined_atoms(problem: MomentProblem, regions: Ints, offsets: Floats, masses: Floats) -> RegionAtoms:
    """One atom for the points of each region, at their centre of mass."""
    whitening = problem.ambiguity_set.whitening
    totals = np.bincount(regions, masses)
    moments = np.bincount(regions, masses * offsets)
    used = np.flatnonzero(totals)
    means = moments[used] / totals[used]
    positions = whitening.centre + whitening.unit * means[:, None]
    corners = problem.regions.corners[used]
    return RegionAtoms(totals[used] / totals.sum(), clipped(positions, corners), used)


class LineLp:
    """What the LPs of one ambiguity set have in common: `mixing` times the confidence rows are their first equations.

    `columns` holds, as its rows, the entries in those equations of each family and then of each confidence row's slack.
    """

    def __init__(
        self, ambiguity_set: LatticeAmbiguitySet, mixing: csr_array, columns: csr_array, solver: ConicSolver
    ) -> None:
        rows = ambiguity_set.rows
        whitening = ambiguity_set.whitening
        self._ambiguity_set = ambiguity_set
        self._solver = solver
        self._unmixing = mixing.T
        self._to_white = float(whitening.inverse[0, 0])
        self._caps = _mass_caps(rows)

        # Of an equality's two rows, the lower bound has no slack and the upper one is made idle.
        # A fixed mean is treated in the same way.
        equalities = rows.sizes == 0
        idle = equalities & (rows.signs < 0)
        self._idle_rows = np.flatnonzero(idle)
        masses = np.where(idle, -2.0, rows.masses)
        radius = whitening.radius * float(whitening.root[0])
        second_mean_side = -radius if radius else -1.0
        moment_sides = [1.0, -whitening.budget[0, 0], -radius, second_mean_side]
        self._sides = np.r_[mixing @ masses, moment_sides]

        # The slacks at which the method starts. A row whose slack is 0 here is an equation.
        row_slacks = np.where(equalities, idle, rows.sizes / 2)
        moment_slacks = -self._sides[-3:] / 2
        slacks = np.r_[row_slacks, 0.0, moment_slacks]
        self._slack_columns = len(ambiguity_set.corners) + np.flatnonzero(slacks)
        self._slacks = slacks[slacks > 0]

        self._rows, self._values = _padded_columns(columns, rows.count)
        self._first = np.r_[np.arange(rows.count), np.zeros(MOMENTS, np.int64)]
        top_rows = self._rows[:-MOMENTS, 0]
        top_row_of_entry = top_rows.repeat(np.diff(columns.indptr))
        np.minimum.at(self._first, columns.indices, top_row_of_entry)
        self._base = skyline(self._first)

    @classmethod
    def of(cls, ambiguity_set: LatticeAmbiguitySet, solver: ConicSolver) -> LineLp | None:
        """None where the method does not apply, or would not pay."""
        rows = ambiguity_set.rows
        family_count, _, dimension = ambiguity_set.corners.shape
        if dimension > 1 or family_count < FEWEST_FAMILIES or not rows.count:
            return None

        by_row = rows.matrix.tocsc()
        first_families = by_row.indices[by_row.indptr[:-1]]
        last_families = by_row.indices[by_row.indptr[1:] - 1]
        differences = _differences(first_families, last_families, rows.signs)
        mixing = differences[np.argsort(last_families, kind="stable")]

        columns = csr_array(vstack([rows.matrix @ mixing.T, -mixing.T]))
        columns.eliminate_zeros()
        columns.sort_indices()
        if np.diff(columns.indptr).max() > MOST_OVERLAPS:
            return None

        line_lp = cls(ambiguity_set, mixing, columns, solver)
        return line_lp if line_lp._factorisation_work() <= MOST_WORK else None

    def solutions(self, problem: MomentProblem) -> Iterator[MomentSolution]:
        """Ever better solutions. They end early if an LP fails, as where the set has too little room for its points."""
        grid = FIRST_GRID
        for _ in range(ROUNDS):
            clock.check()
            solution = self._solve(problem, grid)
            if solution is None:
                return
            yield solution

            curvature = solution.square[0, 0]
            if not curvature > 0:
                return
            vertex = solution.slope[0] / (2 * curvature * self._to_white)
            spread = max(1.0, abs(vertex))
            grid = np.r_[grid, vertex + AROUND_THE_VERTEX * spread]

    def _factorisation_work(self) -> int:
        """About the multiplications in one factorisation, where a few long rows meet only short ones."""
        lengths = np.sort(np.arange(len(self._first)) - self._first)
        return lengths @ np.minimum(lengths, lengths[-MOST_OVERLAPS])

    def _solve(self, problem: MomentProblem, grid: Floats) -> MomentSolution | None:
        began = time.perf_counter()
        regions, offsets = _candidate_points(problem, np.sort(grid))
        families = problem.regions.families[regions]
        costs = problem.scaled_values[regions]
        sizes = np.maximum(offsets**2, costs)
        scales = 1 / np.maximum(sizes, 1.0)  # a point's mass is its variable times its scale
        lp = self._lp(families, offsets, costs, scales)

        points_in_family = np.bincount(families)[families]
        even_shares = self._caps[families] / (scales * points_in_family)
        start = np.minimum(even_shares, 1 / len(self._caps))
        x, y, iterations = solve(lp, np.concatenate([start, self._slacks]))

        self._solver.solves += 1
        self._solver.work += WORK_OF_AN_ENTRY * lp.values.size * iterations
        self._solver.seconds += time.perf_counter() - began
        if not iterations:
            return None

        scaled_masses = x[: len(regions)]
        masses = scaled_masses * scales * (scaled_masses > NOISE * start)
        return self._solution(_joined_atoms(problem, regions, offsets, masses), y)

    def _lp(self, families: Ints, offsets: Floats, costs: Floats, scales: Floats) -> BandedLp:
        """The LP with a column for each point, and then one for each slack."""
        columns = np.concatenate([families, self._slack_columns])
        values = self._values[columns]

        white = offsets * self._to_white
        point_values = values[: len(families)]
        point_values[:, -4] = 1.0
        point_values[:, -3] = -(white**2)
        point_values[:, -2] = white
        if self._ambiguity_set.whitening.radius:
            point_values[:, -1] = -white
        point_values *= scales[:, None]

        cost = np.concatenate([costs * scales, np.zeros(len(self._slacks))])
        return BandedLp(self._rows[columns], values, cost, self._sides, self._first, self._base)

    def _solution(self, atoms: RegionAtoms, y: Floats) -> MomentSolution:
        """Reads the quadratic and the confidence rows' multipliers from the LP's multipliers."""
        multipliers = self._unmixing @ y[:-MOMENTS]
        # An equality's multiplier may have either sign. Its idle row stands for the negative one.
        multipliers[self._idle_rows] = -multipliers[self._idle_rows - 1]

        constant, square, slope, downward_slope = y[-MOMENTS:]
        if self._ambiguity_set.whitening.radius:
            slope -= downward_slope
        return MomentSolution(atoms, constant, np.array([slope]), np.array([[square]]), multipliers)
