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
from boxdro.relaxations.misdp.duals.triplets import Triplets
from boxdro.relaxations.misdp.normal_equations import NormalEquations
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.sdp.reduction import ReducedProgram
from boxdro.relaxations.misdp.tolerances import DAMPING, LAST_DIGITS, NEARLY_REPAIRED, RESIDUAL, VANISHED

BATCH_ENTRIES = 4_000_000  # in one dense slice of the matrix
STEPS = 40  # of one repair
FACE_STEPS = 20  # on one face
AIM = 0.1  # of the residual that counts as 0: what a step tries to leave
FAST_GAIN = 10.0  # the least factor by which a step lowers the residual near a simple root
SLOW_GAIN = 1.5  # and near a double one
NONMONOTONE_STEPS = 3  # full steps that are taken on one face though they gain nothing
DAMPING_FACTORS = (1.0, 1e3, 1e6)  # tried in turn while a step gains nothing
STEP_LENGTHS = (1.0, 2.0)  # at a double root, where the dual has no interior, Newton's step goes only half of the way


class WideRanges(NamedTuple):
    """The variables whose range reaches too far `below` or `above` their base to absorb a residual."""

    below: Bools
    above: Bools


class Multipliers(NamedTuple):
    """A z in the dual cones, with its spans and what it leaves of the cost."""

    z: Floats
    spans: Floats
    slopes: Floats  # [wide variable]: its reduced cost
    residuals: Floats  # [wide variable]: what has to go from that


class RepairStep(NamedTuple):
    """The `best` of the trial steps lowers the residual by the factor `gain`. `full` is the least damped."""

    best: Multipliers
    gain: float
    full: Multipliers


def _transposed_columns(problem: PresolvedMisdp, marked: Bools) -> Triplets:
    """A row for each marked variable."""
    matrix = problem.matrix
    entries = np.flatnonzero(marked[matrix.indices])
    places = marked.cumsum() - 1
    shape = (int(np.count_nonzero(marked)), len(problem.offset))
    return Triplets(matrix.data[entries], places[matrix.indices[entries]], problem.entry_rows[entries], shape)


class DualRepair:
    """Repairs the reduced costs of the `wide` variables. `steps` counts Newton's steps over all attempts."""

    def __init__(self, problem: PresolvedMisdp, reduced: ReducedProgram, cost: Floats, wide: WideRanges) -> None:
        self._problem = problem
        self._vanished = reduced.vanished
        self._row_factors = np.abs(reduced.row_factors)
        self._sign_free = (problem.layout.kind == EQUALITY) | reduced.vanished
        costless = cost == 0
        self._rises = wide.above & costless
        self._falls = wide.below & costless

        # From here on, only the wide variables have a place.
        is_wide = wide.below | wide.above
        variables = np.flatnonzero(is_wide)
        entries = _transposed_columns(problem, is_wide)
        self._entries = entries
        self._columns = entries.matrix()
        self._rows = entries.transposed().matrix()
        self._magnitudes = entries._replace(values=np.abs(entries.values)).matrix()
        self._cost = cost[variables]
        self._below = wide.below[variables]
        self._above = wide.above[variables]
        self._scale = reduced.scale[variables]
        self.steps = 0

    def attempts(self, z: Floats) -> Iterator[Multipliers]:
        """The best multipliers that Newton's method finds from z itself, and then on one likely face after another."""
        start = self._evaluate(z.copy())
        direct = self._newton(start, FAST_GAIN)
        yield direct

        forced = self._without_forced_zeros(start.z)
        if (forced != start.z).any():
            direct = self._newton(self._evaluate(forced.copy()), FAST_GAIN)
            yield direct

        for pure in purified(self._problem, forced, self._row_factors, self._sign_free):
            on_face = self._evaluate(self._without_forced_zeros(pure))
            yield self._newton(on_face, SLOW_GAIN)
        yield self._newton(direct, SLOW_GAIN)

    def _without_forced_zeros(self, z: Floats) -> Floats:
        return without_forced_zeros(self._problem, z, self._sign_free, self._rises, self._falls)

    def _evaluate(self, z: Floats) -> Multipliers:
        """Moves z into the dual cones, in place, and finds its residuals."""
        spans = into_dual_cones(z, self._problem.layout, self._vanished)
        slopes = self._cost - self._columns @ z
        leads_out = np.where(slopes > 0, self._below, self._above)
        residuals = np.where(leads_out, slopes, 0.0)
        return Multipliers(z, spans, slopes, residuals)

    def _terms(self, point: Multipliers) -> Floats:
        """Those of each reduced cost."""
        return self._magnitudes @ point.spans + np.abs(self._cost)

    def _error(self, point: Multipliers) -> float:
        """The largest residual, as a share of its terms."""
        terms = self._terms(point)
        shares = np.abs(point.residuals) / np.where(terms > 0, terms, 1.0)
        return float(shares.max(initial=0.0))

    def _newton(self, start: Multipliers, least_gain: float) -> Multipliers:
        """Goes on while the residual falls by the factor `least_gain` in a step, and returns the best point.

        Very near a double root, a step may leave a residual in the other equations, which the next one removes.
        """
        point = start
        best = start
        nonmonotone_left = NONMONOTONE_STEPS if least_gain < FAST_GAIN else 0
        for _ in range(min(FACE_STEPS, STEPS - self.steps)):
            error = self._error(point)
            if error <= RESIDUAL / 2 or clock.reached():
                break
            step = self._step(point, start, reduction=AIM * RESIDUAL / error)
            self.steps += 1
            if step.gain >= least_gain:
                point = step.best
            elif nonmonotone_left and error <= NEARLY_REPAIRED:
                nonmonotone_left -= 1
                point = step.full
            else:
                return min(step.best, point, best, key=self._error)
            best = min(point, best, key=self._error)
        return best

    def _step(self, point: Multipliers, start: Multipliers, reduction: float) -> RepairStep:
        """Tries ever more damping, until a step gains enough. It aims at the share `reduction` of the residual."""
        terms = self._terms(point)
        spans = np.where(self._sign_free, self._sign_free_spans(terms), point.spans)
        metric = DualMetric(self._problem, point.z, spans, self._row_factors, self._sign_free)
        equations = self._normal_equations(metric, point)

        weights = np.divide(1.0, terms, out=np.zeros(len(terms)), where=terms > 0)
        residual = float(np.linalg.norm(weights * point.residuals))
        scaled_residual = np.linalg.norm(equations.scale * point.residuals)
        scaled_terms = np.linalg.norm(equations.scale * terms)
        damping = max(DAMPING * scaled_residual / scaled_terms, LAST_DIGITS)

        trials: list[tuple[float, Multipliers]] = []
        for factor in DAMPING_FACTORS:
            y = equations.solve(point.residuals, damping * factor, reduction)
            vector = self._rows @ y
            first_order = metric.times(vector[:, None])[:, 0]
            second_order = metric.second_order_term(vector)
            linear_target = point.z + first_order
            for length in STEP_LENGTHS:
                z = point.z + length * first_order + length**2 * second_order
                trial = self._evaluate(self._with_exact_zeros(z, linear_target, point, start))
                trial_residual = float(np.linalg.norm(weights * trial.residuals))
                trial_gain = residual / trial_residual if trial_residual else np.inf
                trials.append((trial_gain, trial))
                if trial_residual * FAST_GAIN <= residual:
                    break
            gain, best = max(trials, key=lambda pair: pair[0])
            if gain >= SLOW_GAIN:
                break
        _, full = trials[0]
        return RepairStep(best, gain, full)

    def _with_exact_zeros(self, z: Floats, linear_target: Floats, point: Multipliers, start: Multipliers) -> Floats:
        """A multiplier that the step aims at 0, or that has all but vanished since the start, is set to 0 for good."""
        aimed_at_zero = np.abs(linear_target) <= VANISHED * np.abs(point.z)
        nearly_zero = np.abs(z) <= VANISHED * np.abs(start.z)
        is_inner = self._problem.layout.kind == INNER
        return np.where((aimed_at_zero | nearly_zero) & ~is_inner, 0.0, z)

    def _sign_free_spans(self, terms: Floats) -> Floats:
        """A multiplier of either sign may move as far as the other terms of its variables are large."""
        values, variables, rows, _ = self._entries
        limits = terms[variables] / np.abs(values)
        chosen = self._sign_free[rows]
        spans = np.full(len(self._sign_free), np.inf)
        np.minimum.at(spans, rows[chosen], limits[chosen])
        return np.where(spans < np.inf, spans, 0.0)

    def _normal_equations(self, metric: DualMetric, point: Multipliers) -> NormalEquations:
        """A harmless reduced cost is the multiplier of its variable's bound, and may move like any other."""
        columns = self._columns
        rows = self._rows
        bound_metric = np.abs(point.slopes - point.residuals) / self._scale
        batch_width = max(1, BATCH_ENTRIES // (2 * len(point.z) + 1))

        def dense() -> Floats:
            parts = []
            for start in range(0, len(bound_metric), batch_width):
                batch = rows if batch_width >= len(bound_metric) else rows[:, start : start + batch_width]
                parts.append(columns @ metric.times(batch.toarray()))
            return np.hstack(parts) + np.diag(bound_metric)

        def times(y: Floats) -> Floats:
            vector = rows @ y
            move = metric.times(vector[:, None])[:, 0]
            return columns @ move + bound_metric * y

        entries = self._entries
        diagonal = entries.row_sums(entries.values**2 * metric.diagonal[entries.columns]) + bound_metric
        return NormalEquations(times, diagonal, dense)
