"""Finds the nearest point of a lattice within a box.

With a lower triangular L, the first k terms of ‖L·x − y‖², and of any tolls, have only the first k variables. So a
beginning of x can be dropped once its terms pass the best value so far. Beginnings are extended in batches, the best
first.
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
    """Values of the first variables, in rising order of the sums of their terms."""

    values: Floats  # [beginning, variable]
    sums: Floats


class SphereDecoder:
    """Minimises ‖L·x − y‖² + tolls·(x − ends) over the whole x within the ranges. L has a positive diagonal.

    A variable's end is the one of its range from which its toll rises, so that no term is negative.
    """

    def __init__(self, factor: Floats, target: Floats, tolls: Floats, lower: Floats, upper: Floats) -> None:
        self._factor = factor
        self._target = target
        self._tolls = tolls
        self.ends = np.select([tolls > 0, tolls < 0], [lower, upper], 0.0)
        self._lower = lower
        self._upper = upper
        self._open = [_Beginnings(np.zeros((1, 0)), np.zeros(1))]
        self.work = 0.0
        self.best = self._rounded_in_turn()
        self.least = float(np.sum((factor @ self.best - target) ** 2) + tolls @ (self.best - self.ends))

    @property
    def is_finished(self) -> bool:
        return not self._open

    def most_extensions(self) -> float:
        """That any beginning can have."""
        widths = 2 * math.sqrt(self.least) / self._factor.diagonal()
        return float(np.minimum(widths, self._upper - self._lower).max()) + 1

    def advance(self) -> None:
        """Extends the best of the longest beginnings by each value that may still lead to a better point."""
        values, sums = self._open.pop()
        promising = np.searchsorted(sums, self.least)
        self.work += STEP_WORK
        if not promising:
            return
        values = values[:promising]
        sums = sums[:promising]
        level = values.shape[1]
        pivot = self._factor[level, level]
        centres = self._centres(values)
        reaches = np.sqrt(self.least - sums) / pivot
        firsts = np.maximum(np.ceil(centres - reaches), self._lower[level])
        lasts = np.minimum(np.floor(centres + reaches), self._upper[level])
        counts = np.maximum(lasts - firsts + 1, 0).astype(np.int64)

        totals = np.cumsum(counts)
        taken = max(int(np.searchsorted(totals, BATCH, side="right")), 1)
        if taken < promising:
            self._open.append(_Beginnings(values[taken:], sums[taken:]))
        parents = np.repeat(np.arange(taken), counts[:taken])
        added = firsts[parents] + (np.arange(len(parents)) - (totals - counts)[parents])
        new_sums = sums[parents] + (pivot * (added - centres[parents])) ** 2
        new_sums += self._tolls[level] * (added - self.ends[level])
        order = np.argsort(new_sums, kind="stable")
        self._keep(_Beginnings(np.column_stack([values[parents[order]], added[order]]), new_sums[order]))
        self.work += BEGINNING_WORK * len(parents)

    def _keep(self, beginnings: _Beginnings) -> None:
        values, sums = beginnings
        if not len(sums) or sums[0] >= self.least:
            return
        if values.shape[1] < len(self._target):
            self._open.append(beginnings)
        else:
            self.best = values[0]
            self.least = float(sums[0])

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
