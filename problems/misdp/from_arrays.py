"""A general MISDP from NumPy and SciPy data. A `key` is the argument's name, with which each error begins."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, issparse

from boxdro.problems import size_limits
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import triangle_size
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST, number
from boxdro.problems.misdp.model import Misdp, MisdpBuilder, dense_column, entry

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
    rank_one: ArrayLike = False,
) -> Misdp:
    """Minimise, or maximise, constant + cost·x. Matrices are dense or sparse.

    Each item of `psd` is a list [A0, A1, …, An] for A0 + Σ x_i·A_i ⪰ 0, with None for a zero matrix. Each pair (A, b)
    of `second_order` makes the first entry of A·x + b at least the norm of the others. `inequalities` is (A, b) for
    A·x ≤ b, and `equalities` for A·x = b. `integer` is a mask of booleans, or the numbers of the integer variables.
    `rank_one` names in the same way the items of `psd` whose value must have rank at most one.
    """
    costs = _real_array(cost, "cost")
    if costs.ndim != 1 or not len(costs):
        raise InputError(f"cost: expected one number for each variable, not the shape {costs.shape}")

    builder = MisdpBuilder()
    builder.variables(len(costs))
    _add_bounds(builder, lower, "lower", sign=1.0)
    _add_bounds(builder, upper, "upper", sign=-1.0)
    _add_linear_rows(builder, equalities, inequalities)
    _add_second_order_cones(builder, second_order)
    _add_psd_cones(builder, psd)

    sense = -1 if maximize else 1
    is_integer = _mask(integer, builder.size, "integer", "variables")
    has_rank_one = _mask(rank_one, len(psd), "rank_one", "items of psd")
    rank_one_cones = tuple(np.flatnonzero(has_rank_one).tolist())
    return builder.build(costs, number(constant, "constant"), sense, integer=is_integer, rank_one=rank_one_cones)


def _add_bounds(builder: MisdpBuilder, given: ArrayLike, key: str, sign: float) -> None:
    """Adds sign·x ≥ sign·bound for each variable that has a bound."""
    bounds = _vector(given, builder.size, key, may_be_infinite=True)
    bounded = np.flatnonzero(sign * bounds >= -LARGEST)
    builder.rows("nonnegative", [(bounded, sign)], -sign * bounds[bounded])


def _add_linear_rows(builder: MisdpBuilder, equalities: Any, inequalities: Any) -> None:
    if equalities is not None:
        matrix, sides = _matrix_and_vector(equalities, builder.size, "equalities")
        builder.add("zero", matrix, -sides)
    if inequalities is not None:
        matrix, sides = _matrix_and_vector(inequalities, builder.size, "inequalities", may_be_infinite=True)
        builder.add("nonnegative", -matrix, sides)


def _add_second_order_cones(builder: MisdpBuilder, pairs: Any) -> None:
    for index, pair in enumerate(_as_list(pairs, "second_order", "pairs (A, b)")):
        key = f"second_order[{index}]"
        matrix, offset = _matrix_and_vector(pair, builder.size, key)
        if not len(offset):
            raise InputError(f"{key}: has no rows")
        builder.add("second_order", matrix, offset)


def _add_psd_cones(builder: MisdpBuilder, cones: Any) -> None:
    for index, matrices in enumerate(_as_list(cones, "psd", "lists [A0, A1, …]")):
        matrix, offset = _psd_rows(matrices, builder.size, f"psd[{index}]")
        builder.add("psd", matrix, offset)


def _as_list(given: Any, key: str, what: str) -> list[Any]:
    is_array = isinstance(given, np.ndarray) and given.ndim > 0
    if not (is_array or isinstance(given, list | tuple)):
        raise InputError(f"{key}: expected a list of {what}, not {given!r:.60}")
    return list(given)


def _real_array(values: Any, key: str, may_be_infinite: bool = False) -> Floats:
    try:
        array = np.asarray(values.toarray() if issparse(values) else values)
    except ValueError:
        raise InputError(f"{key}: its rows differ in length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{key}: expected real numbers, not {values!r:.60}")

    reals = array.astype(float)
    if may_be_infinite:
        if np.isnan(reals).any():
            raise InputError(f"{key}: holds NaN")
    elif not (np.abs(reals) <= LARGEST).all():
        raise InputError(f"{key}: holds NaN, or a number that is not finite and at most {LARGEST:g}")
    return reals


def _vector(values: Any, length: int, key: str, may_be_infinite: bool = False) -> Floats:
    """A single number stands for all the entries."""
    array = _real_array(values, key, may_be_infinite)
    if array.shape not in ((), (length,)):
        raise InputError(f"{key}: expected one number or {length}, not the shape {array.shape}")
    return np.broadcast_to(array, length).copy()


def _matrix(values: Any, key: str) -> csr_array:
    if issparse(values) and values.ndim == 2:
        entries = coo_array(values)
        data = _real_array(entries.data, key)
        return csr_array((data, entries.coords), shape=entries.shape)
    array = _real_array(values, key)
    if array.ndim != 2:
        raise InputError(f"{key}: expected a matrix, not the shape {array.shape}")
    return csr_array(array)


def _matrix_and_vector(
    pair: Any, variable_count: int, key: str, may_be_infinite: bool = False
) -> tuple[csr_array, Floats]:
    """A pair (A, b). Only b `may_be_infinite`."""
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"{key}: expected a pair (A, b)")
    matrix = _matrix(pair[0], f"{key}: A")
    row_count, column_count = matrix.shape
    if column_count != variable_count:
        raise InputError(f"{key}: A has {column_count} columns, but there are {variable_count} variables")
    return matrix, _vector(pair[1], row_count, f"{key}: b", may_be_infinite)


def _psd_rows(given: Any, variable_count: int, key: str) -> tuple[csr_array, Floats]:
    """The rows of a PSD cone, and their constants."""
    matrices = _given_matrices(given, variable_count + 1, key)
    side = next((matrix.shape[0] for matrix in matrices.values()), 0)
    if not 1 <= side <= size_limits.MISDP_BLOCK:
        raise InputError(f"{key}: its side is {side}, but must be 1 to {size_limits.MISDP_BLOCK:,}")

    # The upper triangle of each matrix becomes a column of one table.
    values = []
    rows = []
    columns = []
    for index, matrix in matrices.items():
        _check_symmetric(matrix, side, f"{key}[{index}]")
        symmetric = ((matrix + matrix.T) / 2).tocoo()
        upper = symmetric.row <= symmetric.col
        values.append(symmetric.data[upper])
        rows.append(entry(symmetric.row[upper], symmetric.col[upper]))
        columns.append(np.full(upper.sum(), index))

    places = (np.concatenate(rows), np.concatenate(columns))
    table = csr_array((np.concatenate(values), places), shape=(triangle_size(side), variable_count + 1))
    return table[:, 1:], dense_column(table, 0)


def _given_matrices(given: Any, count: int, key: str) -> dict[int, csr_array]:
    """The matrices of a list that are not None, by their index."""
    listed = _as_list(given, key, "matrices")
    if len(listed) != count:
        raise InputError(f"{key}: expected {count} matrices, the constant and one for each variable, not {len(listed)}")
    matrices = {}
    for index, values in enumerate(listed):
        if values is not None:
            matrices[index] = _matrix(values, f"{key}[{index}]")
    return matrices


def _check_symmetric(matrix: csr_array, side: int, key: str) -> None:
    if matrix.shape != (side, side):
        raise InputError(f"{key}: expected the shape {(side, side)}, not {matrix.shape}")
    skew = abs(matrix - matrix.T).tocoo()
    row_sizes = abs(matrix).max(axis=1).toarray().ravel()
    tolerances = ASYMMETRY * np.sqrt(row_sizes[skew.row] * row_sizes[skew.col])
    asymmetric = skew.data > tolerances
    if asymmetric.any():
        row = skew.row[asymmetric][0]
        column = skew.col[asymmetric][0]
        raise InputError(f"{key}: is not symmetric at ({row}, {column}); give both triangles")


def _mask(chosen: Any, count: int, key: str, things: str) -> Bools:
    """Which of `count` things are chosen, by booleans or by their numbers."""
    try:
        given = np.asarray(chosen)
    except ValueError:
        raise InputError(f"{key}: its rows differ in length") from None
    if not count and given.size and chosen is not False:
        raise InputError(f"{key}: there are no {things}")
    if given.dtype == bool and given.shape in ((), (count,)):
        return np.broadcast_to(given, count).copy()
    if not _are_distinct_indices(given, count):
        raise InputError(f"{key}: expected {count} booleans, or distinct numbers of {things} from 0 to {count - 1}")
    return np.isin(np.arange(count), given)


def _are_distinct_indices(given: np.ndarray, count: int) -> bool:
    if given.ndim != 1:
        return False
    if given.size and given.dtype.kind not in "iu":
        return False
    in_range = (given >= 0) & (given < count)
    distinct = set(given.tolist())
    return bool(in_range.all()) and len(distinct) == len(given)
