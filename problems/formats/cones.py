"""Rewrites the cones of CBF as those of a Misdp. Each table of rows has its constants in its last column."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from boxdro.problems import clock
from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.misdp.model import MisdpBuilder

LINEAR = ("F", "L+", "L-", "L=")


class CbfCone(NamedTuple):
    name: str
    length: int
    weights: tuple[float, ...] = ()  # of a power cone

    @property
    def auxiliary(self) -> int:
        """The variables that it takes to write a power cone with cones of three rows."""
        bases, rest = len(self.weights), self.length - len(self.weights)
        return bases - 2 + (rest > 1) if bases > 1 and rest else 0


def parted(data: csr_array) -> tuple[csr_array, Floats]:
    """The coefficients and the constants."""
    return data[:, :-1], data[:, -1:].toarray()[:, 0]


def _scaled(data: csr_array, factors: Floats) -> csr_array:
    return csr_array(diags_array(factors, shape=(len(factors), len(factors))) @ data)


def add_cones(builder: MisdpBuilder, data: csr_array, cones: Sequence[CbfCone], spare: Iterator[int]) -> None:
    """Puts the rows in the cones, in order. `spare` numbers the auxiliary variables."""
    names = np.array([cone.name for cone in cones], dtype=str)
    lengths = np.array([cone.length for cone in cones], dtype=np.int64)
    starts = np.cumsum(lengths) - lengths

    def rows(*wanted: str) -> Ints:
        return np.flatnonzero(np.repeat(np.isin(names, wanted), lengths))

    builder.add("zero", *parted(data[rows("L=")]))
    signs = np.repeat(np.where(names == "L-", -1.0, 1.0), lengths)[linear := rows("L+", "L-")]
    builder.add("nonnegative", *parted(_scaled(data[linear], signs)))
    clock.check()
    turned = _rotation(data, starts[names == "QR"], rows("QR"))[rows("Q", "QR")] @ data
    builder.add("second_order", *parted(turned), lengths[np.isin(names, ("Q", "QR"))].tolist())
    # CBF's (a, b, c) is b·exp(c/b) ≤ a, and in the dual cone −c·exp(b/c) ≤ e·a.
    primal, dual = (rows(name).reshape(-1, 3) for name in ("EXP", "EXP*"))
    builder.add("exponential", *parted(data[primal[:, ::-1].ravel()]))
    factors = np.tile([-1.0, -1.0, math.e], len(dual))
    builder.add("exponential", *parted(_scaled(data[dual[:, [1, 2, 0]].ravel()], factors)))
    if powers := [(int(start), cone) for start, cone in zip(starts, cones, strict=True) if cone.weights]:
        _add_power_cones(builder, data, powers, spare)


def _rotation(data: csr_array, heads: Ints, members: Ints) -> csr_array:
    """Takes each 2uv ≥ ‖w‖² to ‖(u − v, √2·w)‖ ≤ u + v, and leaves the other rows as they are.

    The engine takes u and v back from their sum and difference. Where they share a column, rounding would lose the
    smaller, so u is first multiplied and v divided by the power of two that makes their shared entries alike.
    """
    first, second = (abs(data[heads + step]) for step in (0, 1))
    shared = (first > 0).multiply(second > 0)
    logarithms = [csr_array(side.multiply(shared)) for side in (first, second)]
    for side in logarithms:
        side.eliminate_zeros()
        side.data = np.log2(side.data)
    excess = (logarithms[0].sum(axis=1) - logarithms[1].sum(axis=1)) / np.maximum(shared.sum(axis=1), 1)
    balance = np.exp2(np.round(-excess / 2))
    diagonal = np.ones(data.shape[0])
    diagonal[members], diagonal[heads], diagonal[heads + 1] = math.sqrt(2), balance, -1 / balance
    every = np.arange(len(diagonal))
    places = np.r_[every, heads, heads + 1], np.r_[every, heads + 1, heads]
    return csr_array((np.r_[diagonal, 1 / balance, balance], places), shape=(len(every), len(every)))


def _add_power_cones(
    builder: MisdpBuilder, data: csr_array, cones: list[tuple[int, CbfCone]], spare: Iterator[int]
) -> None:
    """Π x_i^β_i ≥ ‖z‖ as a chain: x_1^β_1·r^(1−β_1) ≥ t ≥ ‖z‖, where r is below the mean of the other x_i in turn.

    The dual cone is the same with x_i/β_i for x_i.
    """
    count, width = data.shape
    factors = np.ones(count + width)  # of the data's rows, and then of a row for each variable
    signed: list[int] = []
    norms: list[list[int]] = []
    triples: list[int] = []
    exponents: list[float] = []
    for start, cone in cones:
        clock.check()
        weights, end = cone.weights, start + len(cone.weights)
        bases, rest = list(range(start, end)), list(range(end, start + cone.length))
        if cone.name == "POW*":
            factors[start:end] = [sum(weights) / weight for weight in weights]
        if not rest:
            signed += bases
        elif len(bases) == 1:
            norms.append(bases + rest)
        else:
            below = rest[0] if len(rest) == 1 else count + next(spare)
            norms += [[below, *rest]] * (len(rest) > 1)
            totals = np.cumsum(weights[::-1])[::-1].tolist()
            for index, base in enumerate(bases[:-1]):
                others = bases[-1] if index == len(bases) - 2 else count + next(spare)
                triples += [base, others, below]
                exponents.append(weights[index] / totals[index])
                below = others
    table = _scaled(vstack([data, eye_array(width)], format="csr"), factors)
    members = np.array([row for norm in norms for row in norm], dtype=np.int64)
    builder.add("nonnegative", *parted(table[np.array(signed, dtype=np.int64)]))
    builder.add("second_order", *parted(table[members]), list(map(len, norms)))
    builder.add("power", *parted(table[np.array(triples, dtype=np.int64)]), exponents)
