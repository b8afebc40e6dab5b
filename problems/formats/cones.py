"""Rewrites the cones of CBF as those of a Misdp. Each `table` of rows has its constants in its last column."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.model import Kind, MisdpBuilder, split_constants

LINEAR = ("F", "L+", "L-", "L=")


class CbfCone(NamedTuple):
    """A cone as a file declares it. A power cone has a *base* for each weight, and its other rows are in a norm."""

    name: str
    length: int
    weights: tuple[float, ...] = ()  # of a power cone

    @property
    def auxiliary_count(self) -> int:
        """The variables that it takes to write a power cone with cones of three rows."""
        base_count = len(self.weights)
        norm_length = self.length - base_count
        if base_count <= 1 or not norm_length:
            return 0
        count = base_count - 2  # one between each two cones of the chain
        if norm_length > 1:
            count += 1  # and one above the norm
        return count


def add_cones(builder: MisdpBuilder, table: csr_array, cones: Sequence[CbfCone], auxiliaries: Iterator[int]) -> None:
    """Puts the rows in the cones, in order. `auxiliaries` gives the numbers of unused auxiliary variables."""
    names = np.array([cone.name for cone in cones], dtype=str)
    lengths = np.array([cone.length for cone in cones], dtype=np.int64)
    starts = np.cumsum(lengths) - lengths

    def rows_in(*wanted: str) -> Ints:
        is_wanted = np.isin(names, wanted)
        return np.flatnonzero(np.repeat(is_wanted, lengths))

    _add(builder, "zero", table[rows_in("L=")])
    inequalities = rows_in("L+", "L-")
    signs = np.repeat(np.where(names == "L-", -1.0, 1.0), lengths)
    _add(builder, "nonnegative", _scaled_rows(table[inequalities], signs[inequalities]))
    clock.check()

    rotation = _rotation(table, starts[names == "QR"], rows_in("QR"))
    second_order_lengths = lengths[np.isin(names, ("Q", "QR"))].tolist()
    _add(builder, "second_order", rotation[rows_in("Q", "QR")] @ table, second_order_lengths)

    _add_exponential_cones(builder, table, primal_rows=rows_in("EXP"), dual_rows=rows_in("EXP*"))

    power_cones = [(int(start), cone) for start, cone in zip(starts, cones, strict=True) if cone.weights]
    if power_cones:
        chains = _PowerChains(table, auxiliaries)
        for start, cone in power_cones:
            clock.check()
            chains.rewrite(start, cone)
        chains.add_to(builder)


def _add(builder: MisdpBuilder, kind: Kind, table: csr_array, shapes: Sequence[float] | None = None) -> None:
    matrix, offset = split_constants(table)
    builder.add(kind, matrix, offset, shapes)


def _scaled_rows(table: csr_array, factors: Floats) -> csr_array:
    count = len(factors)
    return csr_array(diags_array(factors, shape=(count, count)) @ table)


def _add_exponential_cones(builder: MisdpBuilder, table: csr_array, primal_rows: Ints, dual_rows: Ints) -> None:
    # CBF's (a, b, c) is b·exp(c/b) ≤ a, which is our (c, b, a).
    primal = primal_rows.reshape(-1, 3)[:, ::-1]
    _add(builder, "exponential", table[primal.ravel()])

    # In the dual cone it is −c·exp(b/c) ≤ e·a, which is our (−b, −c, e·a).
    dual = dual_rows.reshape(-1, 3)[:, [1, 2, 0]]
    factors = np.tile([-1.0, -1.0, math.e], len(dual))
    _add(builder, "exponential", _scaled_rows(table[dual.ravel()], factors))


def _rotation(table: csr_array, u_rows: Ints, rotated_rows: Ints) -> csr_array:
    """The matrix that takes each 2uv ≥ ‖w‖² to ‖(u − v, √2·w)‖ ≤ u + v, and leaves the other rows as they are."""
    v_rows = u_rows + 1
    balance = _balance(abs(table[u_rows]), abs(table[v_rows]))

    row_count = table.shape[0]
    diagonal = np.ones(row_count)
    diagonal[rotated_rows] = math.sqrt(2)
    diagonal[u_rows] = balance
    diagonal[v_rows] = -1 / balance

    all_rows = np.arange(row_count)
    rows = np.r_[all_rows, u_rows, v_rows]
    columns = np.r_[all_rows, v_rows, u_rows]
    values = np.r_[diagonal, 1 / balance, balance]
    return csr_array((values, (rows, columns)), shape=(row_count, row_count))


def _balance(u_sizes: csr_array, v_sizes: csr_array) -> Floats:
    """For each rotated cone, the power of two by which u is multiplied and v divided.

    The engine takes u and v back from their sum and difference. Where they share a column, rounding would lose the
    smaller, so this factor makes their shared entries alike.
    """
    shared = (u_sizes > 0).multiply(v_sizes > 0)
    shared_counts = np.maximum(shared.sum(axis=1), 1)
    excess = _logarithm_sums(u_sizes, shared) - _logarithm_sums(v_sizes, shared)
    mean_excess = excess / shared_counts
    return np.exp2(np.round(-mean_excess / 2))


def _logarithm_sums(sizes: csr_array, chosen: csr_array) -> Floats:
    """For each row, the sum of the binary logarithms of its chosen entries."""
    logarithms = csr_array(sizes.multiply(chosen))
    logarithms.eliminate_zeros()
    logarithms.data = np.log2(logarithms.data)
    return logarithms.sum(axis=1)


class _PowerChains:
    """Rewrites power cones of any length with cones of three rows.

    Π x_i^β_i ≥ ‖z‖ becomes a chain: x_1^β_1·r^(1−β_1) ≥ t ≥ ‖z‖, where r is below the mean of the other x_i in turn.
    The dual cone is the same with x_i/β_i for x_i. Rows are numbered as in the table, and go on with a row for each
    variable.
    """

    def __init__(self, table: csr_array, auxiliaries: Iterator[int]) -> None:
        self._table = table
        self._auxiliaries = auxiliaries
        row_count, column_count = table.shape
        self._factors = np.ones(row_count + column_count)  # [row]
        self._nonnegative_rows: list[int] = []
        self._second_order_cones: list[list[int]] = []
        self._power_rows: list[int] = []  # three for each exponent
        self._exponents: list[float] = []

    def rewrite(self, start: int, cone: CbfCone) -> None:
        """Takes in a cone whose first row is `start`."""
        weights = cone.weights
        first_in_norm = start + len(weights)
        bases = list(range(start, first_in_norm))
        norm = list(range(first_in_norm, start + cone.length))
        if cone.name == "POW*":
            total = sum(weights)
            self._factors[bases] = [total / weight for weight in weights]

        if not norm:
            self._nonnegative_rows += bases
        elif len(bases) == 1:
            self._second_order_cones.append(bases + norm)
        elif len(norm) == 1:
            self._chain(bases, weights, below=norm[0])
        else:
            above_norm = self._auxiliary_row()
            self._second_order_cones.append([above_norm, *norm])
            self._chain(bases, weights, below=above_norm)

    def add_to(self, builder: MisdpBuilder) -> None:
        variables = eye_array(self._table.shape[1])
        table = _scaled_rows(vstack([self._table, variables], format="csr"), self._factors)

        def chosen(rows: list[int]) -> csr_array:
            return table[np.array(rows, dtype=np.int64)]

        second_order_rows = [row for cone in self._second_order_cones for row in cone]
        lengths = list(map(len, self._second_order_cones))
        _add(builder, "nonnegative", chosen(self._nonnegative_rows))
        _add(builder, "second_order", chosen(second_order_rows), lengths)
        _add(builder, "power", chosen(self._power_rows), self._exponents)

    def _chain(self, bases: list[int], weights: tuple[float, ...], below: int) -> None:
        """Keeps the size of the row `below` under the weighted geometric mean of the bases."""
        remaining_weights = np.cumsum(weights[::-1])[::-1].tolist()
        for index, base in enumerate(bases[:-1]):
            is_last = index == len(bases) - 2
            mean_of_others = bases[-1] if is_last else self._auxiliary_row()
            self._power_rows += [base, mean_of_others, below]
            self._exponents.append(weights[index] / remaining_weights[index])
            below = mean_of_others

    def _auxiliary_row(self) -> int:
        return self._table.shape[0] + next(self._auxiliaries)
