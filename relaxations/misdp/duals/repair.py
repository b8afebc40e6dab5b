"""Repairs multipliers, so that the reduced cost of a variable without a useful range is 0 to within rounding.

It is Newton's method, damped as Levenberg and Marquardt do, on a parametrisation that cannot leave the cones. A step is
H·matrix·y for the metric H, where y solves the normal equations.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boxdro.problems import clock
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.misdp.cone_rows import EQUALITY, INNER
from boxdro.relaxations.misdp.duals.faces import purified, without_forced_zeros
from boxdro.relaxations.misdp.duals.lagrangian import into_dual_cones
from boxdro.relaxations.misdp.duals.metric import DualMetric
from boxdro.relaxations.misdp.normal_equations import NormalEquations
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram
from boxdro.relaxations.misdp.tolerances import DAMPING, LAST_DIGITS, NEARLY_REPAIRED, RESIDUAL, VANISHED

BATCH = 4_000_000  # numbers in one dense slice of the matrix
STEPS = 40  # of one repair
FACE_STEPS = 20  # on one face
FAST = 10.0  # the least factor by which a step lowers the residual near a simple root
SLOW = 1.5  # and near a double one
LEAPS = 3  # full steps that are taken on one face though they gain nothing
MORE_DAMPING = (1.0, 1e3, 1e6)  # for a step that gains nothing


class Multipliers(NamedTuple):
    """They lie in the dual cones. `excess` is what has to go from the reduced cost of each wide variable."""

    z: Floats
    spans: Floats
    slopes: Floats
    excess: Floats


class RepairStep(NamedTuple):
    """The `best` of the steps that were tried lowers the residual by the factor `gain`. `full` is the least damped."""

    best: Multipliers
    gain: float
    full: Multipliers


class DualRepair:
    """For the variables whose range is wide `below` or `above` their base."""

    def __init__(
        self, problem: PresolvedMisdp, reduced: ReducedProgram, cost: Floats, below: Bools, above: Bools
    ) -> None:
        self._problem = problem
        self._vanished = reduced.vanished
        self._factors = np.abs(reduced.factors)
        self._loose = (problem.layout.kind == EQUALITY) | reduced.vanished
        self._rises = above & (cost == 0)
        self._falls = below & (cost == 0)
        wide = np.flatnonzero(below | above)
        self._columns = problem.transposed[wide]
        self._magnitudes = abs(self._columns)
        self._cost = cost[wide]
        self._below = below[wide]
        self._above = above[wide]
        self._scale = reduced.scale[wide]
        self.steps = 0

    def attempts(self, z: Floats) -> Iterator[Multipliers]:
        """The best multipliers that Newton's method finds from z itself, and then on one likely face after another."""
        start = self._measured(z.copy())
        plain = self._newton(start, FAST)
        yield plain
        forced = self._without_forced_zeros(start.z)
        if (forced != start.z).any():
            plain = self._newton(self._measured(forced.copy()), FAST)
            yield plain
        for pure in purified(self._problem, forced, self._factors, self._loose):
            yield self._newton(self._measured(self._without_forced_zeros(pure)), SLOW)
        yield self._newton(plain, SLOW)

    def _without_forced_zeros(self, z: Floats) -> Floats:
        return without_forced_zeros(self._problem, z, self._loose, self._rises, self._falls)

    def _measured(self, z: Floats) -> Multipliers:
        spans = into_dual_cones(z, self._problem.layout, self._vanished)
        slopes = self._cost - self._columns @ z
        harmful = np.where(slopes > 0, self._below, self._above)
        return Multipliers(z, spans, slopes, np.where(harmful, slopes, 0.0))

    def _terms(self, point: Multipliers) -> Floats:
        return self._magnitudes @ point.spans + np.abs(self._cost)

    def _newton(self, point: Multipliers, least_gain: float) -> Multipliers:
        """Goes on while the residual falls by the factor `least_gain` in a step.

        Very near a double root, a step may leave a residual in the other equations, which the next one removes.
        """
        first = best = point
        leaps = LEAPS if least_gain < FAST else 0
        for _ in range(min(FACE_STEPS, STEPS - self.steps)):
            error = self._error(point)
            if error <= RESIDUAL / 2 or clock.reached():
                break
            step = self._step(point, first)
            self.steps += 1
            if step.gain >= least_gain:
                point = step.best
            elif leaps and error <= NEARLY_REPAIRED:
                leaps -= 1
                point = step.full
            else:
                return min(step.best, point, best, key=self._error)
            best = min(point, best, key=self._error)
        return best

    def _error(self, point: Multipliers) -> float:
        """The largest excess, as a share of its terms."""
        terms = self._terms(point)
        return float((np.abs(point.excess) / np.where(terms > 0, terms, 1.0)).max(initial=0.0))

    def _step(self, point: Multipliers, first: Multipliers) -> RepairStep:
        terms = self._terms(point)
        spans = np.where(self._loose, self._loose_spans(point, terms), point.spans)
        metric = DualMetric(self._problem, point.z, spans, self._factors, self._loose)
        equations = self._equations(metric, point)
        weights = np.divide(1.0, terms, out=np.zeros(len(terms)), where=terms > 0)
        residual = float(np.linalg.norm(weights * point.excess))
        damping = DAMPING * np.linalg.norm(equations.scale * point.excess) / np.linalg.norm(equations.scale * terms)
        tried: list[tuple[float, Multipliers]] = []
        for factor in MORE_DAMPING:
            vector = self._columns.T @ equations.solve(point.excess, max(damping, LAST_DIGITS) * factor)
            straight = metric.times(vector[:, None])[:, 0]
            bend = metric.bend(vector)
            # At a double root, where the dual has no interior, Newton's step goes only half of the way.
            for length in (1.0, 2.0):
                moved = self._moved(point.z + length * straight + length**2 * bend, point.z + straight, point, first)
                left = float(np.linalg.norm(weights * moved.excess))
                tried.append((residual / left if left else np.inf, moved))
                if left * FAST <= residual:
                    break
            gain, best = max(tried, key=lambda pair: pair[0])
            if gain >= SLOW:
                break
        return RepairStep(best, gain, tried[0][1])

    def _moved(self, z: Floats, aim: Floats, point: Multipliers, first: Multipliers) -> Multipliers:
        """A multiplier that the step aims at 0, or that has all but vanished on the way, is set to 0 for good."""
        gone = (np.abs(aim) <= VANISHED * np.abs(point.z)) | (np.abs(z) <= VANISHED * np.abs(first.z))
        return self._measured(np.where(gone & (self._problem.layout.kind != INNER), 0.0, z))

    def _loose_spans(self, point: Multipliers, terms: Floats) -> Floats:
        """A multiplier of either sign may move as far as the other terms of its variables are large."""
        columns = self._magnitudes
        spans = np.full(len(point.z), np.inf)
        loose = self._loose[columns.indices]
        np.minimum.at(spans, columns.indices[loose], (np.repeat(terms, np.diff(columns.indptr)) / columns.data)[loose])
        return np.where(spans < np.inf, spans, 0.0)

    def _equations(self, metric: DualMetric, point: Multipliers) -> NormalEquations:
        """A harmless reduced cost is the multiplier of its variable's bound, and may move like any other."""
        columns = self._columns
        rows = columns.T
        own = np.abs(point.slopes - point.excess) / self._scale
        width = max(1, BATCH // (2 * len(point.z) + 1))

        def dense() -> Floats:
            slices = (columns[start : start + width].toarray().T for start in range(0, len(own), width))
            return np.hstack([columns @ metric.times(part) for part in slices]) + np.diag(own)

        def times(y: Floats) -> Floats:
            return columns @ metric.times((rows @ y)[:, None])[:, 0] + own * y

        return NormalEquations(times, (columns * columns) @ metric.diagonal + own, dense)
