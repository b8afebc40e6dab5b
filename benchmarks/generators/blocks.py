"""The PSD blocks and the rows that several kinds share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.conic import triangle
from boxdro.problems.misdp.model import MisdpBuilder, entry

# Variables, rows, columns and factors, which are broadcast together. Each variable, times its factor, is added to the
# entry in its row and column, and to that entry's mirror image.
BlockTerm = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]


def add_block(builder: MisdpBuilder, constant: Floats, *terms: BlockTerm) -> None:
    """Asks that the constant plus the terms be positive semidefinite."""
    tables = [np.stack(np.broadcast_arrays(*term)).reshape(4, -1) for term in terms]
    table = np.hstack(tables)
    variables, rows, columns = table[:3].astype(int)
    upper_rows, upper_columns, _ = triangle(len(constant))
    matrix = coo_array((table[3], (entry(rows, columns), variables)), shape=(len(upper_rows), builder.size))
    builder.add("psd", matrix, constant[upper_rows, upper_columns])


def dense_term(variables: Ints, matrices: Floats) -> BlockTerm:
    """Each variable times its symmetric matrix, in the top left corner of a block."""
    rows, columns, _ = triangle(matrices.shape[1])
    return variables[:, None], rows, columns, matrices[:, rows, columns]


def outer_products(vectors: Floats) -> Floats:
    """v·vᵀ for each row v."""
    return vectors[:, :, None] * vectors[:, None, :]


def bordered(corner: Floats, border: Floats, last: float) -> Floats:
    """The matrix [[corner, border], [borderᵀ, last]]."""
    return np.block([[corner, border[:, None]], [border, last]])


def binaries(builder: MisdpBuilder, shape: int | tuple[int, ...]) -> Ints:
    return builder.variables(shape, lower=0, upper=1, integer=True)


def add_at_most(builder: MisdpBuilder, variables: Ints, limit: int) -> None:
    """Limits the sum of the variables, or of each row of them."""
    builder.rows("nonnegative", [(np.atleast_2d(variables), -1.0)], limit)


def add_shares(builder: MisdpBuilder, shares: Ints, most_positive: int) -> None:
    """Makes the shares sum to 1, and adds a binary for each, without which it is at most 0."""
    chosen = binaries(builder, len(shares))
    builder.rows("zero", [(shares[None], 1.0)], -1)
    add_at_most(builder, chosen, most_positive)
    builder.rows("nonnegative", [(chosen, 1.0), (shares, -1.0)])


def symmetric_variables(builder: MisdpBuilder, side: int) -> tuple[Ints, Ints, Ints]:
    """A variable for each entry of an upper triangle, by rows, and the row and the column of each."""
    rows, columns = np.triu_indices(side)
    return builder.variables(len(rows)), rows, columns


def inner_product(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    """The factors of these entries of X in ⟨matrix, X⟩."""
    return matrix[rows, columns] * np.where(rows == columns, 1, 2)
