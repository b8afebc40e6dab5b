"""What rules and propagators see of a general MISDP's constraints at a node, in the user's order and units."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from boxdro.bnb.branching.decisions import is_index
from boxdro.problems.arrays import Bools, Floats, Ints, read_only
from boxdro.problems.conic import triangle
from boxdro.problems.errors import PluginError
from boxdro.problems.misdp.model import Misdp, entry


def _read_only_sparse(matrix: csr_array) -> csr_array:
    frozen = csr_array(matrix, copy=True)
    frozen.sum_duplicates()
    for array in (frozen.data, frozen.indices, frozen.indptr):
        array.flags.writeable = False
    return frozen


class StatedBlock:
    """The data of one PSD constraint, which all nodes share."""

    def __init__(self, misdp: Misdp, rows: slice, side: int) -> None:
        self.side = side
        self._misdp = misdp
        self._rows = rows

    @cached_property
    def entries(self) -> Ints:
        """[row, column]: the entry's place in the triangle."""
        return entry(*np.indices((self.side, self.side)))

    @cached_property
    def matrix(self) -> csr_array:
        return self._misdp.matrix[self._rows]

    @cached_property
    def by_variable(self) -> csc_array:
        return csc_array(self.matrix)

    @cached_property
    def offset(self) -> Floats:
        return self._misdp.offset[self._rows]

    def open_axes(self, values: Floats, unfixed: Bools) -> Bools:
        """All but those whose diagonal entry the fixed variables make 0."""
        diagonal = self.entries.diagonal()
        rows = self.matrix[diagonal]
        return (abs(rows) @ unfixed > 0) | (rows @ values + self.offset[diagonal] > 0)


class StatedConstraints:
    """The data that the views of all nodes share. Nothing is worked out before it is asked for."""

    def __init__(self, misdp: Misdp) -> None:
        self._misdp = misdp

    @cached_property
    def blocks(self) -> list[StatedBlock]:
        return [StatedBlock(self._misdp, rows, side) for rows, side in self._misdp.cones.blocks() if side]

    @cached_property
    def matrix(self) -> csr_array:
        return _read_only_sparse(self._misdp.matrix[: self._misdp.cones.linear])

    @cached_property
    def offset(self) -> Floats:
        return read_only(self._misdp.offset[: self._misdp.cones.linear])

    @cached_property
    def equality(self) -> Bools:
        cones = self._misdp.cones
        return read_only(np.arange(cones.linear) < cones.zero)


class BlockView:
    """A PSD constraint: constant + Σ x[i]·coefficient(i) is positive semidefinite."""

    def __init__(self, block: StatedBlock, values: Callable[[], Floats], dual: Callable[[], Floats | None]) -> None:
        self._block = block
        self._values = values
        self._dual = dual

    @property
    def side(self) -> int:
        return self._block.side

    @cached_property
    def value(self) -> Floats:
        """The matrix at the node's `values`."""
        block = self._block
        return self._unpacked(block.matrix @ self._values() + block.offset)

    @cached_property
    def dual(self) -> Floats | None:
        """Its multiplier in the SDP that has bounded this node, if one has."""
        dual = self._dual()
        return None if dual is None else read_only(dual)

    @cached_property
    def constant(self) -> Floats:
        return self._unpacked(self._block.offset)

    def coefficient(self, variable: int) -> Floats:
        by_variable = self._block.by_variable
        count = by_variable.shape[1]
        if not (is_index(variable) and variable < count):
            raise PluginError(f"there is no variable {variable!r}; they are numbered 0 to {count - 1}")
        own = slice(by_variable.indptr[variable], by_variable.indptr[variable + 1])
        packed = np.bincount(by_variable.indices[own], by_variable.data[own], by_variable.shape[0])
        return self._unpacked(packed.astype(float))

    def inner_products(self, matrix: Floats) -> Floats:
        """⟨matrix, coefficient(i)⟩ for all variables at once."""
        matrix = np.asarray(matrix, float)
        if matrix.shape != (self.side, self.side):
            raise PluginError(f"inner_products: expected a matrix of side {self.side}, not the shape {matrix.shape}")
        rows, columns, _ = triangle(self.side)
        weights = matrix[rows, columns] + (rows != columns) * matrix[columns, rows]
        return self._block.by_variable.T @ weights

    def _unpacked(self, packed: Floats) -> Floats:
        return read_only(packed[self._block.entries])


class RowsView:
    """The linear rows, bounds included: matrix·x + offset is 0 for an `equality`, and at least 0 for the others."""

    def __init__(
        self, stated: StatedConstraints, values: Callable[[], Floats], duals: Callable[[], Floats | None]
    ) -> None:
        self.matrix = stated.matrix
        self.offset = stated.offset
        self.equality = stated.equality
        self._values = values
        self._duals = duals

    def __len__(self) -> int:
        return len(self.offset)

    @cached_property
    def values(self) -> Floats:
        """The rows at the node's `values`."""
        return read_only(self.matrix @ self._values() + self.offset)

    @cached_property
    def duals(self) -> Floats | None:
        """Their multipliers in the SDP that has bounded this node, if one has. NaN for a row that presolve took."""
        duals = self._duals()
        return None if duals is None else read_only(duals)
