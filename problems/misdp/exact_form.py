"""Turns a MISDP in floats into one in exact numbers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from scipy.sparse import csr_array

from boxdro.problems import clock
from boxdro.problems.arrays import Floats
from boxdro.problems.exact_row import ExactRow
from boxdro.problems.misdp.exact_model import ExactMisdp, NoExactForm
from boxdro.problems.misdp.model import Misdp

Ratio = tuple[int, int]  # a numerator and a positive denominator, in lowest terms
Meaning = Callable[[float], Ratio]  # the exact number that a float stands for


def printed_ratio(value: float) -> Ratio:
    """The same number as `numbers.exact` gives, without the time that it takes to make a Fraction."""
    return Decimal(repr(value)).as_integer_ratio()


def exact_misdp(misdp: Misdp, meaning: Meaning = printed_ratio) -> ExactMisdp:
    """Each float stands for the decimal that it is printed as, unless it is given another `meaning`.

    The inequalities are the equalities, each as its row and then minus its row, and after them the nonnegative rows.
    """
    cones = misdp.cones
    if cones.exponential:
        raise no_rules_for("an exponential cone")
    if cones.power:
        raise no_rules_for("a power cone")

    rows = _exact_rows(misdp.matrix, misdp.offset, meaning)
    inequalities = []
    for row in rows[: cones.zero]:
        inequalities += [row, row.negated()]
    inequalities += rows[cones.zero : cones.linear]

    second_order = []
    psd = []
    for block, side in cones.blocks():
        if side:
            psd.append(rows[block])
        else:
            second_order.append([rows[block.start], *rows[block]])

    (objective,) = _exact_rows(csr_array(misdp.cost[None, :]), np.array([misdp.constant]), meaning)
    return ExactMisdp(
        cost=objective if misdp.sense == 1 else objective.negated(),
        sense=misdp.sense,
        integer=misdp.integer.tolist(),
        inequalities=inequalities,
        indicators=_exact_indicators(misdp, meaning),
        second_order=second_order,
        psd=psd,
        rank_one=misdp.rank_one,
    )


def no_rules_for(cone: str) -> NoExactForm:
    return NoExactForm(f"the problem has {cone}, and proofs cover only linear, second-order and PSD cones")


def _exact_indicators(misdp: Misdp, meaning: Meaning) -> list[tuple[int, ExactRow]]:
    indicators = misdp.indicators
    if indicators is None:
        return []
    rows = _exact_rows(indicators.matrix, indicators.offset, meaning)
    return list(zip(indicators.variables.tolist(), rows, strict=True))


def _exact_rows(matrix: csr_array, offset: Floats, meaning: Meaning) -> list[ExactRow]:
    matrix = csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    variables = matrix.indices.tolist()
    ratios = _ratios(matrix.data, meaning)
    spans = itertools.pairwise(matrix.indptr.tolist())

    rows = []
    for (start, end), constant in zip(spans, _ratios(offset, meaning), strict=True):
        if start == end:
            rows.append(ExactRow({}, *constant))
        else:
            clock.check()
            rows.append(_exact_row(variables[start:end], ratios[start:end], constant))
    return rows


def _ratios(values: Floats, meaning: Meaning) -> list[Ratio]:
    """A value that is repeated is converted only once."""
    distinct, places = np.unique(np.asarray(values, float), return_inverse=True)
    ratios = list(map(meaning, distinct.tolist()))
    return [ratios[place] for place in places.tolist()]


def _exact_row(variables: list[int], ratios: list[Ratio], constant: Ratio) -> ExactRow:
    constant_numerator, constant_denominator = constant
    common = math.lcm(constant_denominator, *{denominator for _, denominator in ratios})
    factors = [numerator * (common // denominator) for numerator, denominator in ratios]
    coefficients = dict(zip(variables, factors, strict=True))
    return ExactRow(coefficients, constant_numerator * (common // constant_denominator), common)
