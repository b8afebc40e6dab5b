"""Splits a node on a sum of integer variables. Each child gets a row, which lives as long as it can be violated.

The coefficients are whole and the variables are, so no value of the sum lies between the two children.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from boxdro.bnb.branching.decisions import Disjunction, Split
from boxdro.bnb.node import Node, split_range
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.errors import PluginError
from boxdro.relaxations.misdp.local_rows import LocalRows, joined
from boxdro.relaxations.propagation import LARGEST_WHOLE, LinearPropagator

LARGEST_COEFFICIENT = 10**6  # beyond this, a point that is whole within its tolerance could move the sum by 1


class _Sum(NamedTuple):
    """A decision as slopes·x ≤ at, on the unfixed variables alone and with no common divisor in its slopes."""

    slopes: Floats
    at: int


def split_sum(node: Node, decision: Disjunction, columns: list[int], integer: Bools) -> tuple[Node, Node]:
    """`columns` are the places of the decision's variables in the node."""
    slopes, at = _reduced(node, decision, columns)
    least, most = _range_of(slopes, node)
    if least >= at + 1 or most <= at:
        raise PluginError(f"{decision} does not split the node: the sum is always on one side of {decision.at:g}")
    terms = np.flatnonzero(slopes)
    if len(terms) == 1:
        return _split_one(node, int(terms[0]), slopes, at, integer)

    down = _with_row(node, -slopes, at)
    up = _with_row(node, slopes, -at - 1)
    if node.point is not None:
        value = float(slopes @ node.point)
        down.distance = max(0.0, value - at)
        up.distance = max(0.0, at + 1 - value)
    return down, up


def narrow_by_rows(rows: LocalRows, propagator: LinearPropagator, lower: Floats, upper: Floats) -> Bools | None:
    """Returns the variables that have lost values, or None if no choice is left."""
    moved = np.zeros(len(lower), bool)
    for slopes, offset in zip(rows.matrix.toarray(), rows.offset.tolist(), strict=True):
        if not propagator.narrow_by(-slopes, offset, lower, upper, moved):
            return None
    return moved


def violable(rows: LocalRows, lower: Floats, upper: Floats) -> LocalRows | None:
    """Those of the rows that the ranges do not imply."""
    matrix = rows.matrix
    worst_ends = np.where(matrix.data > 0, lower[matrix.indices], upper[matrix.indices])
    least = np.add.reduceat(matrix.data * worst_ends, matrix.indptr[:-1]) + rows.offset
    can_fail = least < 0
    return rows if can_fail.all() else rows.chosen(can_fail)


def _reduced(node: Node, decision: Disjunction, columns: list[int]) -> _Sum:
    """In exact integers."""
    at = math.floor(decision.at)
    unfixed = {}
    for column, coefficient in zip(columns, decision.coefficients.values(), strict=True):
        if abs(coefficient) > LARGEST_COEFFICIENT:
            raise PluginError(f"{decision} has a coefficient beyond {LARGEST_COEFFICIENT:,}")
        if node.lower[column] == node.upper[column]:
            at -= coefficient * int(node.lower[column])
        else:
            unfixed[column] = coefficient
    if not unfixed:
        raise PluginError(f"{decision} does not split the node: all its variables are fixed")

    divisor = math.gcd(*unfixed.values())
    at //= divisor
    if abs(at) >= LARGEST_WHOLE:
        raise PluginError(f"{decision} lies beyond the whole numbers that floating point can count")
    slopes = np.zeros(len(node.lower))
    slopes[list(unfixed)] = [coefficient // divisor for coefficient in unfixed.values()]
    return _Sum(slopes, at)


def _range_of(slopes: Floats, node: Node) -> tuple[float, float]:
    """What the ranges, and the earlier decisions on the same sum, leave of it."""
    terms = np.flatnonzero(slopes)
    ends = slopes[terms] * np.array([node.lower[terms], node.upper[terms]])
    least = ends.min(axis=0).sum()
    most = ends.max(axis=0).sum()
    rows = node.state.local_rows
    if rows is None:
        return least, most

    fixed = node.lower == node.upper
    constants = rows.matrix @ np.where(fixed, node.lower, 0.0) + rows.offset
    for row, constant in zip(rows.matrix.toarray() * ~fixed, constants, strict=True):
        multiple = row[terms[0]] / slopes[terms[0]]
        if not np.array_equal(row, multiple * slopes):
            continue
        if multiple > 0:
            least = max(least, -constant / multiple)
        elif multiple < 0:
            most = min(most, -constant / multiple)
    return least, most


def _split_one(node: Node, column: int, slopes: Floats, at: int, integer: Bools) -> tuple[Node, Node]:
    """A sum of one variable needs no row. Its slope is 1 or −1."""
    if slopes[column] > 0:
        return split_range(node, Split(column, at), integer)
    below, above = split_range(node, Split(column, -at - 1), integer)
    return above, below


def _with_row(node: Node, slopes: Floats, offset: int) -> Node:
    """A child in which slopes·x + offset ≥ 0."""
    row = LocalRows(csr_array(slopes[None, :]), np.array([float(offset)]))
    child = node.copy()
    child.state = node.state._replace(local_rows=joined(node.state.local_rows, row))
    return child
