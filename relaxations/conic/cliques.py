"""A program whose sparse PSD blocks are split along the cliques of a chordal graph that holds their entries.

A matrix with such a pattern is PSD just if it is a sum of PSD matrices on the cliques (Agler, Helton, McCullough and
Rodman). Where a clique overlaps its parent in the clique tree, new free variables move any amount from one to the
other. Their equations make the cliques' multipliers agree, and those then have a PSD completion (Grone, Johnson, Sá and
Wolkowicz). So both programs have the same value and the same rays.

A set of a block's axes is held as the bits of an integer.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import ConicProgram, pack, triangle, unpack
from boxdro.relaxations.conic.interface import WarmStart
from boxdro.relaxations.conic.tolerances import COMPLETION

_LEAST_SIDE = 80  # a smaller block gains less than the split, the completion and the loss of warm starts cost
_MOST_NEIGHBOURS = 12  # of an axis on average; with more, the cliques are large
_LARGEST_SHARE = 1 / 3  # of the block's side, for a clique
_SMALL_CLIQUE = 12  # up to this side, one clique is cheaper than two with their overlap


class _CliqueTree(NamedTuple):
    """A block's cliques, each after its parent. Their packed rows in turn are the copies of the block's rows."""

    axes: list[Ints]  # [clique], increasing
    shared: list[Bools]  # [clique][its axis]: whether an earlier clique has it, and then the parent does
    sources: Ints  # [copy]: the block's row
    parent_copies: Ints  # [copy]: that of the same row in the parent, or −1


def _members(axes: int) -> list[int]:
    members = []
    while axes:
        lowest = axes & -axes
        members.append(lowest.bit_length() - 1)
        axes ^= lowest
    return members


def _eliminate_by_degree(neighbours: list[int], largest: float) -> dict[int, int] | None:
    """Each axis with its clique, in the order of elimination by least degree. None if a clique is too large."""
    degrees = {axis: adjacent.bit_count() for axis, adjacent in enumerate(neighbours)}
    cliques = {}
    while degrees:
        axis = min(degrees, key=degrees.__getitem__)
        if degrees.pop(axis) >= largest:
            return None
        cliques[axis] = neighbours[axis] | (1 << axis)
        for other in _members(neighbours[axis]):
            neighbours[other] = (neighbours[other] | neighbours[axis]) & ~((1 << axis) | (1 << other))
            degrees[other] = neighbours[other].bit_count()
    return cliques


def _merged(cliques: dict[int, int]) -> list[int]:
    """The cliques from the roots down. One is joined to its parent if it holds that, or if both together are small."""
    positions = {axis: position for position, axis in enumerate(cliques)}
    grown = dict(cliques)
    for axis, clique in cliques.items():
        later_axes = _members(clique ^ (1 << axis))
        if later_axes:
            parent = min(later_axes, key=positions.__getitem__)
            union = grown[axis] | grown[parent]
            if union == grown[axis] or union.bit_count() <= _SMALL_CLIQUE:
                grown[parent] = union
                del grown[axis]
    return list(reversed(grown.values()))


def _rows_among(axes: Ints) -> Ints:
    """The packed rows of a principal submatrix, which increase."""
    rows, columns, _ = triangle(len(axes))
    return axes[columns] * (axes[columns] + 1) // 2 + axes[rows]


def _linked(cliques: list[int]) -> _CliqueTree:
    axes = [np.array(_members(clique)) for clique in cliques]
    sources = [_rows_among(members) for members in axes]
    starts = np.cumsum([0, *map(len, sources)])
    parent_copies = np.full(starts[-1], -1)
    shared = []
    earlier_axes = 0
    for number, clique in enumerate(cliques):
        overlap = clique & earlier_axes
        earlier_axes |= clique
        shared.append(np.array([overlap >> axis & 1 for axis in _members(clique)], bool))
        if overlap:
            parent = next(other for other in range(number) if cliques[other] & overlap == overlap)
            rows = _rows_among(axes[number][shared[number]])
            copies = starts[number] + sources[number].searchsorted(rows)
            parent_copies[copies] = starts[parent] + sources[parent].searchsorted(rows)
    return _CliqueTree(axes, shared, np.concatenate(sources), parent_copies)


@functools.lru_cache(maxsize=16)
def _clique_tree(side: int, used_rows: bytes) -> _CliqueTree | None:
    """That of a block with entries in these rows, if its cliques are small. The nodes of a search often share it."""
    rows, columns, _ = triangle(side)
    used = np.frombuffer(used_rows, np.int64)
    neighbours = [0] * side
    for i, j in zip(rows[used].tolist(), columns[used].tolist(), strict=True):
        if i != j:
            neighbours[i] |= 1 << j
            neighbours[j] |= 1 << i
    cliques = _eliminate_by_degree(neighbours, _LARGEST_SHARE * side)
    return None if cliques is None else _linked(_merged(cliques))


def _complete(matrix: Floats, tree: _CliqueTree) -> None:
    """Fills the entries outside the cliques, so that the matrix is about as near to PSD as its worst clique.

    The diagonal is raised until every clique is definite, for the completion with the largest determinant.
    """
    size = np.abs(matrix).max()
    if not 0 < size < np.inf:
        return
    least = min(np.linalg.eigvalsh(matrix[axes[:, None], axes])[0] for axes in tree.axes)
    diagonal = matrix.diagonal().copy()
    np.fill_diagonal(matrix, diagonal + max(-2 * least, 0.0) + COMPLETION * size)

    is_known = np.zeros(len(matrix), bool)
    for axes, shared in zip(tree.axes, tree.shared, strict=True):
        overlap = axes[shared, None]
        new = axes[~shared]
        is_known[axes] = False
        others = np.flatnonzero(is_known)
        is_known[axes] = True
        weights = np.linalg.solve(matrix[overlap, overlap.T], matrix[overlap, new])
        filling = weights.T @ matrix[overlap, others]
        matrix[new[:, None], others] = filling
        matrix[others[:, None], new] = filling.T
    np.fill_diagonal(matrix, diagonal)


class CliqueForm:
    """`program` has the original's variables, and after them one for each entry that a clique shares with its parent.

    Of the copies of a row, the one that has none in a parent takes the original's data.
    """

    def __init__(self, original: ConicProgram, trees: dict[int, _CliqueTree]) -> None:
        """`trees` are those of the blocks to split, by their first rows."""
        from scipy.sparse import csc_array

        self._original = original
        self._trees = trees
        self._sources, parent_copies, sides = self._list_copies()
        self._first_copies = np.flatnonzero(parent_copies < 0)
        later_copies = np.flatnonzero(parent_copies >= 0)
        new_rows = np.full(len(original.offset), -1)
        new_rows[self._sources[self._first_copies]] = self._first_copies

        matrix = original.matrix
        overlap_count = len(later_copies)
        overlap_rows = np.column_stack([parent_copies[later_copies], later_copies])
        rows = np.concatenate([new_rows[matrix.indices], overlap_rows.ravel()])
        values = np.concatenate([matrix.data, np.tile([1.0, -1.0], overlap_count)])
        starts = np.concatenate([matrix.indptr, matrix.indptr[-1] + 2 * np.arange(1, overlap_count + 1)])
        split_matrix = csc_array((values, rows, starts), shape=(len(self._sources), len(starts) - 1))
        split_matrix.sort_indices()

        self.program = ConicProgram(
            cost=np.concatenate([original.cost, np.zeros(overlap_count)]),
            matrix=split_matrix,
            offset=np.where(parent_copies < 0, original.offset[self._sources], 0.0),
            cones=dataclasses.replace(original.cones, psd=sides),
        )

    def _list_copies(self) -> tuple[Ints, Ints, tuple[int, ...]]:
        """For each new row the original's row and the parent's copy of it or −1, and the new blocks' sides."""
        cones = self._original.cones
        sources = []
        parent_copies = []
        sides: list[int] = []
        listed = 0  # the original's rows so far
        copy_count = 0
        for rows, side in cones.blocks():
            tree = self._trees.get(rows.start)
            if tree is None:
                sides += [side] if side else []
                continue
            copy_count += rows.start - listed
            shifted = np.where(tree.parent_copies < 0, -1, copy_count + tree.parent_copies)
            sources += [np.arange(listed, rows.start), rows.start + tree.sources]
            parent_copies += [np.full(rows.start - listed, -1), shifted]
            sides += map(len, tree.axes)
            copy_count += len(tree.sources)
            listed = rows.stop
        sources.append(np.arange(listed, cones.rows))
        parent_copies.append(np.full(cones.rows - listed, -1))
        return np.concatenate(sources), np.concatenate(parent_copies), tuple(sides)

    def to_original(self, point: WarmStart) -> WarmStart:
        row_count = len(self._original.offset)
        slack = np.zeros(row_count)
        np.add.at(slack, self._sources, point.slack)
        z = np.zeros(row_count)
        z[self._sources[self._first_copies]] = point.z[self._first_copies]
        for rows, side in self._original.cones.blocks():
            if rows.start in self._trees:
                matrix = unpack(z[rows], side)
                _complete(matrix, self._trees[rows.start])
                z[rows] = pack(matrix)
        return WarmStart(point.x[: len(self._original.cost)], slack, z)


def split_along_cliques(program: ConicProgram) -> CliqueForm | None:
    """The clique form, if a large block is so sparse that its cliques are small."""
    if max(program.cones.psd, default=0) < _LEAST_SIDE:
        return None

    is_used = program.offset != 0
    is_used[program.matrix.indices] = True
    trees = {}
    for rows, side in program.cones.blocks():
        if side < _LEAST_SIDE or np.count_nonzero(is_used[rows]) > side * (1 + _MOST_NEIGHBOURS / 2):
            continue
        tree = _clique_tree(side, np.flatnonzero(is_used[rows]).astype(np.int64).tobytes())
        if tree is not None:
            trees[rows.start] = tree
    return CliqueForm(program, trees) if trees else None
