"""Writes a MISDP as the lines of a CBF or an extended SDPA file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Ints
from boxdro.problems.conic import Cones, triangle
from boxdro.problems.errors import InputError
from boxdro.problems.misdp.model import Misdp, MisdpBuilder, entry


def _table_lines(*columns: Any) -> Iterator[str]:
    lists = [column.tolist() for column in columns]
    for row in zip(*lists, strict=True):
        yield " ".join(map(repr, row))


def _psd_places(sides: tuple[int, ...]) -> Ints:
    """For each row of the PSD cones: its cone, and its row and column in the upper triangle."""
    places = [np.empty((3, 0), np.int64)]
    for cone, side in enumerate(sides):
        rows, columns, _ = triangle(side)
        places.append(np.array([np.full(len(rows), cone), rows, columns]))
    return np.hstack(places)


def cbf_lines(misdp: Misdp, comment: str) -> Iterator[str]:
    if misdp.indicators:
        raise InputError("CBF has no indicator constraints; end the file's name in .dat-s")
    cones = misdp.cones
    variable_count = len(misdp.cost)
    exponents = list(dict.fromkeys(cones.power))  # each once
    scalar_rows = _cbf_scalar_rows(cones)

    if comment:
        yield f"# {comment}"
    yield "VER"
    yield _cbf_version(cones)
    if exponents:
        yield from _cbf_power_weights(exponents)
    yield from _cbf_section("OBJSENSE", "MIN" if misdp.sense == 1 else "MAX")

    if variable_count:
        yield from _cbf_section("VAR", f"{variable_count} 1", f"F {variable_count}")
    yield from _cbf_table("INT", np.flatnonzero(misdp.integer))
    if len(scalar_rows):
        cone_lines = _cbf_cone_lines(cones, exponents)
        yield from _cbf_section("CON", f"{len(scalar_rows)} {len(cone_lines)}", *cone_lines)
    yield from _cbf_table("PSDCON", np.array(cones.psd))
    yield from _cbf_table("PSDCONRANK1", np.array(misdp.rank_one))

    with_cost = np.flatnonzero(misdp.cost)
    yield from _cbf_table("OBJACOORD", with_cost, misdp.cost[with_cost])
    if misdp.constant:
        yield from _cbf_section("OBJBCOORD", repr(float(misdp.constant)))
    yield from _cbf_scalar_coefficients(misdp, scalar_rows)
    yield from _cbf_psd_coefficients(misdp)


def _cbf_section(keyword: str, *lines: str) -> list[str]:
    return ["", keyword, *lines]


def _cbf_table(keyword: str, *columns: Any) -> Iterator[str]:
    """A section with a count and that many lines, or nothing if there are none."""
    count = len(columns[0])
    if count:
        yield from _cbf_section(keyword, str(count))
        yield from _table_lines(*columns)


def _cbf_version(cones: Cones) -> str:
    """The oldest version that has these cones."""
    if cones.power:
        return "3"
    if cones.exponential:
        return "2"
    return "1"


def _cbf_power_weights(exponents: list[float]) -> Iterator[str]:
    yield from _cbf_section("POWCONES", f"{len(exponents)} {2 * len(exponents)}")
    for exponent in map(float, exponents):
        yield "2"
        yield repr(exponent)
        yield repr(1 - exponent)


def _first_psd_row(cones: Cones) -> int:
    return cones.linear + sum(cones.second_order)


def _cbf_scalar_rows(cones: Cones) -> Ints:
    """The rows outside the PSD cones, in CBF's order."""
    triples = np.arange(cones.symmetric, cones.rows).reshape(-1, 3)
    exponential = triples[: cones.exponential, ::-1]  # CBF's exponential cone has its bound first
    power = triples[cones.exponential :]
    return np.r_[np.arange(_first_psd_row(cones)), exponential.ravel(), power.ravel()]


def _cbf_cone_lines(cones: Cones, exponents: list[float]) -> list[str]:
    """The name and the length of each cone of the scalar rows."""
    number_of = {exponent: number for number, exponent in enumerate(exponents)}
    declared = [("L=", cones.zero), ("L+", cones.nonnegative)]
    declared += [("Q", length) for length in cones.second_order]
    declared += [("EXP", 3)] * cones.exponential
    declared += [(f"@{number_of[exponent]}:POW", 3) for exponent in cones.power]
    return [f"{name} {length}" for name, length in declared if length]


def _cbf_scalar_coefficients(misdp: Misdp, scalar_rows: Ints) -> Iterator[str]:
    entries = misdp.matrix[scalar_rows].tocoo()
    yield from _cbf_table("ACOORD", entries.row, entries.col, entries.data)

    constants = misdp.offset[scalar_rows]
    nonzero = np.flatnonzero(constants)
    yield from _cbf_table("BCOORD", nonzero, constants[nonzero])


def _cbf_psd_coefficients(misdp: Misdp) -> Iterator[str]:
    """CBF takes the lower triangle, so an entry's column comes before its row."""
    psd_rows = slice(_first_psd_row(misdp.cones), misdp.cones.symmetric)
    places = _psd_places(misdp.cones.psd)

    entries = misdp.matrix[psd_rows].tocoo()
    cone, row, column = places[:, entries.row]
    yield from _cbf_table("HCOORD", cone, entries.col, column, row, entries.data)

    constants = misdp.offset[psd_rows]
    nonzero = np.flatnonzero(constants)
    cone, row, column = places[:, nonzero]
    yield from _cbf_table("DCOORD", cone, column, row, constants[nonzero])


def sdpa_lines(misdp: Misdp, comment: str) -> Iterator[str]:
    if comment:
        yield f"* {comment}"
    if misdp.sense == -1:
        yield "* The objective is negated: the problem maximises."

    standard = _in_sdpa_form(misdp)
    block_sizes = list(standard.cones.psd)
    if standard.cones.nonnegative:
        block_sizes.append(-standard.cones.nonnegative)  # the inequalities are one diagonal block, the last
    yield str(len(standard.cost))
    yield str(len(block_sizes))
    yield " ".join(map(str, block_sizes))
    yield " ".join(map(repr, standard.cost.tolist()))
    yield from _sdpa_entries(standard)

    if misdp.indicators:
        diagonal_block = len(block_sizes)
        for row, variable in enumerate(misdp.indicators.variables, 1):
            yield f"{-1 - variable} {diagonal_block} {row} {row} 1"
    if standard.integer.any():
        yield "*INTEGER"
        for variable in np.flatnonzero(standard.integer):
            yield f"*{variable + 1}"
    if misdp.rank_one:
        yield "*RANK1"
        for cone in _rank_one_among_all_cones(misdp):
            yield f"*{cone + 1}"


def _sdpa_entries(standard: Misdp) -> Iterator[str]:
    """A line for each entry, by variable and then by block. The constants are those of variable 0, and are negated."""
    inequalities = np.arange(standard.cones.nonnegative)
    diagonal_block = np.full(len(inequalities), len(standard.cones.psd))
    diagonal_places = np.array([diagonal_block, inequalities, inequalities])
    places = np.hstack([diagonal_places, _psd_places(standard.cones.psd)]) + 1  # SDPA counts from 1

    entries = standard.matrix.tocoo()
    with_constant = np.flatnonzero(standard.offset)
    rows = np.r_[with_constant, entries.row]
    variables = np.r_[np.zeros_like(with_constant), entries.col + 1]
    values = np.r_[-standard.offset[with_constant], entries.data]

    blocks = places[0, rows]
    order = np.lexsort((rows, blocks, variables))
    block, row, column = places[:, rows[order]]
    return _table_lines(variables[order], block, row, column, values[order])


def _in_sdpa_form(misdp: Misdp) -> Misdp:
    """The same problem as a minimisation with inequalities and PSD cones alone, and no constant.

    The rows of the indicators come first, as if they always applied.
    """
    cones = misdp.cones
    if cones.exponential or cones.power:
        raise InputError("SDPA has no exponential or power cones; end the file's name in .cbf")
    builder = MisdpBuilder()
    builder.variables(len(misdp.cost))
    if misdp.indicators:
        builder.add("nonnegative", misdp.indicators.matrix, misdp.indicators.offset)

    # An equality is two inequalities: its negation first, and then itself among all the linear rows.
    for sign, count in ((-1.0, cones.zero), (1.0, cones.linear)):
        matrix = sign * misdp.matrix[:count]
        offset = sign * misdp.offset[:count]
        has_entries = np.diff(matrix.indptr) > 0
        kept = np.flatnonzero(has_entries | (offset < 0))  # SCIP-SDP refuses an empty row
        builder.add("nonnegative", matrix[kept], offset[kept])
    _add_as_psd_cones(builder, misdp)

    cost = misdp.cost
    integer = misdp.integer
    if misdp.constant:  # it becomes the cost of a variable that is fixed at 1
        builder.variables(1, lower=1.0, upper=1.0)
        cost = np.r_[cost, misdp.constant]
        integer = np.r_[integer, False]
    cost_to_minimise = misdp.sense * cost + 0.0  # the sum turns −0 into 0
    return builder.build(cost_to_minimise, constant=0.0, sense=1, integer=integer)


def without_second_order(misdp: Misdp) -> Misdp:
    """The same problem of symmetric cones for a solver that reads only linear and PSD ones, as SCIP-SDP does."""
    equalities = slice(misdp.cones.zero)
    inequalities = slice(misdp.cones.zero, misdp.cones.linear)
    builder = MisdpBuilder()
    builder.variables(len(misdp.cost))
    builder.add("zero", misdp.matrix[equalities], misdp.offset[equalities])
    builder.add("nonnegative", misdp.matrix[inequalities], misdp.offset[inequalities])
    _add_as_psd_cones(builder, misdp)
    return builder.build(
        misdp.cost,
        misdp.constant,
        misdp.sense,
        integer=misdp.integer,
        indicators=misdp.indicators,
        rank_one=_rank_one_among_all_cones(misdp),
    )


def _rank_one_among_all_cones(misdp: Misdp) -> tuple[int, ...]:
    """The numbers of the rank-one cones, once the second-order cones have become PSD cones before them."""
    return tuple(len(misdp.cones.second_order) + cone for cone in misdp.rank_one)


def _add_as_psd_cones(builder: MisdpBuilder, misdp: Misdp) -> None:
    """Adds the second-order and the PSD cones, all as PSD cones."""
    for rows, side in misdp.cones.blocks():
        matrix = misdp.matrix[rows]
        offset = misdp.offset[rows]
        if not side and len(offset) > 1:
            arrow = _arrow(len(offset))
            matrix = arrow @ matrix
            offset = arrow @ offset
        builder.add("psd", matrix, offset)


def _arrow(length: int) -> csr_array:
    """The matrix that takes (t, a, w) in a second-order cone to [[t + a, wᵀ], [w, (t − a)·I]] ⪰ 0.

    There a rotated cone's two sides stand apart again.
    """
    side = max(length - 1, 2)
    later_rows = np.arange(1, side)
    diagonal = entry(later_rows, later_rows)
    w_columns = np.arange(1, length - 1)
    border = entry(0, w_columns)
    ones = np.ones_like(diagonal)

    # In turn: t and a in the corner, t and −a on the rest of the diagonal, and w on the border.
    rows = np.r_[0, 0, diagonal, diagonal, border]
    columns = np.r_[0, 1, np.zeros_like(diagonal), ones, w_columns + 1]
    signs = np.r_[1.0, 1.0, ones, -ones, np.ones(len(border))]
    return csr_array((signs, (rows, columns)))
