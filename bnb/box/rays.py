"""Recognises a cost that falls without end, as the edges of feasible boxes move off to infinity."""

from __future__ import annotations

import numpy as np

from boxdro.bnb.box.domain import BoxDomain
from boxdro.bnb.box.guesses import Guesser
from boxdro.bnb.box.tolerances import EQUALITY, FALLING
from boxdro.problems.arrays import Floats


def is_unbounded(domain: BoxDomain, point: Floats) -> bool:
    """Whether a ray from a feasible choice stays feasible and lowers the cost for ever.

    Moving an edge the way that it leans is always safe. A penalised box may also move as a whole, if it is feasible
    even when it covers all of its way.
    """
    variables, judge = domain.variables, domain.judge
    leanings = Guesser(domain).leanings(judge.ranges)
    penalised = np.resize([1.0, -1.0], len(point)) == leanings
    for free in (leanings == 0, (leanings == 0) | penalised):
        least = -1.0 * ((free | (leanings < 0)) & (variables.lower == -np.inf))
        most = 1.0 * ((free | (leanings > 0)) & (variables.upper == np.inf))
        if (ray := _ray(domain, point, least, most)) is None:
            continue
        harmful = ray * leanings < 0
        worst, required = np.where(harmful, ray * np.inf, point), np.flatnonzero(judge.targets > -np.inf)
        needed = judge.targets - variables.needs @ point
        if not harmful.any() or all(
            judge.model.assess(index, worst).lower >= needed[index] for index in required.tolist()
        ):
            return True
    return False


def _ray(domain: BoxDomain, point: Floats, least: Floats, most: Floats) -> Floats | None:
    """A direction, in spreads, that keeps the side constraints and along which the cost falls at least linearly."""
    from scipy.optimize import linprog

    variables, layout = domain.variables, domain.layout
    costly = layout.volumes[domain.constraints.cost[layout.first_volume : layout.first_span] > 0] - layout.first_span
    rows = np.vstack([variables.rows, -variables.needs, -variables.rows[costly.ravel()]]) * layout.spread[: len(point)]
    rows = rows[rows.any(axis=1)]
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    slopes = domain.constraints.slopes(point) * layout.spread[: len(point)]
    slopes /= np.abs(slopes).max() or 1.0
    ray = linprog(slopes, rows, np.zeros(len(rows)), bounds=np.column_stack([least, most])).x
    return ray if ray is not None and slopes @ ray < -FALLING and (rows @ ray <= EQUALITY).all() else None
