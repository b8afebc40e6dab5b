"""Writes a MISDP as the lines of a CBF or an extended SDPA file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Ints
from boxdro.problems.conic import triangle
from boxdro.problems.errors import InputError
from boxdro.problems.misdp.model import Misdp, MisdpBuilder, entry


def _table(*columns: Any) -> Iterator[str]:
    return (" ".join(map(repr, row)) for row in zip(*(column.tolist() for column in columns), strict=True))


def _section(keyword: str, *columns: Any) -> Iterator[str]:
    if len(columns[0]):
        yield from ("", keyword, str(len(columns[0])))
        yield from _table(*columns)


def _psd_places(sides: tuple[int, ...]) -> Ints:
    """For each row of the PSD cones: its cone, and its row and column in the upper triangle."""
    places = [np.array([np.full(len(triangle(side)[0]), cone), *triangle(side)[:2]]) for cone, side in enumerate(sides)]
    return np.hstack([np.empty((3, 0), np.int64), *places])


def cbf_lines(misdp: Misdp, comment: str) -> Iterator[str]:
    if misdp.indicators:
        raise InputError("CBF has no indicator constraints; end the file's name in .dat-s")
    cones, size = misdp.cones, len(misdp.cost)
    first_psd, exponents = (
        cones.linear + sum(cones.second_order),
        {a: k for k, a in enumerate(dict.fromkeys(cones.power))},
    )
    triples = np.arange(cones.symmetric, cones.rows).reshape(-1, 3)  # CBF's exponential cone has its bound first
    scalar = np.r_[:first_psd, triples[: cones.exponential, ::-1].ravel(), triples[cones.exponential :].ravel()]
    yield from [f"# {comment}"] * bool(comment)
    yield from ("VER", "3" if cones.power else "2" if cones.exponential else "1")
    yield from ("", "POWCONES", f"{len(exponents)} {2 * len(exponents)}") if exponents else ()
    yield from (line for alpha in map(float, exponents) for line in ("2", repr(alpha), repr(1 - alpha)))
    yield from ("", "OBJSENSE", "MIN" if misdp.sense == 1 else "MAX")
    yield from ("", "VAR", f"{size} 1", f"F {size}") if size else ()
    yield from _section("INT", np.flatnonzero(misdp.integer))
    if len(scalar):
        parts = [("L=", cones.zero), ("L+", cones.nonnegative), *(("Q", length) for length in cones.second_order)]
        parts += [("EXP", 3)] * cones.exponential + [(f"@{exponents[alpha]}:POW", 3) for alpha in cones.power]
        lines = [f"{name} {length}" for name, length in parts if length]
        yield from ("", "CON", f"{len(scalar)} {len(lines)}", *lines)
    yield from _section("PSDCON", np.array(cones.psd))
    yield from _section("OBJACOORD", np.flatnonzero(misdp.cost), misdp.cost[misdp.cost != 0])
    yield from ("", "OBJBCOORD", repr(float(misdp.constant))) if misdp.constant else ()
    linear, used = misdp.matrix[scalar].tocoo(), np.flatnonzero(misdp.offset[scalar])
    yield from _section("ACOORD", linear.row, linear.col, linear.data)
    yield from _section("BCOORD", used, misdp.offset[scalar[used]])
    cone, row, column = _psd_places(cones.psd)
    psd = slice(first_psd, cones.symmetric)
    blocks, used = misdp.matrix[psd].tocoo(), np.flatnonzero(misdp.offset[psd])
    yield from _section("HCOORD", cone[blocks.row], blocks.col, column[blocks.row], row[blocks.row], blocks.data)
    yield from _section("DCOORD", cone[used], column[used], row[used], misdp.offset[first_psd + used])


def _arrow(length: int) -> csr_array:
    """Takes (t, a, w) in a second-order cone to [[t + a, wᵀ], [w, (t − a)·I]] ⪰ 0, in which a rotated cone's two
    sides stand apart again."""
    others, tail = np.arange(1, max(length - 1, 2)), np.arange(1, length - 1)
    places = np.r_[0, 0, entry(others, others), entry(others, others), entry(0, tail)]
    sources = np.r_[0, 1, 0 * others, 0 * others + 1, tail + 1]
    signs = np.r_[1, 1, np.ones(len(others)), -np.ones(len(others)), np.ones(len(tail))]
    return csr_array((signs, (places, sources)))


def _add_blocks(builder: MisdpBuilder, misdp: Misdp) -> None:
    """Adds the second-order and the PSD cones, all as PSD cones."""
    for rows, side in misdp.cones.blocks():
        part, constant = misdp.matrix[rows], misdp.offset[rows]
        if not side and len(constant) > 1:
            arrow = _arrow(len(constant))
            part, constant = arrow @ part, arrow @ constant
        builder.add("psd", part, constant)


def without_second_order(misdp: Misdp) -> Misdp:
    """The same problem of symmetric cones for a solver that reads only linear and PSD ones, as SCIP-SDP does."""
    builder, cones = MisdpBuilder(), misdp.cones
    builder.variables(len(misdp.cost))
    builder.add("zero", misdp.matrix[: cones.zero], misdp.offset[: cones.zero])
    builder.add("nonnegative", misdp.matrix[cones.zero : cones.linear], misdp.offset[cones.zero : cones.linear])
    _add_blocks(builder, misdp)
    return builder.build(misdp.cost, misdp.constant, misdp.sense, integer=misdp.integer, indicators=misdp.indicators)


def _for_sdpa(misdp: Misdp) -> Misdp:
    """The same problem as a minimisation with inequalities and PSD cones alone, and no constant.

    The rows of the indicators come first, as if they always applied.
    """
    if misdp.cones.exponential or misdp.cones.power:
        raise InputError("SDPA has no exponential or power cones; end the file's name in .cbf")
    builder, cones = MisdpBuilder(), misdp.cones
    builder.variables(len(misdp.cost))
    if misdp.indicators:
        builder.add("nonnegative", misdp.indicators.matrix, misdp.indicators.offset)
    for sign, count in ((-1.0, cones.zero), (1.0, cones.linear)):
        matrix, offset = sign * misdp.matrix[:count], sign * misdp.offset[:count]
        needed = np.flatnonzero((np.diff(matrix.indptr) > 0) | (offset < 0))  # SCIP-SDP refuses an empty row
        builder.add("nonnegative", matrix[needed], offset[needed])
    _add_blocks(builder, misdp)
    cost, integer = misdp.cost, misdp.integer
    if misdp.constant:
        builder.variables(1, 1.0, 1.0)
        cost, integer = np.r_[cost, misdp.constant], np.r_[integer, False]
    return builder.build(misdp.sense * cost + 0.0, 0.0, 1, integer=integer)


def sdpa_lines(misdp: Misdp, comment: str) -> Iterator[str]:
    yield from [f"* {comment}"] * bool(comment)
    yield from ["* The objective is negated: the problem maximises."] * (misdp.sense == -1)
    switches = misdp.indicators.variables if misdp.indicators else ()
    misdp = _for_sdpa(misdp)
    linear, sides = misdp.cones.nonnegative, misdp.cones.psd
    sizes = [*sides, *[-linear] * bool(linear)]
    yield from (
        str(len(misdp.cost)),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, misdp.cost.tolist())),
    )
    diagonal = np.array([np.full(linear, len(sides)), np.arange(linear), np.arange(linear)])
    block, row, column = np.hstack([diagonal, _psd_places(sides)]) + 1
    data, used = misdp.matrix.tocoo(), np.flatnonzero(misdp.offset)
    rows, variables, values = (
        np.r_[used, data.row],
        np.r_[0 * used, data.col + 1],
        np.r_[-misdp.offset[used], data.data],
    )
    order = np.lexsort((rows, block[rows], variables))
    yield from _table(variables[order], block[rows[order]], row[rows[order]], column[rows[order]], values[order])
    yield from (f"{-1 - variable} {len(sizes)} {row} {row} 1" for row, variable in enumerate(switches, 1))
    if misdp.integer.any():
        yield "*INTEGER"
        yield from (f"*{variable + 1}" for variable in np.flatnonzero(misdp.integer))
