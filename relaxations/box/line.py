"""The worst case on one axis with many confidence sets, as an LP over points.

A convex quadratic is least at an end of every region but the one that holds its vertex. So the ends, and trial points
that close in on the vertex, are all the atoms that are needed. With the rows in order, the LP is banded.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations.box.banded import Banded, skyline, solve
from boxdro.relaxations.box.scene import Atoms, Scene, Solution
from boxdro.relaxations.box.space import Space
from boxdro.relaxations.box.tolerances import FAR_SIDE, NOISE
from boxdro.relaxations.conic.solver import Solver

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


class Line:
    """What the LPs of one space have in common."""

    def __init__(self, space: Space, lasts: Ints, firsts: Ints, solver: Solver) -> None:
        rows, frame, count = space.rows, space.frame, space.rows.count
        self._space, self._solver = space, solver
        self._order = order = np.argsort(lasts, kind="stable")
        self._place = np.argsort(order)
        self._first = np.r_[lasts[order].searchsorted(firsts[order]), np.zeros(MOMENTS, np.int64)]
        self._base = skyline(self._first)

        # Of an equality's two rows, the lower bound has no slack and the upper one is made idle.
        equal = rows.sizes == 0
        self._partners = np.flatnonzero(equal & (rows.signs < 0))
        masses = np.where(equal & (rows.signs < 0), -2.0, rows.masses)
        reach, self._to_white = frame.radius * float(frame.root[0]), float(frame.inverse[0, 0])
        self._sides = np.r_[masses[order], 1.0, -frame.budget[0, 0], -reach, -reach or -1.0]
        slacks = np.r_[np.where(equal, rows.signs < 0, rows.sizes / 2)[order], 0.0, -self._sides[-3:] / 2]
        self._slack_rows, self._slacks = np.flatnonzero(slacks), slacks[slacks > 0]

        # Padding stands first, as a zero in the family's first row, so that the rows of a column never fall.
        families, numbers, signs = rows.entries(np.arange(len(space.corners)))
        by_row = np.lexsort((self._place[numbers], families))
        ends, width = np.cumsum(np.bincount(families)), np.bincount(families).max()
        slots = families, width + np.arange(len(families)) - ends[families]
        self._rows = np.full((len(space.corners), width + MOMENTS), count)
        self._values = np.zeros(self._rows.shape)
        self._rows[slots], self._values[slots] = self._place[numbers[by_row]], signs[by_row]
        self._rows[:, width:] += np.arange(MOMENTS)
        self._rows = np.minimum.accumulate(self._rows[:, ::-1], axis=1)[:, ::-1]
        self._caps = np.ones(len(space.corners))
        np.minimum.at(self._caps, families[signs < 0], -rows.masses[numbers[signs < 0]])

    @classmethod
    def of(cls, space: Space, solver: Solver) -> Line | None:
        """None where the method does not apply, or would not pay."""
        rows = space.rows
        if space.corners.shape[2] > 1 or len(space.corners) < FEWEST_FAMILIES or not rows.count:
            return None
        if np.diff(rows.matrix.indptr).max() > MOST_OVERLAPS:
            return None
        columns = rows.matrix.tocsc()
        firsts, lasts = columns.indices[columns.indptr[:-1]], columns.indices[columns.indptr[1:] - 1]
        lengths = np.sort(lasts).searchsorted(lasts, side="right") - np.sort(lasts).searchsorted(firsts)
        work = np.minimum(lengths, np.sort(lengths)[-MOST_OVERLAPS:][0]) @ lengths
        return cls(space, lasts, firsts, solver) if work <= MOST_WORK else None

    def solutions(self, scene: Scene) -> Iterator[Solution]:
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

    def _solve(self, scene: Scene, trials: Floats) -> Solution | None:
        began, frame, count = time.perf_counter(), self._space.frame, self._space.rows.count
        regions, offsets = _points(scene, np.sort(trials))
        families, heights = scene.regions.families[regions], scene.heights[regions]
        scales, white = 1 / np.maximum(np.maximum(offsets**2, heights), 1.0), offsets * self._to_white
        shape = len(regions) + len(self._slacks), self._rows.shape[1]
        rows, values = np.empty(shape, np.int64), np.zeros(shape)
        points = values[: len(regions)]
        rows[: len(regions)], rows[len(regions) :] = self._rows[families], self._slack_rows[:, None]
        points[:], values[len(regions) :, -1] = self._values[families], -1.0
        points[:, -4], points[:, -3], points[:, -2], points[:, -1] = (
            1.0,
            -(white**2),
            white,
            -white * bool(frame.radius),
        )
        points *= scales[:, None]
        cost = np.concatenate([heights * scales, np.zeros(len(self._slacks))])
        start = np.minimum(self._caps[families] / (scales * np.bincount(families)[families]), 1 / len(self._caps))
        lp = Banded(rows, values, cost, self._sides, self._first, self._base)
        x, y, iterations = solve(lp, np.concatenate([start, self._slacks]))
        self._solver.solves += 1
        self._solver.work += WORK_OF_AN_ENTRY * values.size * iterations
        self._solver.seconds += time.perf_counter() - began
        if not iterations:
            return None

        masses = x[: len(regions)] * scales * (x[: len(regions)] > NOISE * start)
        totals = np.bincount(regions, masses)
        corners = scene.regions.corners[used := np.flatnonzero(totals)]
        means = frame.centre + frame.unit * (np.bincount(regions, masses * offsets)[used] / totals[used])[:, None]
        atoms = Atoms(totals[used] / totals.sum(), np.minimum(np.maximum(means, corners[:, 0]), corners[:, 1]), used)
        multipliers, (constant, square, up, down) = y[self._place], y[count:]
        multipliers[self._partners] = -multipliers[self._partners - 1]
        return Solution(atoms, constant, np.array([up - down * bool(frame.radius)]), np.array([[square]]), multipliers)


def _points(scene: Scene, trials: Floats) -> tuple[Ints, Floats]:
    """Each region's ends and the trials between them, as the region and the offset."""
    lower, upper = scene.offsets[:, 0, 0], scene.offsets[:, 1, 0]
    starts = trials.searchsorted(lower, side="right")
    counts = np.maximum(trials.searchsorted(upper) - starts, 0)
    inner = np.arange(len(lower)).repeat(counts)
    between = trials[np.arange(len(inner)) + (starts - counts.cumsum() + counts)[inner]]
    near = np.abs(scene.offsets[:, :, 0]) < FAR_SIDE * scene.distances[:, None]
    near[:, 1] &= lower < upper
    return np.concatenate([near.nonzero()[0], inner]), np.concatenate([scene.offsets[:, :, 0][near], between])
