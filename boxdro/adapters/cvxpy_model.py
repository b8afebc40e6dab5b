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
        places = np.arange(math.prod(shape)).reshape((-1, *shape[-2:]), order="F")
        sources = np.r_[places[:, rows, columns].ravel(), places[:, columns, rows].ravel()]
        targets = np.tile(np.arange(len(sources) // 2), 2)
        blocks.append(csr_array((np.full(len(sources), 0.5), (targets, sources))))
    return csr_array(block_diag(blocks, format="csr"))


def misdp_of(data: dict[str, Any], sense: int) -> Misdp:
    """CVXPY always minimises. With `sense` −1, its negation of a maximised objective is undone."""
    dims, matrix, offset = data["dims"], -csr_array(data[keys.A]), np.asarray(data[keys.B], float)
    cost, constant = np.asarray(data[keys.C], float), float(data[keys.OFFSET])
    finite = np.r_[cost, constant, matrix.data, offset[dims.zero + dims.nonneg :]]
    if not (np.abs(finite) <= LARGEST).all() or np.isnan(offset).any():
        raise InputError(f"the model holds NaN, or a coefficient that is not finite and at most {LARGEST:g} in size")
    lengths = [dims.zero, dims.nonneg, sum(dims.soc), sum(n * n for n in dims.psd), 3 * dims.exp, 3 * len(dims.p3d)]
    ends = np.cumsum(lengths)
    zero, nonnegative, second_order, psd, exponential, power = (
        (matrix[start:end], offset[start:end]) for start, end in zip(ends - lengths, ends, strict=True)
    )
    builder = MisdpBuilder()
    variables = builder.variables(len(cost))
    builder.add("zero", *zero)
    builder.add("nonnegative", *nonnegative)
    builder.add("second_order", *second_order, [int(length) for length in dims.soc])
    symmetric = _symmetric_parts(data[PSD_SHAPES])
    builder.add("psd", symmetric @ psd[0], symmetric @ psd[1], [int(side) for side in dims.psd])
    builder.add("exponential", *exponential)
    builder.add("power", *power, [float(alpha) for alpha in dims.p3d])
    boolean = np.isin(variables, data[keys.BOOL_IDX])
    builder.rows("nonnegative", [(variables[boolean], 1.0)])
    builder.rows("nonnegative", [(variables[boolean], -1.0)], 1.0)
    integer = boolean | np.isin(variables, data[keys.INT_IDX])
    names = [name for _, title, shape in sorted(data[VARIABLES]) for name in _names(title, shape)]
    return builder.build(sense * cost + 0.0, sense * constant + 0.0, sense, integer=integer, names=tuple(names))


def _names(title: str, shape: tuple[int, ...]) -> list[str]:
    """Of a variable's entries, in Fortran's order."""
    return [f"{title}{list(index[::-1])}" for index in np.ndindex(shape[::-1])] if shape else [title]


def in_cvxpy_order(multipliers: Floats, cones: Cones, data: dict[str, Any]) -> Floats:
    """Writes matrices whole. The model has no boolean variables, whose bounds would add rows."""
    scalars, psd, triples = np.split(multipliers, [cones.linear + sum(cones.second_order), cones.symmetric])
    factors = np.concatenate([np.empty(0), *(triangle(side)[2] for side in cones.psd)])
    return np.r_[scalars, _symmetric_parts(data[PSD_SHAPES]).T @ (factors * psd), triples]
