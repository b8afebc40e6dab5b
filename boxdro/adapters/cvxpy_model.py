"""CVXPY's conic data as a Misdp, and a Misdp's multipliers in CVXPY's order."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from cvxpy import settings as keys
from scipy.sparse import block_diag, csr_array

from boxdro.problems.arrays import Floats
from boxdro.problems.conic import Cones, triangle
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST
from boxdro.problems.misdp.model import Misdp, MisdpBuilder

# Our own keys in the data.
PSD_SHAPES = "psd_shapes"  # the shape of each PSD constraint
VARIABLES = "variables"  # the first column, the name and the shape of each variable


def _symmetric_parts(shapes: list[tuple[int, ...]]) -> csr_array:
    """Takes whole matrices to the upper triangles of their symmetric parts, which is what `>>` constrains.

    One constraint may hold a batch of matrices. CVXPY lists its entries in Fortran's order, so they are interleaved.
    """
    blocks = [csr_array((0, 0))]
    for shape in shapes:
        rows, columns, _ = triangle(shape[-1])
        flat_positions = np.arange(math.prod(shape))
        positions = flat_positions.reshape((-1, *shape[-2:]), order="F")  # [matrix, row, column]
        upper = positions[:, rows, columns].ravel()
        lower = positions[:, columns, rows].ravel()

        inputs = np.r_[upper, lower]
        outputs = np.tile(np.arange(len(upper)), 2)
        halves = np.full(len(inputs), 0.5)
        blocks.append(csr_array((halves, (outputs, inputs))))
    return csr_array(block_diag(blocks, format="csr"))


def _check_finite(cost: Floats, constant: float, matrix: csr_array, offset: Floats, dims: Any) -> None:
    """Only the side of a linear row may be infinite."""
    linear_rows = dims.zero + dims.nonneg
    coefficients = np.r_[cost, constant, matrix.data, offset[linear_rows:]]
    in_range = np.abs(coefficients) <= LARGEST
    if not in_range.all() or np.isnan(offset).any():
        raise InputError(f"the model holds NaN, or a coefficient that is not finite and at most {LARGEST:g} in size")


def _rows_by_cone(matrix: csr_array, offset: Floats, dims: Any) -> dict[str, tuple[csr_array, Floats]]:
    row_counts = {
        "zero": dims.zero,
        "nonnegative": dims.nonneg,
        "second_order": sum(dims.soc),
        "psd": sum(side * side for side in dims.psd),
        "exponential": 3 * dims.exp,
        "power": 3 * len(dims.p3d),
    }
    rows = {}
    start = 0
    for cone, count in row_counts.items():
        end = start + count
        rows[cone] = (matrix[start:end], offset[start:end])
        start = end
    return rows


def _add_cones(builder: MisdpBuilder, matrix: csr_array, offset: Floats, data: dict[str, Any]) -> None:
    dims = data["dims"]
    rows = _rows_by_cone(matrix, offset, dims)
    builder.add("zero", *rows["zero"])
    builder.add("nonnegative", *rows["nonnegative"])

    lengths = [int(length) for length in dims.soc]
    builder.add("second_order", *rows["second_order"], lengths)

    psd_matrix, psd_offset = rows["psd"]
    to_triangles = _symmetric_parts(data[PSD_SHAPES])
    sides = [int(side) for side in dims.psd]
    builder.add("psd", to_triangles @ psd_matrix, to_triangles @ psd_offset, sides)

    builder.add("exponential", *rows["exponential"])
    exponents = [float(alpha) for alpha in dims.p3d]
    builder.add("power", *rows["power"], exponents)


def _entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Of a variable's entries, in Fortran's order."""
    if not shape:
        return [name]
    return [f"{name}{list(index[::-1])}" for index in np.ndindex(shape[::-1])]


def misdp_of(data: dict[str, Any], sense: int) -> Misdp:
    """CVXPY always minimises. With `sense` −1, its negation of a maximised objective is undone."""
    matrix = -csr_array(data[keys.A])
    offset = np.asarray(data[keys.B], float)
    cost = np.asarray(data[keys.C], float)
    constant = float(data[keys.OFFSET])
    _check_finite(cost, constant, matrix, offset, data["dims"])

    builder = MisdpBuilder()
    variables = builder.variables(len(cost))
    _add_cones(builder, matrix, offset, data)

    is_binary = np.isin(variables, data[keys.BOOL_IDX])
    binaries = variables[is_binary]
    builder.rows("nonnegative", [(binaries, 1.0)])
    builder.rows("nonnegative", [(binaries, -1.0)], 1.0)
    is_integer = is_binary | np.isin(variables, data[keys.INT_IDX])

    names = []
    for _, name, shape in sorted(data[VARIABLES]):
        names += _entry_names(name, shape)

    # Adding 0 turns −0 into 0.
    own_cost = sense * cost + 0.0
    own_constant = sense * constant + 0.0
    return builder.build(own_cost, own_constant, sense, integer=is_integer, names=tuple(names))


def in_cvxpy_order(multipliers: Floats, cones: Cones, data: dict[str, Any]) -> Floats:
    """Writes matrices whole, and leaves out the bounds of boolean variables, which are the last linear rows."""
    psd_start = cones.linear + sum(cones.second_order)
    before_psd, triangles, after_psd = np.split(multipliers, [psd_start, cones.symmetric])

    factors = [np.empty(0)]
    for side in cones.psd:
        _, _, entry_factors = triangle(side)
        factors.append(entry_factors)
    weighted_triangles = np.concatenate(factors) * triangles
    whole_matrices = _symmetric_parts(data[PSD_SHAPES]).T @ weighted_triangles
    bound_count = 2 * len(set(data[keys.BOOL_IDX]))
    stated = np.delete(before_psd, slice(cones.linear - bound_count, cones.linear))
    return np.r_[stated, whole_matrices, after_psd]
