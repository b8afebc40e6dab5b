"""What the steps that make new second-order cones have in common.

A *table* is a set of rows with their constants in one more column. An *axis* is a row of a block with its column.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones
from boxdro.problems.misdp.model import entry, split_constants
from boxdro.relaxations.margins import DATA_DIGITS
from boxdro.relaxations.misdp.presolved import PresolvedMisdp
from boxdro.relaxations.propagation import ALWAYS


class PsdBlock(NamedTuple):
    number: int  # among the problem's PSD cones
    rows: slice
    side: int

    def row_numbers(self) -> Ints:
        """The row of each entry, as a symmetric matrix."""
        axes = np.arange(self.side)
        return self.rows.start + entry(axes[:, None], axes)


class CholeskyFactor(NamedTuple):
    lower: Floats
    condition: float  # of the matrix, once it is scaled to a unit diagonal


def larger_blocks(problem: PresolvedMisdp) -> list[PsdBlock]:
    """Those with more than two axes. The others are second-order cones already."""
    psd_cones = [(rows, side) for rows, side in problem.cones.blocks() if side]
    return [PsdBlock(number, rows, side) for number, (rows, side) in enumerate(psd_cones) if side > 2]


def as_table(problem: PresolvedMisdp) -> csr_array:
    constants = csr_array(problem.offset[:, None])
    table = csr_array(hstack([problem.matrix, constants], format="csr"))
    table.sort_indices()
    return table


def multiples_of(table: csr_array, reference: int) -> Floats:
    """How many times each row is the reference row, to within the digits of the data. NaN if it is no multiple."""
    starts = table.indptr
    length = starts[reference + 1] - starts[reference]
    lengths = np.diff(starts)
    ratios = np.where(lengths == 0, 0.0, np.nan)
    if not length:
        return ratios

    own = slice(starts[reference], starts[reference + 1])
    candidates = np.flatnonzero(lengths == length)
    entries = starts[candidates, None] + np.arange(length)
    quotients = table.data[entries] / table.data[own]
    leading = quotients[:, :1]
    fits = (table.indices[entries] == table.indices[own]) & (abs(quotients - leading) <= DATA_DIGITS * abs(leading))
    is_multiple = fits.all(axis=1)
    ratios[candidates[is_multiple]] = leading[is_multiple, 0]
    return ratios


def common_axis(marked: Bools) -> int | None:
    """An axis that has all the marked entries of a symmetric matrix."""
    axis = int(marked.sum(axis=1).argmax())
    others = np.arange(len(marked)) != axis
    return None if marked[np.ix_(others, others)].any() else axis


def cholesky_factor(matrix: Floats, largest_condition: float) -> CholeskyFactor | None:
    """None unless the matrix is positive definite, and this well conditioned at a unit diagonal."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        return None
    roots = np.sqrt(diagonal)
    scaled = matrix / np.outer(roots, roots)
    eigenvalues = np.linalg.eigvalsh(scaled)
    if eigenvalues[0] * largest_condition < eigenvalues[-1]:
        return None
    lower = roots[:, None] * np.linalg.cholesky(scaled)
    return CholeskyFactor(lower, float(eigenvalues[-1] / eigenvalues[0]))


def with_freed(problem: PresolvedMisdp, variables: Ints) -> PresolvedMisdp:
    """With no bound on these variables, which are to stand for something new."""
    is_freed = np.isin(np.arange(len(problem.cost)), variables)
    return problem.replace(
        lower=np.where(is_freed, -np.inf, problem.lower),
        upper=np.where(is_freed, np.inf, problem.upper),
        stated_lower=np.where(is_freed, -np.inf, problem.stated_lower),
        stated_upper=np.where(is_freed, np.inf, problem.stated_upper),
    )


def with_second_order_cones(
    problem: PresolvedMisdp, added: Sequence[csr_array], removed: Collection[PsdBlock] = ()
) -> PresolvedMisdp:
    """With these tables after its own second-order cones, and without the removed blocks."""
    cones = problem.cones
    is_kept = np.ones(cones.rows, bool)
    for block in removed:
        is_kept[block.rows] = False
    kept = as_table(problem)[np.flatnonzero(is_kept)]
    end = cones.linear + sum(cones.second_order)

    removed_numbers = {block.number for block in removed}
    psd = tuple(side for number, side in enumerate(cones.psd) if number not in removed_numbers)
    second_order = (*cones.second_order, *(table.shape[0] for table in added))
    new_cones = dataclasses.replace(cones, second_order=second_order, psd=psd)
    return _with_tables(problem, [kept[:end], *added, kept[end:]], new_cones)


def with_cone_replaced(problem: PresolvedMisdp, cone: int, replacement: csr_array) -> PresolvedMisdp:
    """With this table in place of a second-order cone."""
    table = as_table(problem)
    start, end = problem.layout.starts[cone : cone + 2]
    lengths = list(problem.cones.second_order)
    lengths[cone] = replacement.shape[0]
    new_cones = dataclasses.replace(problem.cones, second_order=tuple(lengths))
    return _with_tables(problem, [table[:start], replacement, table[end:]], new_cones)


def _with_tables(problem: PresolvedMisdp, tables: list[csr_array], cones: Cones) -> PresolvedMisdp:
    """With these for all its rows, which always hold."""
    stacked = csr_array(vstack(tables, format="csr"))
    stacked.eliminate_zeros()
    stacked.sort_indices()
    matrix, offset = split_constants(stacked)
    return problem.replace(matrix=matrix, offset=offset, cones=cones, switches=np.full(len(offset), ALWAYS))
