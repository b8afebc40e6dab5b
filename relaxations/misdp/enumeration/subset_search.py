"""Finds the least yᵀ·K(z)⁻¹·y over the subsets z of at most k terms, where K(z) = K₀ + Σ z_i·K_i, by branch and bound.

For any vector v, that value is at least (vᵀy)² / vᵀK(z)v, and the largest denominator in a branch takes only a sort.
The best v gives the bound of the SDP. The multiplicative method of optimal design comes near it in a few linear solves,
which are made for a batch of branches at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.relaxations import margins

BATCH = 32  # branches
ITERATIONS = 4  # for each branch, which starts from its parent's weights
LEAST_WEIGHT = 1e-3  # a weight of 0 could never grow again
STEP_WORK = 1e6  # of a step, beside what grows with its batch
BRANCH_WORK = 50_000
ENTRY_WORK = 2  # for each branch and each entry of the matrices


class SubsetBranch(NamedTuple):
    """The subsets that have all the chosen terms, and otherwise only undecided ones. A batch has a row for each."""

    chosen: Bools
    undecided: Bools
    weights: Floats  # the z of the undecided terms in the relaxation


class _Quotients(NamedTuple):
    """For each branch of a batch: no subset z has a value below numerator / (1 + gains·z). No gain is negative."""

    numerators: Floats
    gains: Floats


class SubsetSearch:
    """Goes depth first. K(z) must be positive definite for 0 ≤ z ≤ 1. `least` is just under the value of `best`."""

    def __init__(self, matrices: Floats, target: Floats, size: int, chosen: Bools, undecided: Bools) -> None:
        """K₀ is the last of the matrices. There must be more terms than `size`."""
        self._matrices = matrices.reshape(len(matrices), -1)
        self._magnitudes = np.abs(self._matrices)
        self._target = target
        self._size = size
        self._open = [SubsetBranch(chosen, undecided, undecided.astype(float))]
        self.best = chosen
        self.least = math.inf
        self.work = 0.0

    @property
    def is_finished(self) -> bool:
        return not self._open

    def advance(self) -> None:
        """Bounds the latest branches, tries the heaviest terms of each, and splits those that may hold better ones."""
        batch = SubsetBranch(*map(np.array, zip(*self._open[-BATCH:], strict=True)))
        rooms = self._size - batch.chosen.sum(axis=1)
        weights = batch.weights
        for _ in range(ITERATIONS):
            weights = _scaled_to(rooms, np.maximum(weights, LEAST_WEIGHT) * batch.undecided)
            quotients = self._quotients(batch.chosen + weights)
            weights = _scaled_to(rooms, weights * quotients.gains)
        batch = batch._replace(weights=weights)
        self._try(batch.chosen | _heaviest(batch, rooms))

        self._open[-BATCH:] = [child for branch in self._narrowed(batch, rooms, quotients) for child in _split(branch)]
        self.work += STEP_WORK + len(rooms) * (BRANCH_WORK + ENTRY_WORK * self._matrices.size)

    def _quotients(self, z: Floats) -> _Quotients:
        """Those of v = K(z)⁻¹·y, which are exact at z but for their margins."""
        side = len(self._target)
        matrices = (z @ self._matrices[:-1] + self._matrices[-1]).reshape(-1, side, side)
        vectors = np.linalg.solve(matrices, self._target)
        products = (vectors[:, :, None] * vectors[:, None]).reshape(len(z), -1)
        forms = margins.at_most(products @ self._matrices.T, np.abs(products) @ self._magnitudes.T)
        overlaps = margins.at_least(vectors @ self._target, np.abs(vectors) @ np.abs(self._target))
        numerators = np.maximum(overlaps, 0.0) ** 2 / forms[:, -1]
        return _Quotients(numerators, np.maximum(forms[:, :-1], 0.0) / forms[:, -1:])

    def _try(self, subsets: Bools) -> None:
        """As no gain is negative, `least` then also bounds every part of these subsets."""
        numerators, gains = self._quotients(subsets.astype(float))
        values = numerators / (1 + (gains * subsets).sum(axis=1))
        if values.min() < self.least:
            self.least = float(values.min())
            self.best = subsets[values.argmin()]

    def _narrowed(self, batch: SubsetBranch, rooms: Ints, quotients: _Quotients) -> list[SubsetBranch]:
        """The branches that may beat `least`, the best last, with the terms decided that their quotients decide.

        A branch with no choice left goes, as its largest subset has been tried.
        """
        chosen, undecided, weights = batch
        gains = self.least * quotients.gains
        descending = -np.sort(-gains * undecided, axis=1)
        has_room = np.arange(gains.shape[1]) < rooms[:, None]
        most = self.least + (gains * chosen).sum(axis=1) + (descending * has_room).sum(axis=1)
        surpluses = margins.at_most(most, most) - quotients.numerators
        has_choice = (rooms > 0) & (undecided.sum(axis=1) > rooms)

        last_in = np.take_along_axis(descending, rooms[:, None] - 1, axis=1)
        first_out = np.take_along_axis(descending, rooms[:, None], axis=1)
        needed = undecided & (gains - first_out >= surpluses[:, None])
        useless = last_in - gains >= surpluses[:, None]
        chosen = chosen | needed
        undecided = undecided & ~needed & ~useless & (chosen.sum(axis=1, keepdims=True) < self._size)
        rows = [row for row in np.argsort(surpluses, kind="stable") if has_choice[row] and surpluses[row] > 0]
        return [SubsetBranch(chosen[row], undecided[row], weights[row]) for row in rows]


def _split(branch: SubsetBranch) -> list[SubsetBranch]:
    """Without and with its heaviest undecided term, if it has one."""
    chosen, undecided, weights = branch
    if not undecided.any():
        return [branch]
    is_heaviest = np.arange(len(weights)) == np.where(undecided, weights, -1.0).argmax()
    others = undecided & ~is_heaviest
    return [SubsetBranch(chosen, others, weights), SubsetBranch(chosen | is_heaviest, others, weights)]


def _heaviest(batch: SubsetBranch, counts: Ints) -> Bools:
    """In each branch so many of the undecided terms, or all of them."""
    order = np.argsort(np.where(batch.undecided, -batch.weights, 1.0), axis=1, kind="stable")
    return batch.undecided & (np.argsort(order, axis=1) < counts[:, None])


def _scaled_to(sums: Ints, weights: Floats) -> Floats:
    """Each row times a factor and capped at 1, such that it has its sum if it can."""
    descending = -np.sort(-weights, axis=1)
    tails = np.cumsum(descending[:, ::-1], axis=1)[:, ::-1]
    left_over = sums[:, None] - np.arange(weights.shape[1])  # once so many weights are capped
    factors = np.divide(left_over, tails, out=np.zeros_like(tails), where=tails > 0).max(axis=1, initial=0.0)
    return np.minimum(factors[:, None] * weights, 1.0)
