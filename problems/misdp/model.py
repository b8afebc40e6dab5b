"""A general mixed-integer semidefinite program, and the way to put one together."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array, vstack

from boxdro.problems.arrays import Bools, Floats, Ints
from boxdro.problems.conic import Cones, ConicProgram, triangle
from boxdro.problems.input.numbers import LARGEST

Kind = Literal["zero", "nonnegative", "second_order", "psd", "exponential", "power"]
Terms = Iterable[tuple[ArrayLike, ArrayLike]]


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

    def __repr__(self) -> str:
        cones = self.cones
        counts = {
            "variables": len(self.cost),
            "integer": int(self.integer.sum()),
            "linear_rows": cones.linear,
            "second_order": len(cones.second_order),
            "psd": len(cones.psd),
            "largest_side": max(cones.psd, default=0),
            "exponential": cones.exponential,
            "power": len(cones.power),
            "indicators": len(self.indicators.variables) if self.indicators else 0,
        }
        told = ", ".join(f"{name}={count}" for name, count in counts.items() if count or name == "variables")
        return f"<Misdp to {'minimize' if self.sense == 1 else 'maximize'}: {told}>"

    @cached_property
    def program(self) -> ConicProgram:
        """The continuous relaxation as a minimisation, without the constant and the indicators."""
        factors = np.ones(len(self.offset))
        for rows, side in self.cones.blocks():
            if side:
                factors[rows] = triangle(side)[2]
        matrix = self.matrix.multiply(-factors[:, None]).tocsc()
        return ConicProgram(self.sense * self.cost, matrix, self.offset * factors, self.cones)


def entry(row: Any, column: Any) -> Any:
    """The place of a symmetric matrix's entry among the rows of its cone."""
    high = np.maximum(row, column)
    return high * (high + 1) // 2 + np.minimum(row, column)


def side_of(entries: int) -> int:
    return math.isqrt(2 * entries)


def without_infinities(matrix: Any, offset: Floats) -> tuple[Any, Floats]:
    """The same linear rows, with 1 or −1 alone in place of each whose constant is infinite or beyond LARGEST."""
    if not (infinite := np.abs(offset) > LARGEST).any():
        return matrix, offset
    emptied = csr_array(csr_array(matrix).multiply(~infinite[:, None]))
    emptied.eliminate_zeros()
    return emptied, np.where(infinite, np.sign(offset), offset)


class MisdpBuilder:
    """Collects variables, and affine expressions in cones in any order."""

    def __init__(self) -> None:
        self._integer: list[Bools] = []
        self.size = 0
        self._parts: dict[Kind, list[tuple[Any, Floats]]] = {kind: [] for kind in get_args(Kind)}
        self._shapes: dict[Kind, list[Any]] = {kind: [] for kind in get_args(Kind)}

    def variables(self, shape: Any, lower: Any = None, upper: Any = None, integer: bool = False) -> Ints:
        """The numbers of new variables, in the shape asked for."""
        numbers = np.arange(self.size, self.size + np.prod(shape, dtype=int))
        self.size += len(numbers)
        self._integer.append(np.full(len(numbers), integer))
        if lower is not None:
            self.rows("nonnegative", [(numbers, 1.0)], -np.asarray(lower))
        if upper is not None:
            self.rows("nonnegative", [(numbers, -1.0)], upper)
        return numbers.reshape(shape)

    def semidefinite(self, side: int) -> Ints:
        """The entries of a new positive semidefinite matrix variable."""
        numbers = self.variables(side * (side + 1) // 2)
        self.rows("psd", [(numbers, 1.0)])
        return numbers

    def rows(self, kind: Kind, terms: Terms, constant: ArrayLike = 0.0) -> None:
        """Adds rows, or one cone. A term is variables and factors, with one or several of them for each row."""
        pairs = [np.broadcast_arrays(np.asarray(variables), np.asarray(factors, float)) for variables, factors in terms]
        count = max(len(variables) for variables, _ in pairs)
        if count:
            columns, values = (
                np.hstack([np.broadcast_to(part.reshape(len(part), -1), (count, part[0].size)) for part in parts])
                for parts in zip(*pairs, strict=True)
            )
            rows = np.repeat(np.arange(count), columns.shape[1])
            matrix = coo_array((values.ravel(), (rows, columns.ravel())), shape=(count, self.size))
            self.add(kind, matrix, np.broadcast_to(np.asarray(constant, float), count))

    def add(self, kind: Kind, matrix: Any, offset: Floats, shapes: Sequence[float] | None = None) -> None:
        """Puts matrix·x + offset in one cone, or in several with these `shapes`: lengths, sides or exponents.

        Exponential cones need no shapes, and power cones always do.
        """
        if kind in ("zero", "nonnegative", "psd"):  # of the PSD cones, only those of side 1 can be unbounded
            matrix, offset = without_infinities(matrix, offset)
        if shapes is None:
            shapes = {"second_order": [len(offset)], "psd": [side_of(len(offset))]}.get(kind, [])
        self._parts[kind].append((coo_array(matrix), offset))
        self._shapes[kind] += shapes

    def build(self, cost: Floats, constant: float, sense: int, **more: Any) -> Misdp:
        parts = [(coo_array((0, self.size)), np.empty(0)), *(part for kind in self._parts.values() for part in kind)]
        widened = [coo_array((part.data, part.coords), shape=(part.shape[0], self.size)) for part, _ in parts]
        matrix = csr_array(vstack(widened, format="csr"))
        matrix.eliminate_zeros()
        rows = {kind: sum(len(offset) for _, offset in added) for kind, added in self._parts.items()}
        second_order, psd, power = (tuple(self._shapes[kind]) for kind in ("second_order", "psd", "power"))
        cones = Cones(rows["zero"], rows["nonnegative"], second_order, psd, rows["exponential"] // 3, power)
        more.setdefault("integer", np.concatenate([np.empty(0, bool), *self._integer]))
        offset = np.concatenate([offset for _, offset in parts])
        return Misdp(np.pad(cost, (0, self.size - len(cost))), constant, sense, matrix, offset, cones, **more)
