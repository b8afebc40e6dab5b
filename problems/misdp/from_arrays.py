"""A general MISDP from NumPy and SciPy data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, issparse

from boxdro.problems import size_limits as limits
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST, number
from boxdro.problems.misdp.model import Misdp, MisdpBuilder, entry

# A product such as B @ D @ B.T is symmetric only up to rounding. This share of √(row's size · column's size) is
# forgiven, where a row's size is its largest entry.
ASYMMETRY = 1e-12


def misdp(
    cost: ArrayLike,
    *,
    psd: Sequence[Sequence[Any]] = (),
    second_order: Sequence[tuple[Any, ArrayLike]] = (),
    inequalities: tuple[Any, ArrayLike] | None = None,
    equalities: tuple[Any, ArrayLike] | None = None,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    integer: ArrayLike = False,
    constant: float = 0.0,
    maximize: bool = False,
) -> Misdp:
    """Minimise, or maximise, constant + cost·x. Matrices are dense or sparse.

    Each item of `psd` is a list [A0, A1, …, An] for A0 + Σ x_i·A_i ⪰ 0, with None for a zero matrix. Each pair (A, b)
    of `second_order` makes the first entry of A·x + b at least the norm of the others. `inequalities` is (A, b) for
    A·x ≤ b, and `equalities` for A·x = b. `integer` is a mask of booleans, or the numbers of the integer variables.
    """
    costs = _numbers(cost, "cost")
    if costs.ndim != 1 or not len(costs):
        raise InputError(f"cost: expected one number for each variable, not the shape {costs.shape}")
    size, builder = len(costs), MisdpBuilder()
    variables = builder.variables(size)
    for key, sign, given in (("lower", 1.0, lower), ("upper", -1.0, upper)):
        ends = _vector(given, size, key, infinite=True)
        bounded = sign * ends >= -LARGEST
        builder.rows("nonnegative", [(variables[bounded], sign)], -sign * ends[bounded])
    if equalities is not None:
        matrix, sides = _pair(equalities, size, "equalities")
        builder.add("zero", matrix, -sides)
    if inequalities is not None:
        matrix, sides = _pair(inequalities, size, "inequalities", infinite=True)
        builder.add("nonnegative", -matrix, sides)
    for index, pair in enumerate(_listed(second_order, "second_order", "pairs (A, b)")):
        matrix, sides = _pair(pair, size, f"second_order[{index}]")
        if not len(sides):
            raise InputError(f"second_order[{index}]: has no rows")
        builder.add("second_order", matrix, sides)
    for index, matrices in enumerate(_listed(psd, "psd", "lists [A0, A1, …]")):
        builder.add("psd", *_block(matrices, size, f"psd[{index}]"))
    return builder.build(costs, number(constant, "constant"), -1 if maximize else 1, integer=_mask(integer, size))


def _listed(items: Any, key: str, what: str) -> list[Any]:
    if not isinstance(items, list | tuple) and not (isinstance(items, np.ndarray) and items.ndim):
        raise InputError(f"{key}: expected a list of {what}, not {items!r:.60}")
    return list(items)


def _numbers(values: Any, key: str, infinite: bool = False) -> Floats:
    try:
        array = np.asarray(values.toarray() if issparse(values) else values)
    except ValueError:
        raise InputError(f"{key}: its rows differ in length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{key}: expected real numbers, not {values!r:.60}")
    if not (np.abs(array := array.astype(float)) <= (np.inf if infinite else LARGEST)).all():
        raise InputError(
            f"{key}: holds NaN" + f", or a number that is not finite and at most {LARGEST:g}" * (not infinite)
        )
    return array


def _vector(values: Any, length: int, key: str, infinite: bool = False) -> Floats:
    if (array := _numbers(values, key, infinite)).shape not in ((), (length,)):
        raise InputError(f"{key}: expected one number or {length}, not the shape {array.shape}")
    return np.broadcast_to(array, length).copy()


def _matrix(values: Any, key: str) -> csr_array:
    if issparse(values) and values.ndim == 2:
        entries = coo_array(values)
        return csr_array((_numbers(entries.data, key), entries.coords), shape=entries.shape)
    if (array := _numbers(values, key)).ndim != 2:
        raise InputError(f"{key}: expected a matrix, not the shape {array.shape}")
    return csr_array(array)


def _pair(pair: Any, size: int, key: str, infinite: bool = False) -> tuple[csr_array, Floats]:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"{key}: expected a pair (A, b)")
    if (matrix := _matrix(pair[0], f"{key}: A")).shape[1] != size:
        raise InputError(f"{key}: A has {matrix.shape[1]} columns, but there are {size} variables")
    return matrix, _vector(pair[1], matrix.shape[0], f"{key}: b", infinite)


def _block(matrices: Any, size: int, key: str) -> tuple[csr_array, Floats]:
    """The rows of a PSD cone, and their constants."""
    if len(matrices := _listed(matrices, key, "matrices")) != size + 1:
        raise InputError(
            f"{key}: expected {size + 1} matrices, the constant and one for each variable, not {len(matrices)}"
        )
    given = {index: _matrix(item, f"{key}[{index}]") for index, item in enumerate(matrices) if item is not None}
    if not 1 <= (side := next((matrix.shape[0] for matrix in given.values()), 0)) <= limits.MISDP_BLOCK:
        raise InputError(f"{key}: its side is {side}, but must be 1 to {limits.MISDP_BLOCK:,}")
    parts = []
    for index, matrix in given.items():
        if matrix.shape != (side, side):
            raise InputError(f"{key}[{index}]: expected the shape {(side, side)}, not {matrix.shape}")
        skew, sizes = abs(matrix - matrix.T).tocoo(), abs(matrix).max(axis=1).toarray().ravel()
        if (uneven := skew.data > ASYMMETRY * np.sqrt(sizes[skew.row] * sizes[skew.col])).any():
            row, column = skew.row[uneven][0], skew.col[uneven][0]
            raise InputError(f"{key}[{index}]: is not symmetric at ({row}, {column}); give both triangles")
        mean = ((matrix + matrix.T) / 2).tocoo()
        upper = mean.row <= mean.col
        parts.append((mean.data[upper], entry(mean.row[upper], mean.col[upper]), np.full(upper.sum(), index)))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    data = csr_array((values, (rows, columns)), shape=(side * (side + 1) // 2, size + 1))
    return data[:, 1:], data[:, :1].toarray()[:, 0]


def _mask(integer: Any, size: int) -> Bools:
    given = np.asarray(integer)
    if given.dtype == bool and given.shape in ((), (size,)):
        return np.broadcast_to(given, size).copy()
    numbered = given.ndim == 1 and (not given.size or given.dtype.kind in "iu")
    if not numbered or not ((given >= 0) & (given < size)).all() or len(set(given.tolist())) < len(given):
        raise InputError(f"integer: expected {size} booleans, or distinct numbers of variables from 0 to {size - 1}")
    return np.isin(np.arange(size), given)
