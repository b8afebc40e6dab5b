"""Finds the least eigenvalue of a matrix C on any support of one size, by branch and bound.

With μ just under the best eigenvalue so far, it remains to show that C − μ·I is positive definite on every support.
Once some axes are chosen, that is so if it holds for their Schur complement on any r of the other axes. Gershgorin's
discs show this for all such sets at once, where each row outweighs its r − 1 largest entries. What is shown for one μ
holds for any lower one, so a better support undoes nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Floats, Ints
from boxdro.relaxations import margins
from boxdro.relaxations.misdp.enumeration.backtracking import eigenvalue_margin, enumeration_work, least_eigenvalue

STEP_WORK = 200_000  # of a step, beside what grows with its matrix
ENTRY_WORK = 40  # for each entry of that
FEW_SUPPORTS_WORK = 2e6  # up to which the supports that the discs leave are tried one by one
WEIGHTINGS = 4  # of the discs, each a step of a power iteration
OLD_WEIGHT = 0.3  # what such a step keeps of the weights, so that they neither swing nor vanish


class _Branch(NamedTuple):
    """The supports that have all the chosen axes, and otherwise only candidates."""

    chosen: Ints
    candidates: Ints


class SupportSearch:
    """Goes depth first. `best` is the best support so far."""

    def __init__(self, matrix: Floats, fixed: Ints, undecided: Ints, size: int) -> None:
        self._matrix = matrix
        self._size = size
        self._margin = eigenvalue_margin(matrix, size)
        self._open = [_Branch(fixed, undecided)]
        self._shift = math.inf  # μ
        self.best = np.r_[fixed, undecided][:size]
        self.work = 0.0
        self._lower_shift(self.best)

    @property
    def least(self) -> float:
        """Once the search is finished, no support has a lower eigenvalue."""
        return self._shift - self._margin

    @property
    def is_finished(self) -> bool:
        return not self._open

    def advance(self) -> None:
        """Settles a branch, splits it, or finds a better support in it and leaves it open."""
        branch = self._open[-1]
        chosen, candidates = branch
        to_choose = self._size - len(chosen)
        self.work += STEP_WORK + ENTRY_WORK * len(candidates) ** 2
        if to_choose < 2 or to_choose == len(candidates):
            self._try_each(branch)
            return

        complement = self._schur_complement(branch)
        if complement is None or not complement.diagonal().min() > 0:
            first = 0 if complement is None else int(complement.diagonal().argmin())
            self._lower_shift(self._completed(_with_axis(branch, first)))
            return
        heaviest = _heaviest_axis(complement, to_choose)
        if heaviest is None:
            self._open.pop()
        elif enumeration_work(len(candidates), to_choose, self._size) <= FEW_SUPPORTS_WORK:
            self._try_each(branch)
        else:
            with_it = _with_axis(branch, heaviest)
            self._open[-1:] = [_Branch(chosen, with_it.candidates), with_it]

    def _try_each(self, branch: _Branch) -> None:
        axes = np.r_[branch.chosen, branch.candidates]
        fixed = len(branch.chosen)
        self._shift, support = least_eigenvalue(self._on(axes), fixed, self._size, self._shift)
        if support is not None:
            self.best = axes[support]
        self.work += enumeration_work(len(branch.candidates), self._size - fixed, self._size)
        self._open.pop()

    def _schur_complement(self, branch: _Branch) -> Floats | None:
        """That of the chosen axes in C − μ·I. None if the matrix is not positive definite on those."""
        axes = np.r_[branch.chosen, branch.candidates]
        shifted = self._on(axes) - self._shift * np.eye(len(axes))
        for _ in branch.chosen:
            if not shifted[0, 0] > 0:
                return None
            column = shifted[0, 1:] / np.sqrt(shifted[0, 0])
            shifted = shifted[1:, 1:] - np.outer(column, column)
        return shifted

    def _completed(self, branch: _Branch) -> Ints:
        """A support of the branch. Each axis that it adds is the one most coupled to the least eigenvector so far."""
        while len(branch.chosen) < self._size:
            _, vectors = np.linalg.eigh(self._on(branch.chosen))
            couplings = vectors[:, 0] @ self._matrix[np.ix_(branch.chosen, branch.candidates)]
            branch = _with_axis(branch, int(np.abs(couplings).argmax()))
            self.work += STEP_WORK / 2
        return branch.chosen

    def _lower_shift(self, support: Ints) -> None:
        """For a support on which C − μ·I is not positive definite."""
        eigenvalue = float(np.linalg.eigvalsh(self._on(support))[0])
        self._shift = min(self._shift, eigenvalue) - self._margin
        self.best = support

    def _on(self, axes: Ints) -> Floats:
        return self._matrix[np.ix_(axes, axes)]


def _with_axis(branch: _Branch, place: int) -> _Branch:
    """With the candidate at that place chosen."""
    return _Branch(np.append(branch.chosen, branch.candidates[place]), np.delete(branch.candidates, place))


def _heaviest_axis(matrix: Floats, count: int) -> int | None:
    """The axis to branch on, or None if the matrix is positive definite on any `count` axes. Its diagonal is positive.

    At a unit diagonal, it is so if for some positive weights each axis outweighs any `count` − 1 of its weighted
    entries: every such submatrix is then similar to one that is diagonally dominant.
    """
    roots = np.sqrt(matrix.diagonal())
    couplings = np.abs(matrix) / np.outer(roots, roots)
    np.fill_diagonal(couplings, 0.0)
    first_kept = len(matrix) - count + 1
    weights = np.ones(len(matrix))
    for _ in range(WEIGHTINGS):
        largest = np.partition(couplings * weights, first_kept, axis=1)[:, first_kept:]
        radii = largest.sum(axis=1)
        if (margins.at_most(radii, count * radii) < weights).all():
            return None
        weights = radii / radii.max() + OLD_WEIGHT * weights
    return int(radii.argmax())
