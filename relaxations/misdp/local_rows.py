"""Linear rows that hold in one subtree only, and the way from the whole problem to a subtree's and back."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from boxdro.problems.arrays import Bools, Floats
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart, RelaxationResult
from boxdro.relaxations.misdp.sdp.node_sdp import NodeSdp
from boxdro.relaxations.misdp.sdp.reduction import SavedIterate
from boxdro.relaxations.propagation import ALWAYS


class LocalRows(NamedTuple):
    """matrix·x + offset ≥ 0."""

    matrix: csr_array
    offset: Floats

    def chosen(self, marked: Bools) -> LocalRows | None:
        if not marked.any():
            return None
        return LocalRows(self.matrix[np.flatnonzero(marked)], self.offset[marked])


def joined(first: LocalRows | None, second: LocalRows | None) -> LocalRows | None:
    if first is None or second is None:
        return first or second
    matrix = csr_array(vstack([first.matrix, second.matrix], format="csr"))
    return LocalRows(matrix, np.r_[first.offset, second.offset])


class SubtreeProblem:
    """`problem` has the local rows after its linear ones. Warm starts and results go by the whole problem's rows."""

    def __init__(self, whole: PresolvedMisdp, rows: LocalRows) -> None:
        self.problem = whole.with_inequalities(rows.matrix, rows.offset, ALWAYS)
        self._start = whole.cones.linear
        self._count = len(rows.offset)

    def warm_start(self, warm_start: NodeWarmStart) -> NodeWarmStart:
        iterate = warm_start.iterate
        if iterate is None:
            return warm_start
        rows = np.where(iterate.rows < self._start, iterate.rows, iterate.rows + self._count)
        return warm_start._replace(iterate=iterate._replace(rows=rows))

    def result(self, result: RelaxationResult) -> RelaxationResult:
        """Its multipliers lack those of the local rows, so they prove nothing outside the subtree."""
        warm_start = result.warm_start
        if warm_start.iterate is not None:
            warm_start = warm_start._replace(iterate=self._without_local_rows(warm_start.iterate))
        z = None if result.z is None else np.delete(result.z, np.s_[self._start : self._start + self._count])
        return dataclasses.replace(result, warm_start=warm_start, z=z, farkas=None)

    def _without_local_rows(self, iterate: SavedIterate) -> SavedIterate:
        is_before = iterate.rows < self._start
        kept = is_before | (iterate.rows >= self._start + self._count)
        rows = np.where(is_before, iterate.rows, iterate.rows - self._count)
        return iterate._replace(rows=rows[kept], slack=iterate.slack[kept], z=iterate.z[kept])


def solve_in_subtree(
    sdp: NodeSdp,
    rows: LocalRows | None,
    lower: Floats,
    upper: Floats,
    cutoff: float,
    warm_start: NodeWarmStart,
    **options: Any,
) -> RelaxationResult:
    """`NodeSdp.solve` with the local rows."""
    if rows is None:
        return sdp.solve(lower, upper, cutoff, warm_start=warm_start, **options)
    subtree = SubtreeProblem(sdp.problem, rows)
    own_start = subtree.warm_start(warm_start)
    result = sdp.for_problem(subtree.problem).solve(lower, upper, cutoff, warm_start=own_start, **options)
    return subtree.result(result)
