"""The worst case on one axis with many confidence sets, as an LP over points.

A convex quadratic is least at an end of every region but the one that holds its vertex. So the ends, and trial points
that close in on the vertex, are all the atoms that are needed. With the rows in order, the LP is banded.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.sources.ambiguity_set import LatticeAmbiguitySet
from boxdro.relaxations.box.tolerances import FAR_SIDE, NOISE
from boxdro.relaxations.box.worst_case.banded_lp import BandedLp, skyline, solve
from boxdro.relaxations.box.worst_case.moment_problem import MomentProblem, MomentSolution, RegionAtoms
from boxdro.relaxations.conic.solver import ConicSolver

FEWEST_FAMILIES = 64  # the SDP of fewer is as quick
MOST_OVERLAPS = 16  # rows on one point
MOST_WORK = 10_000_000  # multiplications in one factorisation
ROUNDS = 6
MOMENTS = 4  # the rows after the confidence rows: the total, the second moment, and the mean from each side
WORK_OF_AN_ENTRY = 12.0  # in one iteration, in the Solver's units

_TAIL = 4 * 1.25 ** np.arange(1, 32)
FIRST_TRIALS = np.r_[-_TAIL, np.linspace(-4, 4, 33), _TAIL]  # in the frame's u
_STEPS = 0.25 * 0.7 ** np.arange(28)
AROUND_THE_VERTEX = np.r_[-_STEPS, 0.0, _STEPS]


def _differences(firsts: Ints, lasts: Ints, signs: Floats) -> csr_array:
    """Takes from each row the longest one within it, where that is most of it.

    Nested rows, such as a band around a distribution function, then overlap as little as a histogram's do.
    """
    lengths, pairs = lasts - firsts + 1, [(row, row) for row in range(len(signs))]
    order = np.argsort(lengths, kind="stable")
    starts, ends, kinds = firsts[order], lasts[order], signs[order]
    halves = lengths[order].searchsorted(lengths[order] / 2, side="right")
    for place in np.flatnonzero(lengths[order] > MOST_OVERLAPS).tolist():
        rest = slice(halves[place], place)
        within = (starts[rest] >= starts[place]) & (ends[rest] <= ends[place]) & (kinds[rest] == kinds[place])
        pairs += [(order[place], order[rest][within][-1])] if within.any() else []
    rows, columns = np.array(pairs).T
    return csr_array((np.where(rows == columns, 1.0, -1.0), (rows, columns)), shape=(len(signs), len(signs)))


class LineLp:
    """What the LPs of one space have in common: `mixing` times the confidence rows are their first equations."""

    def __init__(
        self, ambiguity_set: LatticeAmbiguitySet, mixing: csr_array, table: csr_array, solver: ConicSolver
    ) -> None:
        rows, whitening, count, families = (
            ambiguity_set.rows,
            ambiguity_set.whitening,
            ambiguity_set.rows.count,
            len(ambiguity_set.corners),
        )
        self._ambiguity_set, self._solver, self._unmixing = ambiguity_set, solver, mixing.T

        # Of an equality's two rows, the lower bound has no slack and the upper one is made idle.
        equal = rows.sizes == 0
        self._partners = np.flatnonzero(equal & (rows.signs < 0))
        masses = np.where(equal & (rows.signs < 0), -2.0, rows.masses)
        reach, self._to_white = whitening.radius * float(whitening.root[0]), float(whitening.inverse[0, 0])
        self._sides = np.r_[mixing @ masses, 1.0, -whitening.budget[0, 0], -reach, -reach or -1.0]
        slacks = np.r_[np.where(equal, rows.signs < 0, rows.sizes / 2), 0.0, -self._sides[-3:] / 2]
        self._slack_lines, self._slacks = families + np.flatnonzero(slacks), slacks[slacks > 0]

        # A line of the table for each family and each slack. Padding stands first, in the line's first row.
        counts = np.diff(table.indptr)
        lines, width = np.arange(len(counts)).repeat(counts), counts.max()
        slots = lines, width + np.arange(len(lines)) - table.indptr[1:][lines]
        self._rows = np.full((len(counts) + MOMENTS, width + MOMENTS), count)
        self._values = np.zeros(self._rows.shape)
        self._rows[slots], self._values[slots] = table.indices, table.data
        self._rows[:, width:] += np.arange(MOMENTS)
        self._values[-MOMENTS:, width:] = -np.eye(MOMENTS)
        self._rows = np.minimum.accumulate(self._rows[:, ::-1], axis=1)[:, ::-1].copy()
        self._first = np.r_[np.arange(count), np.zeros(MOMENTS, np.int64)]
        np.minimum.at(self._first, table.indices, self._rows[lines, 0])
        self._base = skyline(self._first)

        self._caps, columns = np.ones(families), rows.matrix.tocsc()
        for row in np.flatnonzero(rows.signs < 0)[np.argsort(rows.masses[rows.signs < 0], kind="stable")].tolist():
            self._caps[columns.indices[columns.indptr[row] : columns.indptr[row + 1]]] = -rows.masses[row]

    @classmethod
    def of(cls, ambiguity_set: LatticeAmbiguitySet, solver: ConicSolver) -> LineLp | None:
        """None where the method does not apply, or would not pay."""
        rows = ambiguity_set.rows
        if ambiguity_set.corners.shape[2] > 1 or len(ambiguity_set.corners) < FEWEST_FAMILIES or not rows.count:
            return None
        columns = rows.matrix.tocsc()
        firsts, lasts = columns.indices[columns.indptr[:-1]], columns.indices[columns.indptr[1:] - 1]
        mixing = _differences(firsts, lasts, rows.signs)[np.argsort(lasts, kind="stable")]
        table = csr_array(vstack([rows.matrix @ mixing.T, -mixing.T]))
        table.eliminate_zeros()
        table.sort_indices()
        if np.diff(table.indptr).max() > MOST_OVERLAPS:
            return None
        line = cls(ambiguity_set, mixing, table, solver)
        lengths = np.sort(np.arange(len(line._first)) - line._first)
        return line if lengths @ np.minimum(lengths, lengths[-MOST_OVERLAPS]) <= MOST_WORK else None

    def solutions(self, scene: MomentProblem) -> Iterator[MomentSolution]:
        """Ever better tries. They end early if an LP fails, as where the set has too little room for its points."""
        trials = FIRST_TRIALS
        for _ in range(ROUNDS):
            clock.check()
            if (solution := self._solve(scene, trials)) is None:
                return
            yield solution
            if not (curvature := solution.square[0, 0]) > 0:
                return
            vertex = solution.slope[0] / (2 * curvature * self._to_white)
            trials = np.r_[trials, vertex + AROUND_THE_VERTEX * max(1.0, abs(vertex))]

    def _solve(self, scene: MomentProblem, trials: Floats) -> MomentSolution | None:
        began, whitening, count = time.perf_counter(), self._ambiguity_set.whitening, self._ambiguity_set.rows.count
        regions, offsets = _points(scene, np.sort(trials))
        families, heights = scene.regions.families[regions], scene.heights[regions]
        scales, white = 1 / np.maximum(np.maximum(offsets**2, heights), 1.0), offsets * self._to_white
        lines = np.concatenate([families, self._slack_lines])
        rows, values = self._rows[lines], self._values[lines]
        points = values[: len(regions)]
        points[:, -4], points[:, -3], points[:, -2], points[:, -1] = (
            1.0,
            -(white**2),
            white,
            -white * bool(whitening.radius),
        )
        points *= scales[:, None]
        cost = np.concatenate([heights * scales, np.zeros(len(self._slacks))])
        start = np.minimum(self._caps[families] / (scales * np.bincount(families)[families]), 1 / len(self._caps))
        lp = BandedLp(rows, values, cost, self._sides, self._first, self._base)
        x, y, iterations = solve(lp, np.concatenate([start, self._slacks]))
        self._solver.solves += 1
        self._solver.work += WORK_OF_AN_ENTRY * values.size * iterations
        self._solver.seconds += time.perf_counter() - began
        if not iterations:
            return None

        masses = x[: len(regions)] * scales * (x[: len(regions)] > NOISE * start)
        totals = np.bincount(regions, masses)
        corners = scene.regions.corners[used := np.flatnonzero(totals)]
        means = (
            whitening.centre + whitening.unit * (np.bincount(regions, masses * offsets)[used] / totals[used])[:, None]
        )
        atoms = RegionAtoms(
            totals[used] / totals.sum(), np.minimum(np.maximum(means, corners[:, 0]), corners[:, 1]), used
        )
        multipliers, (constant, square, up, down) = self._unmixing @ y[:count], y[count:]
        multipliers[self._partners] = -multipliers[self._partners - 1]
        return MomentSolution(
            atoms, constant, np.array([up - down * bool(whitening.radius)]), np.array([[square]]), multipliers
        )


def _points(scene: MomentProblem, trials: Floats) -> tuple[Ints, Floats]:
    """Each region's ends and the trials between them, as the region and the offset."""
    lower, upper = scene.offsets[:, 0, 0], scene.offsets[:, 1, 0]
    starts = trials.searchsorted(lower, side="right")
    counts = np.maximum(trials.searchsorted(upper) - starts, 0)
    inner = np.arange(len(lower)).repeat(counts)
    between = trials[np.arange(len(inner)) + (starts - counts.cumsum() + counts)[inner]]
    near = np.abs(scene.offsets[:, :, 0]) < FAR_SIDE * scene.distances[:, None]
    near[:, 1] &= lower < upper
    return np.concatenate([near.nonzero()[0], inner]), np.concatenate([scene.offsets[:, :, 0][near], between])
