"""Writes a MISDP as the lines of a CBF or an extended SDPA file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems.arrays import Ints
from boxdro.problems.conic import triangle
from boxdro.problems.misdp import Builder, Misdp, entry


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
    cones, size = misdp.cones, len(misdp.cost)
    scalar = cones.linear + sum(cones.second_order)
    yield from [f"# {comment}"] * bool(comment)
    yield from ("VER", "1", "", "OBJSENSE", "MIN" if misdp.sense == 1 else "MAX")
    yield from ("", "VAR", f"{size} 1", f"F {size}") if size else ()
    yield from _section("INT", np.flatnonzero(misdp.integer))
    if scalar:
        parts = [("L=", cones.zero), ("L+", cones.nonnegative), *(("Q", length) for length in cones.second_order)]
        lines = [f"{name} {length}" for name, length in parts if length]
        yield from ("", "CON", f"{scalar} {len(lines)}", *lines)
    yield from _section("PSDCON", np.array(cones.psd))
    yield from _section("OBJACOORD", np.flatnonzero(misdp.cost), misdp.cost[misdp.cost != 0])
    yield from ("", "OBJBCOORD", repr(float(misdp.constant))) if misdp.constant else ()
    linear, used = misdp.matrix[:scalar].tocoo(), np.flatnonzero(misdp.offset[:scalar])
    yield from _section("ACOORD", linear.row, linear.col, linear.data)
    yield from _section("BCOORD", used, misdp.offset[used])
    cone, row, column = _psd_places(cones.psd)
    blocks, used = misdp.matrix[scalar:].tocoo(), np.flatnonzero(misdp.offset[scalar:])
    yield from _section("HCOORD", cone[blocks.row], blocks.col, column[blocks.row], row[blocks.row], blocks.data)
    yield from _section("DCOORD", cone[used], column[used], row[used], misdp.offset[scalar + used])


def _for_sdpa(misdp: Misdp) -> Misdp:
    """The same problem as a minimisation with inequalities and PSD cones alone, and no constant."""
    builder, cones, matrix, offset = Builder(), misdp.cones, misdp.matrix, misdp.offset
    builder.variables(len(misdp.cost))
    builder.add("nonnegative", -matrix[: cones.zero], -offset[: cones.zero])
    builder.add("nonnegative", matrix[: cones.linear], offset[: cones.linear])
    for rows, side in cones.blocks():
        part, constant = matrix[rows], offset[rows]
        if not side:  # ‖u‖ ≤ t is [[t, uᵀ], [u, t·I]] ⪰ 0
            axes = np.arange(len(constant))
            places, sources = np.r_[entry(axes, axes), entry(0, axes[1:])], np.r_[0 * axes, axes[1:]]
            arrow = csr_array((np.ones(len(places)), (places, sources)))
            part, constant = arrow @ part, arrow @ constant
        builder.add("psd", part, constant)
    cost, integer = misdp.cost, misdp.integer
    if misdp.constant:
        builder.variables(1, 1.0, 1.0)
        cost, integer = np.r_[cost, misdp.constant], np.r_[integer, False]
    return builder.build(misdp.sense * cost + 0.0, 0.0, 1, integer=integer)


def sdpa_lines(misdp: Misdp, comment: str) -> Iterator[str]:
    yield from [f"* {comment}"] * bool(comment)
    yield from ["* The objective is negated: the problem maximises."] * (misdp.sense == -1)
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
    if misdp.integer.any():
        yield "*INTEGER"
        yield from (f"*{variable + 1}" for variable in np.flatnonzero(misdp.integer))
