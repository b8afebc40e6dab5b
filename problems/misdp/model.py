"""A general mixed-integer semidefinite program, and the way to put one together."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csr_array, vstack

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram, triangle, triangle_size
from boxdro.problems.input.numbers import LARGEST

Kind = Literal["zero", "nonnegative", "second_order", "psd", "exponential", "power"]  # in the order of their rows
Terms = Iterable[tuple[ArrayLike, ArrayLike]]  # each is variables and their factors


@dataclass(frozen=True, eq=False)
class Indicators:
    """Row i of matrix·x + offset ≥ 0 must hold if x[variables[i]] is 1, and need not if it is 0.

    These rows are not among the Misdp's own. Those hold each of `variables`, an integer one, between 0 and 1.
    """

    variables: Ints
    matrix: csr_array
    offset: Floats


@dataclass(frozen=True, eq=False)
class Misdp:
    """Optimise constant + cost·x such that matrix·x + offset lies in the cones and x[integer] is whole.

    A PSD cone has a row for each entry of its upper triangle, by columns and unscaled. The last variables are, in
    the same way, the entries of the matrix variables whose sides are `matrix_variables`. Just before them come
    `auxiliary` variables, which a reader has added and a result leaves out.
    """

    cost: Floats
    constant: float
    sense: int  # 1 to minimise, −1 to maximise
    matrix: csr_array
    offset: Floats
    cones: Cones
    integer: Bools
    matrix_variables: tuple[int, ...] = ()
    indicators: Indicators | None = None
    auxiliary: int = 0
    names: tuple[str, ...] = ()  # of the variables, where they have any
    rank_one: tuple[int, ...] = ()  # the PSD cones whose value must have rank at most one, in rising order

    def __repr__(self) -> str:
        cones = self.cones
        indicator_count = len(self.indicators.variables) if self.indicators else 0
        counts = {
            "integer": int(self.integer.sum()),
            "linear_rows": cones.linear,
            "second_order": len(cones.second_order),
            "psd": len(cones.psd),
            "largest_side": max(cones.psd, default=0),
            "rank_one": len(self.rank_one),
            "exponential": cones.exponential,
            "power": len(cones.power),
            "indicators": indicator_count,
        }
        parts = [f"variables={len(self.cost)}"]
        parts += [f"{name}={count}" for name, count in counts.items() if count]
        verb = "minimize" if self.sense == 1 else "maximize"
        return f"<Misdp to {verb}: {', '.join(parts)}>"

    @cached_property
    def program(self) -> ConicProgram:
        """The continuous relaxation as a minimisation, without the constant, the indicators and the ranks."""
        factors = np.ones(len(self.offset))
        for rows, side in self.cones.blocks():
            if side:
                _, _, entry_factors = triangle(side)
                factors[rows] = entry_factors
        matrix = self.matrix.multiply(-factors[:, None]).tocsc()
        return ConicProgram(self.sense * self.cost, matrix, self.offset * factors, self.cones)

    def permuted(self, order: Ints) -> Misdp:
        """The same problem, whose variable j is this one's variable order[j]. Its rows stay as they are.

        It has no matrix or auxiliary variables, since those are known by their places.
        """
        indicators = self.indicators
        if indicators is not None:
            new_numbers = np.argsort(order)
            matrix = _with_columns(indicators.matrix, order)
            indicators = Indicators(new_numbers[indicators.variables], matrix, indicators.offset)
        return dataclasses.replace(
            self,
            cost=self.cost[order],
            matrix=_with_columns(self.matrix, order),
            integer=self.integer[order],
            matrix_variables=(),
            indicators=indicators,
            auxiliary=0,
            names=tuple(self.names[variable] for variable in order) if self.names else (),
        )


def _with_columns(matrix: csr_array, columns: Ints) -> csr_array:
    chosen = csr_array(matrix[:, columns])
    chosen.sort_indices()
    return chosen


def entry(row: Any, column: Any) -> Any:
    """The place of a symmetric matrix's entry among the rows of its cone."""
    low = np.minimum(row, column)
    high = np.maximum(row, column)
    return triangle_size(high) + low


def dense_column(matrix: csr_array, column: int) -> Floats:
    return matrix[:, column : column + 1].toarray()[:, 0]


def split_constants(table: csr_array) -> tuple[csr_array, Floats]:
    """The coefficients and the constants of rows that have their constants in the last column."""
    last = table.shape[1] - 1
    return table[:, :last], dense_column(table, last)


def without_infinities(matrix: Any, offset: Floats) -> tuple[Any, Floats]:
    """The same linear rows, with 1 or −1 alone in place of each whose constant is infinite or beyond LARGEST."""
    infinite = np.abs(offset) > LARGEST
    if not infinite.any():
        return matrix, offset
    emptied = csr_array(csr_array(matrix).multiply(~infinite[:, None]))
    emptied.eliminate_zeros()
    return emptied, np.where(infinite, np.sign(offset), offset)


class MisdpBuilder:
    """Collects variables, and affine expressions in cones in any order. `size` is the number of variables so far."""

    def __init__(self) -> None:
        self.size = 0
        self._integer: list[Bools] = []
        self._parts: dict[Kind, list[tuple[coo_array, Floats]]] = {kind: [] for kind in get_args(Kind)}
        self._shapes: dict[Kind, list[Any]] = {kind: [] for kind in get_args(Kind)}

    def variables(self, shape: Any, lower: Any = None, upper: Any = None, integer: bool = False) -> Ints:
        """The numbers of new variables, in the shape asked for."""
        count = np.prod(shape, dtype=int)
        numbers = np.arange(self.size, self.size + count)
        self.size += len(numbers)
        self._integer.append(np.full(len(numbers), integer))
        if lower is not None:
            self.rows("nonnegative", [(numbers, 1.0)], -np.asarray(lower))
        if upper is not None:
            self.rows("nonnegative", [(numbers, -1.0)], upper)
        return numbers.reshape(shape)

    def semidefinite(self, side: int) -> Ints:
        """The entries of a new positive semidefinite matrix variable."""
        numbers = self.variables(triangle_size(side))
        self.rows("psd", [(numbers, 1.0)])
        return numbers

    def rows(self, kind: Kind, terms: Terms, constant: ArrayLike = 0.0) -> None:
        """Adds rows, or one cone. A term is variables and factors, with one or several of them for each row."""
        all_variables = []
        all_factors = []
        for term_variables, term_factors in terms:
            variables, factors = np.broadcast_arrays(np.asarray(term_variables), np.asarray(term_factors, float))
            all_variables.append(variables)
            all_factors.append(factors)
        row_count = max(map(len, all_variables))
        if not row_count:
            return

        columns = _side_by_side(all_variables, row_count)
        values = _side_by_side(all_factors, row_count)
        rows = np.repeat(np.arange(row_count), columns.shape[1])
        matrix = coo_array((values.ravel(), (rows, columns.ravel())), shape=(row_count, self.size))
        offset = np.broadcast_to(np.asarray(constant, float), row_count)
        self.add(kind, matrix, offset)

    def add(self, kind: Kind, matrix: Any, offset: Floats, shapes: Sequence[float] | None = None) -> None:
        """Puts matrix·x + offset in one cone, or in several with these `shapes`: lengths, sides or exponents.

        Exponential cones need no shapes, and power cones always do.
        """
        if kind in ("zero", "nonnegative", "psd"):  # of the PSD cones, only those of side 1 can be unbounded
            matrix, offset = without_infinities(matrix, offset)
        self._parts[kind].append((coo_array(matrix), offset))

        if shapes is not None:
            self._shapes[kind] += shapes
        elif kind == "second_order":
            self._shapes[kind].append(len(offset))
        elif kind == "psd":
            side = math.isqrt(2 * len(offset))
            self._shapes[kind].append(side)

    def build(self, cost: Floats, constant: float, sense: int, **more: Any) -> Misdp:
        """Variables beyond the end of `cost` cost nothing. `more` are further fields of the Misdp."""
        matrices = [coo_array((0, self.size))]
        offsets = [np.empty(0)]
        for parts in self._parts.values():
            for part, offset in parts:
                # A part has no columns for the variables that were made after it.
                widened = coo_array((part.data, part.coords), shape=(part.shape[0], self.size))
                matrices.append(widened)
                offsets.append(offset)
        matrix = csr_array(vstack(matrices, format="csr"))
        matrix.eliminate_zeros()

        if "integer" not in more:
            more["integer"] = np.concatenate([np.empty(0, bool), *self._integer])
        full_cost = np.pad(cost, (0, self.size - len(cost)))
        return Misdp(full_cost, constant, sense, matrix, np.concatenate(offsets), self._cones(), **more)

    def _cones(self) -> Cones:
        shapes = {kind: tuple(listed) for kind, listed in self._shapes.items()}
        return Cones(
            zero=self._row_count("zero"),
            nonnegative=self._row_count("nonnegative"),
            second_order=shapes["second_order"],
            psd=shapes["psd"],
            exponential=self._row_count("exponential") // 3,
            power=shapes["power"],
        )

    def _row_count(self, kind: Kind) -> int:
        return sum(len(offset) for _, offset in self._parts[kind])


def _side_by_side(arrays: list[NDArray], row_count: int) -> NDArray:
    """One table from arrays that have a row for each row, or one row for all of them."""
    tables = []
    for array in arrays:
        table = array.reshape(len(array), -1)
        tables.append(np.broadcast_to(table, (row_count, table.shape[1])))
    return np.hstack(tables)
