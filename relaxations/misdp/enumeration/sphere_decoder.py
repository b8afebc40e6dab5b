"""Finds the nearest point of a lattice within a box.

With a lower triangular L, the first k terms of ‖L·x − y‖² have only the first k variables. So a beginning of x can be
dropped once its terms pass the best value so far. Beginnings are extended in batches, the best first.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats

BATCH = 2048  # beginnings that one step makes at most, unless a single one has more extensions
STEP_WORK = 100_000  # of a step, beside what grows with its batch
BEGINNING_WORK = 200


class _Beginnings(NamedTuple):
    """Values of the first variables, in rising order of the squares that they have settled."""

    values: Floats  # [beginning, variable]
    squares: Floats


class SphereDecoder:
    """Minimises ‖L·x − y‖² over the whole x within the ranges, for a lower triangular L with a positive diagonal."""

    def __init__(self, factor: Floats, target: Floats, lower: Floats, upper: Floats) -> None:
        self._factor = factor
        self._target = target
        self._lower = lower
        self._upper = upper
        self._open = [_Beginnings(np.zeros((1, 0)), np.zeros(1))]
        self.work = 0.0
        self.best = self._rounded_in_turn()
        self.least = float(np.sum((factor @ self.best - target) ** 2))

    @property
    def is_finished(self) -> bool:
        return not self._open

    def most_extensions(self) -> float:
        """That any beginning can have."""
        widths = 2 * math.sqrt(self.least) / self._factor.diagonal()
        return float(np.minimum(widths, self._upper - self._lower).max()) + 1

    def advance(self) -> None:
        """Extends the best of the longest beginnings by each value that may still lead to a better point."""
        values, squares = self._open.pop()
        promising = np.searchsorted(squares, self.least)
        self.work += STEP_WORK
        if not promising:
            return
        values = values[:promising]
        squares = squares[:promising]
        level = values.shape[1]
        pivot = self._factor[level, level]
        centres = self._centres(values)
        reaches = np.sqrt(self.least - squares) / pivot
        firsts = np.maximum(np.ceil(centres - reaches), self._lower[level])
        lasts = np.minimum(np.floor(centres + reaches), self._upper[level])
        counts = np.maximum(lasts - firsts + 1, 0).astype(np.int64)

        ends = np.cumsum(counts)
        taken = max(int(np.searchsorted(ends, BATCH, side="right")), 1)
        if taken < promising:
            self._open.append(_Beginnings(values[taken:], squares[taken:]))
        parents = np.repeat(np.arange(taken), counts[:taken])
        added = firsts[parents] + (np.arange(len(parents)) - (ends - counts)[parents])
        new_squares = squares[parents] + (pivot * (added - centres[parents])) ** 2
        order = np.argsort(new_squares, kind="stable")
        self._keep(_Beginnings(np.column_stack([values[parents[order]], added[order]]), new_squares[order]))
        self.work += BEGINNING_WORK * len(parents)

    def _keep(self, beginnings: _Beginnings) -> None:
        values, squares = beginnings
        if not len(squares) or squares[0] >= self.least:
            return
        if values.shape[1] < len(self._target):
            self._open.append(beginnings)
        else:
            self.best = values[0]
            self.least = float(squares[0])

    def _centres(self, values: Floats) -> Floats:
        """For each beginning, the value of the next variable at which the next term is 0."""
        level = values.shape[1]
        row = self._factor[level]
        return (self._target[level] - values @ row[:level]) / row[level]

    def _rounded_in_turn(self) -> Floats:
        """Babai's point, within the ranges."""
        x = np.zeros(len(self._target))
        for level in range(len(x)):
            centre = self._centres(x[None, :level])[0]
            x[level] = np.clip(np.round(centre), self._lower[level], self._upper[level])
        return x
